"""A sweep's CSV file, which is also all that it needs to resume."""

import csv
import hashlib
import json
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from pynq_snn.analysis.sweep.grid import AXES, Point
from pynq_snn.data import write_csv
from pynq_snn.errors import FileError
from pynq_snn.network import Model
from pynq_snn.storage.description import describe

Row = dict[str, Any]

MEASURES = ("samples", "accuracy", "mean_steps", "spikes", "synaptic_updates", "digest")
COLUMNS = (*AXES, *MEASURES, "source")

_HEXADECIMAL = ("digest", "source")
_FINGERPRINT_DIGITS = 16
_SAMPLES_HASHED_AT_ONCE = 64
# Each save rewrites the file, so a long grid of quick points saves less often.
_ROWS_PER_SECOND_UNSAVED = 1000


def fingerprint(
    network: Model, data: Any, labels: np.ndarray | None, pixel_max: float | None
) -> str:
    """Names the network, data and labels, so that one sweep never resumes from another's rows."""
    description, arrays = describe(network)
    checksum = hashlib.sha256(json.dumps(description, sort_keys=True).encode())
    if pixel_max is not None:
        checksum.update(repr(float(pixel_max)).encode())
    for array in (*arrays.values(), *(() if labels is None else (labels,))):
        checksum.update(np.ascontiguousarray(array).tobytes())
    for start in range(0, len(data), _SAMPLES_HASHED_AT_ONCE):
        checksum.update(np.asarray(data[start : start + _SAMPLES_HASHED_AT_ONCE]).tobytes())
    return checksum.hexdigest()[:_FINGERPRINT_DIGITS]


class SweepRows:
    """The finished rows. Those of an earlier grid over the same source are kept."""

    def __init__(self, path: Path | None, source: str, points: list[Point]) -> None:
        self._path, self._source = path, source
        self._rows: dict[tuple, Row | None] = dict.fromkeys(_key(p.columns()) for p in points)
        if path is not None and path.exists():
            self._rows.update((_key(row), row) for row in _read(path, source))
        self.save()

    def row(self, point: Point) -> Row | None:
        return self._rows[_key(point.columns())]

    def add(self, point: Point, measures: Row) -> None:
        row = {**point.columns(), **measures, "source": self._source}
        self._rows[_key(row)] = row
        if monotonic() - self._saved >= len(self._rows) // _ROWS_PER_SECOND_UNSAVED:
            self.save()

    def save(self) -> None:
        if self._path is not None:
            rows = ([row[name] for name in COLUMNS] for row in self._rows.values() if row)
            write_csv(self._path, COLUMNS, rows)
        self._saved = monotonic()


def _key(row: Row) -> tuple:
    return tuple(row[name] for name in AXES)


def _read(path: Path, source: str) -> list[Row]:
    remedy = "choose another output file, or delete this one"
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            lines = [line for line in csv.reader(file) if line]
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}") from error
    except (UnicodeError, csv.Error) as error:
        raise FileError(f"{path} is not a sweep's CSV file ({error}); {remedy}") from error
    if lines and (tuple(lines[0]) != COLUMNS or any(len(line) != len(COLUMNS) for line in lines)):
        raise FileError(f"{path} is not a sweep's CSV file, or was edited; {remedy}")
    rows = [dict(zip(COLUMNS, map(_value, COLUMNS, line), strict=True)) for line in lines[1:]]
    if any(row["source"] != source for row in rows):
        raise FileError(f"{path} holds a sweep of another network, data or labels; {remedy}")
    return rows


def _value(column: str, text: str) -> Any:
    for number in () if column in _HEXADECIMAL else (int, float):
        with suppress(ValueError):
            return number(text)
    return text or None
