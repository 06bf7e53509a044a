"""The two families of networks, and all that the runtime does differently for each.

A family's engines and mapper are imported only when they are needed.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

from pynq_snn.common.text import Table
from pynq_snn.engine.interface import Engine
from pynq_snn.errors import SettingsError
from pynq_snn.fpga.speed import Activity
from pynq_snn.fpga.workload import KernelParameters, ParameterLoader
from pynq_snn.network import AnyGraph, Graph, Settings
from pynq_snn.network.sbs import SbsGraph
from pynq_snn.network.settings import DEFAULT_STEPS
from pynq_snn.snn.compiler import Program, compile_graph
from pynq_snn.snn.scoring import ScoringEngine, scoring_last

Records = list[dict[str, Any]]


class Target(NamedTuple):
    """Where an engine runs. `backend` is never "auto"."""

    backend: str
    board: str | None
    threads: int | None
    on_chip: float | None


class Compiled(NamedTuple):
    engine: Engine
    node_sizes: Sequence[int]
    # Spike-by-Spike networks have no integrate-and-fire program.
    program: Program | None


class Family(Protocol):
    """Each method takes only graphs of its own family."""

    # The name of its HLS kernel, of that kernel's folder in hls/, and of its bundle.
    kernel: str

    def load_parameters(
        self, board: str | None = None, preset: str = "default", **changes: int
    ) -> KernelParameters:
        """The hardware parameters of its kernel."""

    def open(self, graph: Any, settings: Settings, target: Target) -> Compiled:
        """Compile the graph, and open an engine for it."""

    def describe(self, graph: Any, settings: Settings) -> tuple[Records, Records]:
        """One record for each population, and one for each projection."""

    def describe_mapping(
        self,
        graph: Any,
        settings: Settings,
        parameters: Any,
        on_chip: float | None,
        measure: Callable[[], Activity],
    ) -> tuple[dict[str, Any], list[Table]]:
        """How the network maps onto the kernel, and how fast it is, as plain data and tables."""


class _IntegrateAndFire:
    kernel = "snn"

    def load_parameters(
        self, board: str | None = None, preset: str = "default", **changes: int
    ) -> KernelParameters:
        from pynq_snn.snn.overlay import load_parameters

        return load_parameters(board, preset, **changes)

    def open(self, graph: Graph, settings: Settings, target: Target) -> Compiled:
        program = compile_graph(graph, settings)
        steps = _mapped_steps(settings)
        if graph.score == "last" or target.backend == "reference":
            engine = self._engine(program, target, steps)
        else:
            engine = ScoringEngine(self._engine(scoring_last(program), target, steps), graph)
        return Compiled(engine, [node.size for node in graph.nodes], program)

    def describe(self, graph: Graph, settings: Settings) -> tuple[Records, Records]:
        from pynq_snn.snn.describe import describe_layers

        return describe_layers(graph, settings)

    def describe_mapping(
        self,
        graph: Graph,
        settings: Settings,
        parameters: Any,
        on_chip: float | None,
        measure: Callable[[], Activity],
    ) -> tuple[dict[str, Any], list[Table]]:
        from pynq_snn.snn.overlay.mapping import describe_mapping, mapping_tables

        program = scoring_last(compile_graph(graph, settings))
        facts = describe_mapping(program, parameters, _mapped_steps(settings), measure, on_chip)
        return facts, mapping_tables(facts)

    def _engine(self, program: Program, target: Target, steps: int) -> Engine:
        if target.backend == "cpu":
            from pynq_snn.snn.cpu import CpuEngine

            return CpuEngine(program, threads=target.threads, steps=steps)
        if target.backend in ("emulator", "fpga"):
            from pynq_snn.fpga import driver, emulator
            from pynq_snn.snn.overlay import load_parameters
            from pynq_snn.snn.overlay.mapping import map_program

            host = driver if target.backend == "fpga" else emulator
            mapped = partial(map_program, program, on_chip=target.on_chip, steps=steps)
            return host.open_workload(load_parameters, mapped, board=target.board)
        from pynq_snn.snn.reference import ReferenceEngine

        return ReferenceEngine(program)


def _mapped_steps(settings: Settings) -> int:
    """A series brings its own length, which changes only the sizes of the buffers."""
    return settings.steps or DEFAULT_STEPS


class _SpikeBySpike:
    kernel = "sbs"

    def load_parameters(
        self, board: str | None = None, preset: str = "default", **changes: int
    ) -> KernelParameters:
        from pynq_snn.sbs.overlay import load_parameters

        return load_parameters(board, preset, **changes)

    def open(self, graph: SbsGraph, settings: Settings, target: Target) -> Compiled:
        from pynq_snn.sbs import compiler

        program = compiler.compile_graph(graph, settings)
        return Compiled(self._engine(program, target), program.node_sizes, None)

    def describe(self, graph: SbsGraph, settings: Settings) -> tuple[Records, Records]:
        from pynq_snn.sbs.describe import describe_layers

        return describe_layers(graph)

    def describe_mapping(
        self,
        graph: SbsGraph,
        settings: Settings,
        parameters: Any,
        on_chip: float | None,
        measure: Callable[[], Activity],
    ) -> tuple[dict[str, Any], list[Table]]:
        from pynq_snn.sbs import compiler, overlay

        program = compiler.compile_graph(graph, settings)
        return overlay.describe_mapping(program, parameters, measure)

    def _engine(self, program: Any, target: Target) -> Engine:
        if target.backend == "cpu":
            from pynq_snn.sbs.cpu.engine import SbsCpuEngine

            return SbsCpuEngine(program, threads=target.threads)
        if target.backend in ("emulator", "fpga"):
            from pynq_snn.sbs.overlay import open_engine

            return open_engine(program, backend=target.backend, board=target.board)
        from pynq_snn.sbs.reference import ReferenceEngine

        return ReferenceEngine(program)


FAMILIES: Mapping[type, Family] = {Graph: _IntegrateAndFire(), SbsGraph: _SpikeBySpike()}
# The loader of each kernel's hardware parameters, by the kernel's name.
KERNELS: Mapping[str, ParameterLoader[KernelParameters]] = {
    family.kernel: family.load_parameters for family in FAMILIES.values()
}


def family_of(graph: AnyGraph) -> Family:
    for graph_type, family in FAMILIES.items():
        if isinstance(graph, graph_type):
            return family
    raise SettingsError(f"a {type(graph).__name__} cannot run; give a Graph or an SbsGraph")


def integrate_and_fire(graph: AnyGraph, feature: str) -> Graph:
    """The graph, for a feature that Spike-by-Spike networks lack."""
    if not isinstance(graph, Graph):
        raise SettingsError(f"{feature} takes integrate-and-fire networks only, not Spike-by-Spike")
    return graph
