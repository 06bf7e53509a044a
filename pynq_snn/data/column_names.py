"""Putting a table's values in the network's order, by the names of their columns."""

from __future__ import annotations

import re
from collections import Counter

from pynq_snn.data.labels import listed
from pynq_snn.data.request import ReadRequest
from pynq_snn.data.table import CsvTable, plain_name
from pynq_snn.errors import warn
from pynq_snn.storage.binary import Malformed

_FAMILY = 8  # so many names that differ only in their numbers belong to the values


def known_columns(table: CsvTable, request: ReadRequest) -> list[int] | None:
    """The columns that the network was calibrated on, if the header names each once."""
    names = [plain_name(table.name(column)) for column in table.numeric]
    wanted = [plain_name(name) for name in request.columns or ()]
    if not wanted or any(names.count(name) != 1 for name in wanted):
        return None
    return [table.numeric[names.index(name)] for name in wanted]


def own_names(table: CsvTable, values: list[int]) -> list[str] | None:
    """The values' names, if they tell the columns apart by more than a number."""
    names = [table.name(column) for column in values]
    plain = set(map(plain_name, names))
    is_numbered = named_alike(table, values) == values or all(name.isdigit() for name in plain)
    return None if is_numbered or "" in plain or len(plain) < len(names) else names


def compare_names(names: list[str], request: ReadRequest) -> None:
    """Columns under other names than the calibration's can only go by position."""
    if not request.columns or not any(names):
        return
    found, wanted = ([plain_name(name) for name in each] for each in (names, request.columns))
    difference = f"the columns are {listed(names)}, but the network takes {listed(request.columns)}"
    if any(name in wanted and name != own for name, own in zip(found, wanted, strict=False)):
        raise Malformed(f"{difference}. Rename them")
    warn(f"{difference}; they were taken by position")


def in_order(table: CsvTable, values: list[int]) -> list[int]:
    """Put pixel2 before pixel10, if the columns were sorted as text or moved."""
    if named_alike(table, values) != values:
        return values
    numbers = {c: [int(n) for n in re.findall(r"\d{1,9}", table.name(c))] for c in values}
    if any(len(found) != 1 for found in numbers.values()):
        return values  # a row and a column, in an order that the name does not give
    ordered = sorted(values, key=numbers.__getitem__)
    if len({found[0] for found in numbers.values()}) < len(values) or ordered == values:
        return values
    warn("the columns were put in the order of the numbers in their names")
    return ordered


def named_alike(table: CsvTable, columns: list[int]) -> list[int]:
    """The columns named alike, such as pixel0, pixel1, ..., or none if there are few."""
    stems = [_stem(table.name(column)) for column in columns]
    stem, count = Counter(stems).most_common(1)[0] if stems else ("", 0)
    if "0" not in stem or count < _FAMILY:
        return []
    return [column for column, own in zip(columns, stems, strict=True) if own == stem]


def _stem(name: str) -> str:
    return re.sub(r"\d+", "0", name.casefold())
