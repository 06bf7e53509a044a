"""From bytes to rows of cells, however the text was saved."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain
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
        head, filled, characters = [], 0, 0
        for line in lines:
            head.append(line)
            filled += any(map(str.isalnum, line))
            characters += len(line) + 64  # so that blank lines count too
            if filled == HEAD_ROWS or characters > _LONGEST_LINE:
                break
        if declared := re.fullmatch(r'"?sep=([^"\n\0])"?\n', "".join(head[:1])):
            head[0] = "\n"
        last = [line for line in head if any(map(str.isalnum, line))][-5:]
        self.delimiter = declared[1] if declared else _sniff(last, decimal)
        self.lines: Iterator[str] = chain(head, lines)
        if self.delimiter == " ":
            comma = " " if _has_values_in_one_cell(last) else ","
            self.lines = (" ".join(line.replace(",", comma).split()) + "\n" for line in self.lines)
        self._dialect = csv.reader([], delimiter=self.delimiter, skipinitialspace=True).dialect
        self.fillers: list[CsvRow] = []
        self.rows = self._split()

    def _split(self) -> Iterator[CsvRow]:
        line, delimiter = 1, self.delimiter
        for text in self.lines:
            if '"' in text or text[:1].isspace() or (" " in text and f"{delimiter} " in text):
                cells, spanned = self._quoted(text, line)
            else:  # three times as fast
                cells, spanned = text.removesuffix("\n").split(delimiter), 1
            row = CsvRow(line, cells, len(cells))
            while cells and not cells[-1].strip():
                cells.pop()
            if all(map(_FILLER.fullmatch, cells)):
                self.fillers.append(row)
            else:
                yield row
            line += spanned

    def _quoted(self, text: str, line: int) -> tuple[list[str], int]:
        """A row's cells and lines. A cell may hold a line break, but not what looks like rows."""
        reader = csv.reader(chain([text], self.lines), self._dialect)
        try:
            cells = next(reader)
        except csv.Error as error:
            raise Malformed(f"line {line} is not CSV, or has an open quote") from error
        for cell in cells if reader.line_num > 1 else ():
            if "\n" in cell and cell.count(self.delimiter) >= len(cells) - 1:
                fault = f"a quote in line {line} stays open until line {line + reader.line_num - 1}"
                if any(map(is_number, cell.replace("\n", self.delimiter).split(self.delimiter))):
                    raise Malformed(f"{fault}. Close it, or remove it")
                warn(f"{fault}, so these lines are one row")
        return cells, reader.line_num


def _has_values_in_one_cell(lines: list[str]) -> bool:
    """Whether commas part a few columns, one of which holds many values parted by spaces."""
    commas = {line.count(",") for line in lines}
    return len(commas) == 1 and 0 < 8 * max(commas) < len(lines[-1].split())


def _lines(stream: IO[bytes], encoding: str) -> Iterator[str]:
    total, errors = 0, "surrogateescape" if encoding == "utf-8" else "strict"
    with io.TextIOWrapper(stream, encoding, errors) as text:
        while line := text.readline(_LONGEST_LINE + 1):
            total += len(line)
            check_size("a line of text", len(line), _LONGEST_LINE, "or more characters")
            check_size("the text", total, limits.MAX_DATA_BYTES, "or more characters")
            if not line.isascii():
                line = line.lstrip("\ufeff")  # joined files have a byte-order mark each
                if re.search("[\udc80-\udcff]", line):  # not UTF-8, so as Windows wrote it
                    line = line.encode(errors=errors).decode("cp1252", "replace")
            yield from (line,) if line.isascii() else re.split("[\x85\u2028]", line)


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
