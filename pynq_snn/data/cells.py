"""From bytes to rows of cells, and from cells to numbers, however the text was saved."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

from pynq_snn.common import limits
from pynq_snn.data.request import Decimal
from pynq_snn.storage.binary import Malformed, check_size

_LONGEST_LINE = 1 << 23
_LINES_TO_SNIFF = 40
_DELIMITERS = ("\t", ";", ",", "|", " ")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(
    r"\s*(?:[-+\u2212]?(?:[.,]?\d[\d.,]*(?:e[-+\u2212]?\d+)?|nan|inf|infinity)|true|false)\s*",
    re.IGNORECASE,
)
# Thousands that are grouped beyond doubt: before a decimal mark of another kind, or by a space.
_GROUPED = re.compile(
    r"\s*[-+\u2212]?[1-9]\d{0,2}(?P<mark>[.,'\u2019\u00a0\u202f])\d{3}(?:(?P=mark)\d{3})*"
    r"(?P<fraction>(?!(?P=mark))[.,]\d+)?\s*"
)
_RULE = re.compile(r"[-=_*+:|`\s\x1a]*")  # a blank cell, or part of a line drawn across the table
_SPELLINGS = {"true": "1", "false": "0"}
# 1,234 and 1.234 are each a fraction in some countries and a thousand in others.
_DOUBTFUL = {
    mark: re.compile(rf"^ *[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}} *$", re.MULTILINE) for mark in ".,"
}


@dataclass(frozen=True)
class CsvRow:
    """The cells of a line that is not blank, without the empty ones at its end."""

    line: int
    cells: list[str]


def is_number(cell: str) -> bool:
    """Whether a cell is meant as a number, in any country's spelling."""
    return _NUMBER.fullmatch(cell) is not None or _GROUPED.fullmatch(cell) is not None


def text_encoding(start: bytes) -> str | None:
    """The encoding of a file that starts so, or None if it is not text."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > len(start) // 4 and 0 not in start[low::2]:
            return encoding
    return None if re.search(rb"[\x00-\x08]", start[:256]) else "utf-8"


def read_rows(
    stream: IO[bytes], encoding: str, decimal: Decimal | None
) -> tuple[Iterator[CsvRow], str]:
    """Return a text's rows, and the delimiter that was found."""
    lines = _lines(stream, encoding)
    head: list[str] = []
    filled = characters = 0
    for line in lines:
        head.append(line)
        filled += bool(line.strip())
        characters += len(line) + 64  # so that blank lines count too
        if filled == _LINES_TO_SNIFF or characters > _LONGEST_LINE:
            break
    declared = re.fullmatch(r'"?sep=([^"\n\0])"?\n', head[0]) if head else None
    if declared:
        head[0] = "\n"
    last = [line for line in head if line.strip()][-5:]
    delimiter = declared[1] if declared else _sniff(last, decimal)
    lines = itertools.chain(head, lines)
    if delimiter == " " and _has_values_in_one_cell(last):
        lines = (line.replace(",", " ") for line in lines)
    return _rows(lines, delimiter), delimiter


def _has_values_in_one_cell(lines: list[str]) -> bool:
    """Whether commas part a few columns, one of which holds many values parted by spaces."""
    commas = {line.count(",") for line in lines}
    return len(commas) == 1 and 0 < 8 * max(commas) < len(lines[-1].split())


def _lines(stream: IO[bytes], encoding: str) -> Iterator[str]:
    errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
    total = 0
    with io.TextIOWrapper(stream, encoding, errors) as text:
        while line := text.readline(_LONGEST_LINE + 1):
            total += len(line)
            check_size("a line of text", len(line), _LONGEST_LINE, "or more characters")
            check_size("the text", total, limits.MAX_DATA_BYTES, "or more characters")
            if line.isascii():
                yield line
            else:
                yield from re.split("[\x85\u2028]", _repaired(line))


def _repaired(line: str) -> str:
    """Read a line that is not UTF-8 as Windows wrote it."""
    try:
        line.encode()
    except UnicodeEncodeError:
        return line.encode(errors="surrogateescape").decode("cp1252", "replace")
    return line.lstrip("\ufeff")  # joined files have a byte-order mark each


