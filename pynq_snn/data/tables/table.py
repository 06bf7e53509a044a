"""A table's columns, with numbers in any country's spelling. A bad cell matters once it is used."""

import contextlib
import functools
import math
import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pynq_snn.storage.binary import Malformed

LABEL_NAMES = {"label", "labels", "class", "classes", "target", "targets", "digit", "category"}
LABEL_NAMES |= {"classid", "classname", "labelid", "truelabel", "groundtruth", "ytrue", "y"}
ID_NAMES = {"index", "idx", "id", "unnamed0", "row", "no", "sample", "imageid", "sampleid"}
ID_NAMES |= {"name", "file", "filename", "path", "filepath", "image"}
TIME_NAMES = {"t", "ts", "time", "timestamp", "step", "times", "timems", "timeus", "seconds"}
KNOWN_NAMES = LABEL_NAMES | ID_NAMES | TIME_NAMES

_CLOCK_NAME = re.compile(r"time|elapsed|^t?(s|ms|us|ns|secs?|seconds|millis|micros)$")
_SIGN = r"[-+\u2212]?"
_DIGITS = rf"(\d+([.,]\d*)?|[.,]\d+)(e{_SIGN}\d+)?"
_NUMBER = re.compile(rf"(?i){_SIGN}({_DIGITS}|(?a:nan|inf|infinity))|(?a:true|false)")
_GROUPS = r"[1-9]\d{0,2}(?P<mark>[.,'\u2019\u00a0\u202f])\d{3}(?:(?P=mark)\d{3})*"
_GROUPED = re.compile(rf"{_SIGN}{_GROUPS}(?P<fraction>(?!(?P=mark))[.,]\d*)?")
# 1,234 and 1.234 are each a fraction in some countries and a thousand in others.
_DOUBTFUL = {mark: re.compile(rf"(?m)^ *[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}} *$") for mark in ".,"}
_BYTES = {f"{byte}{end}": byte for byte in range(256) for end in ("", ".0")}
_BYTES |= {"false": 0, "False": 0, "FALSE": 0, "true": 1, "True": 1, "TRUE": 1}


def plain(name: str) -> str:
    """A column's name without case, spaces or punctuation."""
    return name and "".join(filter(str.isalnum, name.casefold()))


def is_number(cell: str) -> bool:
    """Whether a cell is meant as a number, as a date or a version is not."""
    try:
        return cell in _BYTES or (isinstance(float(cell), float) and "_" not in cell)
    except ValueError:
        return bool(_NUMBER.fullmatch(cell := cell.strip()) or _GROUPED.fullmatch(cell))


def _respelt(cell: str, grouping: str | None) -> str:
    """Without the marks that surely group thousands, or "nan" if it is no number."""
    cell = cell.strip().lower().replace("\N{MINUS SIGN}", "-")
    if grouped := _GROUPED.fullmatch(cell):
        mark = grouped["mark"]
        if mark == grouping or mark not in ".," or grouped["fraction"] or cell.count(mark) > 1:
            cell = cell.replace(mark, "")
    is_sound = _NUMBER.fullmatch(cell) and not (grouping and grouping in cell)
    return str(_BYTES.get(cell, cell)) if is_sound else "nan"


