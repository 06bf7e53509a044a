"""The .snn file: a zip of network.json, its arrays, and their checksums."""

from __future__ import annotations

import functools
import hashlib
import json
import os
import struct
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common import limits
from pynq_snn.errors import FileError
from pynq_snn.network import Model
from pynq_snn.storage.atomic import atomic_write
from pynq_snn.storage.binary import (
    NPY_MAGIC,
    ZIP_MAGIC,
    ArrayHeader,
    Malformed,
    Readable,
    check_size,
    open_zip,
    read_array,
    read_member,
    read_npy_header,
    reading,
)
from pynq_snn.storage.description import build, declared_arrays, describe, format_number

_DESCRIPTION = "network.json"
_CHECKSUMS = "SHA256SUMS"
_TEXT_BYTES = 4 << 20  # of the description, the checksums and the zip's directory, each
_PIECE_BYTES = 1 << 20
_UNIX = 3


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model atomically. The same model gives the same bytes."""
    description, arrays = describe(model)
    text = _json_bytes({"format": format_number(description), "model": description})
    members: dict[str, list[Any]] = {_DESCRIPTION: [text]}
    for name, array in arrays.items():
        members[name] = [_npy_header(array), array.reshape(-1).view(np.uint8)]
    with atomic_write(path) as file, reading(path, FileError, "write"):
        check_size("its description", len(text), _TEXT_BYTES)
        unpacked = sum(len(part) for parts in members.values() for part in parts)
        check_size("unpacked, it", unpacked + _TEXT_BYTES, limits.MAX_UNPACKED_BYTES)
        with zipfile.ZipFile(file, "w") as archive:
            lines = [f"{_write(archive, name, parts)}  {name}\n" for name, parts in members.items()]
            _write(archive, _CHECKSUMS, ["".join(lines).encode()])
        check_size("it", file.tell() if file.seekable() else 0, limits.MAX_FILE_BYTES)


def _json_bytes(document: object) -> bytes:
    text = json.dumps(document, indent=1, allow_nan=False)
    if len(text) >= _TEXT_BYTES:
        text = json.dumps(document, separators=(",", ":"))
    return f"{text}\n".encode()


def _npy_header(array: NDArray[Any]) -> bytes:
    """NumPy's own padding differs between its versions, and with it the file's bytes would."""
    text = repr({"descr": array.dtype.str, "fortran_order": False, "shape": array.shape})
    text += " " * (-(len(text) + 11) % 64) + "\n"
    return NPY_MAGIC + struct.pack("<BBH", 1, 0, len(text)) + text.encode()


def _write(archive: zipfile.ZipFile, name: str, parts: list[Any]) -> str:
    """Add a member that carries no trace of the time or the system. Return its checksum."""
    member = zipfile.ZipInfo(name, date_time=(1980, 1, 1, 0, 0, 0))
    member.compress_type = zipfile.ZIP_DEFLATED
    member.create_system = _UNIX
    member.external_attr = 0o100644 << 16
    checksum = hashlib.sha256()
    with archive.open(member, "w") as stream:
        for part in parts:
            checksum.update(part)
            for start in range(0, len(part), _PIECE_BYTES):
                stream.write(part[start : start + _PIECE_BYTES])
    return checksum.hexdigest()


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model. Nothing in the file is run, and nothing outside it is read."""
    with reading(path, FileError):
        _check_outside(Path(path))
        with open_zip(path, directory_bytes=_TEXT_BYTES) as archive:
            return _read_model(archive)


def _check_outside(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise Malformed("it is a folder or a device, not a .snn file")
    check_size("it", path.stat().st_size, limits.MAX_FILE_BYTES)
    with path.open("rb") as file:
        start = file.read(64)
    if not start:
        raise Malformed("it is empty")
    if start.startswith(b"version https://git-lfs"):
        raise Malformed("it is only a Git LFS pointer. Fetch the file with `git lfs pull`")
    if not start.startswith(ZIP_MAGIC):
        raise Malformed("it is not a .snn file. `pynq-snn convert` makes one from a model")


def _read_model(archive: zipfile.ZipFile) -> Model:
    members = [member for member in archive.infolist() if not member.filename.endswith("/")]
    check_size("unpacked, it", sum(m.file_size for m in members), limits.MAX_UNPACKED_BYTES)
    text = _read_text(archive, _DESCRIPTION)
    # A newer format may keep its checksums in another way, so its number is read first.
    document = _parse(text)
    checksums = _read_checksums(archive)
    _verify(_DESCRIPTION, hashlib.sha256(text).hexdigest(), checksums)
    if document.keys() != {"format", "model"}:
        raise Malformed(f"{_DESCRIPTION} must hold a format and a model, and nothing else")
    headers = declared_arrays(document["model"])
    _check_members([member.filename for member in members], {_DESCRIPTION, _CHECKSUMS, *headers})
    return build(document["model"], functools.partial(_read_array, archive, headers, checksums))


def _read_text(archive: zipfile.ZipFile, name: str) -> bytes:
    if name not in archive.namelist():
        raise Malformed(f"it has no {name}, so it is incomplete or not a .snn file")
    member = archive.getinfo(name)
    check_size(f"its {name}", member.file_size, _TEXT_BYTES)
    return read_member(archive, member)


def _parse(text: bytes) -> dict[str, Any]:
    document = json.loads(text.decode(), object_pairs_hook=_without_repeats)
    number = document.get("format") if isinstance(document, dict) else None
    if type(number) is not int or number < 1:
        raise Malformed(f"its {_DESCRIPTION} gives no format number")
    # A number above the one that this version would write stands for something it does not know.
    if number > 1 and number > format_number(document.get("model")):
        raise Malformed(f"it has the newer format version {number}. Upgrade pynq_snn")
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) != len(pairs):
        raise Malformed(f"its {_DESCRIPTION} gives a field twice")
    return fields


def _read_checksums(archive: zipfile.ZipFile) -> dict[str, str]:
    lines = _read_text(archive, _CHECKSUMS).decode().splitlines()
    return {name: checksum for checksum, _, name in (line.partition("  ") for line in lines)}


def _verify(name: str, checksum: str, checksums: dict[str, str]) -> None:
    if checksums.get(name) != checksum:
        raise Malformed(f"{name} does not match its checksum: the file was altered or is damaged")


def _check_members(names: list[str], expected: set[str]) -> None:
    if missing := sorted(expected - set(names)):
        raise Malformed(f"{missing[0][:60]!r} is missing from it")
    if len(names) != len(expected):
        extra = min(set(names) - expected, default="a second copy of a member")
        raise Malformed(f"it was altered: {extra[:60]!r} does not belong in it")


class _ChecksummedStream:
    """A stream that keeps the checksum of what has been read from it."""

    def __init__(self, stream: Readable) -> None:
        self._stream = stream
        self.checksum = hashlib.sha256()

    def read(self, size: int, /) -> bytes:
        piece = self._stream.read(size)
        self.checksum.update(piece)
        return piece


def _read_array(
    archive: zipfile.ZipFile, headers: dict[str, ArrayHeader], checksums: dict[str, str], name: str
) -> NDArray[Any]:
    with archive.open(name) as member:
        stream = _ChecksummedStream(member)
        if read_npy_header(stream) != headers[name]:
            raise Malformed(f"it was altered: {name} is not the array that it describes")
        array = read_array(stream, headers[name])
    _verify(name, stream.checksum.hexdigest(), checksums)
    return array
