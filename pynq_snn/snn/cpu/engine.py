"""Runs jobs on the compiled extension."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from pynq_snn.engine.isa import ISA, choose_isa
from pynq_snn.engine.job import Job, Outcome
from pynq_snn.engine.threads import describe, run_sliced, thread_count
from pynq_snn.errors import BackendError
from pynq_snn.network.populations import NeuronSupport
from pynq_snn.snn.compiler import Program
from pynq_snn.snn.cpu import folded
from pynq_snn.snn.cpu.extension import extension
from pynq_snn.snn.cpu.jobs import SingleJob, result_fields, set_inputs
from pynq_snn.snn.cpu.memory import Worker
from pynq_snn.snn.cpu.plan import WorkerPlan

# In units of `WorkerPlan.step_cost`: the most that one call into C does, so that Ctrl-C takes
# effect, what a thread claims at a time, and the least that pays for starting a thread.
_SLICE = 1 << 32
_SHARE = 1 << 25
_WORTH_A_THREAD = 1 << 28

_SUPPORT = NeuronSupport(
    "the C engine",
    "threshold bias current_decay potential_decay leak floor reset reset_value max_count "
    "initial_current initial_potential opens closes ramp source window",
)
_TIME_STEPPED = 0
_INPUT_TYPES = (np.dtype(np.uint8), np.dtype(np.int16))
_NO_MEMORY = "there is not enough memory to run this network; try fewer threads or samples"


class _Path:
    """A plan, and its workers between jobs. A call takes its own, so calls need no lock."""

    def __init__(self, plan: WorkerPlan | folded.FoldedPlan) -> None:
        self.plan = plan
        self.idle = [Worker(plan.worker)]
        self.state_bytes = self.idle[0].state_bytes
        self.slice_steps = max(1, _SLICE // plan.step_cost)

    def take_worker(self) -> Worker:
        try:
            return self.idle.pop()
        except IndexError:
            return Worker(self.plan.worker)


class CpuEngine:
    """A program on the C engine.

    A few steps of direct input take the folded path where they can, and all else the time-stepped
    one. The path for `steps` is laid out at once, and any other when it is first needed.

    PSP runs by vector compare where the tables allow that. `sorted_lists` walks each list
    of sorted weights instead, with the same result.
    """

    def __init__(
        self,
        program: Program,
        isa: str | None = None,
        threads: int | None = None,
        *,
        steps: int = 1,
        sorted_lists: bool = False,
    ) -> None:
        _SUPPORT.check(program.graph.populations)
        self.isa = choose_isa("snn", isa)
        self._threads = thread_count(threads)
        self._threads_were_chosen = threads is not None
        self._ffi, self._lib = extension().ffi, extension().lib
        self._program = program
        self._sizes = [node.size for node in program.graph.nodes]
        self._sorted_lists = sorted_lists
        self._paths: dict[int, _Path] = {}
        self._single_jobs: list[SingleJob] = []
        self._path(steps)

    @property
    def description(self) -> str:
        return describe(self.isa, self._threads)

    def run(self, job: Job) -> Outcome:
        """One sample takes a short way, on which its job and results are already laid out."""
        if len(job.inputs) != 1 or job.progress or job.record_spikes or job.record_potentials:
            return self.resume(job, None, 0)
        self._check(job, None)
        path = self._path(job.steps if job.margin is None else _TIME_STEPPED)
        try:
            worker = path.take_worker()
        except MemoryError:
            raise BackendError(_NO_MEMORY) from None
        try:
            single = self._single_jobs.pop()
        except IndexError:
            single = SingleJob(job, self._sizes, len(self._program.synapses))
        native_job = single.load(job, self._program)
        self._work_alone(path, worker.pointer, native_job)
        outcome = single.take_outcome()
        path.idle.append(worker)
        self._single_jobs.append(single)
        return outcome

    def open_stream(self, samples: int) -> "_Stream":
        state_bytes = self._path(_TIME_STEPPED).state_bytes
        try:
            return _Stream(self, np.empty((samples, state_bytes), dtype=np.uint8))
        except MemoryError:
            raise BackendError(_NO_MEMORY) from None

    def close(self) -> None:
        self._paths.clear()

    def resume(self, job: Job, states: np.ndarray | None, elapsed: int) -> Outcome:
        """Run a job from the states that `elapsed` earlier steps left, and update them."""
        self._check(job, states)
        needs_each_step = job.margin is not None or job.record_spikes or job.record_potentials
        path = self._path(_TIME_STEPPED if needs_each_step or states is not None else job.steps)
        samples, cost = len(job.inputs), job.steps * path.plan.step_cost
        threads = min(self._threads, samples)
        if not self._threads_were_chosen:
            threads = min(threads, 1 + samples * cost // _WORTH_A_THREAD)
        try:
            outcome = Outcome.zeros(job, self._sizes, len(self._program.synapses))
            workers = [path.take_worker() for _ in range(threads)]
        except MemoryError:
            raise BackendError(_NO_MEMORY) from None
        fields, batch = self._job_fields(job, outcome), path.plan.batch
        fields["share"] = min(max(1, _SHARE // cost // batch) * batch, samples // threads)
        if states is not None:
            fields |= {"states": self._ffi.from_buffer("uint8_t[]", states), "elapsed": elapsed}
        native_job = self._ffi.new("struct snn_job *", fields)
        set_inputs(native_job, job, self._program)
        if threads == 1 and job.progress is None:
            self._work_alone(path, workers[0].pointer, native_job)
        else:
            self._work(path, workers, native_job, fields, job)
        # An exception leaves workers in mid-sample, and so never brings them back.
        path.idle += workers
        return outcome

    def _check(self, job: Job, states: np.ndarray | None) -> None:
        """The runtime has checked the job; a slip there must still not reach C."""
        inputs = job.inputs
        steps = (job.steps,) if self._program.encoding == "spikes" else ()
        samples = len(inputs if states is None else states)
        expected = (samples, *steps, self._sizes[0])
        laid_out = (
            inputs.dtype in _INPUT_TYPES and inputs.flags.c_contiguous and inputs.flags.aligned
        )
        if inputs.shape != expected or not laid_out or min(samples, job.steps) < 1:
            raise BackendError(
                f"the engine takes contiguous uint8 or int16 of shape {expected}, for at least one "
                f"sample and step, not {inputs.dtype} of shape {inputs.shape} for {job.steps} steps"
            )
        if 0 in job.record_potentials:
            raise BackendError("the engine takes no request for the input's potentials")

    def _path(self, steps: int) -> _Path:
        """The fastest for a job of this many steps, or the one that runs any job."""
        if path := self._paths.get(steps):
            return path
        program, isa = self._program, ISA[self.isa]
        try:
            if steps == _TIME_STEPPED:
                path = _Path(WorkerPlan(program, isa, sorted_lists=self._sorted_lists))
            elif folded.suits(program, steps):
                path = _Path(folded.FoldedPlan(program, isa, steps))
            else:
                path = self._path(_TIME_STEPPED)
        except MemoryError:
            raise BackendError(_NO_MEMORY) from None
        return self._paths.setdefault(steps, path)

    def _job_fields(self, job: Job, outcome: Outcome) -> dict[str, Any]:
        """Where a `struct snn_job` puts its results. The fields keep that memory alive."""
        fields = {"samples": len(job.inputs), **result_fields(outcome)}
        if outcome.spikes:
            fields["spikes"] = self._by_node(outcome.spikes, "int16_t")
        if outcome.potentials:
            fields["potentials"] = self._by_node(outcome.potentials, "int32_t")
        return fields

    def _by_node(self, recordings: Mapping[int, np.ndarray], kind: str) -> Any:
        pointers = self._ffi.new(f"{kind} *[]", len(self._sizes))
        for node, array in recordings.items():
            pointers[node] = self._ffi.from_buffer(f"{kind}[]", array)
        return pointers

    def _work_alone(self, path: _Path, worker: Any, native_job: Any) -> None:
        self._lib.snn_work(worker, native_job, path.slice_steps)
        while not worker.idle:
            self._lib.snn_work(worker, native_job, path.slice_steps)

    def _work(
        self, path: _Path, workers: list[Worker], native_job: Any, fields: object, job: Job
    ) -> None:
        # Each thread holds the arrays too, in case a second Ctrl-C leaves it to finish alone.
        in_use = (native_job, fields, job)
        finished = [0] * len(workers)
        reported = 0

        def work(place: int) -> bool:
            worker = workers[place].pointer
            finished[place] += self._lib.snn_work(worker, in_use[0], path.slice_steps)
            return not worker.idle

        def report() -> None:
            nonlocal reported
            if job.progress and (newly := sum(finished) - reported):
                reported += newly
                job.progress(newly)

        run_sliced([partial(work, place) for place in range(len(workers))], report)
        report()


class _Stream:
    def __init__(self, engine: CpuEngine, states: np.ndarray) -> None:
        self._engine, self._states = engine, states
        self._elapsed = 0

    def advance(self, job: Job) -> Outcome:
        outcome = self._engine.resume(job, self._states, self._elapsed)
        self._elapsed += job.steps
        return outcome

    def copy(self) -> "_Stream":
        twin = _Stream(self._engine, self._states.copy())
        twin._elapsed = self._elapsed
        return twin
