"""A workload for toy_kernel.h, with the answer that it must give."""

import shutil
from pathlib import Path

import numpy as np

from pynq_snn.common.resources import resource_folder
from pynq_snn.engine.job import Job, Outcome
from pynq_snn.fpga.boards import load_board
from pynq_snn.fpga.design import Design
from pynq_snn.fpga.workload import Sizes, Start

KEEP, LOAD, SPIN, UNKNOWN = range(4)


def write_sources(folder):
    shutil.copytree(resource_folder("hls") / "common", folder / "common")
    (folder / "toy").mkdir()
    shutil.copy(Path(__file__).with_name("toy_kernel.h"), folder / "toy" / "kernel.h")
    return folder


def toy_design(folder, board="pynq-z2", **options):
    board = load_board(board)
    return Design(kernel="toy", board=board, clock_divisor=10, options=options, hls_folder=folder)


def toy_job(samples=5, steps=3, seed=0, **fields):
    inputs = np.random.default_rng(seed).integers(0, 100, (samples, steps, 1), dtype=np.uint8)
    return Job(inputs, steps, **fields)


def words(*values):
    return np.array(values, np.uint64)


class Toy:
    description = "a toy"

    def __init__(self, design, gain=3, *, commands=None, max_cycles=1000):
        self.design, self.gain, self.max_cycles = design, gain, max_cycles
        self.tables = words(gain, 7, 11)
        self.commands = words(LOAD, gain) if commands is None else commands
        self.resident_commands = words(KEEP)

    def sizes(self, job, first_step):
        return Sizes(*[len(job.inputs)] * 4)

    def batch(self, job, first_step):
        return _Batch(self, job, first_step or 0)

    def expected(self, job):
        numbers = job.first_index + np.arange(len(job.inputs))
        table = int(self.tables[np.arange(job.steps) % 3].sum())
        return job.inputs.sum(axis=(1, 2), dtype=int) * self.gain + table + numbers * job.steps

    def check(self, outcome, job):
        np.testing.assert_array_equal(outcome.scores[:, 0], self.expected(job))


class _Batch:
    def __init__(self, toy, job, first_step):
        self.toy, self.job, self.first_step = toy, job, first_step

    def starts(self, read):
        toy, job = self.toy, self.job
        for step in range(job.steps):
            registers = {"samples": len(job.inputs), "first_index": job.first_index}
            yield Start(
                toy.commands,
                {**registers, "first_step": self.first_step + step},
                toy.max_cycles,
                inputs=job.inputs[:, step, 0].astype(np.uint64),
                resident_commands=toy.resident_commands,
            )
        self.totals = read("results", 0, len(job.inputs))

    def outcome(self):
        outcome = Outcome.zeros(self.job, [1], 0)
        outcome.scores[:, 0] = self.totals
        return outcome
