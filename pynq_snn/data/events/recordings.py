"""Recordings as counts for each step, binned only when they are needed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common import limits
from pynq_snn.common.progress import progress_bar
from pynq_snn.data.events.binning import Binning, Extent, Sensor, SplitBy, downsampled
from pynq_snn.data.events.fields import Events, checked_columns, from_columns, is_events
from pynq_snn.data.uneven import UnevenSeries
from pynq_snn.errors import DataError, warn

ONE_CHANNEL = "the network has one input channel, so ON and OFF events are counted together"


def bin_events(
    recordings: Events | Sequence[Events],
    shape: Sequence[int] | None = None,
    *,
    bin_us: int = 1000,
    steps: int | None = None,
    start_us: int | None = None,
    frames: int | None = None,
    split_by: SplitBy = "time",
    downsample: int = 1,
    names: Sequence[str] | None = None,
) -> Recordings:
    """Count events into `[recording, step, p, y, x]`.

    Args:
        recordings: A structured array with fields x, y, t and p, several, or a Tonic data set.
        shape: The network's input; by default, the smallest sensor that holds every event.
        bin_us: The microseconds in a step.
        steps: Cuts or pads every recording. By default, each runs for its own length.
        start_us: The time at which step 0 starts; by default 0, or the first event's if that is
            a second or more.
        frames: Cuts every recording into this many steps, in place of `bin_us`.
        split_by: Whether those frames hold equal "time", or an equal "number" of events.
        downsample: Divides x and y.
        names: Name the recordings in errors.
    """
    binning = Binning(
        bin_us=bin_us,
        steps=steps,
        start_us=start_us,
        frames=frames,
        split_by=split_by,
        downsample=downsample,
    )
    with progress_bar("binning events", 1 if _is_one(recordings) else None):
        return _binned(recordings, shape, binning, names)


def _is_one(data: Any) -> bool:
    return isinstance(data, np.ndarray) and data.ndim == 1 and is_events(data)


def _binned(
    recordings: Any,
    shape: Sequence[int] | None,
    binning: Binning,
    names: Sequence[str] | None = None,
) -> Recordings:
    sequence, labels = as_list(recordings)
    if not sequence:
        raise DataError("there are no recordings to bin")
    extent, lengths = Extent(), []
    total = early = late = late_clocks = 0
    for index, events in enumerate(sequence):
        name = names[index] if names else f"recording {index}"
        columns = downsampled(checked_columns(events, name), binning.downsample)
        extent.include(columns, name)
        origin = binning.origin(columns.t)
        step = binning.steps_of(columns.t, origin)
        lengths.append(binning.fixed_steps or _own_length(step, name))
        total += len(step)
        early += np.count_nonzero(step < 0)
        late += np.count_nonzero(step >= lengths[-1])
        late_clocks += origin > 0 and binning.start_us is None and not binning.frames
    sensor = extent.sensor(shape)
    sensor.check_size(max(lengths))
    if late_clocks:
        warn(
            f"{late_clocks:,} recording(s) have an absolute clock, so their steps count from the "
            "first event; --start-us sets another time"
        )
    if early:
        warn(f"dropped {early:,} of {total:,} events, which come before --start-us")
    if late:
        warn_of_cut(f"{late:,} of {total:,} events", max(lengths))
    if sensor.polarities == 1 and extent.has_both_polarities:
        warn(ONE_CHANNEL)
    inputs = sensor if shape is None else map(int, shape)
    return Recordings(
        sequence, sensor, binning, lengths, (len(lengths), max(lengths), *inputs), labels
    )


def warn_of_cut(dropped: str, steps: int) -> None:
    warn(f"dropped {dropped}, which come after step {steps:,}; to keep them, raise --steps")


def as_list(data: Any) -> tuple[list[Events], list[Any] | None]:
    """The recordings in an array, a list, a data set or a loader, and their labels if any."""
    if _is_one(data):
        return [data], None
    # A loader cannot stack raw recordings, so only its order is taken.
    order = getattr(data, "sampler", None)
    source = data if order is None else data.dataset
    if not (hasattr(source, "__len__") and hasattr(source, "__getitem__")):
        raise DataError(f"a {type(data).__name__} holds no event recordings")
    recordings, labels = [], []
    for index in range(len(source)) if order is None else order:
        item = source[index]
        if isinstance(item, tuple) and len(item) > 1:
            item, label = _compact(item[0]), item[1]
            labels.append(label)
        recordings.append(item)
    return recordings, labels if len(labels) == len(recordings) else None


def _compact(events: Any) -> Any:
    """Tonic's fields often take 64 bits each, and a whole data set is kept in memory."""
    if not is_events(events) or events.ndim != 1:
        return events
    columns = {name: events[name] for name in events.dtype.names}
    for name, column in columns.items():
        if column.dtype.kind in "iu" and column.size and column.min() >= 0:
            columns[name] = column.astype(np.min_scalar_type(column.max()))
    return from_columns(columns)


def _own_length(step: NDArray[np.int64], name: str) -> int:
    length = int(step.max(initial=0)) + 1
    if length > limits.MAX_STEPS:
        raise DataError(
            f"{name} lasts {length:,} steps, and the limit is {limits.MAX_STEPS:,}: "
            "raise --bin-us, or cut it with --steps"
        )
    return length


@dataclass(frozen=True, eq=False)
class Recordings(UnevenSeries):
    """Event counts that are binned only when indexed, since they are mostly zeros.

    Indexing pads to the longest recording, and a run gives each its own length.

    Attributes:
        shape: (recordings, steps, inputs...).
        lengths: The steps of each recording.
    """

    events: Sequence[Events] = field(repr=False)
    sensor: Sensor
    binning: Binning
    lengths: Sequence[int] = field(repr=False)
    shape: tuple[int, ...]
    # Those that a data set's items came with.
    labels: Sequence[Any] | None = field(default=None, repr=False)
    dtype = np.dtype(np.int16)

    def counts(self, indices: Sequence[int], steps: int) -> NDArray[np.int16]:
        counts = np.zeros((len(indices), steps, *self.shape[2:]), self.dtype)
        for row, index in zip(counts, indices, strict=True):
            name = f"recording {index}"
            columns = checked_columns(self.events[index], name)
            step = self.binning.steps_of(columns.t, self.binning.origin(columns.t))
            self.sensor.add_events(row, downsampled(columns, self.binning.downsample), step, name)
        return counts
