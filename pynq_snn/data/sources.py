"""Choosing the reader for a file by what it holds, since names are often wrong."""

from __future__ import annotations

import contextlib
import gzip
import io
import json
import os
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, cast

from numpy.typing import NDArray

from pynq_snn.common import limits
from pynq_snn.data import arrays, events, folders, images, objects
from pynq_snn.data.request import Contents, Labels, ReadRequest
from pynq_snn.data.tables.labels import labels_of
from pynq_snn.data.tables.reading import read_table
from pynq_snn.data.tables.rows import text_encoding
from pynq_snn.data.tables.samples import samples_of
from pynq_snn.data.tables.table import Column
from pynq_snn.errors import DataError
from pynq_snn.storage.binary import NPY_MAGIC, Malformed, check_size, open_zip, reading

_START_BYTES = 512
_ZIP_DIRECTORY_BYTES = 16 << 20  # enough for about 200,000 files
_HDF5_BYTES = (1 << 31) - 1
_JSON_BYTES = 1 << 28  # parsed, it takes about ten times as much
_GZIP_MAGIC = b"\x1f\x8b\x08"
_ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
_PICKLE = "it is a Python pickle, which could run code. Save the arrays with numpy.savez"
_UNPACK = "it is an archive. Unpack it, and name the file or folder inside"
_SPREADSHEET = "it is a spreadsheet. Save it as CSV"
_UNREAD_STARTS = {
    **dict.fromkeys([b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"], _PICKLE),
    **dict.fromkeys([b"\xfd7zXZ", b"BZh9", b"7z\xbc\xaf", b"Rar!"], _UNPACK),
    b"\xd0\xcf\x11\xe0": _SPREADSHEET,
    b"version https://git-lfs": "it is only a Git LFS pointer. Fetch the file with `git lfs pull`",
}
_UNREAD_MEMBERS = {
    "[Content_Types].xml": _SPREADSHEET,
    "content.xml": _SPREADSHEET,
    "data.pkl": _PICKLE,
    "SHA256SUMS": "it is a network, not data",
}


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def read_samples(path: Path, request: ReadRequest) -> Contents:
    """Read any file or folder of samples, as it was stored."""
    with reading(path, DataError):
        if path.is_dir():
            return folders.read_folder(path, request)
        with _opened(path) as (stream, start):
            if start.startswith(_ZIP_MAGIC):
                return _read_zip(stream, path, request)
            return _read_stream(stream, start, path, request)


def read_labels(path: Path, request: ReadRequest, keys: Sequence[Column]) -> tuple[Labels, bool]:
    """Return a file's labels, and whether they were matched to the samples by one of `keys`."""
    with reading(path, DataError), _opened(path) as (stream, start):
        if start.startswith(_ZIP_MAGIC):
            with _as_zip(stream, path) as archive:
                return arrays.Npz(archive).read_labels(request), False
        if start.startswith(NPY_MAGIC):
            return arrays.as_labels(arrays.read_npy(stream)), False
        if arrays.is_idx(start):
            return arrays.read_idx(stream), False
        if (document := _json(stream, start, path)) is not None:
            return objects.read_object_labels(document, request, keys)
        table = read_table(stream, _encoding(start), replace(request, header=None, row_limit=None))
        return labels_of(table, request.label_column, keys)


def read_arrays(path: Path, keys: Sequence[str]) -> list[NDArray[Any]]:
    """Read the named arrays of an .npz file."""
    with reading(path, DataError), open_zip(path, directory_bytes=_ZIP_DIRECTORY_BYTES) as archive:
        return [arrays.Npz(archive).array(key) for key in keys]


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tuple[IO[bytes], bytes]]:
    """Open a file, through gzip if need be. Yield it with its first bytes."""
    with contextlib.ExitStack() as stack:
        check_size("it", path.stat().st_size, limits.MAX_DATA_BYTES)
        stream: IO[bytes] = stack.enter_context(path.open("rb"))
        if not stream.seekable():  # a pipe, as in `pynq-snn run NET <(zcat ...)`
            stream = io.BytesIO(_read_all(stream))
        if _peek(stream).startswith(_GZIP_MAGIC):
            stream = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream)))
        yield stream, _peek(stream)


def _peek(stream: IO[bytes]) -> bytes:
    start = stream.read(_START_BYTES)
    stream.seek(0)
    return start


