"""Runs the Spike-by-Spike kernel on the emulator. As a module, it is the sanitised run."""

from contextlib import closing

import numpy as np

from pynq_snn.fpga.emulator import emulate
from pynq_snn.fpga.emulator.kernel import NativeKernel, Timing
from pynq_snn.fpga.interface import Action
from pynq_snn.sbs.overlay import load_parameters
from pynq_snn.sbs.overlay.commands import PASS
from pynq_snn.sbs.overlay.engine import OverlayEngine
from pynq_snn.sbs.overlay.workload import SbsWorkload
from tests.sbs.cases import check_engine, random_case

# So small that most layers are tiled and streamed, with the shallowest queues.
CRAMPED = load_parameters(
    "pynq-z2", "bringup", state_rows=128, weight_rows=48, window_entries=4096, queue_depth=2
)
# Later than any write of a real pipeline.
LATE = Timing(write_latency=200)
FOR_DAMAGE = Timing(check_races=False)


def open_engine(program, parameters, workload=SbsWorkload, timing=LATE, **options):
    driver = emulate(workload(program, parameters), timing=timing, **options)
    return closing(OverlayEngine(program, driver))


def check_seed(seed, parameters, **options):
    case = random_case(seed)
    with open_engine(case.program, parameters, **options) as engine:
        check_engine(engine, case)


def first_start(seed):
    """The registers, commands and buffers of a case's first start on the cramped kernel."""
    case = random_case(seed)
    job = case.job._replace(steps=min(case.job.steps, 3), margin=None)
    workload = SbsWorkload(case.program, CRAMPED)
    start, sizes = next(workload.batch(job, None).starts(None)), workload.sizes(job, None)
    buffers = {
        "tables": workload.tables,
        "inputs": start.inputs,
        "work": np.full(sizes.work, 0xA5A5A5A5A5A5A5A5, dtype=np.uint64),
        "results": np.zeros(sizes.results, dtype=np.uint64),
    }
    registers = {**start.registers, "action": Action.RUN, "command_words": start.commands.size}
    registers |= {f"{name}_words": words.size for name, words in buffers.items()}
    return registers, start.commands, buffers


def run_damaged(kernel, seed):
    """Flip bits of one pass. The kernel must end, in its buffers, with the stream consumed."""
    rng = np.random.RandomState(seed)
    registers, commands, buffers = first_start(seed % 40)
    first = rng.randint(commands.size // PASS.words) * PASS.words
    commands = commands[first : first + PASS.words].copy()
    for bit in rng.randint(64 * PASS.words, size=rng.randint(1, 4)):
        commands[bit // 64] ^= np.uint64(1 << int(bit) % 64)
    report = kernel.run({**registers, "command_words": PASS.words}, commands, buffers)
    assert report.words_read == PASS.words
    return report.reply


if __name__ == "__main__":
    for number in range(16):
        check_seed(number, CRAMPED, sanitize=True)
    sanitised = NativeKernel(CRAMPED.design, timing=FOR_DAMAGE, sanitize=True)
    for number in range(150):
        run_damaged(sanitised, number)
