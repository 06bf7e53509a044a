"""Finding the table in a text file. Each line is data, the header, announced, or an error."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice, product, zip_longest
from typing import IO

from pynq_snn.data.labels import listed
from pynq_snn.data.request import ReadRequest
from pynq_snn.data.tables.rows import HEAD_ROWS, CsvRow, CsvText
from pynq_snn.data.tables.table import KNOWN_NAMES, LABEL_NAMES, Column, DataTable, is_number, plain
from pynq_snn.errors import warn
from pynq_snn.storage.binary import Malformed

_NO_VALUE = re.compile(r"[^\w%°]*|#[^a-z\s]+|(?i:n\W?a\W?|null|none)")
_DIGIT = re.compile(r"\d")
_BLOCK_ROWS, _BLOCK_VALUES = 1000, 1 << 16
_SURELY_NUMBERED = 16  # so many consecutive numbers are column names, not a sample
_TITLE_SHORTER = 16  # so many times shorter than the table, a row of numbers is a title
_EDGE = 2  # an index and a label may stand at either end of a row


def read_table(stream: IO[bytes], encoding: str, request: ReadRequest) -> DataTable:
    """Read CSV and its relatives, in blocks of rows and column by column."""
    text = CsvText(stream, encoding, request.decimal)
    if not (head := list(islice(text.rows, HEAD_ROWS))):
        raise Malformed("it is empty")
    header, start, width = _find_header(head, request)
    table = DataTable(_columns(header, head[start:], width), [], has_header=header is not None)
    width, skipped = len(table.columns), [row.line for row in head[:start] if row is not header]
    rows = islice(_data(table, chain(head[start:], text.rows), skipped), request.row_limit)
    while block := list(islice(rows, min(max(HEAD_ROWS, _BLOCK_VALUES // width), _BLOCK_ROWS))):
        for column, cells in zip(table.columns, zip(*block, strict=True), strict=True):
            column.extend(cells, request.decimal, text.delimiter)
    if not table.lines:
        raise Malformed("it has a header or a title, but no rows of data")
    rest = islice(filter(str.strip, text.lines), None if request.has_labels_file else 1)
    table.unread = sum(1 for _ in rest)  # only a file of labels needs their true number
    for line, filler, length in text.fillers:
        is_inside = (header.line if header else table.lines[0]) < line < table.lines[-1]
        is_heading = line < table.lines[0] and any(len(cell) not in (1, 2) for cell in filler)
        table.empty_lines += [line] * (is_inside and length >= width and not is_heading)
        # Amid a single column, even a blank line may be a missing value.
        skipped += [line] * bool(filler or length > 1 or (is_inside and width == 1))
    if skipped:
        lines = f"line{'s' * (len(skipped) > 1)} {listed(sorted(skipped), 20)}"
        warn(f"skipped {lines} (a title, units, a comment or empty cells)")
    if empty := [c.name for c in table.columns if c.name and c.text and not any(c.text)]:
        warn(f"these columns are empty: {listed(empty)}")
    table.columns = [c for c in table.columns if not c.text or any(c.text)]
    return table


def _find_header(head: list[CsvRow], request: ReadRequest) -> tuple[CsvRow | None, int, int]:
    """Return the row of column names, where the data starts in `head`, and the table's width."""
    counts = [sum(map(is_number, row.cells)) for row in head]
    votes: Counter[int] = Counter()
    for row, count in zip(reversed(head), reversed(counts), strict=True):
        votes[len(row.cells)] += count + 1
    width = votes.most_common(1)[0][0]
    usual, typical = max((n, k) for k, n in enumerate(counts) if len(head[k].cells) == width)
    numeric = [k for k, cell in enumerate(head[typical].cells) if is_number(cell)]
    if usual:  # the data starts no later than the first row that is mostly numbers
        full = (k for k, row in enumerate(head) if 2 * counts[k] > min(usual, len(row.cells)))
        long = (k for k in full if head[k].length * _TITLE_SHORTER >= width)
        start = next((k for k in long if not _is_comment(head[k], width)), typical)
        start += _names_columns(head, start, width, request.header)
    else:  # nothing but text, such as class names
        named = (place for place, row in enumerate(head[:5]) if _has_label_name(row))
        start = next(named, 0 if request.header else -1) + 1
    known = KNOWN_NAMES.union(map(plain, request.columns or ()))

    def rank(row: CsvRow) -> tuple[int, ...]:
        """Names stand below a comment or a title in words, and above their units."""
        names, phrases = set(map(plain, row.cells)), sum(" " in c.strip() for c in row.cells)
        is_prose = 2 * phrases > len(row.cells) or row.cells[0].startswith("#")
        order = row.length == head[typical].length, not is_prose, row.line * (1 if is_prose else -1)
        return len(names & known), min(len(names), width), *order

    wide = [row for row in head[:start] if len(row.cells) >= max(width - 1, 1)]
    if not request.header:
        wide = [r for r in wide if len(set(r.cells)) >= min(width, 2) and not _is_data(r, numeric)]
    header = max(wide, key=rank) if len(wide) > 1 else next(iter(wide), None)
    for place in reversed(range(head.index(header) + 1 if header else 0, start)):
        row = head[place]
        # Where the samples have a date or a name with digits, units have none.
        pairs = zip(row.cells, head[typical].cells, strict=False)
        is_named = any(_DIGIT.search(a) and _DIGIT.search(b) and not is_number(b) for a, b in pairs)
        least, most = (0, max(width, header.length)) if header else (width, width)
        fits = least <= len(row.cells) <= most and row.length >= width
        if fits and not _is_comment(row) and ((header and is_named) or _is_data(row, numeric)):
            start = place
        elif not header:
            break
    return header, start, width


