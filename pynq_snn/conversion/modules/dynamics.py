"""One description for the neurons of every framework, and a check that a layer follows it."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from pynq_snn.conversion.nir.circuit import Floats, Shape
from pynq_snn.conversion.nir.firing import Firing
from pynq_snn.network.populations import MAX_NEURON_COUNT

# Far above the rounding of float32, as a fraction of the largest membrane potential.
_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class Dynamics:
    """In each step, i = current_decay × i + gain × input, and v = decay × v + i + bias."""

    gain: Any = 1.0
    current_decay: Any = 0.0
    decay: Any = 1.0
    bias: Any = 0.0
    initial: Any = 0.0
    # The value of one spike, as the next layer sees it.
    spike_size: Any = 1.0
    # Without it, the layer's output is its membrane potential.
    firing: Firing | None = None

    def spread(self, shape: Shape) -> Dynamics:
        """With a flat array for each parameter, from numbers and tensors that broadcast."""
        names = [field.name for field in fields(self) if field.name != "firing"]
        firing = self.firing and replace(
            self.firing,
            threshold=per_neuron(self.firing.threshold, shape),
            reset_value=per_neuron(self.firing.reset_value, shape),
            floor=per_neuron(self.firing.floor, shape),
        )
        return Dynamics(
            **{name: per_neuron(getattr(self, name), shape) for name in names}, firing=firing
        )

    def without_memory(self) -> Dynamics:
        """The neurons, if every step starts from their initial state."""
        zeros, old = 0 * self.decay, self.firing
        firing = old and Firing(
            threshold=old.threshold, at_threshold=old.at_threshold, max_count=old.max_count
        )
        bias = self.bias + self.decay * self.initial
        return replace(
            self, current_decay=zeros, decay=zeros, bias=bias, initial=zeros, firing=firing
        )


def per_neuron(value: Any, shape: Shape) -> Floats:
    """A value with an axis of samples is taken for the first."""
    array = np.asarray(value.detach().double() if hasattr(value, "detach") else value, np.float64)
    while array.ndim > len(shape):
        array = array[0]
    if array.size == 1:
        return np.broadcast_to(array.reshape(()), math.prod(shape))
    return np.broadcast_to(array, shape).ravel()


class Replay:
    """Steps the described neurons beside the real ones, on the same input.

    It takes over the real spikes, so that one at the edge of a threshold does not spread.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._current = self._spikes = np.zeros(dynamics.initial.size)
        self._before_reset = self._potential = dynamics.initial
        self.largest = 0.0

    def step(self, drive: Floats, output: Floats) -> bool:
        """Whether the layer's output is what the description gives."""
        dynamics, firing = self._dynamics, self._dynamics.firing
        self._current = dynamics.current_decay * self._current + dynamics.gain * drive
        v = dynamics.decay * self._potential + self._current + dynamics.bias
        if firing is None:
            self._before_reset = self._potential = v
            self.largest = max(self.largest, float(np.abs(v).max()))
            return self.has_potential(output)
        if firing.subtracts_late:
            v = v - self._spikes * firing.reset_value
        if firing.rests_after_spike:
            v = v * (self._spikes == 0)
        self._before_reset = v = np.maximum(v, firing.floor)
        self.largest = max(self.largest, float(np.abs(v).max()))
        doubled = firing.doubles_threshold & (self._potential > firing.threshold)
        fewest, most = (
            _count(v - doubled * firing.threshold + slack, firing)
            for slack in (-self._slack, self._slack)
        )
        self._spikes = spikes = output / dynamics.spike_size
        if firing.reset == "value":
            v = np.where(spikes > 0, firing.reset_value, v)
        elif not firing.subtracts_late:
            v = np.maximum(v - spikes * firing.reset_value, firing.floor)
        self._potential = v
        return bool(((spikes > fewest - _TOLERANCE) & (spikes < most + _TOLERANCE)).all())

    def has_potential(self, potential: Floats) -> bool:
        """Frameworks keep the potential from before a reset, or from after it."""
        ours = self._potential, self._before_reset
        return any(np.abs(potential - each).max() <= self._slack for each in ours)

    @property
    def _slack(self) -> float:
        return _TOLERANCE * self.largest + 1e-7


def _count(potential: Floats, firing: Firing) -> Floats:
    if firing.max_count == 1:
        return (potential >= firing.threshold).astype(np.float64)
    most = math.inf if firing.max_count == MAX_NEURON_COUNT else firing.max_count
    return np.clip(np.floor(potential / firing.threshold), 0, most)
