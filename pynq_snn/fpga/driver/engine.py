"""A mapped network on a board, for jobs of any size."""

import weakref
from collections import deque

from pynq_snn.engine.job import Job, Outcome
from pynq_snn.errors import BackendError
from pynq_snn.fpga.driver.buffers import OutOfBoardMemory
from pynq_snn.fpga.driver.fabric import Bitstream
from pynq_snn.fpga.driver.pipeline import Pipeline, Task
from pynq_snn.fpga.driver.shared import SharedFpga
from pynq_snn.fpga.workload import BATCH_BYTES, Sizes, Words, Workload, batch_size

# A stream keeps its first split, so it leaves room for longer calls.
_STREAM_HEADROOM = 4


class BoardEngine:
    def __init__(
        self,
        fpga: SharedFpga,
        bitstream: Bitstream,
        workload: Workload,
        *,
        batch_bytes: int = BATCH_BYTES,
    ) -> None:
        self.fpga = fpga
        self.workload = workload
        self._bitstream = bitstream
        self._batch_bytes = batch_bytes
        with fpga.use(bitstream):
            pass
        self._release = weakref.finalize(self, fpga.release)

    @property
    def description(self) -> str:
        design = self.workload.design
        megahertz = f"{design.clock_hertz / 1e6:.5g} MHz"
        return f"{design.board.name} at {megahertz}, {self.workload.description}"

    def run(self, job: Job) -> Outcome:
        return self.execute(_split(Task(job), self.batch_samples(job)))[0]

    def open_stream(self, samples: int) -> "BoardStream":
        return BoardStream(self)

    def close(self) -> None:
        self._release()

    def batch_samples(self, job: Job, first_step: int | None = None) -> int:
        budget = self._batch_bytes // (1 if first_step is None else _STREAM_HEADROOM)

        def sizes_of(samples: int) -> Sizes:
            return self.workload.sizes(job._replace(inputs=job.inputs[:samples]), first_step)

        return batch_size(sizes_of, len(job.inputs), budget)

    def execute(self, tasks: list[Task]) -> tuple[Outcome, list[Task]]:
        """Run the tasks. Returns their outcome, and the tasks as finally split, with new states."""
        if not self._release.alive:
            raise BackendError("this engine is closed; open the network again")
        waiting = deque(tasks)
        outcomes: list[Outcome] = []
        done: list[Task] = []

        def deliver(outcome: Outcome, state: Words) -> None:
            task = waiting.popleft()
            outcomes.append(outcome)
            done.append(task._replace(state=state))
            if task.job.progress:
                task.job.progress(len(task.job.inputs))

        with self.fpga.use(self._bitstream) as fabric:
            pipeline = Pipeline(self.fpga, fabric, self.workload)
            while waiting:
                holds_buffers = not self.fpga.memory.empty
                try:
                    pipeline.run(list(waiting), deliver)
                except OutOfBoardMemory:
                    # First give up what other networks hold, then try smaller batches.
                    self.fpga.memory.free()
                    if holds_buffers:
                        continue
                    largest = max(len(task.job.inputs) for task in waiting)
                    if largest == 1 or waiting[0].state is not None:
                        raise
                    waiting = deque(p for task in waiting for p in _split(task, -(-largest // 2)))
        return Outcome.join(outcomes), done


class BoardStream:
    """Keeps its state in ordinary memory, where no other network and no fault can reach it."""

    def __init__(self, engine: BoardEngine) -> None:
        self._engine = engine
        self._steps = 0
        self._states: list[tuple[int, Words | None]] = []

    def advance(self, job: Job) -> Outcome:
        rest = Task(job, self._steps)
        tasks = [] if self._states else _split(rest, self._engine.batch_samples(job, 0))
        for samples, state in self._states:
            tasks.append(rest._replace(job=next(job.split(samples)), state=state))
            index = (job.first_index + samples) % (1 << 32)
            job = job._replace(inputs=job.inputs[samples:], first_index=index)
        outcome, done = self._engine.execute(tasks)
        self._states = [(len(task.job.inputs), task.state) for task in done]
        self._steps += job.steps
        return outcome

    def copy(self) -> "BoardStream":
        # A call replaces the states, and never writes to them.
        twin = BoardStream(self._engine)
        twin._steps, twin._states = self._steps, self._states
        return twin


def _split(task: Task, samples: int) -> list[Task]:
    return [task._replace(job=job) for job in task.job.split(samples)]
