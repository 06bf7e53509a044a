"""Chooses a backend and opens its engine. Each is imported only when it is needed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple, get_args

from pynq_snn.common.fields import Fields
from pynq_snn.engine.interface import Engine
from pynq_snn.errors import SettingsError, warn
from pynq_snn.fpga.boards import BOARDS
from pynq_snn.network import AnyGraph, Graph, Settings
from pynq_snn.snn.compiler import Program, compile_graph

Backend = Literal["auto", "reference", "cpu", "emulator", "fpga"]

_MAX_THREADS = 1024


@dataclass(frozen=True, kw_only=True)
class Placement:
    """Where and how a network runs. None of it changes the result."""

    backend: Backend = "auto"
    board: str | None = None
    threads: int | None = None
    batch: int | None = None
    on_chip: float | None = None

    def __post_init__(self) -> None:
        fields = Fields(self, "options", SettingsError)
        fields.choice("backend", get_args(Backend))
        if self.board is not None:
            fields.choice("board", BOARDS)
        fields.whole("threads", 1, _MAX_THREADS, optional=True)
        fields.whole("batch", 1, 1 << 31, optional=True)
        fields.real("on_chip", 0.0, optional=True)
        if self.on_chip is not None and self.on_chip > 1:
            raise fields.fail(f"on_chip is a fraction from 0 to 1, not {self.on_chip}")


class Opened(NamedTuple):
    backend: Backend
    engine: Engine
    node_sizes: Sequence[int]
    # Spike-by-Spike networks have no integrate-and-fire program.
    program: Program | None


def open_backend(graph: AnyGraph, settings: Settings, placement: Placement) -> Opened:
    backend = chosen_backend(graph, placement)
    if not isinstance(graph, Graph):
        from pynq_snn.sbs.backends import open_engine

        engine = open_engine(
            graph, settings, backend=backend, threads=placement.threads, board=placement.board
        )
        return Opened(backend, engine, engine.program.node_sizes, None)
    program = compile_graph(graph, settings)
    sizes = [node.size for node in graph.nodes]
    return Opened(backend, _open_engine(program, backend, placement), sizes, program)


def chosen_backend(graph: AnyGraph, placement: Placement) -> Backend:
    if placement.backend != "auto":
        return placement.backend
    from pynq_snn.engine.isa import available_isas
    from pynq_snn.fpga import driver

    if driver.board_present("snn" if isinstance(graph, Graph) else "sbs", placement.board):
        return "fpga"
    if available_isas():
        return "cpu"
    warn(
        "the C engine was not compiled, so this runs on the slow NumPy reference; "
        "install a C compiler and reinstall pynq_snn for full speed"
    )
    return "reference"


def _open_engine(program: Program, backend: Backend, placement: Placement) -> Engine:
    if backend == "cpu":
        from pynq_snn.snn.cpu import CpuEngine

        return CpuEngine(program, threads=placement.threads)
    if backend in ("emulator", "fpga"):
        from pynq_snn.snn.overlay import load_parameters
        from pynq_snn.snn.overlay.mapping import map_program

        if backend == "fpga":
            from pynq_snn.fpga.driver import open_workload
        else:
            from pynq_snn.fpga.emulator import open_workload
        mapped = partial(map_program, program, on_chip=placement.on_chip)
        return open_workload(load_parameters, mapped, board=placement.board)
    from pynq_snn.snn.reference import ReferenceEngine

    return ReferenceEngine(program)
