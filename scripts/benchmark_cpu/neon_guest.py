"""Runs under qemu: prints each saved network's instructions a sample, on each path of the engine.

Usage: python neon_guest.py NETWORK.snn..., with NETWORK.npy beside each.
"""

import os
import sys
from pathlib import Path

import numpy as np

from pynq_snn import Graph, load
from pynq_snn.data import fit
from pynq_snn.engine.job import Job
from pynq_snn.snn.compiler import compile_graph
from pynq_snn.snn.cpu import CpuEngine

# Early exit keeps a job off the folded path, and no sample reaches this margin.
_NEVER = 1 << 32


def _instructions(engine: CpuEngine, job: Job) -> int:
    counter = Path(os.environ["INSTRUCTION_COUNTER"])
    engine.run(job._replace(inputs=job.inputs[:1]))
    before = counter.read_bytes()
    engine.run(job)
    spent = int.from_bytes(counter.read_bytes(), "little") - int.from_bytes(before, "little")
    return spent // len(job.inputs)


def main(paths: list[str]) -> None:
    for path in map(Path, paths):
        network = load(path)
        graph, settings = network.graph, network.settings
        assert isinstance(graph, Graph) and settings.steps
        engine = CpuEngine(compile_graph(graph, settings), "neon", threads=1)
        job = Job(fit(np.load(path.with_suffix(".npy")), graph.input, series=False), settings.steps)
        print(_instructions(engine, job), _instructions(engine, job._replace(margin=_NEVER)))


if __name__ == "__main__":
    main(sys.argv[1:])
