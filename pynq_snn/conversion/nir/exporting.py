"""Write a network as a NIR graph, in its own integer units."""

from __future__ import annotations

import io
import itertools
import math
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pynq_snn.common import extras
from pynq_snn.common.fields import INT32_MIN, map_shape
from pynq_snn.common.progress import progress_bar
from pynq_snn.conversion.nir.circuit import (
    METADATA_KEY,
    Edge,
    Floats,
    Shape,
    listed,
    neighbours,
    reachable,
)
from pynq_snn.conversion.nir.inputs import describe_input
from pynq_snn.conversion.nir.operators import Conv
from pynq_snn.errors import ConversionError, warn
from pynq_snn.network import (
    INPUT,
    NO_DECAY,
    Convolution,
    Dense,
    Graph,
    MaxPool,
    Model,
    Pooling,
    Population,
    Projection,
)
from pynq_snn.network.populations import NEVER, NeuronSupport
from pynq_snn.storage import atomic_write

_SUPPORT = NeuronSupport(
    "the NIR exporter",
    "threshold bias current_decay potential_decay floor reset reset_value max_count "
    "initial_current initial_potential score",
    ConversionError,
)
_DEFAULT_DT = 1e-4
# The loss per step that stands for none in a node that needs a time constant. It rounds to 0.
_NEGLIGIBLE_LOSS = 2.0**-30


@progress_bar("exporting")
def export_nir(
    model: Model, path: str | os.PathLike[str] | None = None, *, dt: float | None = None
) -> Any:
    """Return the network as a `nir.NIRGraph` for forward Euler.

    What NIR has no field for, such as a subtractive reset, is announced and kept as metadata, from
    which `convert` restores the same network.

    Args:
        model: An integrate-and-fire network. A folded one is exported unfolded.
        path: A .nir file to write the graph to.
        dt: The seconds in a step. By default the network's own, or else 0.0001.
    """
    graph = model.graph
    if not isinstance(graph, Graph):
        raise ConversionError("NIR cannot express a Spike-by-Spike network")
    # NIR describes neurons over time, which a fold only abridges.
    model = replace(model, settings=model.settings.changed({"fold": 1}))
    if dt is None:
        dt = model.dt or _DEFAULT_DT
    if not 0 < dt < math.inf:
        raise ConversionError(f"--dt must be a positive number of seconds, not {dt}")
    writer = _Writer(graph, dt)
    for population in graph.populations:
        writer.add(_expressible(population))
    metadata = describe_input(model)
    if graph.score != "last":
        metadata["readout"] = graph.score
        writer.only_in_metadata[f"a read-out's {graph.score} over time"] = [graph.output.name]
    exported = writer.finish({"dt": dt, METADATA_KEY: metadata})
    for feature, names in writer.only_in_metadata.items():
        warn(
            f"NIR has no field for {feature} (in {listed(names)}). It is kept as metadata, "
            "which other tools ignore: set it there yourself"
        )
    source = graph.input
    if (source.gain != 1).any() or source.offset.any():
        warn("the graph takes the network's integer input: rint(data × gain + offset)")
    raw = _as_bytes(writer.nir, exported)
    try:
        writer.nir.read(io.BytesIO(raw))
    except ValueError:
        warn(
            "NIR's type check knows no reshaping and only square kernels, so read this graph "
            "with nir.read(path, type_check=False)"
        )
    if path is not None:
        with atomic_write(path) as file:
            file.write(raw)
    return exported


def _as_bytes(nir: Any, graph: Any) -> bytes:
    # HDF5 reads back what it writes, which a file opened only for writing cannot do.
    buffer = io.BytesIO()
    nir.write(buffer, graph)
    return buffer.getvalue()


def _expressible(population: Population | MaxPool) -> Population:
    if isinstance(population, MaxPool):
        feature = "max pooling"
    elif population.reset == "once" and population.fires:
        feature = "neurons that fire only once"
    elif population.opens or population.closes != NEVER or population.ramp is not None:
        feature = "a firing window"
    elif population.leak.any():
        feature = "a constant leak"
    else:
        _SUPPORT.check([population])
        return population
    raise ConversionError(f"NIR cannot express {feature}, as in population {population.name!r}")


