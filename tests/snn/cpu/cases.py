"""Cases past the C engine's thresholds: wide tiles, full 16-bit sums and several chunks."""

import numpy as np

from pynq_snn import (
    Convolution,
    Dense,
    Graph,
    Input,
    MaxPool,
    Pooling,
    Population,
    Psp,
    Settings,
    Window,
)
from pynq_snn.engine.job import Job
from pynq_snn.snn.compiler import compile_graph
from tests.strategies import Case

_PADDED = Window((3, 3), padding=(1, 1, 1, 1))
_HALVING = Window((2, 2), (2, 2))


def _dense(rng, weights):
    size = int(rng.choice([65, 130, 256, 330, 440, 700]))
    return (600,), (size,), Dense("input", "wide", weights(size, 600), bits=16)


def _convolution(rng, weights):
    sources, targets = int(rng.choice([16, 40, 70])), int(rng.choice([4, 16, 32, 64, 130]))
    kernel = weights(targets, sources, 3, 3)
    return (
        (sources, 3, 5),
        (targets, 3, 5),
        Convolution("input", "wide", kernel, window=_PADDED, bits=16),
    )


def _grouped(rng, weights):
    groups = int(rng.choice([2, 3, 60, 300]))
    kernel, psp = weights(600, 300 // groups, 2, 2), Psp(clusters=int(rng.choice([3, 16, 32])))
    link = Convolution("input", "wide", kernel, window=_HALVING, groups=groups, psp=psp, bits=16)
    return (300, 2, 4), (600, 1, 2), link


def _pooling(rng, weights):
    channels = int(rng.choice([8, 16, 48, 600]))
    link = Pooling("input", "wide", np.abs(weights(channels)), window=_HALVING)
    return (channels, 2, 6), (channels, 1, 3), link


def large_case(seed):
    rng = np.random.RandomState(seed)
    kind = (_dense, _convolution, _grouped, _pooling)[seed % 4]
    largest = int(rng.choice([127, 127, 127, 3000]))
    # Weights of one sign fill a 16-bit sum soonest.
    lowest = int(rng.choice([-largest, -largest, largest]))
    source, target, link = kind(rng, lambda *shape: rng.randint(lowest, largest + 1, shape))
    counts = int(rng.choice([1, 1, 1, 4]))
    threshold = int(np.abs(link.weights).mean() * link.weights[0].size ** 0.7) + 1
    nodes = [Population("wide", target, threshold=threshold, max_count=int(rng.choice([1, 9])))]
    if len(target) == 3:
        shape = (target[0], target[1], target[2] - 1)
        nodes.append(MaxPool("pool", shape, source="wide", window=Window((1, 2))))
    read_out = Dense(nodes[-1].name, "output", rng.randint(-127, 128, (3, nodes[-1].size)))
    graph = Graph(
        Input(source, kind="counts", max_count=counts),
        [*nodes, Population("output", (3,), threshold=1000, max_count=0)],
        [link, read_out],
    )
    propagation = rng.choice(["det", "det", "psp"])
    steps = 6 if propagation == "psp" else int(rng.choice([7, 18, 18, 131]))
    settings = Settings(steps=steps, encoding="spikes", propagation=str(propagation))
    rates = rng.rand(graph.input.size) ** rng.choice([0.1, 1, 1, 40])
    inputs = rng.binomial(counts, rates, (2, steps, len(rates))).astype(np.uint8)
    job = Job(inputs, steps, seed, record_spikes=(1,), record_potentials=(1,))
    return Case(seed, graph, settings, compile_graph(graph, settings), job)


def pooled_case(seed):
    """A convolution and its pool, which run band by band unless the pool's rows overlap."""
    rng = np.random.RandomState(seed)
    channels, height, width = int(rng.choice([16, 24, 64, 300])), rng.randint(4, 9), 5
    kernel, stride, top = rng.randint(1, 4), rng.randint(2, 4), rng.randint(2)
    window = Window((kernel + top, 2), (stride + top, 2), padding=(top, 0, 0, 0))
    pooled = (channels, (height - kernel) // (stride + top) + 1, width // 2)
    weights = rng.randint(-90, 128, (channels, 2, 3, 3))
    graph = Graph(
        Input((2, height, width), kind="counts", max_count=1),
        [
            Population("map", (channels, height, width), threshold=300, max_count=1 + seed % 2),
            Population("pool", pooled, threshold=9),
            Population("output", (3,), threshold=1000, max_count=0),
        ],
        [
            Convolution("input", "map", weights, window=_PADDED),
            Pooling("map", "pool", rng.randint(1, 5, channels), window=window),
            Dense("pool", "output", rng.randint(-127, 128, (3, np.prod(pooled)))),
        ],
    )
    settings = Settings(steps=11, encoding="spikes")
    inputs = rng.binomial(1, 0.4, (2, 11, graph.input.size)).astype(np.uint8)
    job = Job(inputs, 11, seed, record_spikes=(1 + seed % 3 // 2, 3), record_potentials=(1, 2))
    if seed % 4 == 3:
        job = job._replace(margin=4000)
    return Case(seed, graph, settings, compile_graph(graph, settings), job)
