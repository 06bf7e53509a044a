"""The calibration data as the caller gave it: samples, or a file and how to read it."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common.fields import Shape
from pynq_snn.conversion.ann.torch import is_dataset
from pynq_snn.data import Dataset, needs_reading, read_dataset
from pynq_snn.data.axes import as_numbers
from pynq_snn.data.images import is_pil_image

MOST_SAMPLES = 1000


@dataclass(frozen=True, eq=False)
class CalibrationFile:
    """A file is read only once the model's input shape is known, since that settles its layout."""

    path: Any  # or an object that is read in the same way
    # Keywords of `read_dataset`.
    reading: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, source: Any, reading: Mapping[str, Any]) -> "CalibrationFile":
        """A generator may be endless, and gives its samples only once."""
        return cls(
            list(islice(source, MOST_SAMPLES)) if isinstance(source, Iterator) else source, reading
        )

    def read(self, shape: Shape | None, *, series: bool = False) -> Dataset:
        # Calibration needs no labels, so it takes a table with any.
        reading: dict[str, Any] = {"labels": False, **self.reading}
        return read_dataset(self.path, shape=shape, series=series, training=True, **reading)


def is_read_like_a_file(data: Any) -> bool:
    """Paths, data frames, images and generators. Of PyTorch's large sets, only some is taken."""
    is_large = hasattr(data, "batch_sampler") or is_dataset(data)
    return isinstance(data, str | os.PathLike) or (needs_reading(data) and not is_large)


def columns_of(data: Any) -> tuple[str, ...] | None:
    return data.columns if isinstance(data, Dataset) else None


def as_samples(data: Any, what: str) -> NDArray[Any]:
    """An array, from an array, a `Dataset`, or some of a PyTorch `DataLoader` or `Dataset`."""
    if isinstance(data, Dataset):
        data = data.samples
    elif hasattr(data, "batch_sampler"):
        batches: list[NDArray[Any]] = []
        for batch in data:
            batches.append(_without_label(batch, what))
            if len(batches) * len(batches[0]) >= MOST_SAMPLES:
                break
        data = np.concatenate(batches) if batches else batches
    elif is_dataset(data):
        chosen = random_subset(np.arange(len(data)), MOST_SAMPLES).tolist()
        data = [_without_label(data[at], what) for at in chosen]
    return as_numbers(data, what)


def _without_label(item: Any, what: str) -> NDArray[Any]:
    sample = item[0] if isinstance(item, tuple | list) else item
    return as_numbers(read_dataset(sample).samples[0] if is_pil_image(sample) else sample, what)


def random_subset(data: NDArray[Any], count: int) -> NDArray[Any]:
    """The same random choice every time, since data often comes sorted by class."""
    # The legacy generator's stream never changes between NumPy versions.
    return data[np.random.RandomState(0).permutation(len(data))[:count]]
