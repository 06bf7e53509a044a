"""The C engine. This is the only module that touches its cffi boundary."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pynq_snn.engine.isa import ISA, choose_isa, load_extension
from pynq_snn.engine.job import Job, Outcome
from pynq_snn.engine.threads import describe, run_sliced, thread_count
from pynq_snn.errors import BackendError
from pynq_snn.sbs.compiler import Program, Stage
from pynq_snn.sbs.engine import SbsEngine

# A call into C does about this many neuron updates, so that Ctrl-C takes effect.
_SLICE = 1 << 27
# A thread takes samples worth about this many at a time, and is not started for less.
_SHARE = 1 << 22


def _native() -> Any:
    return load_extension("sbs")


def _owned(pointer: Any, free: Any) -> Any:
    if not pointer:
        raise BackendError("there is not enough memory to run this network; try fewer threads")
    return _native().ffi.gc(pointer, free)


def _layer_fields(stage: Stage) -> tuple[int, ...]:
    """The numbers of a `struct sbs_layer`, in order."""
    return (stage.rule, stage.draws_own, *stage.source, *stage.shape, *stage.kernel, *stage.stride)


class SbsCpuEngine(SbsEngine):
    """SIMD within a population, and threads across samples."""

    def __init__(
        self, program: Program, *, threads: int | None = None, isa: str | None = None
    ) -> None:
        super().__init__(program)
        self._isa = choose_isa("sbs", isa)
        ffi, lib = _native().ffi, _native().lib
        self._threads = thread_count(threads)
        weights = [np.ascontiguousarray(stage.weights) for stage in program.stages]
        layers = [
            (*_layer_fields(stage), ffi.from_buffer("uint16_t[]", array))
            for stage, array in zip(program.stages, weights, strict=True)
        ]
        network = lib.sbs_network_new(layers, len(layers), ISA[self._isa])
        self._network = _owned(network, lib.sbs_network_free)

    @property
    def description(self) -> str:
        return describe(self._isa, self._threads)

    def compute(self, job: Job, outcome: Outcome) -> Outcome:
        fields = self._job_fields(job, outcome)
        native_job = _native().ffi.new("struct sbs_job *", fields)
        samples = len(job.inputs)
        share = max(1, _SHARE // (int(self.program.updates_per_step.sum()) * job.steps))
        shares = [(first, min(first + share, samples)) for first in range(0, samples, share)]
        queue = iter(shares)
        workers = [
            _Worker(self._network, native_job, queue)
            for _ in range(min(self._threads, len(shares)))
        ]
        reported = 0

        def report() -> None:
            nonlocal reported
            finished = sum(worker.finished for worker in workers)
            if job.progress and finished > reported:
                job.progress(finished - reported)
            reported = finished

        run_sliced([worker.work for worker in workers], report)
        report()
        return outcome

    def _job_fields(self, job: Job, outcome: Outcome) -> dict[str, Any]:
        """The fields of a `struct sbs_job`. They keep alive the memory that it points to."""
        ffi, program = _native().ffi, self.program

        def by_layer(recordings: Mapping[int, np.ndarray], kind: str) -> Any:
            pointers = ffi.new(f"{kind} *[]", len(program.stages))
            for node, array in recordings.items():
                pointers[node - 1] = ffi.from_buffer(f"{kind}[]", array)
            return pointers

        min_steps, margin = self.exit_rule(job)
        return {
            "steps": job.steps,
            "independent": program.independent,
            "min_steps": min_steps,
            "margin": margin,
            "inputs": ffi.from_buffer("uint16_t[]", program.input_maps(job.inputs)),
            "keys": ffi.from_buffer("uint32_t[]", program.draw_keys(job)),
            "rates": ffi.from_buffer("uint16_t[]", program.rates(job.steps)),
            "scores": ffi.from_buffer("int32_t[]", outcome.scores),
            "steps_taken": ffi.from_buffer("int32_t[]", outcome.steps),
            "spikes": by_layer(outcome.spikes, "int16_t"),
            "states": by_layer(outcome.potentials, "int32_t"),
        }


class _Worker:
    """One thread's state. It takes shares of the samples from a queue that all threads read."""

    def __init__(self, network: Any, job: Any, queue: Iterator[tuple[int, int]]) -> None:
        self._lib = _native().lib
        self._state = _owned(self._lib.sbs_worker_new(network), self._lib.sbs_worker_free)
        self._job = job
        self._queue = queue
        self._left = 0
        self.finished = 0

    def work(self) -> bool:
        if not self._left:
            first, stop = next(self._queue, (0, 0))
            if not stop:
                return False
            self._lib.sbs_assign(self._state, first, stop)
            self._left = stop - first
        left = self._lib.sbs_work(self._state, self._job, _SLICE)
        self.finished += self._left - left
        self._left = left
        return True
