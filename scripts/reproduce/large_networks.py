"""The 2021 paper's large networks, with PSP in chosen layers: sections 5.1, 6.2 and 6.4."""

import multiprocessing
import re
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import pynq_snn
from scripts.reproduce.bench import Bench, untuned
from scripts.reproduce.psp_2021 import PAPER, SETTINGS, histogram_share
from scripts.tables import markdown
from scripts.training.data import load_splits

Rows = list[list[object]]

ALL_CNN_C = "all-cnn-c"
# The layers that the paper makes probabilistic, from 1.
ALL_CNN_C_LAYERS = (2, 4, 5, 7)
CALIBRATION_SAMPLES, TEST_SAMPLES = 128, 50
STEPS, STEPS_WITH_RANDOM_WEIGHTS = 128, 8
# Counting accesses records every spike, so it takes one image, for at most this long.
COUNTED_NEURON_STEPS = 1 << 29
# A given scheme and few steps keep the converter's trials short. The runs take their own steps.
CODING: dict[str, Any] = {"rate": 2, "weight_bits": 8, "steps": 8}


@dataclass(frozen=True, kw_only=True)
class Subject:
    title: str
    model: Any
    calibration: np.ndarray
    mean: tuple[float, ...]
    std: tuple[float, ...]
    steps: int = STEPS
    images: np.ndarray
    # The labels or, where there are none, the float model's classes. Random weights have neither.
    expected: np.ndarray | None
    # None takes those that make at least the mean layer's updates.
    layers: Collection[int] | None = None


def tables(bench: Bench) -> Iterator[str]:
    if bench.quick:
        measured = [measure(all_cnn_c, bench)]
    else:
        measured = [_in_own_process(each, bench) for each in (all_cnn_c, resnet18, vgg16)]
    yield markdown(
        "Savings of PSP over DET at equal steps. Energy is modelled.",
        [
            *("Network", "Steps", "PSP in layers", "Settings", "Right: DET", "PSP"),
            *("Updates", "Energy", "Memory %"),
        ],
        [
            ["The paper's six", "", "", "", "", "", "2.4 to 3.69", "1.39 to 2", ""],
            ["Its All-CNN-C", "", "2, 4, 5, 7", "", "", "", "", "", "23.7"],
            ["Its VGG16", "", "", "", "", "", "", "", "1.1"],
            *(row for savings, _ in measured for row in savings),
        ],
    )
    yield markdown(
        "CPU time and memory on one thread, with PyTorch and the counting of accesses.",
        ["Network", "Weights", "Convert, s", "DET, ms/step", "PSP, ms/step", "Peak, GB"],
        [costs for _, costs in measured],
    )


def all_cnn_c(bench: Bench) -> Subject:
    from scripts.training.recipes import LARGE_RECIPES

    recipe, path = LARGE_RECIPES[ALL_CNN_C], bench.trained / f"{ALL_CNN_C}.onnx"
    if not (bench.quick or path.exists()):
        print(f"training {path}: half a CPU-hour, or two without bfloat16", file=sys.stderr)
        command = [sys.executable, "-m", "scripts.training.train", ALL_CNN_C]
        command += ["--output", str(bench.trained), "--data", str(bench.folder)]
        subprocess.run(command, check=True, stdout=sys.stderr)
    test = bench.test_images("cifar10", TEST_SAMPLES)
    calibration = test if bench.quick else load_splits(bench.folder, "cifar10").train
    return Subject(
        title="All-CNN-C",
        model=recipe.build() if bench.quick else path,
        calibration=calibration.images[:CALIBRATION_SAMPLES],
        mean=recipe.mean,
        std=recipe.std,
        images=test.images,
        expected=test.labels,
        layers=ALL_CNN_C_LAYERS,
    )


def resnet18(bench: Bench) -> Subject:
    from scripts.benchmark_conversion import resnet18

    return _on_photographs("ResNet-18", resnet18.resnet18())


def vgg16(bench: Bench) -> Subject:
    from scripts.reproduce import vgg16

    try:
        return _on_photographs("VGG16", vgg16.pretrained())
    except vgg16.NoWeightsError as error:
        print(f"{error}; random weights stand in", file=sys.stderr)
    subject = _on_photographs("VGG16, random weights", vgg16.untrained())
    return replace(
        subject, images=subject.images[:1], expected=None, steps=STEPS_WITH_RANDOM_WEIGHTS
    )


