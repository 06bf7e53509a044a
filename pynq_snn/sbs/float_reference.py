"""Spike-by-Spike inference in floating point, with MT19937 draws.

These are algorithms 1 to 3 of Nevarez, Rotermund, Pawelzik and Garcia-Ortiz, IEEE Access 9 (2021).
The integer form is measured against this one.
"""

import numpy as np
from numpy.typing import ArrayLike

from pynq_snn import data
from pynq_snn.network import Model
from pynq_snn.sbs import formats
from pynq_snn.sbs.compiler import Program, Rule, Stage, compile_graph
from pynq_snn.sbs.networks import sbs_graph
from pynq_snn.sbs.schedule import Scheduler

_LARGEST_DRAW = (1 << 32) - 1
# The authors' code skips an update whose sum is this small.
_NEGLIGIBLE = 1e-10


class FloatArithmetic:
    """float32 states, and one MT19937 sequence for each sample."""

    def __init__(self, program: Program, steps: int) -> None:
        self._stages = program.stages
        self._weights = [formats.relative(s.matrix).astype(np.float32) for s in program.stages]
        self._epsilons = [stage.epsilons(steps).astype(np.float32) for stage in program.stages]
        self._twister = np.random.RandomState(0)

    def seed(self, seed: int) -> None:
        """Restart the draws, as MT19937's `init_genrand` does."""
        self._twister.seed(seed)

    def uniform(self, stage: Stage, samples: int) -> np.ndarray:
        return np.full((samples, stage.populations, stage.neurons), 1 / stage.neurons, np.float32)

    def probabilities(self, states: np.ndarray) -> np.ndarray:
        return states

    def draw(self, cumulative: np.ndarray, layer: int, step: int) -> np.ndarray:
        totals = cumulative[..., -1:]
        words = self._twister.randint(0, _LARGEST_DRAW + 1, totals.shape, dtype=np.uint32)
        return np.argmax(cumulative >= words / _LARGEST_DRAW * totals, axis=-1)

    def update(self, states: np.ndarray, layer: int, step: int, spikes: np.ndarray) -> np.ndarray:
        stage, epsilon = self._stages[layer], self._epsilons[layer][step]
        if stage.rule is Rule.POOL:
            products = states * (spikes[..., None] % stage.channels == np.arange(stage.neurons))
            # Here a sum is one state. Skipping small ones would silence a channel for good.
            negligible = 0.0
        else:
            products = states * self._weights[layer][spikes]
            negligible = _NEGLIGIBLE
        sums = products.sum(axis=-1, keepdims=True)
        informative = sums > negligible
        shares = products / np.where(informative, sums, np.float32(1))
        return np.where(
            informative, (states + epsilon * shares) / (np.float32(1) + epsilon), states
        )

    def mean(self, windows: np.ndarray) -> np.ndarray:
        return windows.mean(axis=2)


def run_float(
    network: Model, samples: ArrayLike, *, steps: int | None = None, seed: int = 0
) -> np.ndarray:
    """The output probabilities, (samples, outputs), from unquantised weights.

    Args:
        network: A Spike-by-Spike network.
        samples: Raw samples.
        steps: By default, the network's own.
        seed: Sample n draws from MT19937 seeded with `seed + n`.
    """
    graph = sbs_graph(network, "run_float")
    settings = network.settings.changed(
        {"seed": seed} | ({} if steps is None else {"steps": steps})
    )
    program = compile_graph(graph, settings)
    assert settings.steps is not None
    arithmetic = FloatArithmetic(program, settings.steps)
    inputs = data.fit(samples, graph.input, series=False)
    outputs = np.zeros((len(inputs), graph.output_size), dtype=np.float32)
    for number, sample in enumerate(inputs):
        arithmetic.seed((seed + number) % (1 << 32))
        scheduler = Scheduler(program, arithmetic, sample[None])
        for _ in scheduler.run(settings.steps):
            pass
        outputs[number] = scheduler.states[-1][0, 0]
    return outputs
