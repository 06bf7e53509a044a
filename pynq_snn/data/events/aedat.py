"""AEDAT 2 and 3.1, the formats of jAER and cAER, as in CIFAR10-DVS and DVS Gesture."""

import re
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.data.events.fields import Events, from_columns
from pynq_snn.errors import warn
from pynq_snn.storage.binary import Malformed

MAGIC = b"#!AER-DAT"

# A first event may start with "#" too, so a line of the header must be text.
_HEADER = re.compile(rb"(?:#[^\x00-\x08\x0a\x0e-\x1f]*\n)+")
_END_OF_HEADER = re.compile(rb"#(?:!END-HEADER|End Of ASCII Header)\r?\n")
_CHIP = re.compile(rb"AEChip:\s*(\S+)")
_RECORD = np.dtype([("address", ">u4"), ("t", ">u4")])
# A DAVIS sets these bits in the address of a frame's sample, or of an external event.
_DAVIS_OTHER = 1 << 31 | 1 << 10
_DVS128_OTHER = 1 << 15
# Type, source, event size, offset of the time, overflows of the time, capacity, events, valid ones.
_PACKET = struct.Struct("<hhiiiiii")
_POLARITY_PACKET = 1


def parse_aedat(raw: bytes) -> Events:
    header = _HEADER.match(raw)
    text = header[0] if header else b""
    if end := _END_OF_HEADER.search(text):
        text = text[: end.end()]
    version = text[len(MAGIC) :].partition(b"\n")[0].strip().decode("ascii", "replace")
    body = memoryview(raw)[len(text) :]
    if version == "2.0":
        chip = _CHIP.search(text)
        return _version_2(body, chip[1].decode("ascii", "replace") if chip else "")
    if version in ("3.0", "3.1"):
        return _version_3(body)
    raise Malformed(f"it is AEDAT {version[:8]!r}, and only versions 2, 3 and 4 are read")


def _version_2(body: memoryview, chip: str) -> Events:
    if len(body) % _RECORD.itemsize:
        raise Malformed("it ends within an event, so it is incomplete")
    records = np.frombuffer(body, _RECORD)
    address, t = records["address"].astype(np.int64), _unwrapped(records["t"])
    is_davis = "davis" in chip.lower()
    if not (is_davis or "128" in chip):
        if chip or address.max(initial=0) >> 16:
            raise Malformed(
                f"its sensor, {chip or 'which it does not name'}, is no DVS128 or DAVIS, so its "
                "addresses are unknown. Decode it with its own tool, and save x, y, t and p as .npz"
            )
        warn("the AEDAT 2 file names no sensor, so it was read as from a DVS128")
    is_event = address & (_DAVIS_OTHER if is_davis else _DVS128_OTHER) == 0
    address, t = address[is_event], t[is_event]
    if is_davis:
        x, y, p = address >> 12 & 0x3FF, address >> 22 & 0x1FF, address >> 11 & 1
    else:
        x, y, p = address >> 1 & 0x7F, address >> 8 & 0x7F, address & 1
    warn(
        "tools differ in how they mirror and turn AEDAT 2 events; x, y and polarity were taken as "
        "stored. If the network was trained through Tonic or SpikingJelly, pass their data set"
    )
    return _events(x, y, t, p)


def _unwrapped(times: NDArray[Any]) -> NDArray[np.int64]:
    """The 32-bit clock wraps after 71 minutes."""
    steps = np.diff(times.astype(np.uint32)).view(np.int32)
    return np.cumsum(np.concatenate([times[:1], steps]), dtype=np.int64)


def _version_3(body: memoryview) -> Events:
    packets, place = [_events(*np.zeros((4, 0), np.int64))], 0
    while place < len(body):
        start = place + _PACKET.size
        if start > len(body):
            raise Malformed("it ends within a packet, so it is incomplete")
        kind, _, size, _, overflows, capacity, count, _ = _PACKET.unpack_from(body, place)
        place = start + capacity * size
        if kind < 0:
            raise Malformed("its packets are compressed. Save it again in the raw format")
        if size < 1 or not 0 <= count <= capacity or place > len(body):
            raise Malformed("a packet is damaged, or the file is incomplete")
        if kind == _POLARITY_PACKET:
            if size != _RECORD.itemsize:
                raise Malformed(f"a packet is damaged: its events have {size} bytes")
            words = np.frombuffer(body, "<u4", 2 * count, start).astype(np.int64).reshape(-1, 2)
            data, t = words[words[:, 0] & 1 == 1].T  # the lowest bit marks a valid event
            packets.append(
                _events(data >> 17, data >> 2 & 0x7FFF, t + (overflows << 31), data >> 1 & 1)
            )
    return np.concatenate(packets)


def _events(
    x: NDArray[np.int64], y: NDArray[np.int64], t: NDArray[np.int64], p: NDArray[np.int64]
) -> Events:
    return from_columns(
        {"x": x.astype(np.uint16), "y": y.astype(np.uint16), "t": t, "p": p.astype(np.uint8)}
    )
