"""Bounded reading of zip archives and .npy arrays, which may be damaged or far too large."""

from __future__ import annotations

import contextlib
import io
import math
import os
import struct
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from pynq_snn.errors import DataError, MissingExtraError, SnnError

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGIC = b"PK"

_PIECE_BYTES = 1 << 20
_NPY_HEADER_BYTES = 10_000
_MAX_AXES = 16
# What zipfile, gzip and zlib raise on damaged input. RuntimeError stands for an encrypted member.
_DAMAGE = (zipfile.BadZipFile, zlib.error, struct.error, EOFError, ValueError, RuntimeError)


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


class Malformed(Exception):
    """Why a file cannot be read, for `reading` to report under the file's name."""


@contextlib.contextmanager
def reading(
    name: str | os.PathLike[str], error_type: type[SnnError], verb: str = "read"
) -> Iterator[None]:
    """Report whatever goes wrong in reading the named file as `error_type`."""
    prefix = f"cannot {verb} {os.fspath(name)}"
    try:
        yield
    except (DataError, MissingExtraError):
        raise
    except (Malformed, SnnError) as error:
        raise error_type(f"{prefix}: {error}") from None
    except MemoryError:
        raise error_type(f"{prefix}: it does not fit in this machine's memory") from None
    except OSError as error:
        raise error_type(f"{prefix}: {error.strerror or error}") from error
    except (*_DAMAGE, OverflowError) as error:
        raise error_type(f"{prefix}: it is truncated or damaged ({error})") from error


def check_size(what: str, size: int, limit: int, unit: str = "bytes") -> None:
    """Refuse something past its limit."""
    if size > limit:
        raise Malformed(f"{what} has {size:,} {unit}; the limit is {limit:,}")


class _ZipSource(io.BufferedReader):
    """A file that bounds zipfile's one read of the directory, before it parses every entry."""

    largest_read: int | None = None

    def read(self, size: int | None = -1, /) -> bytes:
        if self.largest_read is not None and size is not None:
            check_size("its list of files", size, self.largest_read)
        return super().read(size)


@contextlib.contextmanager
def open_zip(
    source: str | os.PathLike[str] | io.BytesIO, *, directory_bytes: int
) -> Iterator[zipfile.ZipFile]:
    """Open a zip whose members can all be unpacked in bounded pieces."""
    raw: Any = source if isinstance(source, io.BytesIO) else io.FileIO(os.fspath(source))
    with _ZipSource(raw) as file:
        file.largest_read = directory_bytes
        with zipfile.ZipFile(file) as archive:
            file.largest_read = None
            for member in archive.infolist():
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise Malformed(f"{member.filename} is packed by a method other than deflate")
            yield archive


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Unpack no more than the size that the member states, which a bare read() would."""
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)


@dataclass(frozen=True)
class ArrayHeader:
    """What a file says of the array that follows."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fortran_order: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize


def read_npy_header(stream: Readable) -> ArrayHeader:
    """Read the header of a .npy file that holds no Python objects."""
    if stream.read(len(NPY_MAGIC)) != NPY_MAGIC:
        raise Malformed("it is not a NumPy array")
    major, _ = struct.unpack("BB", stream.read(2))
    if major not in (1, 2, 3):
        raise Malformed(f"its .npy version, {major}, is unknown")
    length = int.from_bytes(stream.read(2 if major == 1 else 4), "little")
    if length > _NPY_HEADER_BYTES:
        raise Malformed("its array header is damaged")
    framed = io.BytesIO(struct.pack("<I", length) + stream.read(length))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about headers that Python 2 wrote
            shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(framed)
    except (ValueError, TypeError, LookupError, SyntaxError, tokenize.TokenError) as error:
        raise Malformed("its array header is truncated or damaged") from error
    if dtype.hasobject:
        raise Malformed(
            "it holds pickled Python objects, which could run code. Save a numeric array instead"
        )
    if len(shape) > _MAX_AXES or min(shape, default=0) < 0 or dtype.shape or not dtype.itemsize:
        raise Malformed("its array header is damaged")
    return ArrayHeader(tuple(map(int, shape)), dtype, fortran_order)


def read_array(stream: Readable, header: ArrayHeader) -> NDArray[Any]:
    """Read the rest of a stream as the array that `header` describes, with no second copy."""
    raw = np.empty(header.nbytes, np.uint8)
    filled = 0
    while filled < raw.size:
        piece = stream.read(min(_PIECE_BYTES, raw.size - filled))
        if not piece:
            raise Malformed(
                f"it is truncated: an array of shape {header.shape} takes {raw.size:,} bytes, "
                f"but only {filled:,} are there"
            )
        raw[filled : filled + len(piece)] = np.frombuffer(piece, np.uint8)
        filled += len(piece)
    if stream.read(1):  # which also makes gzip and zip verify their checksums
        raise Malformed(f"there is more after the array of shape {header.shape} that it declares")
    return raw.view(header.dtype).reshape(header.shape, order="F" if header.fortran_order else "C")
