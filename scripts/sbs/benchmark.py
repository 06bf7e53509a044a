"""The C engine against PyTorch on Spike-by-Spike networks, each on one thread.

    python -m scripts.sbs.benchmark

Times are CPU time. PyTorch is reported at the best of several batch sizes.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from pynq_snn import Network, mnist_sample
from pynq_snn.common.text import Table, as_text
from pynq_snn.engine.isa import available_isas
from pynq_snn.engine.job import Job
from pynq_snn.sbs.compiler import compile_graph
from pynq_snn.sbs.cpu.engine import SbsCpuEngine
from pynq_snn.sbs.networks import sbs_graph
from scripts.sbs.experiments import published_networks
from scripts.sbs.peer import run_peer
from scripts.training.data import add_data_argument

_BATCHES = (2, 4, 8, 16, 32, 64)
# Batch sizes are compared on runs this much shorter.
_TRIAL = 10
_REPEATS = 3
_HEADER = ("Network", "Engine", "ms per image", "Updates per ns", "Times PyTorch", "Correct")

Run = Callable[[np.ndarray], np.ndarray]


def _timed(run: Run, images: np.ndarray, batch: int) -> tuple[float, np.ndarray]:
    """Seconds per image, and the predictions."""
    start = time.process_time()
    scores = [run(images[first : first + batch]) for first in range(0, len(images), batch)]
    return (time.process_time() - start) / len(images), np.concatenate(scores).argmax(axis=1)


def compare(name: str, network: Network, samples: int) -> list[tuple[str, ...]]:
    program, steps = (
        compile_graph(sbs_graph(network, "run"), network.settings),
        network.settings.steps,
    )
    assert steps is not None
    images, labels = mnist_sample()
    images = images.reshape(len(images), -1)

    trial = partial(run_peer, program, steps=steps // _TRIAL)
    batch = min(_BATCHES, key=lambda n: min(_timed(trial, images[:n], n)[0] for _ in range(2)))
    count = -(-samples // batch) * batch

    def ours(engine: SbsCpuEngine, inputs: np.ndarray) -> np.ndarray:
        return engine.run(Job(inputs, steps)).scores

    runs: dict[str, Run] = {f"PyTorch, batch {batch}": partial(run_peer, program, steps=steps)}
    for isa in available_isas():
        runs[f"C, {isa}"] = partial(ours, SbsCpuEngine(program, isa=isa, threads=1))
    # Engines take turns, so that a change in the machine's load falls on all of them.
    rounds = [
        [_timed(run, images[:count], batch) for run in runs.values()] for _ in range(_REPEATS)
    ]
    seconds = np.min([[taken for taken, _ in each] for each in rounds], axis=0)
    updates = int(program.updates_per_step.sum()) * steps
    return [
        (
            name,
            engine,
            f"{taken * 1e3:.1f}",
            f"{updates / taken / 1e9:.2f}",
            f"{seconds[0] / taken:.1f}",
            f"{(predictions == labels[:count]).sum()}/{count}",
        )
        for engine, taken, (_, predictions) in zip(runs, seconds, rounds[0], strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=16, help="rounded up to whole batches")
    add_data_argument(parser)
    args = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # States that decay would otherwise slow PyTorch many times.
    networks = published_networks(args.data)
    rows = [row for name, net in networks.items() for row in compare(name, net, args.samples)]
    print(as_text([Table(rows, _HEADER)]))


if __name__ == "__main__":
    main()
