"""Series of different lengths, which pass for one array that silence pads."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pynq_snn.data.axes import as_numbers


class UnevenSeries(ABC):
    """(samples, steps, inputs...). Indexing pads to the longest; a run gives each its own steps."""

    lengths: Sequence[int]
    shape: tuple[int, ...]
    dtype: np.dtype

    @abstractmethod
    def counts(self, indices: Sequence[int], steps: int) -> NDArray[Any]:
        """The first `steps` steps of these samples."""

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> NDArray[Any]:
        first, *rest = key if isinstance(key, tuple) else (key,)
        chosen = np.arange(len(self))[first]
        counts = self.counts(chosen.ravel().tolist(), self.shape[1])
        selection: NDArray[Any] = counts[(slice(None) if chosen.ndim else 0, *rest)]
        return selection

    def __array__(self, dtype: DTypeLike = None, copy: bool | None = None) -> NDArray[Any]:
        return self[:].astype(dtype or self.dtype, copy=False)


class _SeriesList(UnevenSeries):
    def __init__(self, series: Sequence[Any]) -> None:
        self._series = [as_numbers(each) for each in series]
        self.lengths = [len(each) for each in self._series]
        self.shape = (len(series), max(self.lengths), *self._series[0].shape[1:])
        self.dtype = np.result_type(*{each.dtype for each in self._series})

    def counts(self, indices: Sequence[int], steps: int) -> NDArray[Any]:
        counts = np.zeros((len(indices), steps, *self.shape[2:]), self.dtype)
        for row, index in zip(counts, indices, strict=True):
            row[: self.lengths[index]] = self._series[index][:steps]
        return counts


def is_uneven(data: Any) -> bool:
    """Whether this is a list of series that differ in their length alone."""
    items = data if isinstance(data, list | tuple) else ()
    shapes = {tuple(getattr(series, "shape", ())) for series in items}
    return len(shapes) > 1 and len({shape[1:] for shape in shapes}) == 1 and len(min(shapes)) > 1


def joined_if_uneven(data: Any, inputs: int | None = None) -> Any:
    """Such a list as one object, if a step has these `inputs`. Other data stays as it is."""
    fits = is_uneven(data) and inputs in (None, math.prod(data[0].shape[1:]))
    return _SeriesList(data) if fits else data
