"""Folders and zips that hold one file for each sample, and a sub-folder for each class."""

from __future__ import annotations

import functools
import io
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common import limits
from pynq_snn.data.arrays import Npz, read_npy
from pynq_snn.data.axes import squeezed
from pynq_snn.data.events import (
    CAMERA_SUFFIXES,
    NMNIST_SUFFIXES,
    event_columns,
    is_camera_file,
    looks_like_nmnist,
    parse_camera_file,
    parse_nmnist,
)
from pynq_snn.data.images import IMAGE_SUFFIXES, ImageReader
from pynq_snn.data.labels import class_name, listed
from pynq_snn.data.request import Contents, ReadRequest
from pynq_snn.data.tables.reading import read_table
from pynq_snn.data.tables.rows import text_encoding
from pynq_snn.data.tables.samples import samples_of
from pynq_snn.errors import DataError, warn
from pynq_snn.storage.binary import Malformed, check_size, read_member, reading

_SAMPLE_BYTES = 1 << 27
_KINDS = {
    "images": IMAGE_SUFFIXES,
    "recordings": set(NMNIST_SUFFIXES),
    "arrays": {".npy"},
    "camera files": set(CAMERA_SUFFIXES),
    ".npz files": {".npz"},
    "CSV files": {".csv"},
}
# These may as well hold notes or labels, so they are samples only where nothing else is.
_DOUBTFUL_KINDS = {"camera files", ".npz files", "CSV files"}
_SYSTEM_FILES = {"thumbs.db", "ehthumbs.db", "desktop.ini", "__macosx", "__pycache__", "icon\r"}
_SYSTEM_FILES |= {"$recycle.bin", "system volume information", "lost+found", "@eadir"}
_SPLITS = {"train", "training", "test", "testing", "val", "valid", "validation"}


@dataclass(frozen=True)
class _Entry:
    """A file, or a folder if it has nothing to read."""

    parts: tuple[str, ...]
    size: int = 0
    read: Callable[[], bytes] | None = None

    @property
    def name(self) -> str:
        return "/".join(self.parts)

    @property
    def kind(self) -> str | None:
        suffix = PurePosixPath(self.parts[-1]).suffix.lower()
        return next((kind for kind, suffixes in _KINDS.items() if suffix in suffixes), None)


def read_folder(folder: Path, request: ReadRequest) -> Contents:
    """Read the samples below a folder, in sorted order."""
    return _read(list(_walk(folder, (), frozenset())), folder, request)


def read_zip(archive: zipfile.ZipFile, path: Path, request: ReadRequest) -> Contents:
    """Read a zipped folder, without unpacking it to disk."""
    entries = []
    for member in archive.infolist():
        name = _member_name(member)
        parts = tuple(part for part in name.split("/") if part not in ("", "."))
        if parts and not any(map(_is_system_file, parts)):
            read = None if name.endswith("/") else functools.partial(read_member, archive, member)
            entries.append(_Entry(parts, member.file_size, read))
    return _read(entries, path, request)


def _member_name(member: zipfile.ZipInfo) -> str:
    name = member.filename.replace("\\", "/")
    try:  # many tools write UTF-8 without saying so
        return name if member.flag_bits & 0x800 else name.encode("cp437").decode()
    except UnicodeError:
        return name


def _is_system_file(name: str) -> bool:
    return name.startswith((".", "~$")) or name.lower() in _SYSTEM_FILES


def _walk(folder: Path, parts: tuple[str, ...], above: frozenset[Path]) -> Iterator[_Entry]:
    real = folder.resolve()
    if real in above:
        raise Malformed(f"{folder} is a link to a folder that contains it")
    for path in folder.iterdir():
        name = path.name
        if _is_system_file(name):
            continue
        if path.is_dir():
            yield _Entry((*parts, name))
            yield from _walk(path, (*parts, name), above | {real})
        elif path.is_file():
            yield _Entry((*parts, name), path.stat().st_size, path.read_bytes)
        else:
            raise Malformed(f"{path} is a broken link, or not an ordinary file")


def _read(entries: list[_Entry], root: Path, request: ReadRequest) -> Contents:
    entries.sort(key=lambda entry: tuple(map(class_name, entry.parts)))
    files = _sample_files([entry for entry in entries if entry.read])
    depth = _wrapping_depth(files, request)
    labels = _classes([file.parts[depth:] for file in files])
    folders = {
        entry.parts[depth]
        for entry in entries
        if len(entry.parts) > depth + bool(entry.read)
        and entry.parts[:depth] == files[0].parts[:depth]
    }
    wanted = files[: request.limit]
    check_size("it", sum(file.size for file in wanted), limits.MAX_DATA_BYTES)
    contents = _decode_all(wanted, root, request)
    # Beside numbered classes, an empty folder with another name is no class.
    are_numbers = all(name.isdecimal() for name in labels or ())
    empty = [] if are_numbers else sorted(folders - set(labels or ()))
    if empty and len(set(labels or ())) == request.outputs:
        empty = []
    return replace(
        contents,
        labels=labels,
        names=["/".join(file.parts[depth:]) for file in files],
        empty_classes=empty,
        has_file_per_sample=True,
    )


