"""From bytes to rows of cells, however the text was saved."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import IO, NamedTuple

from pynq_snn.common import limits
from pynq_snn.data.request import Decimal
from pynq_snn.data.tables.table import is_number
from pynq_snn.errors import warn
from pynq_snn.storage.binary import Malformed, check_size

HEAD_ROWS = 40  # which show the delimiter, the header and what each column holds
_LONGEST_LINE = 1 << 23
_DELIMITERS = ("\t", ";", ",", "|", " ")
_QUOTED = re.compile(r'"([^"]*)"')
_FILLER = re.compile(r"[-\u2013\u2014=_*+:|`\s\x1a]*")  # a blank cell, a dash, or part of a rule


class CsvRow(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at its end
    length: int  # with them


def text_encoding(start: bytes) -> str | None:
    """The encoding of a file that starts so, or None if it is not text."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be"):
        if start.startswith("\ufeff".encode(encoding)):
            return encoding
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > len(start) // 4 and 0 not in start[low::2]:
            return encoding
    return None if re.search(rb"[\x00-\x08]", start[:256]) else "utf-8"


class CsvText:
    """`rows` yields the rows that hold something, and sets those that hold only filler aside."""

    def __init__(self, stream: IO[bytes], encoding: str, decimal: Decimal | None) -> None:
        lines = _lines(stream, encoding)
        head: list[str] = []
        filled = characters = 0
        for line in lines:
            head.append(line)
            filled += not _FILLER.fullmatch(line.replace(",", "").replace(";", ""))
            characters += len(line) + 64  # so that blank lines count too
            if filled == HEAD_ROWS or characters > _LONGEST_LINE:
                break
        if declared := re.fullmatch(r'"?sep=([^"\n\0])"?\n', "".join(head[:1])):
            head[0] = "\n"
        last = [line for line in head if any(map(str.isalnum, line))][-5:]
        self.delimiter = declared[1] if declared else _sniff(last, decimal)
        self.lines: Iterator[str] = itertools.chain(head, lines)
        if self.delimiter == " ":
            comma = " " if _has_values_in_one_cell(last) else ","
            self.lines = (" ".join(line.replace(",", comma).split()) + "\n" for line in self.lines)
        self.fillers: list[CsvRow] = []
        self.rows = self._split()

    def _split(self) -> Iterator[CsvRow]:
        reader = csv.reader(self.lines, delimiter=self.delimiter, skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                row = CsvRow(line, cells, len(cells))
                if reader.line_num > line:
                    self._check_quotes(row, reader.line_num)
                while cells and not cells[-1].strip():
                    cells.pop()
                if not all(map(_FILLER.fullmatch, cells)):
                    yield row
                else:
                    self.fillers.append(row)
                line = reader.line_num + 1
        except csv.Error as error:
            raise Malformed(f"line {line} is not CSV ({error}). Is a quote open?") from error

    def _check_quotes(self, row: CsvRow, last_line: int) -> None:
        """A quoted cell may hold a line break, but not what looks like further rows."""
        for cell in row.cells:
            if "\n" in cell and cell.count(self.delimiter) >= row.length - 1:
                fault = f"a quote in line {row.line} stays open until line {last_line}"
                if any(map(is_number, cell.replace("\n", self.delimiter).split(self.delimiter))):
                    raise Malformed(f"{fault}. Close it, or remove it")
                warn(f"{fault}, so these lines are one row")


def _has_values_in_one_cell(lines: list[str]) -> bool:
    """Whether commas part a few columns, one of which holds many values parted by spaces."""
    commas = {line.count(",") for line in lines}
    return len(commas) == 1 and 0 < 8 * max(commas) < len(lines[-1].split())


def _lines(stream: IO[bytes], encoding: str) -> Iterator[str]:
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    total = 0
    with io.TextIOWrapper(stream, encoding, errors) as text:
        while line := text.readline(_LONGEST_LINE + 1):
            total += len(line)
            check_size("a line of text", len(line), _LONGEST_LINE, "or more characters")
            check_size("the text", total, limits.MAX_DATA_BYTES, "or more characters")
            yield from (line,) if line.isascii() else re.split("[\x85\u2028]", _repaired(line))


def _repaired(line: str) -> str:
    """Read a line that is not UTF-8 as Windows wrote it."""
    if re.search("[\udc80-\udcff]", line):
        line = line.lstrip("\ufeff").encode(errors="surrogateescape").decode("cp1252", "replace")
    return line.lstrip("\ufeff")  # joined files have a byte-order mark each


def _sniff(lines: list[str], decimal: Decimal | None) -> str:
    """Choose the delimiter that leaves the most numbers."""
    starts = [_QUOTED.sub(lambda cell: "0" if is_number(cell[1]) else "a", x[:2000]) for x in lines]

    def score(delimiter: str) -> tuple[int, bool]:
        if delimiter == "," and decimal == "comma" and not any('"' in line for line in lines):
            return -1, False
        rows = [line.split(None if delimiter == " " else delimiter) for line in starts]
        splits = delimiter != " " and 2 * sum(len(row) > 1 for row in rows) > len(rows)
        # A space may be part of a name, so it must part more numbers than tabs alone do.
        by_tabs = sum(map(is_number, "".join(starts[-1:]).split("\t")))
        if delimiter == " " and rows and sum(map(is_number, rows[-1])) <= max(1, by_tabs):
            return -1, False
        return sum(is_number(cell) for row in rows for cell in row), splits

    return max(_DELIMITERS, key=score)
