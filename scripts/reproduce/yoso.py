"""Srivatsa and others, "You Only Spike Once: Improving Energy-Efficient Neuromorphic Inference to
ANN-Level Accuracy": tables III and IV."""

from collections.abc import Iterator

import pynq_snn
from pynq_snn import zoo
from scripts.reproduce.bench import Bench, percent
from scripts.reproduce.yoso_mesh import HERTZ, mesh_cost
from scripts.tables import markdown

SAMPLES = 10_000
MESH_SAMPLES = 500
PAPER_FRAMES_PER_SECOND = 26
FORMS = {"Ours, in the paper's form": "mnist-yoso", "Our default, windowed": "mnist-ttfs"}


def tables(bench: Bench) -> Iterator[str]:
    rows = [["The paper's", "98.56", "98.40", "0.16"]]
    for title, name in FORMS.items():
        network, (images, labels) = pynq_snn.load(name), bench.test_images(name, SAMPLES)
        ann = float(network.notes[zoo.FLOAT_ACCURACY_NOTE].rstrip("%")) / 100
        snn = network.run(images, backend="cpu").accuracy(labels)
        rows.append([title, percent(ann), percent(snn), percent(ann - snn)])
    yield markdown(
        f"Table III: 784-300-300-10 with 8-bit weights, on {bench.samples(SAMPLES):,} images.",
        ["Network", "ANN %", "TTFS %", "Loss"],
        rows,
    )
    yield markdown(
        "Table IV: an inference on the 6 x 7 mesh at 120 kHz. Ours are modelled.",
        ["Network", "Elements by layer", "Packets", "Hops", "Cycles", "Frames/s"],
        [
            ["The paper's", "", "", "", f"{HERTZ / PAPER_FRAMES_PER_SECOND:,.0f}", "26"],
            *(row for title, name in FORMS.items() for row in _on_the_mesh(bench, title, name)),
        ],
    )


def _on_the_mesh(bench: Bench, title: str, name: str) -> Iterator[list[str]]:
    network, images = pynq_snn.load(name), bench.test_images(name, MESH_SAMPLES).images
    for whole_mesh in (False, True):
        cost = mesh_cost(network, images, whole_mesh=whole_mesh)
        elements = " + ".join(str(len(layer)) for layer in cost.placement)
        counts = (f"{count:,.0f}" for count in (cost.packets, cost.hops, cost.cycles))
        yield [title, elements, *counts, f"{cost.frames_per_second:.1f}"]
