"""Files from event cameras. faery decodes AEDAT 4 and Prophesee's formats."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pynq_snn.common import limits
from pynq_snn.common.extras import require
from pynq_snn.data.events import aedat
from pynq_snn.data.events.fields import Events, from_columns
from pynq_snn.storage.binary import Malformed, check_size

CAMERA_SUFFIXES = (".aedat", ".aedat4", ".dat", ".raw")

_AEDAT_4 = aedat.MAGIC + b"4"
_PROPHESEE_LINE = re.compile(rb"% [ -~\t]*\r?\n")
_PROPHESEE_KEY = re.compile(
    rb"^% (data file|evt|format|version|plugin_name|serial_number|integrator_name)\b", re.I | re.M
)
_EVT = re.compile(rb"^% (?:evt |format EVT)(2\.?1|2|3)", re.M)
# The type and size of the events of a .dat file: 2D events, or changes of contrast.
_DAT_STARTS = (b"\x00\x08", b"\x0c\x08")
_DAT_BYTES = 8
_EVT_BYTES = {b"2": 4, b"3": 2}
# Many headers give no size, and the decoders refuse an event outside it.
_ANY_SENSOR = {"dat": (1 << 14, 1 << 14), "evt": (1 << 11, 1 << 11)}
_EVENT = np.dtype([("x", np.uint16), ("y", np.uint16), ("t", np.int64), ("p", np.uint8)])


def is_camera_file(start: bytes) -> bool:
    """From a file's first bytes."""
    is_prophesee = start.startswith(b"% ") and _PROPHESEE_KEY.search(start)
    return start.startswith(aedat.MAGIC) or bool(is_prophesee)


def parse_camera_file(raw: bytes) -> Events:
    if raw.startswith(aedat.MAGIC) and not raw.startswith(_AEDAT_4):
        return aedat.parse_aedat(raw)
    if not is_camera_file(raw[:4096]):
        raise Malformed("it has neither an AEDAT header nor Prophesee's")
    kind, version = ("aedat", None) if raw.startswith(_AEDAT_4) else _prophesee_format(raw)
    decoders = require("faery.extension")
    packets, total = [np.zeros(0, _EVENT)], 0
    # The decoders take only a path, and these bytes may come from a zip or a pipe.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "recording")
        path.write_bytes(raw)
        for packet in _guarded(_packets(decoders, kind, version, path)):
            t, x, y, p = (packet[name] for name in packet.dtype.names or ())
            packets.append(from_columns({"x": x, "y": y, "t": t, "p": p > 0}).astype(_EVENT))
            total += packets[-1].nbytes
            check_size("decoded, it", total, limits.MAX_DATA_BYTES, "or more bytes")
    return np.concatenate(packets)


def _prophesee_format(raw: bytes) -> tuple[str, str]:
    end = 0
    while line := _PROPHESEE_LINE.match(raw, end):
        end = line.end()
        if line[0].rstrip() == b"% end":
            break
    if stated := _EVT.search(raw[:end]):
        if stated[1] not in _EVT_BYTES:
            raise Malformed("it is EVT 2.1. Convert it with metavision_file_to_dat")
        kind, version, rest = (
            "evt",
            f"evt{int(stated[1])}",
            (len(raw) - end) % _EVT_BYTES[stated[1]],
        )
    elif raw[end : end + 2] in _DAT_STARTS:
        kind, version, rest = "dat", "dat2", (len(raw) - end - 2) % _DAT_BYTES
    else:
        raise Malformed(
            "it is a Prophesee file, but no .dat file of camera events, and its header names no "
            "EVT version. Add the line '% evt 2.0' or '% evt 3.0' to it"
        )
    if rest:
        raise Malformed("it ends within an event, so it is incomplete")
    return kind, version


def _packets(decoders: Any, kind: str, version: str | None, path: Path) -> Iterator[Events]:
    if kind == "aedat":
        with decoders.aedat.Decoder(path) as decoder:
            cameras = [track.id for track in decoder.tracks() if track.data_type == "events"]
            if len(cameras) != 1:
                raise Malformed(f"it holds the events of {len(cameras)} cameras, and must hold one")
            yield from (packet for track, packet in decoder if track.id == cameras[0])
        return
    with getattr(decoders, kind).Decoder(path, _ANY_SENSOR[kind], version) as decoder:
        for packet in decoder:
            if kind == "dat" or "events" in packet:
                yield packet if kind == "dat" else packet["events"]


def _guarded(packets: Iterator[Events]) -> Iterator[Events]:
    try:
        yield from packets
    except (Malformed, KeyboardInterrupt, MemoryError, GeneratorExit):
        raise
    except BaseException as error:  # a panic in the decoder is no Exception
        raise Malformed(f"it is damaged or incomplete: {error}") from error