def measure(subject_of: Callable[[Bench], Subject], bench: Bench) -> tuple[Rows, list[object]]:
    """Rows of savings, and one of costs."""
    subject = subject_of(bench)
    start = time.process_time()
    with warnings.catch_warnings():
        # They tell of the loss in those few steps.
        warnings.simplefilter("ignore", pynq_snn.SnnWarning)
        network: pynq_snn.Network = pynq_snn.convert(
            subject.model, subject.calibration, mean=subject.mean, std=subject.std, **CODING
        )
    converting = time.process_time() - start
    network = untuned(network).with_settings(steps=bench.steps(subject.steps))
    network, layers = _with_psp_in(network, subject)
    det = _Run(network, subject)
    runs = {label: _Run(network, subject, **settings) for label, settings in SETTINGS.items()}
    savings: Rows = [
        [
            *(subject.title, network.settings.steps, ", ".join(map(str, layers)), label),
            *(det.right, psp.right),
            *(f"{det.updates / psp.updates:.2f}", f"{det.joules / psp.joules:.2f}"),
            histogram_share(network.with_settings(**PAPER)) if label == "the paper's" else "",
        ]
        for label, psp in runs.items()
    ]
    weights = sum(each.weights.size for each in _graph(network).projections)
    seconds = (f"{1000 * run.step_seconds:.1f}" for run in (det, runs["our default"]))
    return savings, [
        *(subject.title, f"{weights / 1e6:.1f} M", f"{converting:.0f}"),
        *(*seconds, f"{_peak_gigabytes():.1f}"),
    ]


class _Run:
    """The figures of one way to propagate, for an image."""

    def __init__(self, network: pynq_snn.Network, subject: Subject, **settings: Any) -> None:
        with network.runner(backend="cpu", threads=1, **settings) as runner:
            start = time.process_time()
            result = runner.run(subject.images)
            self.step_seconds = (time.process_time() - start) / int(result.steps.sum())
        neurons = sum(node.size for node in _graph(network).nodes)
        steps = min(int(result.steps[0]), COUNTED_NEURON_STEPS // neurons)
        counted = network.run(
            subject.images[:1], backend="cpu", steps=steps, count_accesses=True, **settings
        )
        self.updates = result.synaptic_updates
        self.joules = counted.energy(on_chip=1).total
        self.right = ""
        if subject.expected is not None:
            self.right = f"{np.sum(result.predictions == subject.expected)} of {len(result)}"


def _on_photographs(title: str, module: Any) -> Subject:
    from scripts.benchmark_conversion import resnet18 as imagenet

    photographs = imagenet.squares(imagenet.opened(None, imagenet.PHOTOGRAPHS))
    return Subject(
        title=title,
        model=module,
        calibration=imagenet.crops(imagenet.opened(None, imagenet.CALIBRATION)),
        mean=imagenet.MEAN,
        std=imagenet.STD,
        images=photographs,
        expected=imagenet.float_scores(module, photographs).argmax(axis=1),
    )


def _with_psp_in(network: pynq_snn.Network, subject: Subject) -> tuple[pynq_snn.Network, list[int]]:
    """The paper finds that PSP pays in layers with many synapses and much activity."""
    graph = _graph(network)
    projections: list[Any] = list(graph.projections)
    trained = [k for k, each in enumerate(projections) if getattr(each, "psp", None)]
    layers = subject.layers
    if layers is None:
        counters = list(network.run(subject.calibration[:1], backend="cpu").counters.values())
        updates = [counters[k].updates.sum() for k in trained]
        # The first layer takes direct input, which stays DET.
        layers = [n for n, count in enumerate(updates, 1) if n > 1 and count >= np.mean(updates)]
    for number, k in enumerate(trained, 1):
        if number not in layers:
            projections[k] = replace(projections[k], psp=None)
    return replace(network, graph=replace(graph, projections=projections)), list(layers)


def _graph(network: pynq_snn.Network) -> pynq_snn.Graph:
    assert isinstance(network.graph, pynq_snn.Graph)
    return network.graph


def _in_own_process(
    subject_of: Callable[[Bench], Subject], bench: Bench
) -> tuple[Rows, list[object]]:
    """So that the peak of memory is one network's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, subject_of, bench).result()


def _peak_gigabytes() -> float:
    # `ru_maxrss` would start from the parent's.
    found = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    assert found
    return int(found[1]) * 1024 / 1e9
