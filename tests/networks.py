"""A small network with data, for tests of what is built on a run."""

import numpy as np

from pynq_snn.api import Network
from pynq_snn.network import Dense, Graph, Input, Population, ScoreUnit, Settings

_RNG = np.random.RandomState(0)
IMAGES = _RNG.randint(0, 256, (12, 20)).astype(np.uint8)
SERIES = (_RNG.rand(3, 30, 20) < 0.4).astype(np.uint8)
LABELS = _RNG.randint(0, 4, 12)


def network(seed=0, max_count=0, name="hidden"):
    rng = np.random.RandomState(seed)
    graph = Graph(
        Input(20),
        [
            Population(name, 30, threshold=150),
            Population("out", 4, threshold=200, max_count=max_count),
        ],
        [
            Dense("input", name, rng.randint(-90, 127, (30, 20))),
            Dense(name, name, rng.randint(-20, 20, (30, 30)), delays=3),
            Dense(name, "out", rng.randint(-90, 127, (4, 30))),
        ],
    )
    return Network(graph, Settings(steps=10, propagation="psp"), score_unit=ScoreUnit(0.5, 1.0))


def default_rule(magnitudes, bins):
    """The default PSP method, as a user would write it."""
    return np.ceil(bins * magnitudes / magnitudes[0] - 0.5)


def power_rule(power, magnitudes, bins):
    return np.rint(bins * (magnitudes / magnitudes[0]) ** power)
