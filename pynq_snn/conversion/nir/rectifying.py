"""ReLU and max pooling within one step, from the engines' neurons.

A neuron without a memory that may fire 255 times is a ReLU of 8 bits. One or two more fire for
what those before them have left over, as further digits. A maximum is then a + relu(b - a).
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pynq_snn.common.fields import map_shape
from pynq_snn.conversion.nir.assembly import Assembly
from pynq_snn.conversion.nir.circuit import CircuitNode, Floats
from pynq_snn.conversion.nir.firing import Firing
from pynq_snn.conversion.nir.operators import Conv
from pynq_snn.conversion.nir.signals import SpikeSignal, add
from pynq_snn.network import Window
from pynq_snn.network.populations import MAX_NEURON_COUNT

_BASE = MAX_NEURON_COUNT + 1
_LAST_BASE = 32
_FINEST_WEIGHT = 2.0**-12


def rectified(assembly: Assembly, signal: SpikeSignal, node: CircuitNode) -> SpikeSignal:
    low, high = _range(assembly, signal, node)
    return signal if low.min() >= 0 else _as_counts(assembly, signal, high, node)


def merged(assembly: Assembly, signal: SpikeSignal, node: CircuitNode) -> SpikeSignal:
    """A sum of spikes as one population's, so that the weights after it are applied once."""
    if signal.filters or signal.bias.any() or any(path.changes for path in signal.paths):
        return signal
    high = _range(assembly, signal, node)[1]
    is_exact = assembly.is_whole(signal) and high.max() <= MAX_NEURON_COUNT
    return _as_counts(assembly, signal, high, node) if is_exact else signal


def both(assembly: Assembly, signals: list[SpikeSignal], node: CircuitNode) -> SpikeSignal:
    """The product of two signals that are 0 or 1, as in the AND of a residual block."""
    for signal in signals:
        low, high = _range(assembly, signal, node)
        if not (assembly.is_whole(signal) and low.min() >= 0 and high.max() <= 1):
            raise node.error("multiplies two signals, which a network can do only to single spikes")
    total = add(signals, node)
    return _as_counts(assembly, total.plus(-np.ones(total.size)), np.ones(1), node)


def max_pooled(
    assembly: Assembly, signal: SpikeSignal, window: Window, node: CircuitNode
) -> SpikeSignal:
    low, high = _range(assembly, signal, node)
    are_counts = assembly.is_whole(signal) and low.min() >= 0
    if are_counts and high.max() <= 1:
        return _as_counts(
            assembly, _windowed(signal, np.ones(window.kernel), window, node), high, node
        )
    spread = high - np.minimum(low, 0)
    # Padding reads as 0, which must not beat a value.
    shift = -np.minimum(low, 0) * any(window.padding)
    if shift.any():
        signal = _as_counts(assembly, signal.plus(_each(shift, signal)), spread, node)
    (rows, columns), (down, across) = window.kernel, window.stride
    top, left, bottom, right = window.padding
    for part in (
        Window((1, columns), (1, across), (0, left, 0, right), (1, window.dilation[1])),
        Window((rows, 1), (down, 1), (top, 0, bottom, 0), (window.dilation[0], 1)),
    ):
        if part.kernel + part.stride != (1, 1, 1, 1):
            signal = _largest_in_line(assembly, signal, part, spread, node)
    if are_counts:
        return _as_counts(assembly, signal, high, node)
    return signal.plus(_each(-shift, signal))


def _largest_in_line(
    assembly: Assembly, signal: SpikeSignal, window: Window, spread: Floats, node: CircuitNode
) -> SpikeSignal:
    """The first cell of the window, plus what each other cell has over all before it."""
    first, *others = np.eye(math.prod(window.kernel)).reshape(-1, *window.kernel)
    rises: list[SpikeSignal] = []
    for cell in others:
        lead = _windowed(signal, cell - first, window, node)
        lead = add([lead, *(rise.scaled(-np.ones(rise.size)) for rise in rises)], node)
        rises.append(_as_counts(assembly, lead, spread, node))
    return add([_windowed(signal, first, window, node), *rises], node)


def _windowed(
    signal: SpikeSignal, weights: Floats, window: Window, node: CircuitNode
) -> SpikeSignal:
    shape = map_shape(signal.shape)
    operator = Conv.of(np.tile(weights, (shape[0], 1, 1, 1)), shape, window)
    return signal.mixed(operator, operator.target_shape, node)


def _range(assembly: Assembly, signal: SpikeSignal, node: CircuitNode) -> tuple[Floats, Floats]:
    """For each channel. Whole values get their full range; real ones need a narrow one."""
    if signal.filters:
        raise node.error(
            f"takes the membrane potential of {signal.filters[-1].node}, and only spikes travel "
            "between neurons"
        )
    low, high = assembly.bounds(signal, usual=not assembly.is_whole(signal))
    channels = signal.shape[0]
    return low.reshape(channels, -1).min(axis=1), high.reshape(channels, -1).max(axis=1)


def _each(by_channel: Floats, signal: SpikeSignal) -> Floats:
    return np.repeat(by_channel, signal.size // len(by_channel))


def _as_counts(
    assembly: Assembly, signal: SpikeSignal, high: Floats, node: CircuitNode
) -> SpikeSignal:
    """The signal, clipped to 0 and to about `high`, as the counts of one to three populations."""
    ones, is_whole = np.ones(signal.size), assembly.is_whole(signal)
    digit = Firing(threshold=ones, at_threshold=True, max_count=MAX_NEURON_COUNT, is_digit=True)
    if is_whole and high.max() <= MAX_NEURON_COUNT:
        counter = replace(digit, max_count=max(round(high.max()), 1), is_digit=False)
        return assembly.memoryless(node.name, node, signal, counter)
    places: list[tuple[Any, Any]] = [(_BASE, 0.0), (1, 0.0)]
    if not is_whole:
        places = _places(_each(high, signal), assembly.largest_weight(signal))
    digits: list[SpikeSignal] = []
    for place, (unit, offset) in enumerate(places, 1):
        rest = add([signal, *(each.scaled(-ones) for each in digits)], node).plus(ones * offset)
        firing = replace(digit, threshold=ones * unit, is_rough=place < len(places))
        counts = assembly.memoryless(f"{node.name} (digit {place})", node, rest, firing)
        digits.append(counts.scaled(ones * unit))
    return add(digits, node)


def _places(high: Floats, largest_weight: float) -> list[tuple[Floats, Floats]]:
    """The unit of each digit, and an offset for its input. Powers of two survive the rounding."""

    def power_of_two(least: Any) -> Floats:
        return 2 ** np.ceil(np.log2(np.maximum(least, 1e-12)))

    # A digit's own weight needs a few bits, beside weights as large as the signal's.
    finest = power_of_two(largest_weight * _FINEST_WEIGHT)
    top = np.maximum(power_of_two(high / MAX_NEURON_COUNT), finest)
    middle = np.maximum(top / _BASE, finest)
    last = np.maximum(middle / _LAST_BASE, finest)
    if np.median(middle / last) <= 2:
        return [(top, 0 * top), (middle, middle / 2)]
    # The middle digit stays a little low, so that the last can make up for its rounding.
    return [(top, 0 * top), (middle, -2 * middle), (last, last / 2)]
