"""Follow the signals through a circuit, from its input and each firing node to the next."""

from __future__ import annotations

import graphlib
import math
from dataclasses import replace

import numpy as np

from pynq_snn.common import limits
from pynq_snn.conversion.nir import linear_nodes
from pynq_snn.conversion.nir.assembly import Assembly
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
from pynq_snn.conversion.nir.inputs import InputPlan
from pynq_snn.conversion.nir.layers import SpikingLayer, SpikingLayers
from pynq_snn.conversion.nir.neurons import Discretiser
from pynq_snn.conversion.nir.operators import Matrix
from pynq_snn.conversion.nir.signals import Filter, SpikeSignal, add
from pynq_snn.errors import ConversionError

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
    circuit: Circuit, shapes: Shapes, discretiser: Discretiser, plan: InputPlan, vote: int
) -> SpikingLayers:
    """One layer for each firing node, and one for the output if it is not their spikes."""
    rules = discretiser.rules
    assembly = Assembly(whole_input_shape(circuit, shapes), plan, is_integer=rules.is_own_export)
    signals, names = _input_signals(circuit, shapes, assembly.input), {}
    for node in circuit.of_kind(*FIRING_KINDS):
        names[node], signals[node.name] = assembly.declare(node.name, shapes[node.name])
    sources = circuit.sources()

    def arriving(node: CircuitNode) -> SpikeSignal:
        return add([signals[source] for source in sources[node.name]], node)

    for node in _stateless_order(circuit, done=set(signals)):
        signals[node.name] = _through(node, arriving(node), discretiser)
    for node, name in names.items():
        potential = discretiser.integrate(node, replace(arriving(node), shape=shapes[node.name]))
        recurrent = any(path.source == name for path in potential.paths)
        assembly.define(
            name, node, potential, discretiser.firing(node, potential, recurrent=recurrent)
        )
    (output,) = circuit.of_kind("Output")
    signal = signals[output.name]
    for node, name in names.items():
        if name == assembly.firing_source(signal) and not rules.is_own_export:
            signal = _spikes_or_membrane(assembly, name, node, discretiser) or signal
    network = assembly.finish(output, signal, rules.readout, vote)
    if signal.filters:
        _settle_read_out(network.layers[network.output], signal.filters[-1], discretiser)
    return network


def _spikes_or_membrane(
    assembly: Assembly, name: str, node: CircuitNode, discretiser: Discretiser
) -> SpikeSignal | None:
    """The last neurons' membrane potential, where that is the output and not their spikes."""
    rules, firing = discretiser.rules, assembly.firing(name)
    if not assembly.can_fire(name):
        if rules.readout is None:
            discretiser.assumed.append(
                f"{node} cannot reach its threshold, so its membrane potential is the output"
            )
        return assembly.membrane(name)
    if firing.never_resets and node.kind != "Threshold":
        # One rule for all nodes says nothing about the output in particular.
        if rules.readout or rules.own_reset(node.name):
            return assembly.membrane(name)
        discretiser.assumed.append(
            f"{node} has no reset, and its spikes are counted; --readout last scores its "
            "membrane potential instead"
        )
    if rules.readout not in ("last", "max"):
        return None
    if firing.reset == "value":
        raise node.error(
            f"fires and is reset to a value, so --readout {rules.readout} cannot score its "
            f"membrane potential. If it was trained without a reset, add --reset '{node.name}=none'"
        )
    return assembly.membrane(name)


def _settle_read_out(layer: SpikingLayer, last: Filter, discretiser: Discretiser) -> None:
    rules, metadata = discretiser.rules, last.node.own_metadata()
    if rules.is_own_export and "unit" in metadata.fields:
        layer.unit = float(metadata.array("unit").max())
        if "floor" in metadata.fields:
            layer.floor = metadata.spread("floor", layer.shape)
    elif rules.readout is None and (last.node.kind != "I" or not (last.decay == 1).all()):
        discretiser.assumed.append(
            f"the file does not say how {last.node} is read; assumed --readout last, its final "
            "membrane potential. If it was trained on the peak, as in Norse's tutorials, or on the "
            "sum over time, pass --readout max or --readout sum"
        )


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
