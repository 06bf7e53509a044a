"""Series of different lengths, as arrays that each hold series of one length."""

import os
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

# A job's temporary arrays hold about this many values at most.
JOB_VALUES = 1 << 24


def runs_of_equal_length(
    lengths: Sequence[int], steps: int | None, inputs: int, batch: int | None
) -> Iterator[range]:
    """Neighbours that run for the same steps, a few at a time: binned events are large."""
    size = batch or max(os.cpu_count() or 1, JOB_VALUES // (max(*lengths, 1) * inputs))
    start = 0
    for _, run in groupby(steps or length for length in lengths):
        stop = start + len(list(run))
        yield from (range(first, min(first + size, stop)) for first in range(start, stop, size))
        start = stop


def with_steps(series: np.ndarray, steps: int) -> np.ndarray:
    """A series cut to this many steps, or continued with silence."""
    if series.shape[1] == steps:
        return series
    fitted = np.zeros((len(series), steps, *series.shape[2:]), dtype=series.dtype)
    fitted[:, : series.shape[1]] = series[:, :steps]
    return fitted