def _sniff(lines: list[str], decimal: Decimal | None) -> str:
    """Choose the delimiter that leaves the most numbers."""
    starts = [re.sub(r'"[^"]*"', _quoted_stand_in, line[:2000]) for line in lines]

    def score(delimiter: str) -> tuple[int, bool]:
        if delimiter == "," and decimal == "comma" and not any('"' in line for line in lines):
            return -1, False
        rows = [line.split(None if delimiter == " " else delimiter) for line in starts]
        # A space may be part of a name, so it must show its worth in numbers.
        splits = delimiter != " " and 2 * sum(len(row) > 1 for row in rows) > len(rows)
        if delimiter == " " and any(sum(map(is_number, row)) < 2 for row in rows[-1:]):
            return -1, False
        return sum(is_number(cell) for row in rows for cell in row), splits

    return max(_DELIMITERS, key=score)


def _quoted_stand_in(match: re.Match[str]) -> str:
    return "0" if is_number(match[0][1:-1]) else "text"


def _rows(lines: Iterator[str], delimiter: str) -> Iterator[CsvRow]:
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    last_line = 0
    try:
        for cells in reader:
            while cells and not cells[-1].strip():
                cells.pop()
            if not all(_RULE.fullmatch(cell) for cell in cells):
                yield CsvRow(last_line + 1, cells)
            last_line = reader.line_num
    except csv.Error as error:
        raise Malformed(f"line {last_line + 1} is not CSV ({error})") from error


class NumberParser:
    """Turns cells into numbers, and keeps the evidence of what a point and a comma mean."""

    def __init__(self, decimal: Decimal | None, delimiter: str) -> None:
        self._grouping = {"point": ",", "comma": ".", None: None}[decimal]
        self._marks = "," if delimiter == "," else ".,"
        self._decimal_marks: set[str] = set()
        self._doubts: dict[str, tuple[int, str]] = {}

    def parse(self, line: int, cells: list[str]) -> list[float]:
        """Raises ValueError if a cell is no number."""
        try:
            return self._parse(line, cells)
        except ValueError:
            return self._parse(line, [self._without_sure_groups(cell) for cell in cells])

    def _without_sure_groups(self, cell: str) -> str:
        grouped = _GROUPED.fullmatch(cell)
        if grouped is None:
            return cell
        mark = grouped["mark"]
        is_sure = mark not in ".," or grouped["fraction"] or cell.count(mark) > 1
        return cell.replace(mark, "") if is_sure else cell

    def _parse(self, line: int, cells: list[str]) -> list[float]:
        text = "\n".join(cells)
        if "_" in text:  # which float() would skip
            raise ValueError(text)
        if self._grouping and self._grouping in text:
            cells = [self._ungrouped(cell) for cell in cells]
        if "," in text:
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            numbers = list(map(float, cells))
        except ValueError:
            plain = (cell.strip().lower().replace("\N{MINUS SIGN}", "-") for cell in cells)
            numbers = [float(_SPELLINGS.get(cell, cell)) for cell in plain]
        if self._grouping is None:
            self._weigh(line, text)
        return numbers

    def check_doubts(self) -> None:
        """Refuse a number whose meaning the rest of the file did not settle."""
        for mark, (line, cell) in self._doubts.items():
            if (self._decimal_marks or {"."}) != {mark}:
                raise Malformed(
                    f"line {line} has {cell!r}, in which {mark!r} may mark decimals or thousands. "
                    "Pass --decimal point or --decimal comma"
                )

    def _weigh(self, line: int, text: str) -> None:
        for mark in ".,":
            if mark not in text:
                continue
            doubtful = _DOUBTFUL[mark].findall(text) if mark in self._marks else []
            if doubtful:
                self._doubts.setdefault(mark, (line, doubtful[0].strip()))
            if text.count(mark) > len(doubtful):
                self._decimal_marks.add(mark)

    def _ungrouped(self, cell: str) -> str:
        mark = str(self._grouping)
        grouped = rf"\s*[-+\u2212]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([^{mark}\d]\d*)?\s*"
        if mark in cell and not re.fullmatch(grouped, cell):
            raise ValueError(cell)
        return cell.replace(mark, "")
