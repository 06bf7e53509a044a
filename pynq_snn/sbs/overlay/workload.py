"""What the driver runs: a batch's starts, and the decoding of what they leave."""

from collections.abc import Iterator

import numpy as np

from pynq_snn.engine.job import Job, Outcome
from pynq_snn.fpga.design import Design
from pynq_snn.fpga.workload import Reader, Sizes, Start
from pynq_snn.sbs.compiler import DRAW_SHIFT, Program, Rule
from pynq_snn.sbs.overlay.buffers import BufferMap
from pynq_snn.sbs.overlay.commands import ENDED_BIT, RATES_PER_WORD
from pynq_snn.sbs.overlay.describe import memory_needs
from pynq_snn.sbs.overlay.mapping import Mapping, as_words
from pynq_snn.sbs.overlay.parameters import SbsParameters


class SbsWorkload:
    """Takes jobs whose margin is None unless a sample can reach it, and no streams."""

    def __init__(self, program: Program, parameters: SbsParameters) -> None:
        self._mapping = Mapping(program, parameters)
        # Refuses here what `mapping` says does not fit.
        memory_needs(self._mapping)

    @property
    def design(self) -> Design:
        return self._mapping.parameters.design

    @property
    def description(self) -> str:
        return f"{self._mapping.parameters.lanes} Spike-by-Spike lanes"

    @property
    def tables(self) -> np.ndarray:
        return self._mapping.tables

    def sizes(self, job: Job, first_step: int | None) -> Sizes:
        return BufferMap(self._mapping.layers, job).sizes(len(job.inputs))

    def batch(self, job: Job, first_step: int | None) -> "_Batch":
        return _Batch(self._mapping, job)


class _Batch:
    def __init__(self, mapping: Mapping, job: Job) -> None:
        self._mapping = mapping
        self._job = job
        self._buffers = BufferMap(mapping.layers, job)
        self._outcome = Outcome.zeros(job, mapping.program.node_sizes, len(mapping.layers))

    def starts(self, read: Reader) -> Iterator[Start]:
        job, buffers, mapping = self._job, self._buffers, self._mapping
        samples, numbers = len(job.inputs), range(len(mapping.layers))
        sequential = mapping.program.sequential
        inputs: np.ndarray | None = self._pack_inputs()
        for group in [range(n, n + 1) for n in numbers] if sequential else [numbers]:
            commands = mapping.passes(buffers, group)
            averages = mapping.layers[group[0]].stage.rule is Rule.MEAN
            for first in range(0, 1 if averages else job.steps, buffers.chunk):
                steps = min(buffers.chunk, job.steps - first)
                registers = {
                    "samples": samples,
                    "first_step": first,
                    "steps": steps,
                    "keep_state": int(sequential or first + steps < job.steps),
                    "margin": job.margin or 0,
                    "min_steps": 0 if job.margin is None else min(job.min_steps, job.steps),
                }
                cycles = samples * mapping.max_cycles(group, steps)
                yield Start(commands, registers, cycles, inputs)
                inputs = None

                ended = numbers[-1] in group and self._read_results(read)
                for sample in range(samples if job.record_spikes or job.record_potentials else 0):
                    stop = first + steps if sequential else int(self._outcome.steps[sample])
                    for number in group if stop > first else ():
                        self._read_recordings(read, sample, number, range(first, stop))
                if ended:
                    break

    def outcome(self) -> Outcome:
        return self._outcome

    def _pack_inputs(self) -> np.ndarray:
        program, buffers, job = self._mapping.program, self._buffers, self._job
        rates = as_words(program.rates(job.steps), "<u2", buffers.rate_words * RATES_PER_WORD)
        # Shifted, pixels look like states.
        pixels = program.input_maps(job.inputs).reshape(len(job.inputs), -1).astype(np.uint32)
        maps = as_words(pixels << DRAW_SHIFT, "<u4", 2 * buffers.map_words)
        received = program.draw_keys(job).astype(np.uint64)
        # A layer sends the spikes that the next one receives.
        keys = received | np.roll(received, -1, axis=1) << np.uint64(32)
        return np.concatenate([rates.reshape(-1), np.hstack([maps, keys]).reshape(-1)])

    def _read_results(self, read: Reader) -> bool:
        """Take in the scores so far, and say whether every sample has ended."""
        outcome, stride = self._outcome, self._buffers.result_stride
        results = read("results", 0, len(outcome.steps) * stride).reshape(-1, stride)
        halves = results.view("<u4")
        outcome.steps[:] = halves[:, 0]
        outcome.scores[:] = halves[:, 2 : 2 + outcome.scores.shape[1]]
        return bool((results[:, 0] >> np.uint64(ENDED_BIT)).all())

    def _read_recordings(self, read: Reader, sample: int, number: int, steps: range) -> None:
        buffers, outcome, stage = self._buffers, self._outcome, self._mapping.layers[number].stage
        base, node = sample * buffers.work_stride, number + 1
        if node in outcome.spikes:
            words = read("work", base + buffers.spikes[number], len(steps) * stage.populations)
            neurons = words.astype(np.intp).reshape(len(steps), -1)
            places = neurons * stage.populations + np.arange(stage.populations)
            outcome.spikes[node][sample, np.array(steps)[:, None], places] = 1
        if node in outcome.potentials:
            if stage.rule is Rule.MEAN:
                first, copies, when = buffers.states[number], 1, slice(None)
            else:
                first, copies = buffers.records[number], len(steps)
                when = slice(steps.start, steps.stop)
            words = read("work", base + first, copies * buffers.state_words[number])
            states = words.view("<u4").reshape(copies, stage.populations, -1)[..., : stage.neurons]
            outcome.potentials[node][sample, when] = states.transpose(0, 2, 1).reshape(copies, -1)
