"""The self-test's networks. Each reaches a part of the hardware that those before it do not."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from pynq_snn import zoo
from pynq_snn.api import Network, load
from pynq_snn.network import (
    INPUT,
    Convolution,
    Dense,
    Graph,
    Identity,
    Input,
    MaxPool,
    Population,
    Settings,
    Window,
    decay_factor,
)
from pynq_snn.network.sbs import SbsConvolution, SbsDense, SbsGraph, SbsPooling

DEMO = "mnist-demo"

_SAMPLES = 8
_DIGIT = (1, 28, 28)


class Case(NamedTuple):
    name: str
    network: Network
    data: np.ndarray
    settings: Mapping[str, Any]
    on_chip: float | None = None


def cases(kernel: str) -> Iterator[Case]:
    # RandomState's numbers are the same in every NumPy.
    rng, digits = np.random.RandomState(0), zoo.mnist_sample()[0][:_SAMPLES]
    return {"snn": _integrate_and_fire_cases, "sbs": _spike_by_spike_cases}[kernel](rng, digits)


def _spike_by_spike_cases(rng: np.random.RandomState, digits: np.ndarray) -> Iterator[Case]:
    for schedule in ("simultaneous", "sequential"):
        yield Case(f"Spike-by-Spike, {schedule}", _spike_by_spike(rng, schedule), digits[:2], {})


def _integrate_and_fire_cases(rng: np.random.RandomState, digits: np.ndarray) -> Iterator[Case]:
    demo, det, psp = (
        load(DEMO),
        {"propagation": "det", "steps": 8},
        {"propagation": "psp", "steps": 8},
    )
    yield Case("DET, on chip", demo, digits, det, 1.0)
    yield Case("one sum, many updates", _one_target(rng), digits, det, 1.0)
    yield Case("DET, from DDR", demo, digits, det, 0.0)
    yield Case("PSP, on chip", demo, digits, psp, 1.0)
    yield Case("PSP, tails in DDR", demo, digits, psp, 0.2)
    yield Case(
        "random draws", demo, digits, {**psp, "encoding": "bernoulli", "draws": "independent"}
    )
    yield Case("a large network", load("mnist1"), digits[:2], {**det, "steps": 4}, 1.0)
    yield Case("early exit", demo, digits, {**det, "steps": 32, "early_exit": 0.5})
    yield Case("convolution, pooling", _convolution(rng), digits[:2], psp)
    yield Case("leaks, delays, feedback", _recurrent(rng), digits[:2], psp)
    yield Case(
        "depthwise layer, skip", _separable(rng), digits[:2], {"steps": 1, "encoding": "direct"}
    )


def _weights(rng: np.random.RandomState, *shape: int) -> np.ndarray:
    return rng.randint(-100, 128, shape)


def _read_out(outputs: int = 10) -> Population:
    return Population("output", (outputs,), threshold=100, max_count=0)


def _one_target(rng: np.random.RandomState) -> Network:
    """Back-to-back updates of one accumulator, which are lost if the bypass is too shallow."""
    weights = rng.randint(1, 128, (1, 784))
    return Network(Graph(Input(_DIGIT), [_read_out(1)], [Dense(INPUT, "output", weights)]))


def _convolution(rng: np.random.RandomState) -> Network:
    populations: list[Population | MaxPool] = [
        Population("maps", (6, 26, 26), threshold=300),
        MaxPool("pool", (6, 13, 13), source="maps", window=Window((2, 2), stride=(2, 2))),
        _read_out(),
    ]
    projections = [
        Convolution(INPUT, "maps", _weights(rng, 6, 1, 3, 3), window=Window((3, 3))),
        Dense("pool", "output", _weights(rng, 10, 6 * 13 * 13)),
    ]
    return Network(Graph(Input(_DIGIT), populations, projections))


def _separable(rng: np.random.RandomState) -> Network:
    """Large counts, as in a folded network, on a map that no block of several pixels divides."""
    shape, same = (8, 13, 13), Window((3, 3), padding=(1, 1, 1, 1))
    # Direct input multiplies the first layer's threshold by 255.
    thresholds = {"in": 2, "each": 200, "sum": 400}
    maps = [Population(name, shape, threshold=t, max_count=255) for name, t in thresholds.items()]
    projections = [
        Convolution(INPUT, "in", _weights(rng, 8, 1, 3, 3), window=Window((3, 3), stride=(2, 2))),
        Convolution("in", "each", _weights(rng, 8, 1, 3, 3), window=same, groups=8),
        Convolution("each", "sum", _weights(rng, 8, 8, 1, 1), window=Window((1, 1))),
        Identity("in", "sum", rng.randint(100, 400, 8)),
        Dense("sum", "output", _weights(rng, 10, 8 * 13 * 13)),
    ]
    return Network(Graph(Input(_DIGIT), [*maps, _read_out()], projections))


def _recurrent(rng: np.random.RandomState) -> Network:
    decays: dict[str, Any] = {
        "current_decay": decay_factor(0.5),
        "potential_decay": decay_factor(0.9),
    }
    populations = [Population("loop", (40,), threshold=2000, reset="value", **decays), _read_out()]
    projections = [
        Dense(INPUT, "loop", _weights(rng, 40, 784), delays=rng.randint(0, 4, 784)),
        Dense("loop", "loop", _weights(rng, 40, 40), delays=2),
        Dense("loop", "output", 200 * _weights(rng, 10, 40), bits=16, psp=None),
    ]
    return Network(Graph(Input(_DIGIT), populations, projections))


def _spike_by_spike(rng: np.random.RandomState, schedule: Any) -> Network:
    layers: list[SbsConvolution | SbsPooling | SbsDense] = [
        SbsConvolution("maps", rng.rand(2, 4, 4, 12) ** 4, epsilon=0.1, stride=(4, 4)),
        SbsPooling("pool", epsilon=0.1),
        SbsDense("output", rng.rand(12 * 3 * 3, 10) ** 4, epsilon=0.1),
    ]
    graph = SbsGraph(Input(_DIGIT), layers, schedule=schedule, crop=2, on_off=True)
    return Network(graph, Settings(steps=20))
