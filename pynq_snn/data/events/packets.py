"""Bins packets of events on one clock, as they arrive."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pynq_snn.data.events.binning import Binning, Extent, Sensor, downsampled
from pynq_snn.data.events.fields import Columns, Events, checked_columns
from pynq_snn.data.events.recordings import ONE_CHANNEL
from pynq_snn.errors import DataError, warn


class BinnedPacket(NamedTuple):
    # (samples, steps, inputs...)
    counts: NDArray[np.int16]
    # If the packet adds events to steps of the one before, those steps open `counts` again, and
    # this holds the steps of that packet which still stand. Otherwise it is None.
    kept: NDArray[np.int16] | None


class PacketClock:
    """A packet may end within a step, so the last one's counts are kept for the next to add to."""

    def __init__(self, shape: Sequence[int], binning: Binning) -> None:
        self.binning = binning
        self._shape = tuple(shape)
        # By sample, the time of step 0 and of the last event.
        self._origins: dict[int, int] = {}
        self._latest: dict[int, int] = {}
        self._sensor: Sensor | None = None
        self._extent = Extent()
        # The last packet's counts, and the step at which they start.
        self._counts: NDArray[np.int16] | None = None
        self._start = 0

    def runs_backwards(self, packets: Sequence[Events]) -> bool:
        """Whether a packet starts before the last event of the one before."""
        times = (checked_columns(events, "the packet").t for events in packets)
        return any(t.size and t.min() < self._latest.get(k, 0) for k, t in enumerate(times))

    def bin(self, packets: Sequence[Events], until_us: int | None = None) -> BinnedPacket:
        """One packet for each sample. The steps reach the last event, and `until_us` if given."""
        if self._counts is not None and len(packets) != len(self._counts):
            raise DataError(f"give {len(self._counts)} packets, one for each sample, as before")
        samples = [
            downsampled(checked_columns(events, "the packet"), self.binning.downsample)
            for events in packets
        ]
        sensor = self._sensor_for(samples)
        origins = {k: self.binning.origin(c.t) for k, c in enumerate(samples) if c.t.size}
        origins |= self._origins
        steps = [self._steps(columns, origins.get(k, 0)) for k, columns in enumerate(samples)]
        every = np.concatenate(steps)
        every = every[every >= 0]
        end = max(self._end, int(every.max(initial=0)) + 1)
        if until_us is not None and (origins or self.binning.start_us is not None):
            origin = min(origins.values(), default=self.binning.start_us or 0)
            end = max(end, -((origin - until_us) // self.binning.bin_us))
        # Even a packet without events gives a step: the last one again.
        start = min(int(every.min(initial=self._end)), self._end, end - 1)
        sensor.check_size(end - start)
        counts = np.zeros((len(packets), end - start, *self._shape), np.int16)
        kept = None
        if self._counts is not None and start < self._end:
            kept, reopened = np.split(self._counts, [start - self._start], axis=1)
            counts[:, : self._end - start] = reopened
        for row, columns, step in zip(counts, samples, steps, strict=True):
            sensor.add_events(row, columns, step - start, "the packet")
        is_absolute = any(origins[k] for k in origins.keys() - self._origins.keys())
        if is_absolute and self.binning.start_us is None:
            warn("the packets have an absolute clock, so steps count from the first event")
        self._origins, self._counts, self._start = origins, counts, start
        latest = {k: int(columns.t.max()) for k, columns in enumerate(samples) if columns.t.size}
        self._latest = self._latest | latest
        return BinnedPacket(counts, kept)

    @property
    def _end(self) -> int:
        return self._start + (0 if self._counts is None else self._counts.shape[1])

    def _steps(self, columns: Columns, origin: int) -> NDArray[np.int64]:
        step = self.binning.steps_of(columns.t, origin)
        early = step < 0 if self.binning.start_us is not None else np.zeros(len(step), bool)
        if early.any():
            warn(f"dropped {early.sum():,} events, which come before --start-us")
        if (late := ~early & (step < self._start)).any():
            warn(
                f"{late.sum():,} events came after their steps were over, and count in step "
                f"{self._start:,}; if the clock has started again, call reset()"
            )
            step[late] = self._start
        return step

    def _sensor_for(self, samples: Sequence[Columns]) -> Sensor:
        extent, had_both = Extent(), self._extent.has_both_polarities
        for columns in samples:
            extent.include(columns, "the packet")
        sensor = self._sensor or extent.sensor(self._shape)
        extent.check(sensor)
        for columns in samples:
            self._extent.include(columns, "the packet")
        if sensor.polarities == 1 and self._extent.has_both_polarities and not had_both:
            warn(ONE_CHANNEL)
        if any(columns.t.size for columns in samples):
            self._sensor = sensor
        return sensor
