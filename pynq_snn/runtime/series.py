"""Series of different lengths, as arrays that each hold series of one length."""

import math
import os
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from pynq_snn.data.events import Recordings

# A job's temporary arrays hold about this many values at most.
JOB_VALUES = 1 << 24


def own_lengths(data: Any, inputs: int) -> Sequence[int] | None:
    """The steps of each sample, unless the data is one array."""
    if isinstance(data, Recordings):
        return data.lengths
    if not isinstance(data, list | tuple):
        return None
    shapes: list[tuple[int, ...]] = [getattr(series, "shape", ()) for series in data]
    if not all(len(shape) > 1 and math.prod(shape[1:]) == inputs for shape in shapes):
        return None
    lengths = [shape[0] for shape in shapes]
    return lengths if len(set(lengths)) > 1 else None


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


def stacked(data: Any, lengths: Sequence[int], samples: range) -> np.ndarray:
    """These samples as one array. Silence fills up the shorter ones."""
    longest = max(lengths[samples.start : samples.stop])
    if isinstance(data, Recordings):
        return data.counts(samples, longest)
    return np.concatenate([with_steps(np.asarray(data[k])[None], longest) for k in samples])


def with_steps(series: np.ndarray, steps: int) -> np.ndarray:
    """A series cut to this many steps, or continued with silence."""
    if series.shape[1] == steps:
        return series
    fitted = np.zeros((len(series), steps, *series.shape[2:]), dtype=series.dtype)
    fitted[:, : series.shape[1]] = series[:, :steps]
    return fitted
