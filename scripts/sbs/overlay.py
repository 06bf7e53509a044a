"""The modelled speed of Spike-by-Spike networks on each board, with their scores checked.

    python -m scripts.sbs.overlay

The time is the same for every image, so each row runs one.
"""

import argparse
from contextlib import closing
from itertools import product

import numpy as np

from pynq_snn import Network, mnist_sample
from pynq_snn.common.text import Table
from pynq_snn.engine.job import Job
from pynq_snn.fpga.emulator import emulate
from pynq_snn.fpga.emulator.kernel import Timing
from pynq_snn.sbs.compiler import compile_graph
from pynq_snn.sbs.cpu.engine import SbsCpuEngine
from pynq_snn.sbs.networks import sbs_graph
from pynq_snn.sbs.overlay import load_parameters
from pynq_snn.sbs.overlay.workload import SbsWorkload
from scripts.sbs.experiments import published_networks
from scripts.tables import COMPARED_BOARDS
from scripts.training.data import add_data_argument

_SLOW_LATENCY = 96
_HEADER = (
    "Network",
    "Board",
    "ms per image",
    "ms per step",
    f"at a DDR latency of {_SLOW_LATENCY}",
    "Update unit busy",
    "Scores",
)


def modelled(name: str, network: Network, board: str) -> tuple[str, ...]:
    program = compile_graph(sbs_graph(network, "run"), network.settings)
    assert network.settings.steps
    job = Job(mnist_sample()[0][:1].reshape(1, -1), network.settings.steps)
    expected = SbsCpuEngine(program, threads=1).run(job).scores
    workload = SbsWorkload(program, load_parameters(board))
    costs, same = [], True
    for timing in (Timing(), Timing(ddr_latency=_SLOW_LATENCY)):
        with closing(emulate(workload, timing=timing)) as engine:
            outcome = engine.run(job)
        assert outcome.hardware
        costs.append(outcome.hardware)
        same &= np.array_equal(outcome.scores, expected)
    milliseconds = [1e3 * cost["modelled_seconds"] for cost in costs]
    return (
        name,
        board,
        f"{milliseconds[0]:.1f}",
        *(f"{each / job.steps:.4f}" for each in milliseconds),
        f"{costs[0]['busy:update'] / costs[0]['modelled_cycles']:.0%}",
        "the CPU's" if same else "DIFFERENT",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_data_argument(parser)
    networks = published_networks(parser.parse_args().data)
    rows = [
        modelled(name, networks[name], board) for name, board in product(networks, COMPARED_BOARDS)
    ]
    print(Table(rows, _HEADER))


if __name__ == "__main__":
    main()
