"""What all Spike-by-Spike engines share."""

from typing import NoReturn

import numpy as np

from pynq_snn.engine.job import Job, Outcome
from pynq_snn.errors import SettingsError
from pynq_snn.sbs.compiler import Program


class SbsEngine:
    """Checks a job and counts its work. A subclass computes the scores, steps and recordings."""

    def __init__(self, program: Program) -> None:
        self.program = program

    @property
    def description(self) -> str:
        raise NotImplementedError

    def compute(self, job: Job, outcome: Outcome) -> Outcome:
        raise NotImplementedError

    def run(self, job: Job) -> Outcome:
        program = self.program
        self._check_recordings(job)
        outcome = self.compute(job, Outcome.zeros(job, program.node_sizes, len(program.stages)))
        steps = outcome.steps.astype(np.int64)[:, None]
        outcome.events[:] = steps * program.events_per_step
        outcome.updates[:] = steps * program.updates_per_step
        return outcome

    def open_stream(self, samples: int) -> NoReturn:
        raise SettingsError("a Spike-by-Spike network takes whole samples, not a stream; use run")

    def close(self) -> None:
        pass

    def exit_rule(self, job: Job) -> tuple[int, int]:
        """The first step count at which a sample may end, or 0 for never, and the lead it needs."""
        if job.margin is None or job.margin >= self.program.graph.margin_unit:
            return 0, 0
        return job.min_steps, job.margin

    def _check_recordings(self, job: Job) -> None:
        names = self.program.graph.node_names
        if 0 in job.record_potentials:
            raise SettingsError("the input has no potentials to record")
        senders = () if self.program.sequential else names[1:-1]
        for node in job.record_spikes:
            if names[node] not in senders:
                others = f", or the spikes of {', '.join(senders)}" if senders else ""
                raise SettingsError(
                    f"{names[node]!r} sends no spikes of its own in this Spike-by-Spike network; "
                    f"record a layer's potentials, which are its probabilities{others}"
                )
