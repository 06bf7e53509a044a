"""Event recordings: N-MNIST files and Tonic's structured arrays, binned into counts per step."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pynq_snn.common import limits
from pynq_snn.errors import DataError, warn

NMNIST_SUFFIXES = (".bin", ".bs2")

_EVENT = np.dtype([("x", np.uint8), ("y", np.uint8), ("t", np.int64), ("p", np.uint8)])
_EVENT_BYTES = 5
# In the format, this row marks an overflow of the clock and is not an event.
_OVERFLOW_ROW = 240
_OVERFLOW_US = 1 << 13
# A recording that starts later than an N-MNIST clock can count has an absolute clock.
_LATEST_START_US = 1 << 23
_LARGEST_FIELD = 1 << 62
_LARGEST_COUNT = 32767
_LARGEST_RECORDING = 1 << 30

Events = NDArray[Any]
Sensor = tuple[int, int, int]


def parse_nmnist(raw: bytes, name: str) -> Events:
    """Decode an N-MNIST or N-Caltech101 file into fields x, y, t (microseconds) and p."""
    if len(raw) % _EVENT_BYTES:
        raise DataError(
            f"{name} has {len(raw):,} bytes, but an N-MNIST event has {_EVENT_BYTES}: "
            "the file is truncated or of another format"
        )
    events = _decode(raw)
    if not _runs_forward(events):
        raise DataError(f"{name} is not an N-MNIST recording: its times are not in order")
    return events


def looks_like_nmnist(raw: bytes) -> bool:
    """Whether a file's first bytes are events, which run forward in time as pixels do not."""
    events = _decode(raw[: len(raw) - len(raw) % _EVENT_BYTES])
    if len(events) == 0 or not _runs_forward(events):
        return False
    # A blank image decodes as one event, over and over.
    return len(raw) < 1024 or len(np.unique(events["t"])) > 8


def is_events(data: object) -> bool:
    """Whether this is a structured array with times and positions, or a list of them."""
    if isinstance(data, (list, tuple)) and data:
        data = data[0]
    return isinstance(data, np.ndarray) and {"t", "x"} <= set(data.dtype.names or ())


def bin_events(
    recordings: Events | Sequence[Events],
    shape: Sequence[int] | None = None,
    *,
    bin_us: int = 1000,
    steps: int | None = None,
    names: Sequence[str] | None = None,
) -> Recordings:
    """Count events into `[recording, t // bin_us, p, y, x]`.

    `shape` is the network's input, by default the smallest sensor that holds every event.
    `steps` cuts or pads each recording, by default to the longest. `names` label errors.
    """
    if not (isinstance(bin_us, (int, np.integer)) and 1 <= bin_us < _LARGEST_FIELD):
        raise DataError(f"--bin-us must be a whole number of microseconds from 1, not {bin_us!r}")
    if steps is not None and not 1 <= steps <= limits.MAX_STEPS:
        raise DataError(f"--steps must lie within 1 to {limits.MAX_STEPS:,}, not {steps}")
    single = isinstance(recordings, np.ndarray) and recordings.ndim == 1 and is_events(recordings)
    sequence: Any = [recordings] if single else recordings
    if len(sequence) == 0:
        raise DataError("there are no recordings to bin")
    extent = _Extent()
    for index in range(len(sequence)):
        extent.include(sequence[index], names[index] if names else f"recording {index}")
    sensor = extent.sensor(shape)
    if steps is None:
        steps = extent.steps(int(bin_us))
    if steps * math.prod(sensor) > _LARGEST_RECORDING:
        raise DataError(
            f"{steps:,} steps of a {_describe(sensor)} sensor are too many for one recording: "
            "raise --bin-us, lower --steps, or feed it in pieces to a stream"
        )
    extent.announce(sensor)
    full_shape = (len(sequence), int(steps), *(sensor if shape is None else map(int, shape)))
    return Recordings(sequence, sensor, int(bin_us), full_shape)


@dataclass(frozen=True, eq=False)
class Recordings:
    """Counts, (recordings, steps, inputs...), binned only when indexed: they are mostly zeros."""

    events: Sequence[Events] = field(repr=False)
    sensor: Sensor
    bin_us: int
    shape: tuple[int, ...]
    dtype = np.dtype(np.int16)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> NDArray[np.int16]:
        first, *rest = key if isinstance(key, tuple) else (key,)
        chosen = np.arange(len(self))[first]
        counts = np.zeros((chosen.size, *self.shape[1:]), self.dtype)
        for row, index in zip(counts, chosen.ravel().tolist(), strict=True):
            self._count(index, row.reshape(-1))
        selection: NDArray[np.int16] = counts[(slice(None) if chosen.ndim else 0, *rest)]
        return selection

    def __array__(self, dtype: DTypeLike = None, copy: bool | None = None) -> NDArray[Any]:
        return self[:].astype(dtype or self.dtype, copy=False)

    def _count(self, index: int, counts: NDArray[np.int16]) -> None:
        channels, height, width = self.sensor
        t, p, y, x = _fields(self.events[index], f"recording {index}")
        step = (t - _origin(t)) // self.bin_us
        channel = p if channels > 1 else 0
        cells = ((step * channels + channel) * height + y) * width + x
        cells, totals = np.unique(cells[step < self.shape[1]], return_counts=True)
        if totals.max(initial=0) > _LARGEST_COUNT:
            raise DataError(
                f"recording {index} has {totals.max():,} events of one pixel in one step, "
                f"and the limit is {_LARGEST_COUNT:,}: lower --bin-us"
            )
        counts[cells.astype(np.intp)] = totals


