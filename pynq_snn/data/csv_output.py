"""Writing CSV in which names from users' files stay text in a spreadsheet."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterable, Sequence

from pynq_snn.storage import atomic_write

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")  # and full-width


def as_text(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    # A reader may drop what it cannot show, such as spaces or a byte-order mark.
    first = next((sign for sign in name if sign.isprintable() and not sign.isspace()), "")
    if name.startswith(("\t", "\r", "\n")) or first in _FORMULA_STARTS:
        return f"'{name}"
    return name


def csv_line(cells: Iterable[object]) -> str:
    """Format one row, with its line ending. Numbers stay numbers, and None is an empty cell."""
    row = [as_text(cell).replace("\0", "") if isinstance(cell, str) else cell for cell in cells]
    # Where the list separator is a semicolon, an unquoted one would start a new cell.
    splits = any(isinstance(cell, str) and (";" in cell or "\t" in cell) for cell in row)
    line = io.StringIO()
    csv.writer(line, quoting=csv.QUOTE_NONNUMERIC if splits else csv.QUOTE_MINIMAL).writerow(row)
    return line.getvalue().removesuffix("\r\n") + "\n"


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Iterable[object]]
) -> None:
    """Write a UTF-8 table atomically."""
    with atomic_write(path) as file:
        file.write(_encoded(header))
        for row in rows:
            file.write(_encoded(row))


def _encoded(row: Iterable[object]) -> bytes:
    # A file's name need not be valid Unicode.
    return csv_line(row).encode("utf-8", "backslashreplace")
