"""The methods of finding a termination point: how much of a sorted list a spike reaches.

A list has a termination point for each of K bins. Bin b stands for the random number
r = (b + 1/2) / K, here the integer 2b + 1 over 2K. A rank's level is the number of bins whose
termination point lies beyond it.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

SEGMENTS = 5

# From a list's falling magnitudes, and K, to a level for each.
Rule = Callable[[np.ndarray, int], ArrayLike]
# The reads that find each termination point, and those of them that stay on chip.
Lookups = tuple[np.ndarray, np.ndarray]


class PspMethod(NamedTuple):
    # A built-in rule also takes many lists at once, as rows padded with zeros.
    rule: Rule
    # From the termination points, (..., bins), and each list's length and on-chip head, (..., 1).
    lookups: Callable[[np.ndarray, np.ndarray, np.ndarray], Lookups]


def levels_below(magnitudes: np.ndarray, wmax: np.ndarray, bins: int) -> np.ndarray:
    """How many bins have |w| > r × wmax."""
    wmax = np.maximum(wmax.astype(np.int32), 1)
    return (2 * bins * magnitudes.astype(np.int32) + (wmax - 1)) // (2 * wmax)


def exact(magnitudes: np.ndarray, bins: int) -> np.ndarray:
    return levels_below(magnitudes, magnitudes[..., :1], bins)


def _ending_at(
    points: Callable[[np.ndarray, int], np.ndarray], magnitudes: np.ndarray, bins: int
) -> np.ndarray:
    """`points` takes (lists, longest) to the termination points, (lists, bins)."""
    lists = np.atleast_2d(magnitudes)
    levels = count_above(np.arange(len(lists))[:, None], points(lists, bins), *lists.shape)
    return levels.reshape(magnitudes.shape)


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


def _random_index(magnitudes: np.ndarray, bins: int) -> np.ndarray:
    return _rounded((2 * bins - _odd_numerators(bins)) * _lengths(magnitudes), 2 * bins)


def _probed_ranks(lengths: np.ndarray, bins: int) -> np.ndarray:
    return _odd_numerators(bins) * lengths // (2 * bins)


def _weight_transform(magnitudes: np.ndarray, bins: int) -> np.ndarray:
    lengths = _lengths(magnitudes)
    probed = np.take_along_axis(magnitudes, _probed_ranks(lengths, bins).astype(np.intp), axis=1)
    return _rounded(lengths * probed, _wmax(magnitudes))


def _piecewise_linear(magnitudes: np.ndarray, bins: int) -> np.ndarray:
    fifths = SEGMENTS * magnitudes.astype(np.int64) // _wmax(magnitudes)
    inner = count_above(np.arange(len(fifths))[:, None], fifths, len(fifths), SEGMENTS)
    knots = np.hstack([_lengths(magnitudes), inner])
    segment, into = np.divmod(SEGMENTS * _odd_numerators(bins), 2 * bins)
    left, right = knots[:, segment], knots[:, segment + 1]
    return _rounded(left * (2 * bins - into) + right * into, 2 * bins)


def _no_lookup(ends: np.ndarray, lengths: np.ndarray, heads: np.ndarray) -> Lookups:
    return np.zeros_like(lengths), np.zeros_like(lengths)


def _table_lookup(ends: np.ndarray, lengths: np.ndarray, heads: np.ndarray) -> Lookups:
    return np.sign(lengths), np.sign(lengths)


def _one_probe(ends: np.ndarray, lengths: np.ndarray, heads: np.ndarray) -> Lookups:
    return np.sign(lengths), np.sign(lengths) * (_probed_ranks(lengths, ends.shape[-1]) < heads)


def _scan(ends: np.ndarray, lengths: np.ndarray, heads: np.ndarray) -> Lookups:
    probes = np.minimum(ends + 1, lengths)
    return probes, np.minimum(probes, heads)


def _bisection(ends: np.ndarray, lengths: np.ndarray, heads: np.ndarray) -> Lookups:
    low, probes, on_chip = np.zeros((3, *ends.shape), dtype=np.int64)
    high = low + lengths
    while (searching := low < high).any():
        middle = (low + high) // 2
        probes += searching
        on_chip += searching & (middle < heads)
        passes = middle < ends
        low = np.where(searching & passes, middle + 1, low)
        high = np.where(searching & ~passes, middle, high)
    return probes, on_chip


METHODS = {
    "histogram": PspMethod(exact, _table_lookup),
    "scan": PspMethod(exact, _scan),
    "binary-search": PspMethod(exact, _bisection),
    "random-index": PspMethod(partial(_ending_at, _random_index), _no_lookup),
    "weight-transform": PspMethod(partial(_ending_at, _weight_transform), _one_probe),
    "piecewise-linear": PspMethod(partial(_ending_at, _piecewise_linear), _table_lookup),
}
