"""The layer-wise fine-tuning of "You Only Spike Once", algorithm 1, in floating point."""

from dataclasses import dataclass, replace

import numpy as np

from pynq_snn.conversion.ann.graph import Floats

_EPOCHS = 4
_BATCH = 100
_LEARNING_RATE = 0.5
_MOMENTUM = 0.9


def rates(times: Floats, scale: float, steps: int) -> Floats:
    """The activations that spike times stand for. A time of `steps` is silence."""
    # The threshold is crossed, on average, halfway through the step.
    return np.where(times < steps, scale / (times + 0.5), 0.0)


@dataclass(frozen=True, eq=False)
class TimedLayer:
    """Neurons that fire once, at a potential of `scale`. Times are (samples, neurons)."""

    weights: Floats
    bias: Floats
    scale: float
    steps: int

    def spike_times(self, arrivals: Floats) -> Floats:
        return self._run(arrivals)[0]

    def fine_tuned(
        self, arrivals: Floats, activations: Floats, *, keep_zeros: bool = False
    ) -> "TimedLayer":
        """Descend the squared difference between the activations and the instantaneous rates."""
        wanted = np.maximum(activations, 0.0)
        # The bias is the weight of a spike at time 0.
        sources = np.column_stack([arrivals, np.zeros(len(arrivals), arrivals.dtype)])
        parameters = np.column_stack([self.weights, self.bias]).astype(np.float32)
        free = (parameters != 0) | (not keep_zeros)
        free[:, -1] = True
        velocity = np.zeros_like(parameters)
        # This bounds the loss's curvature, so that one learning rate suits every layer.
        curvature = float(np.square(1 - sources / self.steps).sum(axis=1).mean())
        # The legacy generator's stream never changes between NumPy versions.
        random = np.random.RandomState(0)
        layer = self
        for epoch in range(_EPOCHS):
            rate = _LEARNING_RATE * (1 - epoch / _EPOCHS) / curvature
            order = random.permutation(len(wanted))
            for batch in np.array_split(order, max(1, len(order) // _BATCH)):
                velocity = _MOMENTUM * velocity + layer._gradient(sources[batch], wanted[batch])
                parameters -= rate * velocity * free
                layer = replace(self, weights=parameters[:, :-1], bias=parameters[:, -1])
        return layer

    def _run(self, arrivals: Floats) -> tuple[Floats, Floats]:
        """The spike times, and the last potentials."""
        weights = np.ascontiguousarray(self.weights.T, np.float32)
        slope = np.tile(self.bias.astype(np.float32), (len(arrivals), 1))
        potential, times = np.zeros_like(slope), np.full(slope.shape, self.steps)
        for step in range(self.steps):
            if (spikes := arrivals == step).any():
                slope += spikes.astype(np.float32) @ weights
            potential += slope
            times[(potential >= self.scale) & (times == self.steps)] = step
        return times, potential

    def _gradient(self, sources: Floats, wanted: Floats) -> Floats:
        """A rate is the potential's mean slope up to the spike, which is linear in the weights.

        The exact derivative divides by the last slope, which may be near 0. This one is stable, and
        also reaches neurons that stayed silent.
        """
        times, potential = self._run(sources[:, :-1])
        silent = np.maximum(potential / self.steps, 0.0)
        actual = np.where(times < self.steps, rates(times, self.scale, self.steps), silent)
        errors = np.clip(actual - wanted, -1.0, 1.0)
        elapsed = np.minimum(times + 1, self.steps)
        gradient = np.zeros((len(self.bias), sources.shape[1]), np.float32)
        for step in np.unique(sources[sources < self.steps]):
            shares = (errors * np.maximum(1 - step / elapsed, 0.0)).astype(np.float32)
            gradient += shares.T @ (sources == step).astype(np.float32)
        return gradient / len(wanted)
