"""Runs batches one after another, and prepares and decodes them while the kernel works."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from pynq_snn.engine.job import Job, Outcome
from pynq_snn.errors import BackendError
from pynq_snn.fpga.driver.block_design import DMA_MAX_BYTES
from pynq_snn.fpga.driver.buffers import BoardBuffer
from pynq_snn.fpga.driver.fabric import Fabric
from pynq_snn.fpga.driver.shared import SharedFpga
from pynq_snn.fpga.interface import WORD_BYTES
from pynq_snn.fpga.workload import Batch, Sizes, Start, Words, Workload

# A start may take this long, and this many times its bound, before it counts as a stall. The
# factor covers a busy DDR.
_BASE_SECONDS = 2.0
_SLOWNESS = 4


class Task(NamedTuple):
    """A batch to run. A stream's has its steps so far, and from the second call its state."""

    job: Job
    first_step: int | None = None
    state: Words | None = None


class _Staged(NamedTuple):
    task: Task
    sizes: Sizes
    batch: Batch
    first: Start
    rest: Iterator[Start]
    inputs: BoardBuffer
    costs: dict[str, float]


class Pipeline:
    def __init__(self, fpga: SharedFpga, fabric: Fabric, workload: Workload) -> None:
        self._fpga = fpga
        self._memory = fpga.memory
        self._fabric = fabric
        self._workload = workload

    def run(self, tasks: Sequence[Task], deliver: Callable[[Outcome, Words], None]) -> None:
        """Deliver each task's outcome and state in turn."""
        by_length = {len(task.job.inputs): task for task in tasks}
        needs = [self._workload.sizes(task.job, task.first_step) for task in by_length.values()]
        sizes = Sizes(*map(max, zip(*needs, strict=True)))
        self._memory.constant(self._workload.tables)
        self._memory.reserve(sizes, spare_inputs=len(tasks) > 1)
        staged: _Staged | None = self._stage(tasks, 0)
        ended: tuple[_Staged, Words] | None = None
        for index in range(len(tasks)):
            assert staged
            current = staged
            if current.task.state is not None:
                self._memory["work"].write(0, current.task.state)
            self._launch(current, current.first)
            if ended:
                deliver(_outcome(ended[0]), ended[1])
            staged = self._stage(tasks, index + 1)
            self._finish(current, current.first)
            for start in current.rest:
                if start.inputs is not None:
                    current.inputs.write(0, start.inputs)
                self._launch(current, start)
                self._finish(current, start)
            carried = 0 if current.task.first_step is None else current.sizes.state
            ended = current, self._read("work", 0, carried)
        assert ended
        deliver(_outcome(ended[0]), ended[1])

    def _stage(self, tasks: Sequence[Task], index: int) -> _Staged | None:
        if index == len(tasks):
            return None
        task, inputs = tasks[index], self._memory["spare" if index % 2 else "inputs"]
        batch = self._workload.batch(task.job, task.first_step)
        starts = batch.starts(self._read)
        first = next(starts)
        if first.inputs is not None:
            inputs.write(0, first.inputs)
        sizes = self._workload.sizes(task.job, task.first_step)
        return _Staged(task, sizes, batch, first, starts, inputs, {})

    def _read(self, buffer: str, offset: int, count: int) -> Words:
        return self._memory[buffer].read(offset, count)

    def _launch(self, staged: _Staged, start: Start) -> None:
        fpga, memory, tables = self._fpga, self._memory, self._workload.tables
        commands = start.commands
        if fpga.resident is self._workload and start.resident_commands is not None:
            commands = start.resident_commands
        if commands.size * WORD_BYTES > DMA_MAX_BYTES:
            raise BackendError(
                f"this network's on-chip tables take {commands.size * WORD_BYTES:,} bytes, and the "
                f"DMA sends at most {DMA_MAX_BYTES:,}; lower on_chip, or use the cpu backend"
            )
        for patch in start.patches:
            memory[patch.buffer].write(patch.offset, patch.words)
        buffers = {"tables": memory.constant(tables), "inputs": staged.inputs}
        buffers |= {name: memory[name] for name in ("work", "results")}
        scalars = {
            **start.registers,
            "command_words": commands.size,
            "tables_words": tables.size,
            "inputs_words": staged.sizes.inputs,
            "work_words": staged.sizes.work,
            "results_words": staged.sizes.results,
        }
        stream = memory.constant(commands)
        fpga.resident, fpga.running = None, True
        self._fabric.launch(scalars, buffers, stream)

    def _finish(self, staged: _Staged, start: Start) -> None:
        cycles = start.max_cycles * self._fabric.bitstream.slowdown
        bound = cycles / self._workload.design.clock_hertz
        costs = self._fabric.finish(_BASE_SECONDS + _SLOWNESS * bound)
        self._fpga.running, self._fpga.resident = False, self._workload
        for name, value in {**costs, "starts": 1}.items():
            staged.costs[name] = staged.costs.get(name, 0) + value


def _outcome(staged: _Staged) -> Outcome:
    outcome = staged.batch.outcome()
    return outcome._replace(hardware={**(outcome.hardware or {}), **staged.costs})
