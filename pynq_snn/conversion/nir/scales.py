"""Choose the integer that stands for 1.0 in each neuron."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pynq_snn.common.fields import INT32_MAX, map_shape
from pynq_snn.conversion.nir.circuit import Floats
from pynq_snn.conversion.nir.layers import SpikingLayer, SpikingLayers, Term
from pynq_snn.conversion.nir.operators import Conv, channel_values
from pynq_snn.network.projections import MAX_WEIGHT_BITS, largest_weight

# Steps for which a neuron without a leak can take a strong, steady input before it saturates.
_HORIZON = 256
_READ_OUT_HORIZON = 1024
# Where the steps are known, fewer leave the weights more bits: this many times as many.
_LONGER_RUN = 4
# Headroom, in thresholds, for a membrane potential that overshoots.
_OVERSHOOT = 64
# The input with which `resting.py` forces a spike. The neuron's own state must stay below it.
FORCING_INPUT = 1 << 22

# The spikes in a step for which state is sized, where a neuron may fire many.
USUAL_BURST = 4

_MOST_TRIALS = 64
_TRIAL_BUDGET = 1 << 24
_TYPICAL_RATE = 0.2
_TYPICAL_DIGIT = 64


@dataclass(frozen=True)
class Traffic:
    """A source's counts: the largest bounds the sum, and a high usual one sizes the state."""

    largest: float
    strong: float


@dataclass(frozen=True, eq=False)
class WeightBlock:
    """A term's weights, with a row for each group of neurons that must have the same ones."""

    term: Term
    rows: Floats
    is_shared: bool
    bits: int
    # Its source's counts, or its target's, are digits.
    carries_digits: bool


