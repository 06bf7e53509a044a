"""The integer form in NumPy: docs/spike-by-spike.md as code. Other engines must match it."""

import numpy as np

from pynq_snn.engine import draws
from pynq_snn.engine.job import Job, Outcome
from pynq_snn.network.sbs import STATE_BITS
from pynq_snn.sbs.compiler import (
    DRAW_SHIFT,
    MAX_GAIN,
    PRODUCT_SHIFT,
    RATE_BITS,
    Program,
    Rule,
    Stage,
)
from pynq_snn.sbs.engine import SbsEngine
from pynq_snn.sbs.schedule import Scheduler

# Samples run together while their state stays under about this many numbers.
_BLOCK = 1 << 17


def shift_up(x: np.ndarray, bits: int) -> np.ndarray:
    """x / 2^bits, rounded up."""
    return -(-x >> bits)


class IntegerArithmetic:
    """24-bit states, held in int64, and counter-based draws."""

    def __init__(self, program: Program, job: Job) -> None:
        self._program = program
        self._rates = program.rates(job.steps)
        self._keys = program.draw_keys(job)

    def uniform(self, stage: Stage, samples: int) -> np.ndarray:
        share = ((1 << STATE_BITS) - 1) // stage.neurons
        return np.full((samples, stage.populations, stage.neurons), share, dtype=np.int64)

    def probabilities(self, states: np.ndarray) -> np.ndarray:
        return states >> DRAW_SHIFT

    def draw(self, cumulative: np.ndarray, layer: int, step: int) -> np.ndarray:
        populations = np.arange(cumulative.shape[1])
        independent = self._program.independent
        u = draws.draw(self._keys[:, layer, None], populations, step, 0, independent=independent)
        targets = (u.astype(np.uint64) * cumulative[..., -1].astype(np.uint64)) >> np.uint64(32)
        return (cumulative[..., :-1] <= targets.astype(np.int64)[..., None]).sum(axis=-1)

    def update(self, states: np.ndarray, layer: int, step: int, spikes: np.ndarray) -> np.ndarray:
        stage, rate = self._program.stages[layer], int(self._rates[layer][step])
        decay = (1 << RATE_BITS) - rate
        # The probability mass that the decay removes, less a unit for each neuron's rounding up,
        # so that states sum to under 2^24.
        increment = (rate << (STATE_BITS - RATE_BITS)) - stage.neurons
        if stage.rule is Rule.POOL:
            chosen = spikes[..., None] % stage.channels == np.arange(stage.neurons)
            return shift_up(states * decay, RATE_BITS) + chosen * np.int64(increment)
        weights = stage.weights[spikes].astype(np.int64)
        sums = shift_up(states * weights, PRODUCT_SHIFT).sum(axis=-1, keepdims=True)
        gains = np.minimum(np.int64(increment << (32 - PRODUCT_SHIFT)) // sums, MAX_GAIN)
        return shift_up(states * (decay + (weights * gains >> 16)), RATE_BITS)

    def mean(self, windows: np.ndarray) -> np.ndarray:
        return windows.sum(axis=2) // windows.shape[2]


class ReferenceEngine(SbsEngine):
    @property
    def description(self) -> str:
        return "NumPy"

    def compute(self, job: Job, outcome: Outcome) -> Outcome:
        first = 0
        for part in job.split(max(1, _BLOCK // sum(self.program.node_sizes))):
            self._run_together(part, outcome, first)
            first += len(part.inputs)
            if job.progress:
                job.progress(len(part.inputs))
        return outcome

    def _run_together(self, job: Job, outcome: Outcome, first: int) -> None:
        scheduler = Scheduler(self.program, IntegerArithmetic(self.program, job), job.inputs)
        live = np.arange(len(job.inputs))
        for step, layers in scheduler.run(job.steps):
            for layer in layers:
                states = scheduler.states[layer][live]
                if layer + 1 in outcome.potentials:
                    outcome.potentials[layer + 1][first + live, step] = _channels_first(states)
                if layer + 1 in outcome.spikes:
                    fired = scheduler.spikes[layer][live, :, None] == np.arange(states.shape[2])
                    outcome.spikes[layer + 1][first + live, step] = _channels_first(fired)
            scores = scheduler.states[-1][live, 0]
            outcome.scores[first + live] = scores
            outcome.steps[first + live] = step + 1
            if job.margin is not None and step + 1 >= job.min_steps and scores.shape[1] > 1:
                second, best = np.sort(scores, axis=1)[:, -2:].T
                live = live[best - second < job.margin]
                if not live.size:
                    break


def _channels_first(states: np.ndarray) -> np.ndarray:
    return states.transpose(0, 2, 1).reshape(len(states), -1)
