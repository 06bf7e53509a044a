"""Finding the table in a text file: its title, its header, and its columns of numbers and text."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.data.cells import CsvRow, NumberParser, is_number, read_rows
from pynq_snn.data.labels import listed
from pynq_snn.data.request import ReadRequest
from pynq_snn.errors import warn
from pynq_snn.storage.binary import Malformed

LABEL_NAMES = {"label", "labels", "class", "classes", "target", "targets", "digit", "category"}
LABEL_NAMES |= {"classid", "classname", "labelid", "truelabel", "groundtruth", "ytrue", "y"}

_NO_VALUE = {"na", "null", "none", "div0"}
_HEAD_ROWS = 40
_BLOCK_VALUES = 1 << 16
_SURELY_NUMBERED = 16  # so many consecutive numbers are column names, not a sample
_TITLE_SHORTER = 16  # so many times shorter than the table, a row of numbers is a title
_EDGE = 2  # an index and a label may stand at either end of a row


@dataclass(frozen=True)
class _Block:
    """Some rows. Columns of bytes are kept as bytes, so that pixels take their own size."""

    is_byte: NDArray[np.bool_]
    narrow: NDArray[np.uint8]
    wide: NDArray[np.float64]

    @classmethod
    def of(cls, rows: list[list[float]]) -> _Block:
        values = np.array(rows, np.float64)
        is_byte = (np.rint(values.clip(0, 255)) == values).all(axis=0)
        return cls(is_byte, values[:, is_byte].astype(np.uint8), values[:, ~is_byte])

    def values(self) -> NDArray[np.float64]:
        values = np.empty((len(self.narrow), len(self.is_byte)), np.float64)
        values[:, self.is_byte], values[:, ~self.is_byte] = self.narrow, self.wide
        return values


@dataclass
class CsvTable:
    """Columns, each known by its position in the file."""

    header: list[str] | None
    numeric: list[int]
    text: dict[int, list[str]]
    rows: int = 0
    blocks: list[_Block] = field(default_factory=list)

    def name(self, column: int) -> str:
        return self.header[column] if self.header else ""

    def take(self, columns: Sequence[int]) -> NDArray[Any]:
        """Numeric columns as (rows, columns), in bytes if they all are bytes."""
        places = np.searchsorted(self.numeric, columns)
        are_bytes = all(block.is_byte[places].all() for block in self.blocks)
        values = np.empty((self.rows, len(columns)), np.uint8 if are_bytes else np.float64)
        start = 0
        for block in self.blocks:
            values[start : start + len(block.narrow)] = block.values()[:, places]
            start += len(block.narrow)
        return values


def plain_name(name: str) -> str:
    """A column's name without case, spaces or punctuation."""
    return "".join(filter(str.isalnum, name.casefold()))


def read_table(stream: IO[bytes], encoding: str, request: ReadRequest) -> CsvTable:
    """Read CSV and its relatives."""
    rows, delimiter = read_rows(stream, encoding, request.decimal)
    head = list(itertools.islice(rows, _HEAD_ROWS))
    if not head:
        raise Malformed("it is empty")
    header, start, width = _find_header(head, request.header)
    if start == len(head):
        raise Malformed("it has a header or a title, but no rows of data")
    table = _empty_table(header, head[start:], width)
    parser = NumberParser(request.decimal, delimiter)
    _fill(table, itertools.chain(head[start:], rows), width, parser)
    parser.check_doubts()
    if empty := [
        table.name(c) for c, cells in table.text.items() if table.name(c) and not any(cells)
    ]:
        warn(f"these columns are empty: {listed(empty)}")
    table.text = {column: cells for column, cells in table.text.items() if any(cells)}
    return table


def _find_header(head: list[CsvRow], has_header: bool | None) -> tuple[list[str] | None, int, int]:
    """Return the column names, where the data starts in `head`, and the table's width."""
    numbers = [sum(map(is_number, row.cells)) for row in head]
    votes: Counter[int] = Counter()
    for row, count in zip(reversed(head), reversed(numbers), strict=True):
        votes[len(row.cells)] += count + 1
    width = votes.most_common(1)[0][0]
    usual = max(n for row, n in zip(head, numbers, strict=True) if len(row.cells) == width)
    if usual:
        start = _first_numbers(head, numbers, usual, width)
        start += _names_columns(head, start, width, has_header)
    else:  # nothing but text, such as class names
        named = (place for place, row in enumerate(head[:5]) if _has_label_name(row))
        start = next(named, 0 if has_header else -1) + 1
    titles = [row for row in head[:start] if len(row.cells) >= max(width - 1, 1)]
    if not titles:
        return None, start, width
    # Of several rows, such as names and units, the header is the one that tells most apart.
    best = max(reversed(titles), key=lambda row: (_has_label_name(row), len(set(row.cells))))
    if _is_damaged_data(best, width) and best is titles[-1] and not has_header:
        return None, head.index(best), width
    below = range(head.index(best) + 1, start)
    start = next((place for place in below if _is_damaged_data(head[place], width)), start)
    names = [cell.strip() for cell in best.cells]
    names[0] = names[0].lstrip("# ")
    return [""] * (width - len(names)) + names, start, max(width, len(names))


