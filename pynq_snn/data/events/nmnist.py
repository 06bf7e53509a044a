"""The five-byte events of N-MNIST and N-Caltech101."""

import numpy as np

from pynq_snn.data.events.fields import Events
from pynq_snn.errors import DataError

NMNIST_SUFFIXES = (".bin", ".bs2")

_EVENT = np.dtype([("x", np.uint8), ("y", np.uint8), ("t", np.int64), ("p", np.uint8)])
_EVENT_BYTES = 5
# In the format, this row marks an overflow of the clock and is not an event.
_OVERFLOW_ROW = 240
_OVERFLOW_US = 1 << 13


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
