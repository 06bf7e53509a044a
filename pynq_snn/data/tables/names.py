"""Putting a table's values in the network's order, by the names of their columns."""

import re
from collections import Counter

from pynq_snn.data.labels import listed
from pynq_snn.data.request import ReadRequest
from pynq_snn.data.tables.table import Column, DataTable, plain
from pynq_snn.errors import warn
from pynq_snn.storage.binary import Malformed

_FAMILY = 8  # so many names that differ only in their numbers belong to the values


def known_columns(table: DataTable, request: ReadRequest) -> list[Column] | None:
    """The columns that the network was calibrated on, if the header names each once."""
    wanted = [plain(name) for name in request.columns or ()]
    for columns in (table.numeric, table.columns) if wanted else ():
        counts = Counter(column.plain for column in columns)
        if all(counts[name] == 1 for name in wanted):
            return list(map({column.plain: column for column in columns}.__getitem__, wanted))
    return None


def own_names(values: list[Column]) -> list[str] | None:
    """The values' names, if they tell the columns apart by more than a number."""
    names = {column.plain for column in values} - {""}
    is_telling = len(names) == len(values) and not all(map(str.isdigit, names))
    return [c.name for c in values] if is_telling and named_alike(values) != values else None


def compare_names(values: list[Column], request: ReadRequest) -> None:
    """Columns under other names than the calibration's can only go by position."""
    if not request.columns or not any(names := [column.name for column in values]):
        return
    wanted = [plain(name) for name in request.columns]
    difference = f"the columns are {listed(names)}, but the network takes {listed(request.columns)}"
    if any(c.plain in wanted and c.plain != own for c, own in zip(values, wanted, strict=False)):
        raise Malformed(f"{difference}. Rename them")
    warn(f"{difference}; they were taken by position")


def in_order(values: list[Column]) -> list[Column]:
    """Put pixel2 before pixel10, if the columns were sorted as text or moved."""
    numbers = {c: tuple(map(int, re.findall(r"\d{1,9}", c.name))) for c in named_alike(values)}
    ordered = sorted(numbers, key=numbers.__getitem__)
    # Two numbers are a row and a column, in an order that the name does not give.
    if len({n for n in numbers.values() if len(n) == 1}) < len(values) or ordered == values:
        return values
    warn("the columns were put in the order of the numbers in their names")
    return ordered


def named_alike(columns: list[Column]) -> list[Column]:
    """The columns named alike, such as pixel0, pixel1, ..., or none if there are few."""
    stems = [column.name and re.sub(r"\d+", "0", column.name.casefold()) for column in columns]
    stem, count = Counter(stems).most_common(1)[0] if stems else ("", 0)
    is_family = "0" in stem and count >= _FAMILY
    return [c for c, own in zip(columns, stems, strict=True) if is_family and own == stem]