def _first_numbers(head: list[CsvRow], numbers: list[int], usual: int, width: int) -> int:
    """The place of the first row that is mostly numbers, and not a short title."""
    for place, row in enumerate(head):
        if 2 * numbers[place] <= min(usual, len(row.cells)) or _is_comment(row, width):
            continue
        if len(row.cells) * _TITLE_SHORTER >= width:
            return place
        warn(f"line {row.line} has only {len(row.cells)} of {width:,} cells; took it for a title")
    raise Malformed("it has a header or a title, but no rows of data")


def _has_label_name(row: CsvRow) -> bool:
    return any(plain_name(cell) in LABEL_NAMES for cell in row.cells)


def _is_comment(row: CsvRow, width: int) -> bool:
    return row.cells[0].startswith("#") and len(row.cells) != width


def _is_damaged_data(row: CsvRow, width: int) -> bool:
    """Whether a row above the numbers is no header or title, but a sample with bad cells."""
    if len(row.cells) != width or _has_label_name(row):
        return False
    numbers = sum(map(is_number, row.cells))
    if _counts_up(row) and (numbers > 1 or width == 1 or not row.cells[0].strip()):
        return False
    return numbers > 0 or all(plain_name(cell) in _NO_VALUE for cell in row.cells)


def _names_columns(head: list[CsvRow], place: int, width: int, has_header: bool | None) -> bool:
    """Whether the first row of numbers is a header, as pandas writes for unnamed columns."""
    row = head[place]
    if has_header is not None:
        return has_header and not any(len(above.cells) >= width for above in head[:place])
    if not _counts_up(row):
        return False
    if _has_label_name(row) or not row.cells[0].strip() or width >= _SURELY_NUMBERED:
        return True
    if any(len(above.cells) >= width for above in head[:place]) or width <= _EDGE:
        return False
    raise Malformed(
        f"line {row.line} counts up, so it may be a header or a sample. "
        "Pass --header yes or --header no"
    )


def _counts_up(row: CsvRow) -> bool:
    """Whether a row is 0, 1, 2, ... or 1, 2, 3, ..., but for an index and a label."""
    cells = [cell.strip() for cell in row.cells]
    spare = _EDGE if len(cells) >= _SURELY_NUMBERED else 0
    cells = [cell for cell in cells if is_number(cell)]
    return bool(cells) and any(
        cells[skip : skip + len(cells) - spare]
        == [str(first + n) for n in range(len(cells) - spare)]
        for skip in range(spare + 1)
        for first in (0, 1)
    )


def _empty_table(header: list[str] | None, head: list[CsvRow], width: int) -> CsvTable:
    numeric: list[int] = []
    text: dict[int, list[str]] = {}
    for column in range(width):
        cells = [row.cells[column] for row in head if column < len(row.cells)]
        filled = [cell for cell in cells if cell.strip()]
        is_inner = header is None and _EDGE <= column < width - _EDGE
        are_numbers = bool(filled) and 2 * sum(map(is_number, filled)) >= len(filled)
        # Amid values without names, text or a lone empty cell is a lost value, not a column.
        if are_numbers or (is_inner and (filled or len(head) == 1)):
            numeric.append(column)
        else:
            text[column] = []
    return CsvTable(header, numeric, text)


def _fill(table: CsvTable, rows: Iterable[CsvRow], width: int, parser: NumberParser) -> None:
    values = _parsed(table, rows, width, parser)
    block_rows = max(1, _BLOCK_VALUES // width)
    while block := list(itertools.islice(values, block_rows)):
        table.blocks.append(_Block.of(block))
        table.rows += len(block)


def _parsed(
    table: CsvTable, rows: Iterable[CsvRow], width: int, parser: NumberParser
) -> Iterator[list[float]]:
    """Yield each row's numbers, and add its text to the table."""
    least = table.numeric[-1] + 1 if table.numeric else 1
    for row in rows:
        cells = row.cells
        if _is_comment(row, width):
            continue
        if not least <= len(cells) <= width:
            raise Malformed(
                f"line {row.line} has {len(cells):,} filled columns, but the table has {width:,}. "
                f"It starts with {cells[0][:40]!r}"
            )
        for column, texts in table.text.items():
            texts.append(cells[column].strip() if column < len(cells) else "")
        try:
            numbers = parser.parse(
                row.line, [cells[column] for column in table.numeric] if table.text else cells
            )
        except ValueError:
            numbers = [math.nan]
        if not math.isfinite(sum(numbers)):
            _refuse_bad_cell(table, row, parser)
        yield numbers


def _refuse_bad_cell(table: CsvTable, row: CsvRow, parser: NumberParser) -> None:
    for column in table.numeric:
        cell = row.cells[column]
        try:
            if math.isfinite(parser.parse(row.line, [cell])[0]):
                continue
        except ValueError:
            pass
        name = f" ({table.name(column)[:40]})" if table.name(column) else ""
        fault = f"has {cell[:40]!r}, which is not a finite number" if cell.strip() else "is empty"
        raise Malformed(f"line {row.line}, column {column + 1}{name}, {fault}")