class _Writer:
    def __init__(self, graph: Graph, dt: float) -> None:
        self.nir = extras.require("nir")
        self.only_in_metadata: dict[str, list[str]] = {}
        self._graph = graph
        self._dt = dt
        self._edges: list[Edge] = []
        self._nodes: dict[str, Any] = {}
        self._keys = {name: self._reserve(name) for name in graph.node_names}
        self._nodes[INPUT] = self.nir.Input(np.array(self._shape(INPUT)))
        joins = [(projection.source, projection.target) for projection in graph.projections]
        self._fed = set(reachable([INPUT], neighbours(graph.node_names, joins)))

    def add(self, population: Population) -> None:
        """The population's node, and a chain of nodes for each projection into it."""
        bias = population.per_neuron("bias").astype(np.float64)
        for name, projection in zip(
            self._graph.projection_names, self._graph.projections, strict=True
        ):
            if projection.target == population.name:
                nodes, bias = self._weights(projection, bias)
                self._chain(name, projection.source, population, self._delay(projection) + nodes)
        # A NIR node needs a path from the Input, and v_leak cannot stand for a bias in a current.
        if population.name not in self._fed or (bias.any() and population.current_decay.any()):
            self._chain(f"{population.name}_bias", INPUT, population, self._constant(bias))
            bias = 0 * bias
        self._nodes[self._keys[population.name]] = self._neurons(population, bias)

    def finish(self, metadata: dict[str, Any]) -> Any:
        last, output = self._graph.output.name, self._reserve("output")
        self._nodes[output] = self.nir.Output(np.array(self._shape(last)))
        self._edges.append((self._keys[last], output))
        return self.nir.NIRGraph(self._nodes, self._edges, metadata=metadata, type_check=False)

    def _reserve(self, name: str) -> str:
        key = name.replace("/", "_").replace("->", "_to_")
        while key in self._nodes or key in (".", "metadata"):
            key += "_"
        self._nodes[key] = None
        return key

    def _shape(self, name: str) -> Shape:
        shape = self._graph.node(name).shape
        windows = [p for p in self._graph.projections if isinstance(p, Convolution | Pooling)]
        return map_shape(shape) if any(p.source == name for p in windows) else shape

    def _chain(self, name: str, source: str, target: Population, nodes: list[Any]) -> None:
        keys = [self._reserve(f"{name}_{type(node).__name__.lower()}") for node in nodes]
        self._nodes.update(zip(keys, nodes, strict=True))
        path = [self._keys[source], *keys, self._keys[target.name]]
        self._edges += itertools.pairwise(path)

    def _constant(self, bias: Floats) -> list[Any]:
        """Nodes that ignore the input and give the bias."""
        zero_weights = self.nir.Linear(np.zeros((1, self._graph.input.size)))
        constant = self.nir.Affine(np.zeros((len(bias), 1)), bias)
        return [*self._flatten(self._shape(INPUT)), zero_weights, constant]

    def _delay(self, projection: Projection) -> list[Any]:
        """Other tools close a loop in one step without being told, and few know Delay."""
        is_plain_loop = projection.source == projection.target and (projection.delays == 1).all()
        if is_plain_loop or not projection.delays.any():
            return []
        shape = self._shape(projection.source)
        steps = np.broadcast_to(projection.delays.ravel(), math.prod(shape)).reshape(shape)
        return [self.nir.Delay(steps * self._dt)]

    def _weights(self, projection: Projection, bias: Floats) -> tuple[list[Any], Floats]:
        """The projection's nodes, and the bias unless they took it."""
        source, target = self._shape(projection.source), self._shape(projection.target)
        weights = projection.weights.astype(np.float64)
        if isinstance(projection, Dense):
            return [*self._flatten(source), self.nir.Affine(weights, bias)], 0 * bias
        if isinstance(projection, Convolution):
            kernel = Conv.of(weights, map_shape(source), projection.window)
            shared = bias.reshape(target[0], -1)[:, 0]
            rest = bias - np.repeat(shared, len(bias) // len(shared))
            nodes = [self._convolution(kernel, 0 * shared if rest.any() else shared)]
            return nodes + self._flatten_for(target), bias if rest.any() else rest
        nodes = []
        if isinstance(projection, Pooling):
            nodes = [self._pooling(map_shape(source), projection), *self._flatten_for(target)]
        gains = np.broadcast_to(weights.reshape(-1, *[1] * (len(target) - 1)), target).copy()
        return [*nodes, self.nir.Scale(gains)], bias

    def _flatten(self, shape: Shape) -> list[Any]:
        return [self.nir.Flatten({"input": np.array(shape)}, start_dim=0)] * (len(shape) > 1)

    def _flatten_for(self, target: Shape) -> list[Any]:
        """A window gives maps, of one cell each where its target is flat."""
        return self._flatten(map_shape(target)) if len(target) == 1 else []

    def _pooling(self, source: tuple[int, int, int], projection: Pooling) -> Any:
        window = projection.window
        if window.padding[:2] == window.padding[2:] and window.dilation == (1, 1):
            pairs = window.kernel, window.stride, window.padding[:2]
            return self.nir.SumPool2d(*map(np.array, pairs))
        kernel = Conv.of(np.ones((source[0], 1, *window.kernel)), source, window)
        return self._convolution(kernel, np.zeros(source[0]))

    def _convolution(self, kernel: Conv, bias: Floats) -> Any:
        """NIR pads both ends alike and mistypes groups, so zeros stand in for both."""
        window, plain = kernel.window, kernel.regrouped(1).weights
        spans = kernel.span()
        weights = np.zeros((*plain.shape[:2], *spans))
        weights[..., :: window.dilation[0], :: window.dilation[1]] = plain
        before, after = np.array(window.padding[:2]), np.array(window.padding[2:])
        padding = np.maximum(before, after)
        spans = spans + 2 * padding - before - after
        # NIR also takes every kernel for square when it checks types.
        squaring = (spans.max() - spans) // 2 * ((spans.max() - spans) % 2 == 0)
        padding = padding + squaring
        weights = np.pad(
            weights, [(0, 0), (0, 0), *zip(padding - before, padding - after, strict=True)]
        )
        return self.nir.Conv2d(
            input_shape=kernel.source_shape[1:],
            weight=weights,
            stride=window.stride,
            padding=tuple(padding.tolist()),
            dilation=(1, 1),
            groups=1,
            bias=bias,
        )

    def _neurons(self, population: Population, bias: Floats) -> Any:
        shape = self._shape(population.name)

        def values(name: str) -> Floats:
            return population.per_neuron(name).astype(np.float64).reshape(shape)

        dt, bias = self._dt, bias.reshape(shape)
        current_loss, loss = (
            np.maximum(1 - values(name) / NO_DECAY, _NEGLIGIBLE_LOSS)
            for name in ("current_decay", "potential_decay")
        )
        fields = {"r": 1 / loss, "v_leak": bias / loss}
        if population.current_decay.any():
            kind = "CubaLI"
            fields |= {"tau_syn": dt / current_loss, "w_in": 1 / current_loss, "tau_mem": dt / loss}
        elif bias.any() or (population.potential_decay != NO_DECAY).any():
            kind = "LI"
            fields["tau"] = dt / loss
        else:
            kind, fields = "I", {"r": np.full(shape, 1 / dt)}
        if population.fires:
            kind += "F"
            # Potentials are whole, so this suits both > and >=.
            fields["v_threshold"] = values("threshold") - 0.5
            fields["v_reset"] = values("reset_value") * (population.reset == "value")
        metadata = self._metadata(population, values)
        return getattr(self.nir, kind)(
            **fields, metadata={METADATA_KEY: metadata} if metadata else {}
        )

    def _metadata(self, population: Population, values: Callable[[str], Floats]) -> dict[str, Any]:
        metadata: dict[str, Any] = {}

        def keep(feature: str, key: str, value: Any) -> None:
            metadata[key] = value
            names = self.only_in_metadata.setdefault(feature, [])
            names += [] if population.name in names else [population.name]

        if population.fires and population.reset == "subtract":
            keep("a subtractive reset", "subtract", values("reset_value"))
        if population.max_count > 1:
            keep("several spikes in a step", "max_count", population.max_count)
        if (population.floor != INT32_MIN).any():
            keep("a lower bound on the potential", "floor", values("floor"))
        for key in ("initial_potential", "initial_current"):
            if values(key).any():
                keep("a state that does not start at 0", key, values(key))
        if not population.fires:
            metadata["unit"] = int(population.threshold.flat[0])
        return metadata
