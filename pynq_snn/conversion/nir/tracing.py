"""Follow the signals through a circuit, from its input and each firing node to the next."""

from __future__ import annotations

import graphlib
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pynq_snn.common import limits
from pynq_snn.conversion.nir import linear_nodes
from pynq_snn.conversion.nir.circuit import (
    FILTER_KINDS,
    FIRING_KINDS,
    Circuit,
    CircuitNode,
    Shape,
    ShapeError,
    listed,
    reachable,
)
from pynq_snn.conversion.nir.fusing import Fuser
from pynq_snn.conversion.nir.layers import SpikingLayer, SpikingLayers
from pynq_snn.conversion.nir.neurons import Discretiser, Firing
from pynq_snn.conversion.nir.operators import Gain, Lag, Matrix
from pynq_snn.conversion.nir.signals import SpikeSignal, add
from pynq_snn.errors import ConversionError
from pynq_snn.network import INPUT
from pynq_snn.network.populations import MAX_NEURON_COUNT

Shapes = dict[str, Shape]


def infer_shapes(circuit: Circuit) -> Shapes:
    """The shape that leaves each node. An Input may be repaired, and the circuit notes it."""
    inputs = circuit.of_kind("Input")
    given = {node.name: _input_shape(circuit, node) for node in inputs}
    try:
        return _propagate(circuit, given)
    except ShapeError:
        # Exporters that trace a model write the sample's batch and time axes into its Input.
        for dropped in range(1, min(map(len, given.values()))):
            shorter = {name: shape[dropped:] for name, shape in given.items()}
            try:
                shapes = _propagate(circuit, shorter)
            except ShapeError:
                continue
            circuit.repairs += [
                f"{node} has shape {given[node.name]}; took the first axes for a batch, "
                f"which leaves {shorter[node.name]}"
                for node in inputs
            ]
            return shapes
        raise


def whole_input_shape(circuit: Circuit, shapes: Shapes) -> Shape:
    """Several Inputs lie side by side in one flat vector, in the order of their names."""
    parts = [shapes[node.name] for node in circuit.of_kind("Input")]
    return parts[0] if len(parts) == 1 else (sum(map(math.prod, parts)),)


def trace(
    circuit: Circuit,
    shapes: Shapes,
    discretiser: Discretiser,
    *,
    preprocess: Callable[[SpikeSignal], SpikeSignal],
    input_is_counts: bool,
) -> tuple[SpikingLayers, Fuser]:
    """One layer for each firing node, and one for the output if it is not their spikes."""
    firing = {node.name: node for node in circuit.of_kind(*FIRING_KINDS)}
    network = SpikingLayers(whole_input_shape(circuit, shapes))
    signals = _input_signals(
        circuit, shapes, preprocess(SpikeSignal.spikes(INPUT, network.input_shape))
    )
    signals |= {name: SpikeSignal.spikes(_layer_name(name), shapes[name]) for name in firing}
    sources = circuit.sources()

    def arriving(node: CircuitNode) -> SpikeSignal:
        return add([signals[source] for source in sources[node.name]], node)

    for node in _stateless_order(circuit, done=set(signals)):
        signals[node.name] = _through(node, arriving(node), discretiser)
    potentials: dict[str, tuple[SpikeSignal, Firing | None]] = {}
    for name, node in firing.items():
        potential = discretiser.integrate(node, replace(arriving(node), shape=shapes[name]))
        recurrent = any(path.source == _layer_name(name) for path in potential.paths)
        potentials[_layer_name(name)] = discretiser.fire(node, potential, recurrent=recurrent)
    (output,) = circuit.of_kind("Output")
    network.output = _add_output(output, signals[output.name], potentials)

    counts = {name: rule.max_count for name, (_, rule) in potentials.items() if rule}
    fuser = Fuser(network, counts | ({INPUT: MAX_NEURON_COUNT} if input_is_counts else {}))
    for name, (potential, rule) in potentials.items():
        network.layers[name] = _layer(
            name, potential, rule, is_integer=discretiser.rules.is_own_export
        )
    for name, (potential, _) in potentials.items():
        network.layers[name].terms = [t for path in potential.paths for t in fuser.terms(path)]
    return network, fuser


def _input_shape(circuit: Circuit, node: CircuitNode) -> Shape:
    shape = node.declared_shape("shape", "input_type")
    if shape is None:
        following = reachable([node.name], circuit.targets())
        expected = (linear_nodes.expected_shape(circuit.nodes[name]) for name in following)
        shape = next(filter(None, expected), None)
        if shape is None:
            raise node.error("has no shape, and no node after it implies one")
        if node.fields:
            circuit.repairs.append(f"{node} has no shape; took {shape} from the nodes after it")
    if math.prod(shape) > limits.MAX_NEURONS:
        raise node.error(f"has shape {shape}, over the limit of {limits.MAX_NEURONS:,} values")
    return shape


