"""Runs the integrate-and-fire kernel: through the driver, or bare with damaged commands.

As a program, it does both under the sanitizers.
"""

import shutil
from contextlib import closing
from dataclasses import replace

import numpy as np

from pynq_snn.fpga.emulator import emulate
from pynq_snn.fpga.emulator.kernel import KernelError, NativeKernel, Timing
from pynq_snn.fpga.interface import Action
from pynq_snn.snn.overlay import load_parameters
from pynq_snn.snn.overlay.mapping import map_program
from tests.conformance import check_engine
from tests.strategies import random_case

# Small enough that random networks are tiled and spill to DDR, with the shortest queues.
CRAMPED = load_parameters(
    "pynq-z2",
    lanes=4,
    lanes_per_sampler=2,
    neuron_units=2,
    table_words=1024,
    lane_neurons=16,
    unit_neurons=256,
    neuron_rows=256,
    queue_depth=2,
)
FRACTIONS = (None, 0, 0.2, 0.5, 0.8, 1)
FOR_DAMAGE = Timing(cycle_limit=300_000, check_races=False)


def open_engine(program, parameters, on_chip=None, design=None, **options):
    workload = map_program(program, parameters, on_chip)
    workload.design = design or workload.design
    return closing(emulate(workload, **options))


def check_seed(seed, parameters, **options):
    case = random_case(seed)
    with open_engine(case.program, parameters, FRACTIONS[seed % 6], **options) as engine:
        check_engine(engine, case)


def planted(folder, file, old, new):
    """A copy of the cramped design with one change to its source."""
    folder = shutil.copytree(CRAMPED.design.hls_folder, folder / "hls")
    path = folder / "snn" / file
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return replace(CRAMPED.design, hls_folder=folder)


def first_start(seed, on_chip=0.5):
    """The registers, commands and buffers of a short job, and the bound on its cycles."""
    case = random_case(seed)
    job = case.job._replace(inputs=case.job.inputs[:2], steps=min(case.job.steps, 6))
    workload = map_program(case.program, CRAMPED, on_chip)
    start, sizes = next(workload.batch(job, None).starts(None)), workload.sizes(job, None)
    buffers = {"tables": workload.tables, "inputs": start.inputs}
    buffers |= {name: np.zeros(getattr(sizes, name), np.uint64) for name in ("work", "results")}
    registers = {**start.registers, "action": Action.RUN, "command_words": len(start.commands)}
    registers |= {f"{name}_words": len(words) for name, words in buffers.items()}
    return registers, start.commands, buffers, start.max_cycles


def run_damaged(kernel, seed, trials):
    """The replies to starts with bits flipped in the commands, and junk in the buffers.

    A damaged count may make a loop long. Any other failure is raised.
    """
    rng = np.random.RandomState(seed)
    registers, commands, buffers, _ = first_start(seed)
    # Most words are tables, which are dense with ones. Commands and their records are not.
    ones = np.unpackbits(commands.view(np.uint8)).reshape(-1, 64).sum(axis=1)
    records = np.flatnonzero((ones > 0) & (ones < 16))
    replies = []
    for _ in range(trials):
        damaged = commands.copy()
        for word in [*rng.choice(records, rng.randint(1, 6)), rng.randint(len(commands))]:
            mask = rng.randint(0, 1 << 64, dtype=np.uint64) if rng.rand() < 0.2 else np.uint64(1)
            damaged[word] ^= mask << np.uint64(rng.randint(64))
        for name in rng.choice(list(buffers), 2):
            buffers[name] = rng.randint(0, 1 << 64, len(buffers[name]), dtype=np.uint64)
        try:
            report = kernel.run(registers, damaged, buffers)
        except KernelError as error:
            if error.kind != "timeout":
                raise
        else:
            assert report.words_read == len(commands)
            replies.append(report.reply)
    return replies


if __name__ == "__main__":
    sanitized = NativeKernel(CRAMPED.design, timing=FOR_DAMAGE, sanitize=True)
    for number in range(12):
        check_seed(number, CRAMPED, sanitize=True)
        run_damaged(sanitized, number, 8)