def _sample_files(files: list[_Entry]) -> list[_Entry]:
    kinds = {file.kind for file in files} - {None}
    if not kinds:
        found = f" Name one of its files: {listed([f.name for f in files])}" if files else ""
        raise Malformed(f"it holds no images, recordings or .npy files.{found}")
    kinds = kinds - _DOUBTFUL_KINDS or kinds - {"CSV files"} or kinds
    kind = max(sorted(map(str, kinds)), key=lambda kind: sum(f.kind == kind for f in files))
    if skipped := [file.name for file in files if file.kind != kind]:
        warn(f"skipped {len(skipped):,} file(s) that are not {kind}: {listed(skipped, 3)}")
    return [file for file in files if file.kind == kind]


def _wrapping_depth(files: list[_Entry], request: ReadRequest) -> int:
    """How many folders enclose everything, as when a folder is zipped, and so name no class."""
    common = files[0].parts[:-1]
    while any(file.parts[:-1][: len(common)] != common for file in files):
        common = common[:-1]
    depth = len(common)
    if depth and all(len(file.parts) == depth + 1 for file in files):
        name = class_name(common[-1])
        is_label = name.isdecimal() and int(name) < (request.outputs or 1000)
        return depth - (is_label or name in map(class_name, request.classes or ()))
    return depth


def _classes(paths: list[tuple[str, ...]]) -> list[str] | None:
    loose = [path[0] for path in paths if len(path) == 1]
    if len(loose) == len(paths):
        return None
    if loose:
        raise Malformed(
            f"it has class folders, but {listed(loose, 3)} in none of them. Move or remove these"
        )
    names = sorted({path[0] for path in paths})
    if sum(name.lower() in _SPLITS for name in names) > 1:
        raise Malformed(f"its folders {listed(names)} are splits, not classes. Name one of them")
    return [path[0] for path in paths]


def _decode_all(files: list[_Entry], root: Path, request: ReadRequest) -> Contents:
    samples, images, total = [], ImageReader(request), 0
    for file in files:
        with reading(root / file.name, DataError):
            samples.append(_decode(file, request, images))
            _check_alike(samples[-1], samples[0], files[0])
        total += samples[-1].nbytes
        check_size("decoded, it", total, limits.MAX_DATA_BYTES, "or more bytes")
    if files[0].kind == "images":
        return images.stacked(samples)
    if samples[0].dtype.names:
        return Contents(samples)
    return Contents(np.stack([sample.reshape(samples[0].shape) for sample in samples]))


def _decode(file: _Entry, request: ReadRequest, images: ImageReader) -> NDArray[Any]:
    check_size("it", file.size, _SAMPLE_BYTES)
    raw = file.read() if file.read else b""
    if file.kind == "images":
        return images.from_bytes(raw)
    if file.kind == "arrays":
        return read_npy(io.BytesIO(raw))
    if is_camera_file(raw[:4096]) or file.kind == "camera files":
        return parse_camera_file(raw)
    if file.kind == ".npz files":
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            samples = Npz(archive).read(replace(request, has_labels_file=True)).samples
        return samples[0] if isinstance(samples, list) else samples
    if file.kind == "CSV files":
        whole = replace(request, row_limit=None)
        table = read_table(io.BytesIO(raw), text_encoding(raw[:512]) or "utf-8", whole)
        if not event_columns(column.name for column in table.numeric):
            raise Malformed("it holds no events x, y, t and p. To read a table, name the file")
        return samples_of(table, request).samples[0]
    if not raw:
        warn(f"{file.name} is empty, and was read as a recording without events")
    elif not looks_like_nmnist(raw):
        raise Malformed("it is no N-MNIST recording. If it is a CIFAR-10 batch, name the file")
    return parse_nmnist(raw, file.name)


def _check_alike(sample: NDArray[Any], first: NDArray[Any], first_file: _Entry) -> None:
    if sample.dtype.names and first.dtype.names:
        return
    if first_file.kind == "images":
        is_alike = sample.shape[1:] == first.shape[1:]
    else:
        is_alike = squeezed(sample.shape) == squeezed(first.shape) and sample.dtype == first.dtype
    if not is_alike:
        raise Malformed(
            f"it holds {sample.dtype} of shape {sample.shape}, but {first_file.name} holds "
            f"{first.dtype} of shape {first.shape}. All samples must be alike"
        )