class ScaledLayer:
    """A layer's weights, laid out for rounding.

    The neurons of a channel share a kernel, and so a scale. Where they amplify it differently,
    a neuron's scale is its channel's divided by its `profile`.
    """

    def __init__(self, layer: SpikingLayer, network: SpikingLayers, weight_bits: int) -> None:
        self.layer = layer
        self.size = math.prod(layer.shape)
        self._horizon = min(_HORIZON, _LONGER_RUN * (network.steps or _HORIZON))
        self._digits = {name for name, each in network.layers.items() if each.is_digit}
        fitting = [term for term in layer.terms if _fits(term, layer, network)]
        self.groups = layer.shape[0] if fitting else self.size
        self.profile = np.ones(self.size)
        if fitting and layer.firing and not layer.is_integer:
            self.profile = _profile(fitting[0].gain, self.groups)
        self.blocks = [self._block(term, term in fitting, weight_bits) for term in layer.terms]

    def weight_limit(self) -> Floats:
        """For each neuron, the largest scale (times its profile) at which every weight fits."""
        limit = np.full(self.size, math.inf)
        for block in self.blocks:
            largest = self._by_neuron(np.abs(block.rows).max(axis=1))
            limit = np.minimum(limit, _ratio(largest_weight(block.bits), largest))
        return limit

    def state_limit(self, traffic: Mapping[str, Traffic]) -> Floats:
        """The largest scale at which the sum cannot overflow and the state seldom saturates."""
        layer, firing = self.layer, self.layer.firing
        worst = strong = np.abs(layer.bias) / self.profile
        allowed = float(INT32_MAX - 1)
        for block in self.blocks:
            source = traffic[block.term.source]
            total = np.abs(block.rows).sum(axis=1)
            aligned = 4 * np.linalg.norm(block.rows, axis=1) + np.abs(block.rows.sum(axis=1)) / 2
            worst = worst + self._by_neuron(total) * source.largest
            strong = strong + self._by_neuron(np.minimum(total, aligned)) * source.strong
            allowed -= block.rows.shape[1] * source.largest / 2  # each weight may round up
        horizon = self._horizon if firing else _READ_OUT_HORIZON
        current = strong / np.maximum(1 - layer.current_decay, 1 / horizon)
        potential = current / np.maximum(1 - layer.potential_decay, 1 / horizon)
        fixed = _OVERSHOOT * (np.abs(layer.initial_potential) + np.abs(layer.initial_current))
        if firing:
            fixed = fixed + _OVERSHOOT * firing.threshold + 2 * np.abs(firing.reset_value)
        else:
            fixed = fixed + layer.unit
        limit = np.minimum(
            _ratio(max(allowed, INT32_MAX / 4), worst),
            _ratio(INT32_MAX, potential + fixed / self.profile),
        )
        if firing and firing.rests_after_spike:
            forced = _ratio(
                FORCING_INPUT,
                current + (firing.threshold + np.abs(firing.reset_value)) / self.profile,
            )
            limit = np.minimum(limit / 2, forced)
        return limit

    def scales(self, traffic: Mapping[str, Traffic]) -> Floats:
        """Each neuron's scale, times its profile: one value throughout a group."""
        weight_limit = self.weight_limit()
        if self.layer.is_integer and weight_limit.min() >= 1 - 1e-9:
            return np.ones(self.size)
        limit = np.minimum(np.minimum(weight_limit, self.state_limit(traffic)), 2.0**60)
        limit = limit.reshape(self.groups if self.layer.firing else 1, -1).min(axis=1)
        trials = self._trials(limit)
        errors = [self._error(self._by_neuron(trial)).reshape(len(limit), -1) for trial in trials]
        best = np.argmin([error.sum(axis=1) for error in errors], axis=0)
        return self._by_neuron(np.array(trials)[best, np.arange(len(limit))])

    def rounded(self, block: WeightBlock, scales: Floats) -> Floats:
        return np.rint(block.rows * self._by_row(scales, block))

    def _trials(self, limit: Floats) -> list[Floats]:
        """Candidate scales: a power of two, then others near the limit with a whole threshold."""
        firing = self.layer.firing
        unit = (firing.threshold / self.profile).reshape(len(limit), -1)[:, 0] if firing else 1.0
        unit = np.where(unit * limit >= 2, unit, 2 / limit)
        weights = sum(block.rows.size for block in self.blocks) + self.size
        count = max(1, min(_MOST_TRIALS, _TRIAL_BUDGET // weights))
        fractions = 1 - np.arange(count) / (8 * _MOST_TRIALS)
        whole = [np.floor(limit * unit * fraction) / unit for fraction in fractions]
        return [2 ** np.floor(np.log2(limit)), *self._exact_trials(limit), *whole]

    def _exact_trials(self, limit: Floats) -> list[Floats]:
        """For weights that are whole multiples of the smallest, as after quantised training."""
        magnitudes = [np.abs(block.rows) for block in self.blocks]
        step = min((float(m[m > 0].min(initial=math.inf)) for m in magnitudes), default=math.inf)
        if not 1 <= step * limit.min() < math.inf:
            return []
        return [np.floor(limit * step) / step]

    def _error(self, scales: Floats) -> Floats:
        """The variance that rounding adds to a membrane potential, in real units."""
        firing = self.layer.firing
        bias_error = _rounding(self.layer.bias * scales / self.profile)
        steady, varying = bias_error, np.zeros(self.size)
        for block in self.blocks:
            errors = _rounding(block.rows * self._by_row(scales, block))
            rate = _TYPICAL_DIGIT if block.term.source in self._digits else _TYPICAL_RATE
            steady = steady + rate * self._by_neuron(errors.sum(axis=1))
            varying += rate * self._by_neuron((errors**2).sum(axis=1))
        if firing:
            count = _TYPICAL_DIGIT if firing.is_digit else 1
            varying += (count * _rounding(firing.threshold * scales / self.profile)) ** 2
        # A steady error builds up over the neuron's memory, so it weighs more.
        return (varying + 4 * steady**2 + bias_error**2) / scales**2

    def _block(self, term: Term, fits: bool, weight_bits: int) -> WeightBlock:
        gains = channel_values(term.gain / self.profile, self.groups) if fits else None
        operator = term.operator
        is_window = operator is None or (isinstance(operator, Conv) and operator.pools)
        bits = MAX_WEIGHT_BITS if is_window or term.source in self._digits else weight_bits
        digits = self.layer.is_digit or term.source in self._digits
        if gains is None:
            return WeightBlock(term, term.matrix() / self.profile[:, None], False, bits, digits)
        kernel = operator.weights.reshape(self.groups, -1) if operator else np.ones((1, 1))
        return WeightBlock(term, kernel * gains[:, None], True, bits, digits)

    def _by_neuron(self, values: Floats) -> Floats:
        return np.repeat(values, self.size // len(values))

    def _by_row(self, scales: Floats, block: WeightBlock) -> Floats:
        return scales[:: self.size // len(block.rows), None]


def _fits(term: Term, layer: SpikingLayer, network: SpikingLayers) -> bool:
    """Whether the term can stay a shared kernel between the shapes that were chosen."""
    source, target = map_shape(network.shape_of(term.source)), map_shape(layer.shape)
    if isinstance(term.operator, Conv):
        return (source, target) == (term.operator.source_shape, term.operator.target_shape)
    return term.operator is None and source == target


def _profile(gain: Floats, channels: int) -> Floats:
    rows = np.abs(gain).reshape(channels, -1)
    if channel_values(gain, channels) is not None:
        return np.ones(gain.size)
    peak = rows.max(axis=1, keepdims=True)
    return np.divide(rows, peak, out=np.ones_like(rows), where=rows > 0).ravel()


def _ratio(numerator: float, denominators: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return numerator / denominators


def _rounding(values: Floats) -> Floats:
    return np.rint(values) - values