def _read_all(stream: IO[bytes]) -> bytes:
    if isinstance(stream, gzip.GzipFile):  # nothing says how large it would grow
        raise Malformed("only idx, .npy, CSV and HDF5 files are read through gzip. Unpack it first")
    whole = io.BytesIO()
    while piece := stream.read(1 << 20):
        whole.write(piece)
        check_size("it", whole.tell(), limits.MAX_DATA_BYTES, "or more bytes")
    return whole.getvalue()


def _as_zip(stream: IO[bytes], path: Path) -> contextlib.AbstractContextManager[zipfile.ZipFile]:
    """A pipe cannot be opened again, but its bytes are in memory by now."""
    source = stream if isinstance(stream, io.BytesIO) else path
    return open_zip(source, directory_bytes=_ZIP_DIRECTORY_BYTES)


def _read_zip(stream: IO[bytes], path: Path, request: ReadRequest) -> Contents:
    with _as_zip(stream, path) as archive:
        if arrays.Npz.matches(archive) and path.suffix.lower() != ".zip":
            return arrays.Npz(archive).read(request)
        for name in archive.namelist()[:32]:
            if cause := _UNREAD_MEMBERS.get(name.rpartition("/")[2]):
                raise Malformed(cause)
        return folders.read_zip(archive, path, request)


def _read_stream(stream: IO[bytes], start: bytes, path: Path, request: ReadRequest) -> Contents:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if start.startswith(NPY_MAGIC):
        return arrays.from_array(arrays.read_npy(stream))
    if events.is_camera_file(start):
        return Contents([events.parse_camera_file(_read_all(stream))], names=[path.name])
    if start.startswith(events.HDF5_MAGIC):
        # Seeking backwards in a gzip stream starts it again.
        whole = (
            io.BytesIO(stream.read(_HDF5_BYTES)) if isinstance(stream, gzip.GzipFile) else stream
        )
        return Contents(*events.read_heidelberg(whole, request.limit))
    # N-MNIST and CIFAR records have no mark of their own, and may start as anything else does.
    if suffix in (".bin", *events.NMNIST_SUFFIXES) and start and "idx" not in path.name:
        raw = _read_all(stream)
        if events.looks_like_nmnist(raw):
            return Contents([events.parse_nmnist(raw, path.name)], names=[path.name])
        return arrays.read_cifar(raw)
    if arrays.is_idx(start):
        samples = arrays.read_idx(stream)
        if samples.ndim == 1 and len(samples) != request.size:
            raise Malformed("it holds labels, not samples. Pass it with --labels")
        return Contents(samples, labels_file=arrays.idx_labels_beside(path))
    if images.is_image(start, suffix):
        reader = images.ImageReader(request)
        return replace(reader.stacked([reader.from_bytes(_read_all(stream))]), names=[path.name])
    if (document := _json(stream, start, path)) is not None:
        return objects.read_object(document, replace(request, time_first=False))
    return samples_of(read_table(stream, _encoding(start), request), request)


def _json(stream: IO[bytes], start: bytes, path: Path) -> Any:
    """A JSON document, or a list of those on its lines. None for a table with a [title]."""
    encoding = _encoding(start)
    if not start.decode(encoding, "ignore").lstrip("\ufeff \t\r\n").startswith(("[", "{")):
        return None
    is_named = "json" in "".join(path.suffixes[-2:]).lower()
    raw = stream.read(_JSON_BYTES + 1)
    stream.seek(0)
    if is_named:
        check_size("its JSON", len(raw), _JSON_BYTES, "or more bytes")
    text = raw.decode(encoding, "replace").lstrip("\ufeff")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        with contextlib.suppress(json.JSONDecodeError):
            return [json.loads(line) for line in text.split("\n") if line.strip()]
        if is_named:
            raise Malformed(f"it is not JSON: {error}") from None
        return None


def _encoding(start: bytes) -> str:
    """The encoding of a file that can only be text, or else the reason why it is not read."""
    for magic, cause in _UNREAD_STARTS.items():
        if start.startswith(magic):
            raise Malformed(cause)
    if start[257:262] == b"ustar":
        raise Malformed(_UNPACK)
    encoding = text_encoding(start)
    if encoding is None:
        raise Malformed(
            "it is damaged, or none of idx, .npy, .npz, CSV, JSON, a CIFAR-10 or N-MNIST .bin, "
            "a camera's recording, an image or a zipped folder"
        )
    return encoding
