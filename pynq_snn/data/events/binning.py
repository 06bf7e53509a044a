"""The step and the input that each event falls to."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common import limits
from pynq_snn.common.fields import Fields
from pynq_snn.data.events.fields import LARGEST_FIELD, Columns
from pynq_snn.errors import DataError, warn

SplitBy = Literal["time", "number"]

DEFAULT_BIN_US = 1000
LARGEST_COUNT = 32767
# A recording whose first event comes later than this was cut from a clock that already ran.
_LATEST_START_US = 1_000_000
_LARGEST_RECORDING = 1 << 30
_NOTE = "events binned with"


@dataclass(frozen=True, kw_only=True)
class Binning:
    """The keywords of `bin_events`."""

    bin_us: int = DEFAULT_BIN_US
    steps: int | None = None
    start_us: int | None = None
    frames: int | None = None
    split_by: SplitBy = "time"
    downsample: int = 1

    def __post_init__(self) -> None:
        check = Fields(self, "events", DataError)
        check.whole("bin_us", 1, LARGEST_FIELD)
        check.whole("steps", 1, limits.MAX_STEPS, optional=True)
        check.whole("start_us", 0, LARGEST_FIELD, optional=True)
        check.whole("frames", 1, limits.MAX_STEPS, optional=True)
        check.choice("split_by", get_args(SplitBy))
        check.whole("downsample", 1, 1 << 16)
        if self.frames and self.bin_us != DEFAULT_BIN_US:
            raise check.fail("--frames sets the length of a step, so leave out --bin-us")
        if self.split_by != "time" and not self.frames:
            raise check.fail("--split-by says how to cut frames, so give --frames too")

    @property
    def fixed_steps(self) -> int | None:
        """The length of every recording, or None if each has its own."""
        return self.steps or self.frames

    @property
    def notes(self) -> dict[str, str]:
        """For a network that was calibrated on these bins: what a step and an input stand for."""
        frames = f"--frames {self.frames} --split-by {self.split_by}"
        step = frames if self.frames else f"--bin-us {self.bin_us}"
        return {_NOTE: step + f" --downsample {self.downsample}" * (self.downsample > 1)}

    def compare(self, notes: Mapping[str, str]) -> None:
        """Warn if the network that has these notes was calibrated on other bins."""
        own = self.notes[_NOTE]
        if (noted := notes.get(_NOTE, own)) != own:
            warn(
                f"the events are binned with {own}, but the network was converted with {noted}; "
                "bin them as in training"
            )

    def origin(self, times: NDArray[np.int64]) -> int:
        """The time at which step 0 starts."""
        if self.start_us is not None:
            return self.start_us
        first = int(times.min()) if times.size else 0
        return first if self.frames or first >= _LATEST_START_US else 0

    def steps_of(self, times: NDArray[np.int64], origin: int) -> NDArray[np.int64]:
        """Each event's step, which is negative before the origin."""
        elapsed = times - origin
        if not self.frames:
            return elapsed // self.bin_us
        if self.split_by == "number":
            early = np.count_nonzero(elapsed < 0)
            elapsed[np.argsort(elapsed, kind="stable")] = np.arange(-early, len(times) - early)
        span = int(elapsed.max(initial=0)) + (self.split_by == "number")
        # As in SpikingJelly, the last frame takes what the division leaves over.
        return np.minimum(elapsed // max(1, span // self.frames), self.frames - 1)


class Sensor(NamedTuple):
    polarities: int
    height: int
    width: int

    def __str__(self) -> str:
        return " x ".join(map(str, self))

    def check_size(self, steps: int) -> None:
        if steps * math.prod(self) > _LARGEST_RECORDING:
            raise DataError(
                f"{steps:,} steps of a {self} sensor are too many for one recording: raise "
                "--bin-us or --downsample, lower --steps, or feed it in pieces to a stream"
            )

    def add_events(
        self, counts: NDArray[np.int16], columns: Columns, step: NDArray[np.int64], name: str
    ) -> None:
        """Add to (steps, inputs) the events whose step it holds."""
        channel = columns.p if self.polarities > 1 else 0
        cells = ((step * self.polarities + channel) * self.height + columns.y) * self.width
        cells = (cells + columns.x)[(step >= 0) & (step < len(counts))].astype(np.intp)
        cells, totals = np.unique(cells, return_counts=True)
        flat = counts.reshape(-1)
        totals += flat[cells]
        if totals.max(initial=0) > LARGEST_COUNT:
            raise DataError(
                f"{name} has {totals.max():,} events of one pixel in one step, "
                f"and the limit is {LARGEST_COUNT:,}: lower --bin-us"
            )
        flat[cells] = totals


def downsampled(columns: Columns, factor: int) -> Columns:
    if factor == 1:
        return columns
    return columns._replace(y=columns.y // factor, x=columns.x // factor)


class Extent:
    """How far some recordings reach on their sensor, and which of them goes furthest."""

    def __init__(self) -> None:
        self._largest = dict.fromkeys("pyx", (0, ""))
        self._has_rows = False
        self._has_off_events = False

    @property
    def has_both_polarities(self) -> bool:
        return self._has_off_events and self._largest["p"][0] > 0

    def include(self, columns: Columns, name: str) -> None:
        self._has_rows |= columns.has_rows
        self._has_off_events |= bool((columns.p == 0).any())
        for key, reached in self._largest.items():
            self._largest[key] = max(reached, (int(getattr(columns, key).max(initial=0)), name))

    def sensor(self, shape: Sequence[int] | None) -> Sensor:
        """The sensor behind an input of this shape, or else the smallest that holds every event."""
        polarities, height, width = (self._largest[key][0] + 1 for key in "pyx")
        if shape is None:
            return Sensor(2 if self._has_rows else polarities, height, width)
        sensor = self._sensor_of(tuple(map(int, shape)))
        self.check(sensor)
        return sensor

    def check(self, sensor: Sensor) -> None:
        for key, size in zip("yx", sensor[1:], strict=True):
            position, name = self._largest[key]
            if position >= size:
                raise DataError(
                    f"{name} has an event at {key} = {position}, outside the network's "
                    f"{sensor} input: crop it, or pass --downsample as in training"
                )

    def _sensor_of(self, shape: tuple[int, ...]) -> Sensor:
        size = math.prod(shape)
        if len(shape) == 3 and shape[0] in (1, 2):
            return Sensor(*shape)
        if len(shape) == 1 and not self._has_rows:
            both = self.has_both_polarities and size % 2 == 0 and self._largest["x"][0] < size // 2
            return Sensor(2, 1, size // 2) if both else Sensor(1, 1, size)
        for channels in (1, 2):
            side = math.isqrt(size // channels)
            if len(shape) == 1 and channels * side * side == size:
                return Sensor(channels, side, side)
        raise DataError(
            f"events do not fit an input of shape {shape}, which is neither (1 or 2 polarities, "
            "height, width) nor a flat square sensor: bin them with "
            "bin_events(recordings, (2, height, width)) and reshape the counts"
        )
