"""A sweep's CSV file, which is also all that it needs to resume."""

import csv
import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from pynq_snn.analysis.sweep.grid import AXES
from pynq_snn.data import csv_line
from pynq_snn.errors import FileError
from pynq_snn.network import Model
from pynq_snn.network.notes import ACTIVITY
from pynq_snn.storage.atomic import atomic_write, is_stream, locked
from pynq_snn.storage.description import describe

Row = dict[str, Any]

MEASURES = ("samples", "accuracy", "mean_steps", "spikes", "synaptic_updates", "digest")
# The first release had no fold, so that column comes last, and its files are read as unfolded.
COLUMNS = (*(axis for axis in AXES if axis not in ("fold", "on_chip")), *MEASURES, "source", "fold")
ENERGY = ("modelled_joules", "on_chip_accesses", "off_chip_accesses")
# A file has one of these only once a sweep has asked for it.
OPTIONAL_COLUMNS = ("levels", "on_chip", *ENERGY, "board", "cycles_from", "modelled_cycles")

_KEY = (*AXES, "levels", "board", "cycles_from")
_TEXT = ("digest", "source", "levels", "method")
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
        # No row depends on this note, which the first release's built-in networks lacked.
        notes = {name: text for name, text in network.notes.items() if name != ACTIVITY}
        description, arrays = describe(replace(network, notes=notes))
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
        # Padding hides how long a series is, where it ends in silence.
        checksum.update(np.array(getattr(data, "lengths", ()), "<i8").tobytes())
        return cls(checksum.hexdigest()[:_CHECKSUM_DIGITS], of_bytes, len(data))

    def gave(self, row: Row) -> bool:
        is_older = (row["source"], row["samples"]) == (self.checksum_of_bytes, self.samples)
        return is_older or row["source"] == self.checksum


class SweepRows:
    """The finished rows. Those of other grids over the same source are kept, even running ones.

    A point is given as the columns that tell it from the others.
    """

    def __init__(self, path: Path | None, source: SweepSource, points: Iterable[Row]) -> None:
        self._stream = path if path and is_stream(path) else None
        # Resolved once, since /dev/stdout leads nowhere after its file has been replaced.
        self._file = Path(os.path.realpath(path)) if path and not self._stream else None
        self._source = source
        self._rows: dict[tuple, Row | None] = dict.fromkeys(map(_key, points))
        self._written = b""
        self._save()

    def row(self, point: Row) -> Row | None:
        return self._rows[_key(point)]

    def add(self, point: Row, measures: Row) -> None:
        self._keep({**point, **measures, "source": self._source.checksum})
        if monotonic() - self._saved >= len(self._rows) // _ROWS_PER_SECOND_UNSAVED:
            self._save()

    def close(self) -> None:
        """A pipe cannot be rewritten, so it gets all its rows now."""
        if self._stream:
            self._write(self._stream)
        self._save()

    def _keep(self, row: Row) -> None:
        """A sweep without energy takes none away."""
        known = self._rows.get(_key(row))
        if not (known and has_energy(known)) or has_energy(row):
            self._rows[_key(row)] = row

    def _save(self) -> None:
        if self._file:
            with locked(self._file) as found:
                if found != self._written:
                    for row in _parse(found, self._file, self._source):
                        self._keep(row)
                self._write(self._file)
        self._saved = monotonic()

    def _write(self, path: Path) -> None:
        rows = list(filter(None, self._rows.values()))
        columns = [*COLUMNS, *(name for name in OPTIONAL_COLUMNS if any(name in r for r in rows))]
        lines = ([row.get(name) for name in columns] for row in rows)
        text = (csv_line(columns) + "".join(map(csv_line, lines))).encode()
        with atomic_write(path) as file:
            file.write(text)
        self._written = text


def has_energy(row: Row) -> bool:
    return row.get("modelled_joules") is not None


def _key(row: Row) -> tuple:
    return tuple(row.get(name) for name in _KEY)


def _parse(text: bytes, path: Path, source: SweepSource) -> list[Row]:
    remedy = "choose another output file, or delete this one"
    try:
        lines = list(filter(None, csv.reader(text.decode("utf-8-sig").splitlines())))
    except (UnicodeError, csv.Error) as error:
        raise FileError(f"{path} is not a sweep's CSV file ({error}); {remedy}") from error
    if lines and tuple(lines[0]) == COLUMNS[:-1]:
        lines = [list(COLUMNS), *([*line, "1"] for line in lines[1:])]
    header = lines[0] if lines else COLUMNS
    expected = [*COLUMNS, *(name for name in OPTIONAL_COLUMNS if name in header)]
    if list(header) != expected or any(len(line) != len(header) for line in lines):
        raise FileError(f"{path} is not a sweep's CSV file, or was edited; {remedy}")
    rows = [dict(zip(header, map(_value, header, line), strict=True)) for line in lines[1:]]
    if not all(map(source.gave, rows)):
        raise FileError(f"{path} holds a sweep of another network, data or labels; {remedy}")
    return [{**row, "source": source.checksum} for row in rows]


def _value(column: str, text: str) -> Any:
    for number in () if column in _TEXT else (int, float):
        with suppress(ValueError):
            return number(text)
    return text or None
