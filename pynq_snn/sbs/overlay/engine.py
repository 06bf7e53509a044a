"""Spike-by-Spike networks on the driver, with a board or the emulator beneath it."""

from functools import partial

from pynq_snn.engine.interface import Engine
from pynq_snn.engine.job import Job, Outcome
from pynq_snn.fpga import driver, emulator
from pynq_snn.sbs.compiler import Program
from pynq_snn.sbs.engine import SbsEngine
from pynq_snn.sbs.overlay.parameters import load_parameters
from pynq_snn.sbs.overlay.workload import SbsWorkload


class OverlayEngine(SbsEngine):
    """`driver` runs the program's `SbsWorkload`."""

    def __init__(self, program: Program, driver: Engine) -> None:
        super().__init__(program)
        self._driver = driver

    @property
    def description(self) -> str:
        return self._driver.description

    def compute(self, job: Job, outcome: Outcome) -> Outcome:
        min_steps, _ = self.exit_rule(job)
        # A lone score has nothing to lead.
        exits = min_steps > 0 and self.program.graph.output_size > 1
        return self._driver.run(job if exits else job._replace(margin=None))

    def close(self) -> None:
        self._driver.close()


def open_engine(program: Program, *, backend: str, board: str | None = None) -> OverlayEngine:
    """`backend` is "fpga" or "emulator"."""
    open_workload = driver.open_workload if backend == "fpga" else emulator.open_workload
    board_engine = open_workload(load_parameters, partial(SbsWorkload, program), board=board)
    return OverlayEngine(program, board_engine)
