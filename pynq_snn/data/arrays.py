"""Readers of idx, .npy, .npz and CIFAR-10 binary files."""

from __future__ import annotations

import re
import struct
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common import limits
from pynq_snn.data.events import event_columns, from_columns
from pynq_snn.data.labels import listed
from pynq_snn.data.request import Contents, Labels, ReadRequest
from pynq_snn.errors import warn
from pynq_snn.storage.binary import (
    ArrayHeader,
    Malformed,
    check_size,
    read_array,
    read_npy_header,
)

CIFAR_RECORD_BYTES = 1 + 3 * 32 * 32

_IDX_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_IDX_MAX_AXES = 6
_CIFAR_CLASSES = 10
_SAMPLE_WORDS = {"x", "xs", "image", "images", "imgs", "data", "input", "inputs", "samples"}
_SAMPLE_WORDS |= {"features", "events", "frames", "img", "pixels", "spikes"}
_LABEL_WORDS = {"y", "ys", "label", "labels", "target", "targets", "ytrue", "lbl", "lbls"}
_SPLITS = ("", "test", "val", "valid", "validation", "train")


def is_idx(start: bytes) -> bool:
    """Whether a file starts as idx does."""
    magic = start[:4].ljust(4, b"\xff")
    return magic[:2] == b"\0\0" and magic[2] in _IDX_TYPES and 1 <= magic[3] <= _IDX_MAX_AXES


def read_idx(stream: IO[bytes]) -> NDArray[Any]:
    """Read MNIST's format."""
    magic = stream.read(4)
    if not is_idx(magic):
        raise Malformed("it is not an idx file")
    shape = struct.unpack(f">{magic[3]}I", stream.read(4 * magic[3]))
    return _read_within_limit(stream, ArrayHeader(shape, np.dtype(_IDX_TYPES[magic[2]])))


def read_npy(stream: IO[bytes]) -> NDArray[Any]:
    """Read one NumPy array, never a pickle."""
    return _read_within_limit(stream, read_npy_header(stream))


def _read_within_limit(stream: IO[bytes], header: ArrayHeader) -> NDArray[Any]:
    check_size(f"an array of shape {header.shape}", header.nbytes, limits.MAX_DATA_BYTES)
    return read_array(stream, header)


def idx_labels_beside(path: Path) -> Path | None:
    """Find t10k-labels-idx1-ubyte beside t10k-images-idx3-ubyte, gzipped or not."""
    name = path.name.lower().removesuffix(".gz")
    if "images" not in name:
        return None
    wanted = re.sub(r"idx\d", "idx1", name.replace("images", "labels"))
    matches = (
        other
        for other in sorted(path.parent.iterdir())
        if other.name.lower().removesuffix(".gz") == wanted and other.is_file()
    )
    return next(matches, None)


def read_cifar(raw: bytes) -> Contents:
    """Read a CIFAR-10 batch: records of one label byte and a channels-first image."""
    if len(raw) % CIFAR_RECORD_BYTES:
        raise Malformed(
            f"its {len(raw):,} bytes are neither N-MNIST events nor whole CIFAR-10 records of "
            f"{CIFAR_RECORD_BYTES:,} bytes. It may be truncated"
        )
    records = np.frombuffer(raw, np.uint8).reshape(-1, CIFAR_RECORD_BYTES)
    if records[:, 0].max() >= _CIFAR_CLASSES:
        raise Malformed(f"it is no CIFAR-10 batch: a record has label {records[:, 0].max()}")
    return Contents(records[:, 1:].reshape(-1, 3, 32, 32), records[:, 0], are_images=True)


def from_array(array: NDArray[Any], labels: Labels | None = None) -> Contents:
    """Take a structured array as one event recording, and any other as samples."""
    return Contents([array] if array.dtype.names else array, labels)


def as_labels(array: NDArray[Any]) -> Labels:
    """Take an array of text as class names."""
    if array.dtype.kind == "S":
        return [name.decode("utf-8", "replace") for name in array.ravel().tolist()]
    if array.dtype.kind == "U":
        # Through bytes, since NumPy does not check that the characters exist.
        raw = array.astype(array.dtype.newbyteorder("<")).ravel().view(f"V{array.itemsize}")
        return [name.decode("utf-32-le").rstrip("\0") for name in raw.tolist()]
    return array