class _Extent:
    """How far a set of recordings reaches in each field, and which recording goes furthest."""

    def __init__(self) -> None:
        self.largest = dict.fromkeys("tpyx", (0, ""))
        self.has_rows = False
        self.has_off_events = False
        self.absolute_clocks = 0

    def include(self, events: Events, name: str) -> None:
        t, p, y, x = _fields(events, name)
        origin = _origin(t)
        self.absolute_clocks += origin != 0
        self.has_rows |= "y" in (events.dtype.names or ())
        self.has_off_events |= bool((p == 0).any())
        for key, values in zip("tpyx", (t - origin, p, y, x), strict=True):
            self.largest[key] = max(self.largest[key], (int(values.max(initial=0)), name))

    def steps(self, bin_us: int) -> int:
        duration, name = self.largest["t"]
        if duration // bin_us >= limits.MAX_STEPS:
            raise DataError(
                f"{name} lasts {duration:,} microseconds, which is more than "
                f"{limits.MAX_STEPS:,} steps: raise --bin-us, or cut it with --steps"
            )
        return duration // bin_us + 1

    def sensor(self, shape: Sequence[int] | None) -> Sensor:
        polarities, height, width = (self.largest[key][0] + 1 for key in "pyx")
        if shape is None:
            return (2 if self.has_rows else polarities), height, width
        sensor = self._sensor_of(tuple(map(int, shape)))
        for key, size in zip("yx", sensor[1:], strict=True):
            position, name = self.largest[key]
            if position >= size:
                raise DataError(
                    f"{name} has an event at {key} = {position}, outside the network's "
                    f"{_describe(sensor)} input: crop or downsample it as in training"
                )
        return sensor

    def _sensor_of(self, shape: tuple[int, ...]) -> Sensor:
        size = math.prod(shape)
        if len(shape) == 3 and shape[0] in (1, 2):
            return shape[0], shape[1], shape[2]
        if len(shape) == 1 and not self.has_rows:
            both = self.has_off_events and self.largest["p"][0] and size % 2 == 0
            return (2, 1, size // 2) if both and self.largest["x"][0] < size // 2 else (1, 1, size)
        for channels in (1, 2):
            side = math.isqrt(size // channels)
            if len(shape) == 1 and channels * side * side == size:
                return channels, side, side
        raise DataError(
            f"events do not fit an input of shape {shape}, which is neither (1 or 2 polarities, "
            "height, width) nor a flat square sensor: bin them with "
            "bin_events(recordings, (2, height, width)) and reshape the counts"
        )

    def announce(self, sensor: Sensor) -> None:
        if self.absolute_clocks:
            warn(
                f"{self.absolute_clocks:,} recording(s) have an absolute clock: "
                "their steps count from the first event"
            )
        if sensor[0] == 1 and self.has_off_events and self.largest["p"][0]:
            warn("the network has one input channel, so ON and OFF events are counted together")


def _decode(raw: bytes) -> Events:
    x, y, high, middle, low = np.frombuffer(raw, np.uint8).reshape(-1, _EVENT_BYTES).T
    overflow = y == _OVERFLOW_ROW
    time = (high.astype(np.int64) & 0x7F) << 16 | middle.astype(np.int64) << 8 | low
    events = np.empty(len(x), _EVENT)
    events["x"], events["y"], events["p"] = x, y, high >> 7
    events["t"] = time + np.cumsum(overflow, dtype=np.int64) * _OVERFLOW_US
    return events[~overflow] if overflow.any() else events


def _runs_forward(events: Events) -> bool:
    """A sensor may deliver a few events late; in other data every second 'time' goes back."""
    return np.count_nonzero(np.diff(events["t"]) < 0) <= max(1, len(events) // 20)


def _origin(times: NDArray[np.int64]) -> int:
    first = int(times.min()) if times.size else 0
    return first if first >= _LATEST_START_US else 0


def _fields(events: Events, name: str) -> list[NDArray[np.int64]]:
    """t, p, y and x, checked. A cochlea has no y, and some sensors have no polarity."""
    if not (isinstance(events, np.ndarray) and is_events(events) and events.ndim == 1):
        raise DataError(f"{name} is not a one-dimensional structured array with fields x, y, t, p")
    t, p, y, x = (_field(events, key, name) for key in "tpyx")
    if np.abs(p).max(initial=0) > 1:
        raise DataError(f"{name} has a polarity other than 0 and 1, or -1 and 1")
    return [t, np.maximum(p, 0), y, x]


def _field(events: Events, key: str, name: str) -> NDArray[np.int64]:
    if key not in (events.dtype.names or ()):
        return np.zeros(len(events), np.int64)
    values = events[key]
    if values.dtype.kind not in "biuf" or values.ndim != 1:
        raise DataError(f"{name}: field {key} must hold one number for each event")
    low, high = float(values.min(initial=0)), float(values.max(initial=0))
    if not (-1 if key == "p" else 0) <= low <= high < _LARGEST_FIELD:
        raise DataError(f"{name}: field {key} has a value that is negative, too large or NaN")
    whole: NDArray[np.int64] = values.astype(np.int64)
    if values.dtype.kind == "f" and (whole != values).any():
        if key != "t":
            raise DataError(f"{name}: field {key} has fractions; round them first")
        raise DataError(
            f"{name}: field t has fractions, but times are whole microseconds; "
            "if they are seconds, multiply by 1e6 and round"
        )
    return whole


def _describe(sensor: Sensor) -> str:
    return " x ".join(map(str, sensor))
