"""Model the overlay's speed, for docs/figures.md.

    python -m scripts.benchmark_overlay

Cycles come from the emulator's cycle model, not from a board. Every emulated run must give the
CPU's scores, and the command fails if a speed has fallen below its floor.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import pynq_snn
from pynq_snn import Dense, Graph, Input, Network, Population
from pynq_snn.data import fit
from pynq_snn.engine.job import Job, Outcome
from pynq_snn.fpga.boards import board_names
from pynq_snn.fpga.emulator import emulate
from pynq_snn.fpga.emulator.kernel import Timing
from pynq_snn.runtime.jobs import margin_in_scores
from pynq_snn.snn.compiler import compile_graph
from pynq_snn.snn.cpu import CpuEngine
from pynq_snn.snn.overlay import Parameters, load_parameters
from pynq_snn.snn.overlay.mapping import map_program
from scripts.benchmark_cpu.anns import anns
from scripts.tables import COMPARED_BOARDS, markdown
from scripts.training.data import Split, add_data_argument, load_splits

# MNIST1 and MNIST2 pass 99% in this many steps.
STEPS = 4
# Their design is hand-written RTL, with none of Vitis's cycles around a burst or a loop.
HAN_TIMING = Timing(ddr_latency=32, loop_cycles=0, overlapped_reads=False)
# The samples that each converted network runs.
_BATCHES = {"MNIST1": 1000, "ResNet-20": 16, "ResNet-8": 32, "keywords": 64, "wake words": 16}
_LEAST_IMAGES_PER_SECOND = {
    ("MNIST1", "zc706"): 35_000,
    ("ResNet-20", "zc706"): 600,
    ("ResNet-20", "pynq-z2"): 90,
    ("ResNet-8", "pynq-z2"): 200,
    ("keywords", "pynq-z2"): 350,
    ("wake words", "pynq-z2"): 80,
    ("mnist1", "zc706"): 15_000,
    ("mnist1", "pynq-z2"): 4_000,
    ("mnist2", "zc706"): 2_000,
}
_LEAST_ACCURACY = {"mnist1": 0.988, "mnist2": 0.99, "mnist-leaky": 0.985}
_ESTIMATE_ERROR = 0.25
_SPEED_HEADER = ("Network", "Steps", "Board", "Batch", "Samples/s", "One frame", "Estimate")


class Modelled(NamedTuple):
    """Figures for one image."""

    seconds: float
    events: float
    hardware: Mapping[str, float]
    # Of this machine's time.
    emulated_seconds: float


def modelled(
    network: Network,
    images: np.ndarray,
    board: str | Parameters = "zc706",
    *,
    on_chip: float | None = None,
    timing: Timing | None = None,
    singly: bool = False,
    **settings: Any,
) -> Modelled:
    """Run in batches or, `singly`, an image at a time after one that loads what stays on chip."""
    assert isinstance(network.graph, Graph)
    chosen = network.settings.changed(settings)
    program = compile_graph(network.graph, chosen)
    assert chosen.steps
    margin = margin_in_scores(program.graph, chosen)
    inputs = fit(images, network.graph.input, series=False)
    job = Job(inputs, chosen.steps, 0, 0, margin, chosen.min_steps)
    parameters = load_parameters(board) if isinstance(board, str) else board
    with closing(emulate(map_program(program, parameters, on_chip), timing=timing)) as engine:
        if singly:
            engine.run(next(job.split(1)))
        began = time.process_time()
        outcomes = [engine.run(part) for part in job.split(1 if singly else len(images))]
        spent = time.process_time() - began
    outcome = Outcome.join(outcomes)
    with closing(CpuEngine(program, threads=1)) as cpu:
        expected = cpu.run(job)
    if (outcome.scores != expected.scores).any() or (outcome.steps != expected.steps).any():
        raise SystemExit("the emulator and the CPU disagree")
    hardware = {key: value / len(images) for key, value in (outcome.hardware or {}).items()}
    events = float(outcome.events.sum()) / len(images)
    return Modelled(hardware["modelled_seconds"], events, hardware, spent / len(images))


def han_events_per_second(timing: Timing = HAN_TIMING) -> float:
    """Their design: 200 MHz, and each event reads 1,024 weights of 16 bits over one 64-bit port."""
    rng = np.random.RandomState(0)
    weights = rng.randint(-32767, 32768, (1024, 1024))
    layer = Population("out", (1024,), threshold=1 << 20, leak=1, reset="value")
    network = Network(Graph(Input((1024,)), [layer], [Dense("input", "out", weights, bits=16)]))
    images = rng.randint(0, 64, (8, 1024)).astype(np.uint8)
    parameters = load_parameters("zc706", clock_divisor=5)
    run = modelled(network, images, parameters, on_chip=0, timing=timing, steps=16)
    return run.events / run.seconds


class Benchmark:
    """Each public method makes a table. `missed` collects the targets that were not met."""

    def __init__(self, data: Path, scale: float) -> None:
        self._data, self._scale = data, scale
        self._test: Split = load_splits(data, "mnist").test
        self.missed: list[str] = []

    def converted(self) -> Iterator[Sequence[str]]:
        yield _SPEED_HEADER
        for conversion in self._conversions:
            yield from self._speeds(*conversion)

    def other_boards(self) -> Iterator[Sequence[str]]:
        yield "Board", "MHz", "Lanes", *(name for name, _, _ in self._conversions)
        for board in (name for name in board_names() if name not in COMPARED_BOARDS):
            parameters = load_parameters(board)
            speeds = (
                f"{1 / modelled(network, samples, board).seconds:,.0f}"
                for _, network, samples in self._conversions
            )
            yield (
                board,
                f"{parameters.design.clock_hertz / 1e6:.5g}",
                str(parameters.lanes),
                *speeds,
            )

    def stepped(self) -> Iterator[Sequence[str]]:
        yield _SPEED_HEADER
        for name, steps, count in (
            ("mnist1", STEPS, 1000),
            ("mnist2", STEPS, 100),
            ("mnist-leaky", 32, 200),
        ):
            network = pynq_snn.load(name).with_settings(steps=steps)
            accuracy = network.run(self._test.images, backend="cpu").accuracy(self._test.labels)
            self._expect(f"{name}'s accuracy", accuracy >= _LEAST_ACCURACY[name])
            yield from self._speeds(name, network, self._images(count))

    def propagation(self) -> Iterator[Sequence[str]]:
        yield "Board", "Propagation", "Lanes", "Images/s", "Against narrow DET", "Lanes busy"
        network, images = pynq_snn.load("mnist1"), self._images(250)
        for board in COMPARED_BOARDS:
            runs = {
                (kind, lanes): modelled(
                    network, images, board, on_chip=1, timing=timing, steps=8, propagation=kind
                )
                for kind, lanes, timing in (
                    ("det", "narrow", Timing(narrow_lanes=True)),
                    ("psp", "synchronous", Timing(synchronous_lanes=True)),
                    ("psp", "asynchronous", None),
                    ("det", "wide", None),
                )
            }
            narrow = runs["det", "narrow"].seconds
            self._expect(
                f"PSP's speed on {board}", narrow >= 2 * runs["psp", "asynchronous"].seconds
            )
            for (kind, lanes), run in runs.items():
                busy = [value for key, value in run.hardware.items() if "lane_cycles" in key]
                occupancy = np.mean(busy) / run.hardware["modelled_cycles"]
                speeds = f"{1 / run.seconds:,.0f}", f"{narrow / run.seconds:.2f}"
                yield board, kind.upper(), lanes, *speeds, f"{occupancy:.0%}"

    def off_chip(self) -> Iterator[Sequence[str]]:
        yield "Board", "Propagation", "Synapses from DDR", "Fewer", "Words from DDR", "Images/s"
        network, images = pynq_snn.load("mnist1"), self._images(50)
        for board in COMPARED_BOARDS:
            det, psp = (
                modelled(network, images, board, on_chip=0.2, steps=8, propagation=kind)
                for kind in ("det", "psp")
            )
            most = det.hardware["off_chip_entries"]
            self._expect(f"PSP's reads on {board}", most >= 5 * psp.hardware["off_chip_entries"])
            if board == "zc706":
                self._expect("DET's speed from DDR", 500 * det.seconds <= 1)
                self._expect("PSP's speed from DDR", det.seconds >= 1.5 * psp.seconds)
            for kind, run in (("DET", det), ("PSP", psp)):
                entries, words = run.hardware["off_chip_entries"], run.hardware["tables_words"]
                reads = f"{entries:,.0f}", f"{most / entries:.1f}", f"{words:,.0f}"
                yield board, kind, *reads, f"{1 / run.seconds:,.0f}"

    def latency(self) -> Iterator[Sequence[str]]:
        yield "Board", "DET", "PSP, 1 cluster", "PSP, 4 clusters", "PSP, 16 clusters"
        network, images = pynq_snn.load("mnist1").with_settings(steps=STEPS), self._images(20)
        choices: list[dict[str, Any]] = [
            {},
            *({"propagation": "psp", "clusters": count} for count in (1, 4, 16)),
        ]
        for board in COMPARED_BOARDS:
            runs = (
                modelled(network.with_settings(**choice), images, board, on_chip=0, singly=True)
                for choice in choices
            )
            yield board, *(_milliseconds(run.seconds) for run in runs)

    def sensitivity(self) -> Iterator[Sequence[str]]:
        yield "DDR latency, cycles", "All on chip", "DET, a fifth on chip", "PSP, a fifth on chip"
        network = pynq_snn.load("mnist1").with_settings(steps=8)
        for latency in (32, Timing().ddr_latency, 96):
            runs = (
                modelled(network, self._images(count), timing=Timing(ddr_latency=latency), **how)
                for count, how in (
                    (250, {}),
                    (50, {"on_chip": 0.2}),
                    (50, {"on_chip": 0.2, "propagation": "psp"}),
                )
            )
            yield str(latency), *(f"{1 / run.seconds:,.0f}" for run in runs)

    def calibration(self) -> Iterator[Sequence[str]]:
        events = han_events_per_second()
        self._expect("the calibration", 6.2e5 <= events <= 7.3e5)
        yield "Modelled", "Measured by Han et al."
        yield f"{events:,.0f}", "672,000"

    def emulator(self) -> Iterator[Sequence[str]]:
        yield "Board", "DET", "PSP"
        network, images = pynq_snn.load("mnist1"), self._images(50)
        for board in COMPARED_BOARDS:
            speeds = [
                1 / modelled(network, images, board, steps=8, propagation=kind).emulated_seconds
                for kind in ("det", "psp")
            ]
            self._expect(f"the emulator's speed for {board}", min(speeds) >= 20)
            yield board, *(f"{speed:,.0f}" for speed in speeds)

    @cached_property
    def _conversions(self) -> list[tuple[str, Network, np.ndarray]]:
        with tempfile.TemporaryDirectory() as scratch:
            return [
                (ann.name, ann.converted(), ann.samples[: self._scaled(_BATCHES[ann.name])])
                for ann in anns(self._data, Path(scratch))
            ]

    def _speeds(self, name: str, network: Network, samples: np.ndarray) -> Iterator[Sequence[str]]:
        for board in COMPARED_BOARDS:
            speed = 1 / modelled(network, samples, board).seconds
            frame = modelled(network, samples[: 2 + len(samples) // 100], board, singly=True)
            estimate = network.mapping(board, batch=len(samples)).images_per_second or 0
            error = estimate / speed - 1
            least = _LEAST_IMAGES_PER_SECOND.get((name, board), 0)
            self._expect(f"{name}'s speed on {board}", speed >= least)
            self._expect(f"the estimate for {name} on {board}", abs(error) <= _ESTIMATE_ERROR)
            yield (
                *(name, str(network.settings.steps), board, f"{len(samples):,}", f"{speed:,.0f}"),
                *(_milliseconds(frame.seconds), f"{error:+.0%}"),
            )

    def _images(self, count: int) -> np.ndarray:
        return self._test.images[: self._scaled(count)]

    def _scaled(self, count: int) -> int:
        return max(2, round(count * self._scale))

    def _expect(self, target: str, met: bool) -> None:
        if not met:
            self.missed.append(target)


def _milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms"


TABLES = {
    "converted": "Default conversions, modelled, and the error of `inspect --board`",
    "other_boards": "Samples/s of the same conversions on the other boards, modelled",
    "stepped": "Time-stepped networks with DET, modelled",
    "propagation": "MNIST1 for 8 steps with every table on chip, modelled",
    "off_chip": "MNIST1 for 8 steps with a fifth of the synapses on chip, for each image",
    "latency": f"One MNIST1 frame of {STEPS} steps with the weights in DDR, modelled",
    "sensitivity": "Images/s of MNIST1 for 8 steps on the ZC706, against the DDR's latency",
    "calibration": "Events/s of Han et al.'s design",
    "emulator": "Images/s of real time for MNIST1 at 8 steps on the emulator, measured",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_data_argument(parser)
    parser.add_argument("--only", choices=TABLES, action="append", help="default: every table")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the numbers of images")
    args = parser.parse_args()
    benchmark = Benchmark(args.data, args.scale)
    for name in args.only or TABLES:
        header, *rows = getattr(benchmark, name)()
        print(markdown(TABLES[name], header, rows), end="\n\n", flush=True)
    if benchmark.missed:
        raise SystemExit(f"missed: {'; '.join(benchmark.missed)}")


if __name__ == "__main__":
    main()
