"""A sweep's CSV file, which is also all that it needs to resume."""

import csv
import hashlib
import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from pynq_snn.analysis.sweep.grid import AXES, Point
from pynq_snn.data import csv_line
from pynq_snn.errors import FileError
from pynq_snn.network import Model
from pynq_snn.storage.atomic import atomic_write, is_stream, locked
from pynq_snn.storage.description import describe

Row = dict[str, Any]

MEASURES = ("samples", "accuracy", "mean_steps", "spikes", "synaptic_updates", "digest")
# The first release had no fold, so that column comes last, and its files are read as unfolded.
COLUMNS = (*(axis for axis in AXES if axis != "fold"), *MEASURES, "source", "fold")

_HEXADECIMAL = ("digest", "source")
_CHECKSUM_DIGITS = 16
_SAMPLES_HASHED_AT_ONCE = 64
# Each save rewrites the file, so a long grid of quick points saves less often.
_ROWS_PER_SECOND_UNSAVED = 1000


@dataclass(frozen=True)
class SweepSource:
    """Identifies the network, data and labels, so that no sweep resumes from another's rows."""

    checksum: str
    # The first release left out the data's shape and type. Its rows count if their samples agree.
    checksum_of_bytes: str
    samples: int

    @classmethod
    def of(
        cls, network: Model, data: Any, labels: np.ndarray | None, pixel_max: float | None
    ) -> "SweepSource":
        description, arrays = describe(network)
        checksum = hashlib.sha256(json.dumps(description, sort_keys=True).encode())
        if pixel_max is not None:
            checksum.update(repr(float(pixel_max)).encode())
        for array in (*arrays.values(), *(() if labels is None else (labels,))):
            checksum.update(np.ascontiguousarray(array).tobytes())
        for start in range(0, len(data), _SAMPLES_HASHED_AT_ONCE):
            checksum.update(np.asarray(data[start : start + _SAMPLES_HASHED_AT_ONCE]).tobytes())
        of_bytes = checksum.hexdigest()[:_CHECKSUM_DIGITS]
        for array in (data,) if labels is None else (data, labels):
            checksum.update(f"{array.dtype.str}{array.shape}".encode())
        return cls(checksum.hexdigest()[:_CHECKSUM_DIGITS], of_bytes, len(data))

    def gave(self, row: Row) -> bool:
        is_older = (row["source"], row["samples"]) == (self.checksum_of_bytes, self.samples)
        return is_older or row["source"] == self.checksum


class SweepRows:
    """The finished rows. Those of other grids over the same source are kept, even running ones."""

    def __init__(self, path: Path | None, source: SweepSource, points: list[Point]) -> None:
        self._stream = path if path and is_stream(path) else None
        # Resolved once, since /dev/stdout leads nowhere after its file has been replaced.
        self._file = Path(os.path.realpath(path)) if path and not self._stream else None
        self._source = source
        self._rows: dict[tuple, Row | None] = dict.fromkeys(_key(p.columns()) for p in points)
        self._written = b""
        self._save()

    def row(self, point: Point) -> Row | None:
        return self._rows[_key(point.columns())]

    def add(self, point: Point, measures: Row) -> None:
        row = {**point.columns(), **measures, "source": self._source.checksum}
        self._rows[_key(row)] = row
        if monotonic() - self._saved >= len(self._rows) // _ROWS_PER_SECOND_UNSAVED:
            self._save()

    def close(self) -> None:
        """A pipe cannot be rewritten, so it gets all its rows now."""
        if self._stream:
            self._write(self._stream)
        self._save()

    def _save(self) -> None:
        if self._file:
            with locked(self._file) as found:
                if found != self._written:
                    rows = _parse(found, self._file, self._source)
                    self._rows.update((_key(row), row) for row in rows)
                self._write(self._file)
        self._saved = monotonic()

    def _write(self, path: Path) -> None:
        rows = ([row[name] for name in COLUMNS] for row in self._rows.values() if row)
        text = "".join(map(csv_line, [COLUMNS, *rows])).encode()
        with atomic_write(path) as file:
            file.write(text)
        self._written = text


def _key(row: Row) -> tuple:
    return tuple(row[name] for name in AXES)


def _parse(text: bytes, path: Path, source: SweepSource) -> list[Row]:
    remedy = "choose another output file, or delete this one"
    try:
        lines = list(filter(None, csv.reader(text.decode("utf-8-sig").splitlines())))
    except (UnicodeError, csv.Error) as error:
        raise FileError(f"{path} is not a sweep's CSV file ({error}); {remedy}") from error
    if lines and tuple(lines[0]) == COLUMNS[:-1]:
        lines = [list(COLUMNS), *([*line, "1"] for line in lines[1:])]
    if lines and (tuple(lines[0]) != COLUMNS or any(len(line) != len(COLUMNS) for line in lines)):
        raise FileError(f"{path} is not a sweep's CSV file, or was edited; {remedy}")
    rows = [dict(zip(COLUMNS, map(_value, COLUMNS, line), strict=True)) for line in lines[1:]]
    if not all(map(source.gave, rows)):
        raise FileError(f"{path} holds a sweep of another network, data or labels; {remedy}")
    return [{**row, "source": source.checksum} for row in rows]


def _value(column: str, text: str) -> Any:
    for number in () if column in _HEXADECIMAL else (int, float):
        with suppress(ValueError):
            return number(text)
    return text or None
