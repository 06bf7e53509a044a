"""MNIST1, 784-1200-1200-10: stepped in time, against simulators."""

import time
from dataclasses import replace
from pathlib import Path

from pynq_snn import Graph, Network, load
from pynq_snn.common.text import Table
from pynq_snn.snn.compiler.rescaling import rescaled
from scripts.benchmark_cpu import ours, peers
from scripts.benchmark_cpu.timing import fastest_of, race, ratio_table, speed_table
from scripts.training.data import load_splits

_STEPS = 100
_MARGIN = 0.5
_WIDENING = 64
_INT8 = "int8 simulation"


def _widened(network: Network) -> Network:
    """The same network in finer units."""
    assert isinstance(network.graph, Graph)
    names = {population.name for population in network.graph.populations}
    return replace(network, graph=rescaled(network.graph, names, _WIDENING))


def tables(data: Path) -> list[Table]:
    images, labels = load_splits(data, "mnist").test
    network = load("mnist1").with_settings(steps=_STEPS)
    graph = network.graph
    assert isinstance(graph, Graph)
    entries = {
        "DET": (ours.public(network), 10_000),
        "PSP": (ours.public(network, propagation="psp"), 5000),
        "PSP, 16-bit weights": (ours.public(_widened(network), propagation="psp"), 1000),
        "PSP, sorted lists": (
            ours.on_isa(network, None, sorted_lists=True, propagation="psp"),
            256,
        ),
    }
    for isa in ours.other_isas():
        entries[f"DET, {isa}"] = (ours.on_isa(network, isa), 1000)
        entries[f"PSP, {isa}"] = (ours.on_isa(network, isa, propagation="psp"), 256)
    if peers.has_fast_int8():
        entries[_INT8] = (peers.int8_simulation(graph, _STEPS, images), 2048)
    for name in peers.FRAMEWORKS:
        entries[name] = (peers.framework(name, graph, _STEPS, images), 256)
    stepped = race(entries, images)

    early = {"DET, early exit": ours.public(network, early_exit=_MARGIN)}
    early["PSP, early exit"] = ours.public(network, early_exit=_MARGIN, propagation="psp")
    quick = race({name: (setup, len(images)) for name, setup in early.items()}, images)

    on_threads = {
        "DET, one thread": (ours.public(network), len(images)),
        "DET, two threads": (ours.public(network, threads=2), len(images)),
    }
    threaded = race(on_threads, images, time.perf_counter)

    ratios = [
        *((kind, _INT8) for kind in ("DET", "PSP") if _INT8 in stepped),
        ("DET", fastest_of(stepped, peers.FRAMEWORKS)),
        ("DET, two threads", "DET, one thread"),
    ]
    return [
        speed_table(stepped, labels),
        speed_table(quick | threaded, labels),
        ratio_table(stepped | quick | threaded, ratios),
    ]
