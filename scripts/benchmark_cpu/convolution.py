"""MNIST2, 32c5-p2-64c5-p2-2048-10: against the spiking frameworks."""

from pathlib import Path

from pynq_snn import Graph, load
from pynq_snn.common.text import Table
from scripts.benchmark_cpu import ours, peers
from scripts.benchmark_cpu.timing import fastest_of, race, ratio_table, speed_table
from scripts.training.data import load_splits


def tables(data: Path) -> list[Table]:
    images, labels = load_splits(data, "mnist").test
    network = load("mnist2")
    graph, steps = network.graph, network.settings.steps
    assert isinstance(graph, Graph) and steps
    entries = {
        "DET": (ours.public(network), 4000),
        "PSP": (ours.public(network, propagation="psp"), 1000),
    }
    for isa in ours.other_isas():
        entries[f"DET, {isa}"] = (ours.on_isa(network, isa), 256)
    for name in peers.FRAMEWORKS:
        entries[name] = (peers.framework(name, graph, steps, images), 256)
    timings = race(entries, images)
    ratios = [("DET", fastest_of(timings, peers.FRAMEWORKS))]
    return [speed_table(timings, labels), ratio_table(timings, ratios)]
