"""Runs networks on the overlay, and compares every result with the CPU's."""

import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from pynq_snn import zoo
from pynq_snn.api import load
from pynq_snn.common.progress import progress_bar
from pynq_snn.common.text import Table, as_html, as_text
from pynq_snn.engine.isa import available_isas
from pynq_snn.errors import HardwareError, SettingsError, SnnError
from pynq_snn.fpga import driver
from pynq_snn.fpga.boards import DEFAULT_BOARD
from pynq_snn.health.cases import DEMO, Case, cases
from pynq_snn.runtime import Backend, Result
from pynq_snn.runtime.backends import board_in_use
from pynq_snn.runtime.families import KERNELS

_FRAMES = 9
_FRAME_STEPS = 8


class Trial(NamedTuple):
    """One network of the self-test, run on the overlay and on the CPU."""

    name: str
    """What the network exercises."""
    problem: str | None
    """What went wrong, or None if it gave the CPU's result."""
    measured_cycles: float | None = None
    """The time that the driver waited for the FPGA, times the clock. None on the emulator."""
    modelled_cycles: float | None = None
    """The cycle model's count. None if the emulator did not run."""


class Latency(NamedTuple):
    """The median for one frame: of a whole call, and on the emulator of the kernel alone."""

    backend: str
    """Where the frame ran."""
    measured_seconds: float
    """The time of a whole call on this computer."""
    modelled_seconds: float | None
    """The kernel's time on the board, by the cycle model. None except on the emulator."""


@dataclass(frozen=True, repr=False)
class SelfTest:
    """What `self_test` found. It prints, and shows in a notebook, as tables."""

    backend: str
    """Where the trials ran: "fpga" or "emulator"."""
    trials: Sequence[Trial]
    """One for each network."""
    latencies: Sequence[Latency]
    """One frame's time on each backend that works."""
    notes: Sequence[str]
    """What was left out, and why."""
    board: str = DEFAULT_BOARD
    """The board that was tested, or emulated."""

    @property
    def passed(self) -> bool:
        """Whether every trial gave the CPU's result."""
        return not any(trial.problem for trial in self.trials)

    def __repr__(self) -> str:
        return as_text(self._tables())

    def _repr_html_(self) -> str:
        return as_html(self._tables())

    def _tables(self) -> list[Table]:
        rows = [
            (name, "FAILED" if problem else "same as CPU", _cycles(measured), _cycles(modelled))
            for name, problem, measured, modelled in self.trials
        ]
        title = f"self-test on {self.backend}, {self.board}"
        header = (title, "result", "cycles, measured", "cycles, modelled")
        problems = [(trial.name, trial.problem) for trial in self.trials if trial.problem]
        remarks = [*problems, *(("note", note) for note in self.notes)]
        return [Table(rows, header), latency_table(self.latencies, self.board), Table(remarks)]


def self_test(
    *,
    backend: Literal["auto", "emulator", "fpga"] = "auto",
    board: str | None = None,
    modelled: bool = True,
    progress: Callable[[str], object] | None = None,
) -> SelfTest:
    """Test each kernel against the CPU: on the FPGA if there is a bitstream, or else emulated.

    Args:
        backend: "fpga" or "emulator" insists on that one.
        board: A name such as "pynq-z2". By default it is this board, or else the ZC706.
        modelled: On a board, also runs the emulator for its cycle counts, which first compiles it.
        progress: A function that is told the name of each trial as it begins.
    """
    if backend not in ("auto", "emulator", "fpga"):
        raise SettingsError(f"the self-test runs on auto, emulator or fpga, not {backend!r}")
    built = built_kernels(board)
    chosen = ("fpga" if built else "emulator") if backend == "auto" else backend
    # Without a bitstream, opening the first kernel says what is missing.
    kernels = list(KERNELS) if chosen == "emulator" else built or ["snn"]
    tester = _Tester(chosen, board, modelled)
    trials, waiting = [], [case for kernel in kernels for case in cases(kernel)]
    with progress_bar("self-test", len(waiting), "trials", instead=progress) as advance:
        for case in waiting:
            if progress:
                progress(case.name)
            trials.append(tester.run(case))
            if advance and not progress:
                advance(1)
        backends: list[str] = [*cpu_backends()]
        if "snn" in kernels and not any(trial.problem for trial in trials):
            backends += ["emulator"] * tester.modelled + ["fpga"] * (chosen == "fpga")
        latencies = [frame_latency(name, board) for name in backends]
    return SelfTest(chosen, trials, latencies, tester.notes, board_in_use(board))


def built_kernels(board: str | None) -> list[str]:
    """The kernels that this computer has both a board and a bitstream for."""
    return [name for name in KERNELS if driver.has_bitstream(name, board)]


def cpu_backends() -> list[Backend]:
    """The fastest is last."""
    return ["reference", "cpu"] if available_isas() else ["reference"]


def frame_latency(backend: str, board: str | None = None) -> Latency:
    options: dict[str, Any] = {"backend": backend, "board": board, "steps": _FRAME_STEPS}
    with load(DEMO).runner(propagation="det", **options) as runner:
        # The first frame also loads the tables.
        results = [runner.run(frame) for frame in zoo.mnist_sample()[0][: _FRAMES + 1]][1:]
    modelled = statistics.median(result.hardware.get("modelled_seconds", 0) for result in results)
    return Latency(
        backend, statistics.median(result.seconds for result in results), modelled or None
    )


def latency_table(latencies: Sequence[Latency], board: str | None = None) -> Table:
    rows = [
        (backend, f"{measured * 1e3:.3f}", f"{modelled * 1e3:.3f}" if modelled else "-")
        for backend, measured, modelled in latencies
    ]
    title = f"one frame of {DEMO}, {_FRAME_STEPS} steps"
    model = f"ms, modelled for the {board}" if board else "ms, modelled"
    return Table(rows, (title, "ms, measured", model))


class _Tester:
    def __init__(self, backend: str, board: str | None, modelled: bool) -> None:
        self._backend, self._board = backend, board
        self.modelled = modelled or backend == "emulator"
        self.notes: list[str] = []

    def run(self, case: Case) -> Trial:
        expected = case.network.run(case.data, backend=cpu_backends()[-1], **case.settings)
        try:
            result = self._on(self._backend, case)
        except HardwareError as error:
            return Trial(case.name, str(error))
        figures = result.hardware
        if self._backend == "fpga" and self.modelled:
            try:
                figures |= self._on("emulator", case).hardware
            except SnnError as error:
                self.modelled = False
                self.notes.append(f"there are no modelled figures: {error}")
        problem = _difference(result, expected)
        return Trial(
            case.name, problem, figures.get("measured_cycles"), figures.get("modelled_cycles")
        )

    def _on(self, backend: str, case: Case) -> Result:
        place: dict[str, Any] = {"backend": backend, "board": self._board, "on_chip": case.on_chip}
        return case.network.run(case.data, **place, **case.settings)


def _difference(result: Result, expected: Result) -> str | None:
    pairs = {
        name: (getattr(result, name), getattr(expected, name))
        for name in ("scores", "steps", "saturated")
    }
    for name, counters in expected.counters.items():
        pairs[f"counters of {name}"] = (np.stack(result.counters[name]), np.stack(counters))
    wrong = [name for name, (ours, theirs) in pairs.items() if not np.array_equal(ours, theirs)]
    if not wrong:
        return None
    return f"differs from the CPU in {', '.join(wrong)}; try a build with PRESET=bringup"


def _cycles(cycles: float | None) -> str:
    return "-" if cycles is None else f"{cycles:,.0f}"
