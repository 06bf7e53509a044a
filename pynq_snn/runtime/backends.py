"""Chooses a backend and opens its engine."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

from pynq_snn.common.fields import Fields
from pynq_snn.common.progress import progress_bar
from pynq_snn.engine.interface import Engine
from pynq_snn.errors import SettingsError, warn
from pynq_snn.fpga.boards import DEFAULT_BOARD, load_board
from pynq_snn.network import AnyGraph, Model, Settings
from pynq_snn.runtime.families import Target, family_of
from pynq_snn.snn.compiler import Program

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
            load_board(self.board)
        fields.whole("threads", 1, _MAX_THREADS, optional=True)
        fields.whole("batch", 1, 1 << 31, optional=True)
        fields.real("on_chip", 0.0, optional=True)
        if self.on_chip is not None and self.on_chip > 1:
            raise fields.fail(f"on_chip is a fraction from 0 to 1, not {self.on_chip}")


class Opened(NamedTuple):
    backend: Backend
    # None on a CPU.
    board: str | None
    engine: Engine
    node_sizes: Sequence[int]
    # Spike-by-Spike networks have no integrate-and-fire program.
    program: Program | None

    def as_run(self, model: Model) -> Model:
        return self.program.as_run(model) if self.program else model


@progress_bar("compiling the network")
def open_backend(graph: AnyGraph, settings: Settings, placement: Placement) -> Opened:
    backend = chosen_backend(graph, placement)
    target = Target(backend, placement.board, placement.threads, placement.on_chip)
    board = board_in_use(placement.board) if backend in ("emulator", "fpga") else None
    return Opened(backend, board, *family_of(graph).open(graph, settings, target))


def board_in_use(asked: str | None) -> str:
    from pynq_snn.fpga.driver.host import detect_board

    return asked or detect_board() or DEFAULT_BOARD


def chosen_backend(graph: AnyGraph, placement: Placement) -> Backend:
    if placement.backend != "auto":
        return placement.backend
    from pynq_snn.engine.isa import available_isas
    from pynq_snn.fpga import driver

    if driver.board_present(family_of(graph).kernel, placement.board):
        return "fpga"
    if available_isas():
        return "cpu"
    warn(
        "the C engine was not compiled, so this runs on the slow NumPy reference; "
        "install a C compiler and reinstall pynq_snn for full speed"
    )
    return "reference"