class Column:
    """Holds `text`, or else `numbers`, with NaN for each cell that is no number."""

    def __init__(self, place: int, name: str | None, text: list[str] | None = None) -> None:
        """`name` is None in a table without a header."""
        self.place, self.name, self.text, self.plain = place, name or "", text, plain(name or "")
        self.is_id = self.plain in ID_NAMES or (name is not None and not (self.plain or place))
        self.is_index = self.is_id or self.plain in TIME_NAMES
        self.is_clock = self.plain in TIME_NAMES or bool(name and _CLOCK_NAME.search(self.plain))
        self.values: array = array("B")  # bytes while they all are, so pixels take their own size
        self.bad: dict[int, str] = {}  # by row, the cells that are no finite number
        self.long: dict[int, str] = {}  # and those with more digits than a float holds
        self.decimal_marks = ""
        self.doubts: dict[str, tuple[int, str]] = {}  # by mark, a row and a cell such as 1,234

    def __str__(self) -> str:
        return f"column {self.name[:40]!r}" if self.name else f"column {self.place + 1}"

    @property
    def numbers(self) -> np.ndarray:
        return np.asarray(self.values)

    @functools.cached_property
    def cells(self) -> list[str]:
        written = self.bad | self.long
        spelt = (written.get(k, str(n).removesuffix(".0")) for k, n in enumerate(self.values))
        return self.text or list(spelt)

    @property
    def counts_rows(self) -> bool:
        starts_so = not self.text and len(self.numbers) > 1 and self.numbers[0] in (0, 1)
        return starts_so and bool((np.diff(self.numbers.astype(np.float64)) == 1).all())

    def extend(self, cells: Sequence[str], decimal: str | None, delimiter: str) -> None:
        """Add the cells of further rows, and the evidence of what their marks mean."""
        if self.text is not None:
            return self.text.extend(map(str.strip, cells))
        if cells[0] in _BYTES and self.values.typecode == "B":
            with contextlib.suppress(KeyError):
                return self.values.frombytes(bytes(map(_BYTES.__getitem__, cells)))
        text, grouping = "\n".join(cells), decimal and ("." if decimal == "comma" else ",")
        try:
            if "_" in text or (grouping and grouping in text):  # which float() would misread
                raise ValueError(text)
            pointed = [cell.replace(",", ".") for cell in cells] if "," in text else cells
            numbers = array("d", list(map(float, pointed)))
        except ValueError:
            text = "\n".join([_respelt(cell, grouping) for cell in cells])
            numbers = array("d", map(float, text.replace(",", ".").split()))
        for mark in "" if decimal else ".," if "," in text else ".":
            found = () if (mark, delimiter) == (".", ",") else _DOUBTFUL[mark].findall(text)
            if found and mark not in self.doubts:
                row = len(self.values) + text.split("\n").index(found[0])
                self.doubts[mark] = row, found[0].strip()
            if mark not in self.decimal_marks and text.count(mark) > len(found):
                self.decimal_marks += mark
        return self.add_numbers(numbers, cells)

    def add_numbers(self, numbers: array, cells: Sequence | np.ndarray) -> None:
        if not abs(total := sum(numbers)) < 2**53:
            rows = np.flatnonzero(np.abs(numbers) >= 2**53).tolist()
            self.long |= {len(self.values) + row: str(cells[row]).strip() for row in rows}
        if not math.isfinite(total):
            rows = np.flatnonzero(~np.isfinite(numbers)).tolist()
            self.bad |= {len(self.values) + row: str(cells[row]).strip() for row in rows}
        elif all(map(float.is_integer, numbers)) and 0 <= min(numbers) <= max(numbers) < 256:
            numbers = array("B", np.asarray(numbers).astype(np.uint8).tobytes())
        if numbers.typecode != self.values.typecode:
            self.values, numbers = array("d", self.values), array("d", numbers)
        self.values += numbers


@dataclass
class DataTable:
    columns: list[Column]
    lines: list[int]  # where each row stands in its source
    has_header: bool = True
    unit: str = "line"
    empty_lines: list[int] = field(default_factory=list)  # amid the rows, and as wide as they are
    unread: int = 0  # rows beyond a limit

    @property
    def numeric(self) -> list[Column]:
        return [column for column in self.columns if column.text is None]

    def where(self, row: int, column: Column) -> str:
        name = f" ({column.name[:40]})" if column.name else ""
        return f"{self.unit} {self.lines[row]}, column {column.place + 1}{name},"

    def take(self, columns: Sequence[Column]) -> np.ndarray:
        """Columns as (rows, columns), in bytes if they all are bytes."""
        faults = [(min(c.bad), c) for c in columns if c.bad]
        faults += [(int(np.argmin([*map(is_number, c.text)])), c) for c in columns if c.text]
        if faults:
            row, column = min(faults, key=lambda fault: fault[0])
            cell = column.cells[row]
            fault = f"has {cell[:40]!r}, which is not a finite number" if cell else "is empty"
            raise Malformed(f"{self.where(row, column)} {fault}")
        used, every = ("".join(c.decimal_marks for c in each) for each in (columns, self.columns))
        marks = set(used or every or ".")
        for mark, (row, cell) in (doubt for column in columns for doubt in column.doubts.items()):
            if marks != {mark}:
                doubt = f"{self.unit} {self.lines[row]} has {cell!r}, in which {mark!r} may mark"
                fix = "Pass --decimal point or --decimal comma"
                raise Malformed(f"{doubt} decimals or thousands. {fix}")
        kind = "B" if all(column.values.typecode == "B" for column in columns) else "d"
        parts = (c.values if c.values.typecode == kind else array(kind, c.values) for c in columns)
        whole = np.frombuffer(bytearray().join(parts), kind)
        return np.ascontiguousarray(whole.reshape(len(columns), len(self.lines)).T)
