"""The calibration data as the caller gave it: samples, or a file and how to read it."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common.fields import Shape
from pynq_snn.conversion.ann.torch import is_dataset
from pynq_snn.data import Dataset, needs_reading, read_dataset
from pynq_snn.data.axes import as_numbers
from pynq_snn.data.events import Recordings, is_events
from pynq_snn.data.images import is_pil_image
from pynq_snn.data.objects import is_data_set
from pynq_snn.data.uneven import is_uneven, joined_if_uneven
from pynq_snn.errors import DataError

MOST_SAMPLES = 1000
_MOST_BYTES = 1 << 28


@dataclass(frozen=True, eq=False)
class CalibrationFile:
    """A file is read only once the model's input shape is known, since that settles its layout."""

    path: Any  # or an object that is read in the same way
    # Keywords of `read_dataset`.
    reading: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, source: Any, reading: Mapping[str, Any]) -> "CalibrationFile":
        """A generator may be endless, and gives its samples only once. A data set may be huge."""
        if is_data_set(source):
            return cls(_some_items(source, reading), {**reading, "labels": False})
        return cls(
            list(islice(source, MOST_SAMPLES)) if isinstance(source, Iterator) else source, reading
        )

    def read(self, shape: Shape | None, *, series: bool = False) -> Dataset:
        # Calibration needs no labels, so it takes a table with any.
        reading: dict[str, Any] = {"labels": False, **self.reading}
        return read_dataset(self.path, shape=shape, series=series, training=True, **reading)

    def vectors_or_series(self, shape: Shape | None, encoding: str | None) -> Dataset:
        """Without an encoding, read one vector for each sample if that fits, or else series."""
        if encoding or self.reading.get("time_first") or is_uneven(self.path):
            data = self.read(shape, series=encoding in (None, "spikes"))
        else:
            try:
                data = self.read(shape)
            except DataError as first:
                try:
                    data = self.read(shape, series=True)
                except DataError:
                    raise first from None
        return replace(data, samples=joined_if_uneven(data.samples))


def _some_items(data: Any, reading: Mapping[str, Any]) -> list[Any]:
    """Samples from all over a data set, or from a loader's first batches."""
    if hasattr(data, "batch_sampler") and not is_events(data):
        axis = int(bool(reading.get("time_first")))
        samples: Iterable[Any] = map(_sample_in, data)
        if data.batch_sampler is not None:
            batches = (as_numbers(batch, "a batch of the calibration data") for batch in samples)
            samples = chain.from_iterable(batch.swapaxes(0, axis) for batch in batches)
    else:
        source = data.dataset if hasattr(data, "batch_sampler") else data
        order = np.arange(len(source))
        chosen = order if "limit" in reading else random_subset(order, MOST_SAMPLES)
        samples = (_sample_in(source[at]) for at in chosen.tolist())
    items, size = [], 0
    for sample in islice(samples, reading.get("limit", MOST_SAMPLES)):
        # One label tells the reader that this is one sample, whatever its shape.
        items.append((sample, 0) if getattr(sample, "shape", ()) else sample)
        if (size := size + getattr(sample, "nbytes", 0)) > _MOST_BYTES:
            break
    return items


def _sample_in(item: Any) -> Any:
    if isinstance(item, Mapping) and any(np.ndim(part) > 1 for part in item.values()):
        return read_dataset(item, labels=False).samples
    has_parts = isinstance(item, tuple | list) and item and not np.isscalar(item[0])
    return item[0] if has_parts else item


def is_read_like_a_file(data: Any) -> bool:
    """Paths, data frames, images and generators. Of PyTorch's large sets, only some is taken."""
    is_large = hasattr(data, "batch_sampler") or is_dataset(data)
    return isinstance(data, str | os.PathLike) or (needs_reading(data) and not is_large)


def binning_notes(data: Any) -> dict[str, str]:
    samples = data.samples if isinstance(data, Dataset) else data
    return samples.binning.notes if isinstance(samples, Recordings) else {}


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
