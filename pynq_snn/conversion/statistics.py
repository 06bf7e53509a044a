"""What each layer's activations are like on the calibration data."""

import math
from collections.abc import Callable

import numpy as np

from pynq_snn.common.fields import Shape
from pynq_snn.conversion.ann.graph import Ann, Floats
from pynq_snn.errors import ConversionError

# The top bits of a float32 are its bin: 16 bins an octave, from 2^-32 to 2^32.
_DROPPED_BITS = 19
_BINS = 1024
_FIRST_BIN = (127 - 32) << (23 - _DROPPED_BITS)
_EDGES = ((np.arange(_BINS + 1, dtype=np.int32) + _FIRST_BIN) << _DROPPED_BITS).view(np.float32)
# Wider layers share one histogram, to bound the memory.
_MOST_CHANNELS = 8192
# The values to which a tail is fitted.
_TAIL_SHARE = 0.002
_SHORTEST_TAIL = 30
# With 255 levels and an exponential tail, clipping this fraction gives the least squared error.
_EXCEEDED = 1.5e-5


class Statistics:
    """A layer's mean, its extremes, and a histogram of each channel's positive values."""

    def __init__(self, shape: Shape) -> None:
        self.lowest = np.full(shape[0], math.inf)
        self.highest = np.full(shape[0], -math.inf)
        # In how many samples each channel was above 0 anywhere.
        self.active = np.zeros(shape[0], np.int64)
        self._sum = np.zeros(shape)
        self._samples = 0
        self._counts = np.zeros((shape[0] if shape[0] <= _MOST_CHANNELS else 1, _BINS), np.int64)

    def add(self, batch: Floats) -> None:
        values = np.ascontiguousarray(batch, np.float32).reshape(*batch.shape[:2], -1)
        self.lowest = np.minimum(self.lowest, values.min(axis=(0, 2)))
        highest = values.max(axis=2)
        self.highest = np.maximum(self.highest, highest.max(axis=0))
        self.active += np.count_nonzero(highest > 0, axis=0)
        self._sum += batch.sum(axis=0)
        self._samples += len(batch)
        bins = np.clip((values.view(np.int32) >> _DROPPED_BITS) - _FIRST_BIN, 0, _BINS - 1)
        bins += np.arange(len(self._counts), dtype=np.int32)[:, None] * _BINS
        counts = np.bincount(bins.ravel().astype(np.intp), minlength=self._counts.size)
        self._counts += counts.reshape(self._counts.shape)

    @property
    def mean(self) -> Floats:
        """Each neuron's mean."""
        return self._sum / self._samples

    def peak(self, percentile: float) -> float:
        """A percentile of the layer's positive values, or 0 if it has none."""
        level = _levels(self._counts.sum(axis=0, keepdims=True), percentile)[0]
        return float(np.clip(self.highest.max(), 0.0, level))

    def channel_peaks(self, percentile: float) -> Floats:
        """The same for each channel."""
        return np.clip(self.highest, 0.0, _levels(self._counts, percentile))

    def channel_ranges(self) -> Floats:
        """The level that very few of each channel's positive values would exceed on new data.

        Calibration seldom holds so rare a value, so an exponential tail is fitted to the largest.
        """
        counts = self._counts[:, 1:]
        total = np.maximum(counts.sum(axis=1), 1)
        tail = np.minimum(np.maximum(total * _TAIL_SHARE, _SHORTEST_TAIL), total)
        above = counts[:, ::-1].cumsum(axis=1)[:, ::-1] - counts
        in_tail = np.clip(tail[:, None] - above, 0, counts)
        start = _levels(self._counts, 100 * (1 - tail / total))
        mean = in_tail @ ((_EDGES[1:-1] + _EDGES[2:]) / 2) / tail
        return start + np.maximum(mean - start, 0) * np.log(tail / total / _EXCEEDED)


def _levels(counts: Floats, percentile: Floats | float) -> Floats:
    # The first bin holds the zeros and the negative values.
    totals = counts[:, 1:].cumsum(axis=1)
    wanted = totals[:, -1] * (percentile / 100)
    rows, bins = np.arange(len(counts)), (totals >= wanted[:, None]).argmax(axis=1)
    beyond = (totals[rows, bins] - wanted) / np.maximum(counts[rows, bins + 1], 1)
    return _EDGES[bins + 2] - beyond * (_EDGES[bins + 2] - _EDGES[bins + 1])


def measure(
    ann: Ann, samples: Floats, progress: Callable[[int], object] | None = None
) -> tuple[tuple[Statistics, ...], Floats]:
    """Each layer's statistics, and the scores."""
    statistics = tuple(Statistics(layer.shape) for layer in ann.layers)
    scores = []
    with np.errstate(over="ignore", invalid="ignore"):
        for batch in ann.batches(samples):
            for record, values in zip(statistics, ann.activations(batch), strict=True):
                record.add(values)
            scores.append(values.reshape(len(batch), -1))
            if progress:
                progress(len(batch))
    for layer, record in zip(ann.layers, statistics, strict=True):
        if not np.abs([record.lowest, record.highest]).max() < _EDGES[-1]:
            raise ConversionError(
                f"the activations of layer {layer.name!r} overflow on the calibration data; "
                "check the scale, mean and std"
            )
    return statistics, np.concatenate(scores)
