"""The papers' ways to find a termination point: how much of a sorted list a spike reaches.

Each method takes the falling magnitudes of many lists, (lists, longest), padded with zeros, and
gives every list's termination point for each bin, (lists, bins). Bin b stands for the random number
r = (b + 1/2) / K, here the integer 2b + 1 over 2K.
"""

from collections.abc import Callable

import numpy as np

from pynq_snn.network.psp import Method

SEGMENTS = 5


def _odd_numerators(bins: int) -> np.ndarray:
    return 2 * np.arange(bins, dtype=np.int64) + 1


def _lengths(magnitudes: np.ndarray) -> np.ndarray:
    return np.count_nonzero(magnitudes, axis=1).astype(np.int64)[:, None]


def _wmax(magnitudes: np.ndarray) -> np.ndarray:
    return np.maximum(magnitudes[:, :1].astype(np.int64), 1)


def _rounded(numerator: np.ndarray, denominator: np.ndarray | int) -> np.ndarray:
    return (2 * numerator + denominator) // (2 * denominator)


def count_above(list_of: np.ndarray, values: np.ndarray, lists: int, limit: int) -> np.ndarray:
    """(lists, limit): how many of each list's values, from 0 to `limit`, exceed 0, 1, 2, ..."""
    slots = (limit + 1) * list_of.astype(np.intp) + values.astype(np.intp)
    histogram = np.bincount(slots.ravel(), minlength=lists * (limit + 1)).reshape(lists, -1)
    return np.cumsum(histogram[:, :0:-1], axis=1, dtype=np.int64)[:, ::-1]


def exact_levels(magnitudes: np.ndarray, wmax: np.ndarray, bins: int) -> np.ndarray:
    """How many bins have |w| > (bin + 1/2) / K × wmax. Lists need not be sorted for this."""
    wmax = np.maximum(wmax.astype(np.int32), 1)
    return (2 * bins * magnitudes.astype(np.int32) + (wmax - 1)) // (2 * wmax)


def _random_index(magnitudes: np.ndarray, bins: int) -> np.ndarray:
    return _rounded((2 * bins - _odd_numerators(bins)) * _lengths(magnitudes), 2 * bins)


def _weight_transform(magnitudes: np.ndarray, bins: int) -> np.ndarray:
    lengths = _lengths(magnitudes)
    ranks = _odd_numerators(bins) * lengths // (2 * bins)
    probed = np.take_along_axis(magnitudes, ranks.astype(np.intp), axis=1)
    return _rounded(lengths * probed, _wmax(magnitudes))


def _piecewise_linear(magnitudes: np.ndarray, bins: int) -> np.ndarray:
    fifths = SEGMENTS * magnitudes.astype(np.int64) // _wmax(magnitudes)
    inner = count_above(np.arange(len(fifths))[:, None], fifths, len(fifths), SEGMENTS)
    knots = np.hstack([_lengths(magnitudes), inner])
    segment, into = np.divmod(SEGMENTS * _odd_numerators(bins), 2 * bins)
    left, right = knots[:, segment], knots[:, segment + 1]
    return _rounded(left * (2 * bins - into) + right * into, 2 * bins)


# The other methods find the exact termination point, and differ only in what they read to do so.
APPROXIMATIONS: dict[Method, Callable[[np.ndarray, int], np.ndarray]] = {
    "random-index": _random_index,
    "weight-transform": _weight_transform,
    "piecewise-linear": _piecewise_linear,
}
