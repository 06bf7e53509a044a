"""A program on the integrate-and-fire kernel, as the driver runs it."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pynq_snn.engine import draws
from pynq_snn.engine.job import Job, Outcome
from pynq_snn.errors import BackendError
from pynq_snn.fpga.workload import Reader, Sizes, Start
from pynq_snn.network.populations import NEVER
from pynq_snn.snn.compiler import Program
from pynq_snn.snn.overlay.mapping.assembler import Commands, assemble, load_command
from pynq_snn.snn.overlay.mapping.describe import schedule_facts
from pynq_snn.snn.overlay.mapping.packing import as_words
from pynq_snn.snn.overlay.mapping.placement import TilePlacement, choose_placement, place_program
from pynq_snn.snn.overlay.mapping.results import Decoder
from pynq_snn.snn.overlay.mapping.schedule import JobKind, Schedule
from pynq_snn.snn.overlay.parameters import Parameters

# A stream keeps one placement for all its calls, and so guesses their length.
_STREAM_STEPS = 8


class Assembled(NamedTuple):
    schedule: Schedule
    commands: Commands
    decoder: Decoder


class MappedProgram:
    """A `Workload`. Its tables are packed once, and commands as each kind of job needs them."""

    def __init__(
        self, program: Program, parameters: Parameters, on_chip: float | None, steps: int
    ) -> None:
        self._program = program
        self._placements = place_program(program, parameters, on_chip)
        # Refuses here what `mapping` says does not fit.
        schedule_facts(self._placements, steps, parameters.design.board)
        self.design = parameters.design
        self.description = f"{parameters.lanes} lanes"
        if on_chip is not None:
            self.description += f", {on_chip:.0%} on chip"
        self.tables = np.zeros(self._placements[-1].ddr_end, dtype=np.uint64)
        loads = {
            c: load_command(c, self.tables)
            for placement in self._placements
            for c in placement.contents
        }
        self._schedule = schedule = lru_cache(maxsize=8)(Schedule)

        @lru_cache(maxsize=2)
        def assembled(
            placement: TilePlacement, job_kind: JobKind, stream_samples: int
        ) -> Assembled:
            scheduled = schedule(placement, job_kind)
            commands = assemble(scheduled, loads, stream_samples)
            return Assembled(scheduled, commands, Decoder(scheduled))

        self._assembled = assembled

    def sizes(self, job: Job, first_step: int | None) -> Sizes:
        job_kind = JobKind.of(self._program, job, first_step is not None)
        # Whichever placement is chosen, so that no size shrinks as samples are added.
        sizes = (
            self._schedule(placement, job_kind).sizes(len(job.inputs))
            for placement in self._placements
        )
        return Sizes(*map(max, zip(*sizes, strict=True)))

    def batch(self, job: Job, first_step: int | None) -> "MappedBatch":
        streams, samples = first_step is not None, len(job.inputs)
        if (first_step or 0) + job.steps >= NEVER:
            raise BackendError(f"a stream on the overlay ends after {NEVER - 1:,} steps; reset it")
        job_kind = JobKind.of(self._program, job, streams)
        steps = _STREAM_STEPS if streams else job.steps
        placement = choose_placement(self._placements, samples, steps, job_kind.exits_from)
        assembled = self._assembled(placement, job_kind, samples * streams)
        # Two placements overwrite each other's memories.
        return MappedBatch(assembled, job, first_step or 0, may_stay=len(self._placements) == 1)


class MappedBatch:
    def __init__(self, assembled: Assembled, job: Job, first_step: int, *, may_stay: bool) -> None:
        self._assembled, self._job, self._first_step = assembled, job, first_step
        self._may_stay = may_stay
        self._ends = np.zeros(len(job.inputs), dtype=np.int32)
        self._unread: list[tuple[np.ndarray, int, int]] = []
        program = assembled.schedule.placement.program
        sizes = [node.size for node in program.graph.nodes]
        self._outcome = Outcome.zeros(job, sizes, len(program.synapses))

    def starts(self, read: Reader) -> Iterator[Start]:
        job, schedule = self._job, self._assembled.schedule
        samples = len(job.inputs)
        for first in range(0, job.steps, schedule.steps_per_start):
            # A long run holds one start's results at a time.
            self._decode()
            steps = min(schedule.steps_per_start, job.steps - first)
            yield self._start(first, steps)
            results = read("results", 0, samples * schedule.result_words).reshape(samples, -1)
            self._unread.append((results, first, steps))
            if schedule.job_kind.exits_from is not None:
                self._ends = results[:, schedule.exit_step.offset].astype(np.int32)
                if self._ends.all():
                    return

    def outcome(self) -> Outcome:
        self._decode()
        return self._outcome

    def _decode(self) -> None:
        self._outcome.steps[:] = np.where(self._ends, self._ends, self._job.steps)
        if self._unread:
            self._assembled.decoder.add(self._outcome, *self._unread.pop())

    def _start(self, first: int, steps: int) -> Start:
        job, (schedule, commands, _) = self._job, self._assembled
        samples, may_exit = len(job.inputs), schedule.job_kind.exits_from is not None
        inputs = None
        if schedule.series:
            inputs = np.zeros((samples, schedule.steps_per_start, schedule.input_words), np.uint64)
            series = job.inputs[:, first : first + steps]
            inputs.view(np.int16)[:, :steps, : series.shape[2]] = series
        elif first == 0:
            inputs = as_words(job.inputs, np.int16, schedule.input_words)
        registers = {
            "samples": samples,
            "first_index": job.first_index,
            "seed_key": int(draws.mix(draws.words(job.seed + draws.ORDINAL_STEP))[0]),
            "first_step": self._first_step + first,
            "steps": steps,
            "keep_state": int(schedule.job_kind.streams or first + steps < job.steps),
            "margin": (job.margin or 0) * may_exit,
            "min_steps": job.min_steps,
        }
        return Start(
            commands=commands.whole,
            registers=registers,
            max_cycles=(samples * steps + 1) * schedule.worst_step_cycles
            + 16 * len(commands.whole),
            inputs=None if inputs is None else inputs.reshape(-1),
            resident_commands=commands.resident if self._may_stay else None,
        )
