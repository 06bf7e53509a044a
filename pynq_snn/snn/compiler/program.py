"""A graph, compiled for one encoding and one way to propagate."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from pynq_snn.common.fields import INT32_MAX
from pynq_snn.errors import NetworkError, SettingsError
from pynq_snn.network import (
    Convolution,
    Dense,
    Graph,
    Input,
    Model,
    Population,
    Projection,
    Psp,
    Settings,
)
from pynq_snn.network.psp import Clusters
from pynq_snn.network.settings import Encoding
from pynq_snn.snn.compiler.direct import for_direct_input
from pynq_snn.snn.compiler.folding import folded
from pynq_snn.snn.compiler.rescaling import rescaled
from pynq_snn.snn.compiler.synapses import Synapses, lower
from pynq_snn.snn.compiler.tables import Tables, build_tables


@dataclass(frozen=True, eq=False)
class Program:
    """What an engine runs. Steps, seed and early exit come with each job."""

    # The graph as it runs, which direct input and folding may have rescaled.
    graph: Graph
    encoding: Encoding
    synapses: tuple[Synapses, ...]
    # Engines need neither: the steps that one step stands for, and what 1 in the output's membrane
    # potential is in the saved graph.
    fold: int = 1
    output_unit: Fraction = Fraction(1)

    def as_run(self, model: Model) -> Model:
        """The model with the graph that runs, and a score unit to match."""
        if self.graph is model.graph:
            return model
        if unit := model.score_unit:
            ratio = Fraction(1) if self.graph.output_fires else self.output_unit
            ratio /= self.fold if unit.per_step else 1
            unit = replace(unit, scale=unit.scale * ratio.numerator / ratio.denominator)
        return replace(model, graph=self.graph, score_unit=unit)

    def incoming(self, node: int) -> list[Synapses]:
        return [synapses for synapses in self.synapses if synapses.target == node]

    def largest_sum(self, node: int) -> int:
        """A bound on the magnitude of s, and of any part of it, over a population."""
        population = self.graph.nodes[node]
        assert isinstance(population, Population)
        bound = np.abs(population.bias.astype(np.int64))
        for synapses in self.incoming(node):
            per_neuron = len(synapses.reach) == population.size
            per_channel = (-1,) + (1,) * (len(population.shape) - 1)
            bound = bound + synapses.reach.reshape(population.shape if per_neuron else per_channel)
        return int(bound.max())

    def latency_window(self, steps: int) -> int:
        return self.graph.input.latency_window or steps


def compile_graph(graph: Graph, settings: Settings) -> Program:
    if graph.input.signed and settings.encoding not in ("direct", "spikes"):
        raise SettingsError(
            f"the {settings.encoding} encoding cannot carry this network's signed input; "
            "use the direct or spikes encoding"
        )
    finer = coarser = 1
    if settings.fed_as == "direct":
        graph, finer = for_direct_input(graph)
    if settings.fold > 1:
        graph, coarser = _folded(graph, settings.fold)
    program = _without_overflow(_program(graph, settings, Fraction(coarser, finer)), settings)
    for name, synapses in zip(graph.projection_names, program.synapses, strict=True):
        if synapses.tables:
            checked_levels(synapses.tables, name)
    return program


def checked_levels(tables: Tables, projection: str) -> np.ndarray:
    """Apply the rule now, so that a fault in it names its projection."""
    try:
        return tables.levels
    except SettingsError as error:
        raise SettingsError(f"projection {projection!r}: {error.args[0]}") from None


def may_use_psp(graph: Graph, index: int, encoding: Encoding) -> bool:
    """PSP needs many events to average over, and a target that fires."""
    projection = graph.projections[index]
    source, target = graph.origin(projection.source), graph.origin(projection.target)
    fires_once = any(isinstance(n, Population) and n.reset == "once" for n in (source, target))
    direct = isinstance(source, Input) and (encoding == "direct" or source.signed)
    weighted = isinstance(projection, Dense | Convolution)
    return weighted and target.max_count > 0 and not fires_once and not direct


def target_channels(projection: Projection) -> int:
    """Those that one source reaches, and so the most clusters that its synapses can fill."""
    return len(projection.weights) // getattr(projection, "groups", 1)


def psp_can_skip(projection: Projection, clusters: Clusters) -> bool:
    """Whether a cluster holds several synapses. One that is alone is always sent, as under DET."""
    channels, taps = target_channels(projection), math.prod(projection.weights.shape[2:])
    return taps > 1 or channels > (1 if clusters == "sign" else clusters)


def chosen_psp(graph: Graph, index: int, settings: Settings) -> Psp | None:
    """How a projection propagates under these settings. None is DET."""
    psp = getattr(graph.projections[index], "psp", None)
    if psp and settings.propagation == "psp" and may_use_psp(graph, index, settings.fed_as):
        psp = settings.override(psp)
        # Clusters go by target channel, so any beyond those would be empty.
        channels = len(graph.projections[index].weights)
        return psp if psp.clusters == "sign" else replace(psp, clusters=min(psp.clusters, channels))
    return None


def _compile(graph: Graph, index: int, settings: Settings) -> Synapses:
    synapses = lower(graph, index)
    psp = chosen_psp(graph, index, settings)
    return replace(
        synapses,
        held=settings.fed_as == "direct" and synapses.source == 0 and synapses.max_delay == 0,
        tables=build_tables(synapses.weights, synapses.groups, psp) if psp else None,
    )


def _folded(graph: Graph, fold: int) -> tuple[Graph, int]:
    try:
        return folded(graph, fold)
    except NetworkError as error:
        raise SettingsError(f"a fold of {fold} does not fit ({error}); lower --fold") from error


def _program(graph: Graph, settings: Settings, output_unit: Fraction) -> Program:
    synapses = tuple(_compile(graph, index, settings) for index in range(len(graph.projections)))
    return Program(graph, settings.fed_as, synapses, settings.fold, output_unit)


def _without_overflow(program: Program, settings: Settings) -> Program:
    """Prove that no sum overflows. Where only PSP or folding would, drop low bits of weights."""
    graph, unit = program.graph, program.output_unit
    for position, node in enumerate(program.graph.nodes):
        if (
            not isinstance(node, Population)
            or (bound := program.largest_sum(position)) <= INT32_MAX
        ):
            continue
        if settings.fold == 1 and not any(each.tables for each in program.incoming(position)):
            raise NetworkError(
                f"population {node.name!r} could receive {bound:,} in one step, which overflows 32 "
                "bits; use fewer weight bits, or a smaller largest count in its sources"
            )
        divisor = 1 << (bound // (INT32_MAX + 1)).bit_length()
        graph = rescaled(graph, {node.name}, 1 / divisor)
        unit *= divisor if node is program.graph.output else 1
    if graph is program.graph:
        return program
    return _without_overflow(_program(graph, settings, unit), settings)