class NamedArrays:
    """Arrays whose names tell samples from labels."""

    def __init__(self, keys: list[str], load: Callable[[str], Any]) -> None:
        self._keys, self._load = keys, load

    def read(self, request: ReadRequest) -> Contents:
        if request.key is None and (fields := event_columns(self._keys)):
            return Contents([from_columns({name: self.array(name) for name in fields})])
        key, partner = self.choose(request)
        labels = None if partner is None else as_labels(self.array(partner))
        return from_array(self.array(key), labels)

    def choose(self, request: ReadRequest) -> tuple[str, str | None]:
        """The names of the samples and of their labels."""
        key = self._present(self._samples_key(request))
        partner = self._labels_key(key)
        unused = [other for other in self._keys if other != key]
        if partner is None and unused and not (request.has_labels_file or request.training):
            warn(f"no array is named as the labels of {key!r}; not used: {listed(unused)}")
        return key, partner

    def read_labels(self, request: ReadRequest) -> Labels:
        if len(self._keys) == 1:
            return as_labels(self.array(self._keys[0]))
        key = self._labels_key(request.key or self._choose(_LABEL_WORDS, request) or "arr_0")
        if key is None:
            raise Malformed(f"none of its arrays ({listed(self._keys)}) is named as labels are")
        return as_labels(self.array(key))

    def array(self, key: str) -> NDArray[Any]:
        return self._load(self._present(key))

    def _present(self, key: str) -> str:
        if key not in self._keys:
            raise Malformed(f"it has no array {key!r}, only {listed(self._keys)}")
        return key

    def _samples_key(self, request: ReadRequest) -> str:
        if request.key is not None:
            return request.key
        if sorted(self._keys) == ["arr_0", "arr_1"]:
            return "arr_0"
        others = [
            key for key in self._keys if _word_and_split(key)[0] not in _LABEL_WORDS
        ] or self._keys
        key = others[0] if len(others) == 1 else self._choose(_SAMPLE_WORDS, request)
        if key is None:
            raise Malformed(
                f"it is not clear which of {listed(self._keys)} holds the samples. "
                "Name it with --key"
            )
        if len(self._named(_SAMPLE_WORDS, _SPLITS)) > 1:
            warn(f"reading the array {key!r}; --key picks another")
        return key

    def _labels_key(self, samples_key: str) -> str | None:
        if samples_key == "arr_0" and sorted(self._keys) == ["arr_0", "arr_1"]:
            return "arr_1"
        matches = self._named(_LABEL_WORDS, [_word_and_split(samples_key)[1]])
        if not matches and len(self._keys) == 2:  # such as x_test beside labels
            matches = self._named(_LABEL_WORDS, [""])
        return matches[0] if len(matches) == 1 else None

    def _choose(self, words: set[str], request: ReadRequest) -> str | None:
        for split in ("train", *_SPLITS) if request.training else _SPLITS:
            if matches := self._named(words, [split]):
                return matches[0] if len(matches) == 1 else None
        return None

    def _named(self, words: set[str], splits: Sequence[str]) -> list[str]:
        meanings = {key: _word_and_split(key) for key in self._keys}
        return [key for key, (word, split) in meanings.items() if word in words and split in splits]


class Npz(NamedArrays):
    """A NumPy archive."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        def load(key: str) -> NDArray[Any]:
            with archive.open(f"{key}.npy") as stream:
                return read_npy(stream)

        super().__init__([name[:-4] for name in archive.namelist() if name.endswith(".npy")], load)
        if not self._keys:
            raise Malformed("it is a zip without NumPy arrays")

    @staticmethod
    def matches(archive: zipfile.ZipFile) -> bool:
        names = archive.namelist()
        return bool(names) and all(name.endswith(".npy") and "/" not in name for name in names)


def _word_and_split(key: str) -> tuple[str, str]:
    """Split a name such as x_test, testX or test_images into its word and its split."""
    letters = re.sub(r"[\W_]", "", key.lower())
    split = max((split for split in _SPLITS if split in letters), key=len)
    return letters.replace(split, "", 1), split
