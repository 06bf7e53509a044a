"""Nallathambi, Sen, Raghunathan and Chandrachoodan, "Probabilistic Spike Propagation for
Efficient Hardware Implementation of Spiking Neural Networks": sections 4.1.3 and 6."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

import pynq_snn
from pynq_snn.fpga.emulator.kernel import Timing
from pynq_snn.snn.compiler import compile_graph
from scripts.benchmark_overlay import modelled
from scripts.reproduce.bench import NETWORKS, Bench, percent, untuned
from scripts.tables import markdown

PAPER: dict[str, Any] = {"propagation": "psp", "clusters": 16, "bins": 50, "draws": "independent"}
SETTINGS: dict[str, dict[str, Any]] = {"the paper's": PAPER, "our default": {"propagation": "psp"}}

STEPS = {"MNIST1": 32, "MNIST2": 32, "CIFAR10": 128}
SAMPLES = {"MNIST1": 10_000, "MNIST2": 2000, "CIFAR10": 400}
# Counting accesses and emulating are slow, and their ratios settle on few images and steps.
COUNTED_SAMPLES = 10
EMULATED_SAMPLES = {"MNIST1": 64, "MNIST2": 32, "CIFAR10": 8}
EMULATED_STEPS = 16
STUDIED = ("MNIST1", "CIFAR10")
CLUSTERS = (1, 2, 4, 8, 16, 32)
BINS = (2, 4, 8, 16, 50)


def tables(bench: Bench) -> Iterator[str]:
    yield markdown(
        "Savings of PSP over DET at equal steps. Energy and time are modelled.",
        [
            *("Network", "Images", "Steps", "Settings", "DET %", "PSP %"),
            *("Updates", "Energy", "Time", "Time, synchronous lanes"),
        ],
        [
            ["The paper's six", "", "", "", "", "", "2.4 to 3.69", "1.39 to 2", "1.16 to 1.62", ""],
            *(row for title in NETWORKS for row in _savings(bench, title)),
        ],
    )
    measures = [f"{title}: {what}" for title in STUDIED for what in ("%", "changed %")]
    yield markdown(
        "Clusters. Changed is the share of predictions that differ from DET's.",
        ["Clusters", *measures, "CIFAR10: fewer updates"],
        [
            [
                count,
                *_fidelity(bench, clusters=count),
                _fewer_updates(bench, "CIFAR10", clusters=count),
            ]
            for count in CLUSTERS
        ],
    )
    yield markdown(
        "Bins. Memory is the histograms' entries, as a share of the weights.",
        ["Bins", *measures, *(f"{title}: memory %" for title in STUDIED)],
        [
            [count, *_fidelity(bench, bins=count), *(_memory(t, count) for t in STUDIED)]
            for count in BINS
        ],
    )


@cache
def _run(bench: Bench, title: str, **settings: Any) -> pynq_snn.Result:
    return bench.run(NETWORKS[title], SAMPLES[title], STEPS[title], **settings)


def _savings(bench: Bench, title: str) -> Iterator[list[object]]:
    name, det = NETWORKS[title], _run(bench, title, propagation="det")

    def joules(**settings: Any) -> float:
        counted = bench.run(name, COUNTED_SAMPLES, STEPS[title], count_accesses=True, **settings)
        # P-SNNAP holds a whole layer on chip.
        return counted.energy(on_chip=1).total

    def seconds(timing: Timing, **settings: Any) -> float:
        images = bench.test_images(name, EMULATED_SAMPLES[title]).images
        steps = bench.steps(EMULATED_STEPS)
        return modelled(
            untuned(name), images, on_chip=1, timing=timing, steps=steps, **settings
        ).seconds

    # Like the paper's baseline, this DET makes one update per lane in a cycle.
    det_joules, det_seconds = joules(), seconds(Timing(narrow_lanes=True))
    for label, settings in SETTINGS.items():
        psp = _run(bench, title, **settings)
        ratios = (
            det.synaptic_updates / psp.synaptic_updates,
            det_joules / joules(**settings),
            det_seconds / seconds(Timing(), **settings),
            det_seconds / seconds(Timing(synchronous_lanes=True), **settings),
        )
        yield [
            *(title, f"{len(det):,}", bench.steps(STEPS[title]), label),
            *(percent(bench.accuracy(name, result)) for result in (det, psp)),
            *(f"{ratio:.2f}" for ratio in ratios),
        ]


def _fidelity(bench: Bench, **changes: Any) -> Iterator[str]:
    for title in STUDIED:
        det, psp = _run(bench, title, propagation="det"), _run(bench, title, **PAPER | changes)
        yield percent(bench.accuracy(NETWORKS[title], psp))
        yield percent(float(np.mean(det.predictions != psp.predictions)))


def _fewer_updates(bench: Bench, title: str, **changes: Any) -> str:
    det, psp = _run(bench, title, propagation="det"), _run(bench, title, **PAPER | changes)
    return f"{det.synaptic_updates / psp.synaptic_updates:.2f}"


def _memory(title: str, bins: int) -> str:
    return histogram_share(untuned(NETWORKS[title]).with_settings(**PAPER).with_settings(bins=bins))


def histogram_share(network: pynq_snn.Network) -> str:
    """The histograms' entries, in percent of the weights."""
    assert isinstance(network.graph, pynq_snn.Graph)
    synapses = compile_graph(network.graph, network.settings).synapses
    entries = sum(each.tables.wmax.size * each.tables.bins for each in synapses if each.tables)
    return f"{100 * entries / sum(each.weights.size for each in synapses):.1f}"