def _propagate(circuit: Circuit, input_shapes: Shapes) -> Shapes:
    shapes, sources = dict(input_shapes), circuit.sources()
    for name in reachable(input_shapes, circuit.targets())[len(input_shapes) :]:
        node = circuit.nodes[name]
        shape = max((shapes[source] for source in sources[name] if source in shapes), key=len)
        for key in ("r", "threshold"):
            if key in node.fields:
                node.spread(key, shape, finite=False)
        if node.kind in FIRING_KINDS and "r" in node.fields and len(shape) == 1:
            # NIR has no node that reshapes, so neurons with parameters as maps make maps.
            own = node.array("r", finite=False)
            shape = own.shape if own.ndim == 3 and own.size == shape[0] else shape
        silent = SpikeSignal(shape, (), np.zeros(math.prod(shape)))
        shapes[name] = linear_nodes.pass_through(node, silent).shape
    (output,) = circuit.of_kind("Output")
    declared = output.declared_shape("shape", "output_type")
    if declared and math.prod(declared) != math.prod(shapes[output.name]):
        circuit.repairs.append(
            f"{output} has shape {declared}, but receives {shapes[output.name]}, which was kept"
        )
    return shapes


def _input_signals(circuit: Circuit, shapes: Shapes, whole: SpikeSignal) -> dict[str, SpikeSignal]:
    inputs = circuit.of_kind("Input")
    if len(inputs) == 1:
        return {inputs[0].name: whole}
    signals, start = {}, 0
    for node in inputs:
        size = math.prod(shapes[node.name])
        if size * whole.size > limits.MAX_SYNAPSES // 4:
            raise node.error("is too large to be one of several Inputs: join them into one")
        selection = Matrix(np.eye(size, whole.size, k=start))
        signals[node.name] = whole.mixed(selection, shapes[node.name], node)
        start += size
    return signals


def _stateless_order(circuit: Circuit, done: set[str]) -> list[CircuitNode]:
    waiting = {name: sources for name, sources in circuit.sources().items() if name not in done}
    try:
        order = list(graphlib.TopologicalSorter(waiting).static_order())
    except graphlib.CycleError as error:
        raise ConversionError(
            f"nodes {listed(error.args[1][1:])} form a cycle in which nothing fires; "
            "only spikes can be fed back"
        ) from None
    return [circuit.nodes[name] for name in order if name not in done]


def _through(node: CircuitNode, signal: SpikeSignal, discretiser: Discretiser) -> SpikeSignal:
    if node.kind in FILTER_KINDS:
        return discretiser.integrate(node, signal)
    if node.kind == "Delay":
        return discretiser.delay(node, signal)
    return linear_nodes.pass_through(node, signal)


def _add_output(
    node: CircuitNode, signal: SpikeSignal, potentials: dict[str, tuple[SpikeSignal, Firing | None]]
) -> str:
    """The name of the output's layer, which is new unless a firing node is the output as it is."""
    name = _layer_name(signal.filters[-1].node.name if signal.filters else node.name)
    while name in potentials:
        name += "'"
    if signal.filters:
        potentials[name] = signal, None
        return name
    if len(signal.paths) == 1 and not signal.bias.any() and signal.paths[0].source in potentials:
        (path,) = signal.paths
        steps = [s for s in path.operators if not (isinstance(s, Gain) and (s.values == 1).all())]
        if not steps:
            return path.source
        if all(isinstance(step, Lag) for step in steps):
            rule = potentials[path.source][1]
            assert rule is not None
            ones = np.ones(signal.size)
            repeat = Firing(threshold=ones, at_threshold=True, max_count=rule.max_count)
            potentials[name] = signal.filtered(0 * ones, node), repeat
            return name
    # A classifier that ends in weights is read by summing its output over time.
    potentials[name] = signal.filtered(np.ones(signal.size), node), None
    return name


def _layer(
    name: str, potential: SpikeSignal, firing: Firing | None, *, is_integer: bool
) -> SpikingLayer:
    *currents, last = potential.filters
    layer = SpikingLayer(
        name=name,
        shape=potential.shape,
        firing=firing,
        bias=potential.bias,
        current_decay=currents[0].decay if currents else 0.0,
        initial_current=currents[0].initial if currents else 0.0,
        potential_decay=last.decay,
        initial_potential=last.initial,
        is_integer=is_integer,
    )
    metadata = last.node.own_metadata()
    if firing:
        layer.floor = firing.floor
    elif is_integer and "unit" in metadata.fields:
        layer.unit = float(metadata.array("unit").max())
        if "floor" in metadata.fields:
            layer.floor = metadata.spread("floor", layer.shape)
    return layer


def _layer_name(node_name: str) -> str:
    usable = node_name and node_name.isprintable() and node_name != INPUT
    return node_name if usable else ascii(node_name)
