"""Checking that a table's rows are the steps of one series, in order."""

import re

import numpy as np

from pynq_snn.data.tables.table import Column, DataTable
from pynq_snn.errors import warn
from pynq_snn.storage.binary import Malformed

_YEAR_LAST = re.compile(r"^(\d\d?)[./-](\d\d?)[./-](\d{4})")
_WHOLE = re.compile(r"(?<![.\d])\d+")


def check_series(table: DataTable, others: list[Column]) -> None:
    """Look for a time that runs back, or an id that changes, among the unused columns.

    What they hold raises the doubt, whatever their heading. A known heading makes it certain.
    """
    for column in others:
        rises, falls = _changes(column)
        changes, distinct = np.sort([*rises, *falls]), len(set(column.text or column.numbers))
        is_slow = 0 < 2 * len(changes) < len(table.lines) and not column.is_clock
        if column.is_clock and len(falls) > len(rises):
            raise Malformed(f"{table.where(falls[0], column)} runs back. Sort the rows by time")
        if is_slow and column.is_id:
            fault = f"{table.where(changes[0], column)} changes, but a table holds one series"
            raise Malformed(f"{fault}. Give each series a file of its own, or remove this column")
        is_steady = not len(rises) / 3 < len(falls) < 3 * len(rises)  # as noise is not
        goes_back = len(falls) and (column.is_clock or column.is_id or is_steady)
        if goes_back or (is_slow and distinct > len(changes)):
            row, verb = (falls[0], "goes back") if goes_back else (changes[0], "changes")
            warn(f"{table.where(row, column)} {verb}, but the rows were run as one series")


def _changes(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """The rows at which a column rises, and those at which it falls. Text is read as dates are."""
    found = []
    for order in ("", r"\3-\2-\1", r"\3-\1-\2") if column.text else ("",):
        keys = np.array(column.text, object) if column.text else column.numbers
        if order:
            dates = (_YEAR_LAST.sub(order, cell) for cell in keys)
            keys = np.array([_WHOLE.sub(lambda n: n[0].zfill(20), date) for date in dates], object)
        rises, falls = (np.flatnonzero(m) + 1 for m in (keys[1:] > keys[:-1], keys[1:] < keys[:-1]))
        found.append((rises, falls))
        if not len(falls):
            break
    return max(found, key=lambda changes: abs(len(changes[0]) - len(changes[1])))
