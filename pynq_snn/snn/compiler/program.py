"""A graph, compiled for one encoding and one way to propagate."""

from dataclasses import dataclass, replace

import numpy as np

from pynq_snn.common.fields import INT32_MAX
from pynq_snn.errors import NetworkError, SettingsError
from pynq_snn.network import Convolution, Dense, Graph, Input, Population, Psp, Settings
from pynq_snn.network.settings import Encoding
from pynq_snn.snn.compiler.direct import for_direct_input
from pynq_snn.snn.compiler.synapses import Synapses, lower
from pynq_snn.snn.compiler.tables import build_tables


@dataclass(frozen=True, eq=False)
class Program:
    """What an engine runs. Steps, seed and early exit come with each job."""

    # The graph as it runs, which direct input may have rescaled.
    graph: Graph
    encoding: Encoding
    synapses: tuple[Synapses, ...]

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
    if settings.encoding == "direct":
        graph = for_direct_input(graph)
    synapses = tuple(_compile(graph, index, settings) for index in range(len(graph.projections)))
    program = Program(graph, settings.encoding, synapses)
    _prove_no_overflow(program)
    return program


def may_use_psp(graph: Graph, index: int, encoding: Encoding) -> bool:
    """PSP needs many events to average over, and a target that fires."""
    projection = graph.projections[index]
    source, target = graph.origin(projection.source), graph.origin(projection.target)
    fires_once = any(isinstance(n, Population) and n.reset == "once" for n in (source, target))
    direct = isinstance(source, Input) and (encoding == "direct" or source.signed)
    weighted = isinstance(projection, Dense | Convolution)
    return weighted and target.max_count > 0 and not fires_once and not direct


def chosen_psp(graph: Graph, index: int, settings: Settings) -> Psp | None:
    """How a projection propagates under these settings. None is DET."""
    psp = getattr(graph.projections[index], "psp", None)
    if psp and settings.propagation == "psp" and may_use_psp(graph, index, settings.encoding):
        return settings.override(psp)
    return None


def _compile(graph: Graph, index: int, settings: Settings) -> Synapses:
    synapses = lower(graph, index)
    psp = chosen_psp(graph, index, settings)
    return replace(
        synapses,
        held=settings.encoding == "direct" and synapses.source == 0 and synapses.max_delay == 0,
        tables=build_tables(synapses.weights, synapses.groups, psp) if psp else None,
    )


def _prove_no_overflow(program: Program) -> None:
    for position, node in enumerate(program.graph.nodes):
        if isinstance(node, Population) and (bound := program.largest_sum(position)) > INT32_MAX:
            raise NetworkError(
                f"population {node.name!r} could receive {bound:,} in one step, which overflows 32 "
                "bits; use fewer weight bits, or a smaller largest count in its sources"
            )