def _has_label_name(row: CsvRow) -> bool:
    return any(plain(cell) in LABEL_NAMES for cell in row.cells)


def _is_comment(row: CsvRow, least: int = 0, most: float = float("inf")) -> bool:
    """A row that starts with # is data if it fits the table, and has a number or a mark (#N/A)."""
    first, fits = row.cells[0], least <= row.length and len(row.cells) <= most
    is_mark = first[1:].strip() and _NO_VALUE.fullmatch(first)
    return first.startswith("#") and not (fits and (is_mark or any(map(is_number, row.cells))))


def _is_data(row: CsvRow, numeric: list[int]) -> bool:
    """Whether a row above the numbers is no header or units, but a sample with bad cells."""
    if not numeric or _has_label_name(row):
        return False
    if numbers := sum(map(is_number, row.cells)):
        return not (_counts_up(row) and (numbers > 1 or row.length == 1 or not row.cells[0]))
    return all(_NO_VALUE.fullmatch(row.cells[k].strip()) for k in numeric if k < len(row.cells))


def _names_columns(head: list[CsvRow], place: int, width: int, has_header: bool | None) -> bool:
    """Whether the first row of numbers is a header, as pandas writes for unnamed columns."""
    row, has_one_above = head[place], any(len(above.cells) >= width for above in head[:place])
    if has_header is not None or not _counts_up(row):
        return bool(has_header) and not has_one_above
    is_sure = _has_label_name(row) or not row.cells[0].strip() or width >= _SURELY_NUMBERED
    if is_sure or has_one_above or width <= _EDGE:
        return is_sure
    doubt = f"line {row.line} counts up, so it may be a header or a sample"
    raise Malformed(f"{doubt}. Pass --header yes or --header no")


def _counts_up(row: CsvRow) -> bool:
    """Whether a row is 0, 1, 2, ... or 1, 2, 3, ..., but for an index and a label."""
    spare = _EDGE if len(row.cells) >= _SURELY_NUMBERED else 0
    cells = list(filter(is_number, row.cells))
    return len(cells) > spare and any(
        all(cells[skip + k].strip() == str(first + k) for k in range(len(cells) - spare))
        for skip, first in product(range(spare + 1), (0, 1))
    )


def _columns(header: CsvRow | None, head: list[CsvRow], width: int) -> list[Column]:
    """Empty columns, each for numbers or for text as its first cells are."""
    names = [header.cells[0].lstrip("# "), *header.cells[1:]] if header else []
    if header:  # `# ` before spaced names adds a cell, and R leaves out that of its row names
        names = [""] * (width - header.length) + names[
            len(names) > width and header.cells[0] == "#" :
        ]
    width, columns = max(width, len(names)), []
    rows = [row.cells for row in head if not _is_comment(row, 0, width)]
    names += [""] * (width - len(names))
    for place, (name, *cells) in enumerate(islice(zip_longest(names, *rows, fillvalue=""), width)):
        filled = list(filter(str.strip, cells))
        # Amid values without names, text or a lone empty cell is a lost value, not a column.
        is_inner = not header and _EDGE <= place < width - _EDGE and (filled or len(head) == 1)
        is_numeric = is_inner or 0 < len(filled) <= 2 * sum(map(is_number, filled))
        columns.append(Column(place, name.strip() if header else None, None if is_numeric else []))
    return columns


def _data(table: DataTable, rows: Iterator[CsvRow], skipped: list[int]) -> Iterator[list[str]]:
    """Yield each row's cells, and note its line in the table or among the skipped."""
    width, least = len(table.columns), max((c.place for c in table.numeric), default=0) + 1
    for row in rows:
        line, cells, length = row
        if cells[0].startswith("#") and _is_comment(row, least, width):
            skipped.append(line)
        elif least <= length and len(cells) <= width:
            table.lines.append(line)
            cells += [""] * (width - len(cells))
            yield cells
        else:
            fault = f"line {line} has {len(cells):,} filled columns, but the table has {width:,}"
            raise Malformed(f"{fault}. It starts with {cells[0][:40]!r}")
