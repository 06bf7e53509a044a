"""Telling a table's values from its label, id and time columns."""

import math
from collections.abc import Sequence

import numpy as np

from pynq_snn.data.events import event_columns, from_columns
from pynq_snn.data.labels import listed
from pynq_snn.data.request import Contents, Labels, ReadRequest
from pynq_snn.data.tables import names
from pynq_snn.data.tables.series import check_series
from pynq_snn.data.tables.table import LABEL_NAMES, TIME_NAMES, Column, DataTable
from pynq_snn.errors import warn
from pynq_snn.storage.binary import Malformed

_MAX_CLASSES = 100  # assumed of a column without a name, when the network is not known
_SURELY_DISTINCT = 8  # rows
_SURELY_ORDERED = 5  # rows
ASK = "Pass --label-column with first, last, none, or the column's name or number"


def samples_of(table: DataTable, request: ReadRequest) -> Contents:
    """Read a table with a sample, a step of a series or an event in each row."""
    named = {column.name: column for column in table.numeric}
    fields = event_columns(named)
    if fields and all(c.is_id or not c.plain for c in named.values() if c.name not in fields):
        events = from_columns({name: table.take([named[name]])[:, 0] for name in fields})
        return Contents([events], unread=table.unread)
    values = names.known_columns(table, request)
    label = named_label(table, request.label_column, taken=values or ())
    is_open = label is None and request.label_column is None
    if values is None:
        label, values = _guess_columns(table, label, is_open, request)
        values = names.in_order(values)
        names.compare_names(values, request)
    elif is_open and not (request.series or request.has_labels_file):
        label = _only_label(table, [c for c in table.columns if c not in values], request)
    samples, used = table.take(values), {*values, label}
    others = [column for column in table.columns if column not in used]
    # Labels in the rows, or counted in their own file, show that no sample was lost.
    if table.empty_lines and (request.series or not (label or request.has_labels_file)):
        raise Malformed(f"line {table.empty_lines[0]} has no values. Fill it in, or remove it")
    if unused := [c for c in others if not c.is_index and (table.has_header or c.place)]:
        headings = [column.name or f"number {column.place + 1}" for column in unused]
        warn(f"these columns are not used: {listed(headings)}")
    ids = table.columns[0]  # which may end in a word, such as "Total"
    words = [c for c in ids.text or ids.bad.values() if c.rstrip(": ").isalpha()]
    if ids in others and len(table.lines) > 1 and words and words == ids.cells[-1:]:
        warn(f"{table.where(-1, ids)} has {words[0]!r}. If that row is a summary, remove it")
    if request.series:
        check_series(table, others)
    return Contents(
        samples,
        labels_in(table, label) if label else None,
        next((c.text for c in others if c.text and (c.is_id or not c.plain)), None),
        columns=names.own_names(values),
        keys=[*others, label] if label and is_open else others,
        unread=table.unread,
        is_table=True,
        has_numbered_header=all(column.name.isdigit() for column in values),
    )


def labels_in(table: DataTable, column: Column) -> Labels:
    if column.text and "" in column.text:
        raise Malformed(f"{table.where(column.text.index(''), column)} has no label")
    return column.text or table.take([column])[:, 0]


def named_label(
    table: DataTable, choice: str | None, taken: Sequence[Column] = ()
) -> Column | None:
    """The label column that the user or the header names, among those not taken as values."""
    columns = table.columns
    if choice is None:
        found = [c for c in columns if c.plain in LABEL_NAMES and c not in taken]
        found = [c for c in found if not _is_y_axis(table, c)]
        found = [c for c in found if not c.text] or found  # a class's number says more
        if len(found) > 1:
            raise Malformed(f"each of {listed([c.name for c in found])} may be the label. {ASK}")
        return found[0] if found else None
    first = next((column for column in columns if not column.is_index), columns[0])
    choices: dict[str, Column | None] = {c.name.casefold(): c for c in reversed(columns)}
    choices |= {str(column.place + 1): column for column in columns}
    choices |= {"none": None, "first": first, "last": columns[-1]}
    if choice.strip().casefold() not in choices:
        raise Malformed(f"it has no column {choice!r}. {ASK}")
    return choices[choice.strip().casefold()]


def _is_y_axis(table: DataTable, column: Column) -> bool:
    """Whether a column named y is a measurement: it stands beside x, or holds fractions."""
    has_fractions = not column.text and bool((_finite(column) % 1).any())
    return column.plain == "y" and (has_fractions or any(c.plain == "x" for c in table.columns))


def _guess_columns(
    table: DataTable, label: Column | None, is_open: bool, request: ReadRequest
) -> tuple[Column | None, list[Column]]:
    """The label, if that is open, and the values, by the header and by what the columns hold."""
    values = [column for column in table.numeric if column is not label]
    counters = {c for c in values if c.is_index or (c.is_clock and _is_ordered(c))}
    if len(values) != request.size:
        values = [column for column in values if column not in counters]
    elif ordered := [c for c in values if c in counters and _is_ordered(c)]:
        fault = f"{ordered[0]} is an index or a time, which leaves fewer than the network's"
        raise Malformed(f"{fault} {len(values):,} values. If it is a value, give it another name")
    if not values:
        table.take(table.numeric)  # a bad cell may be the cause
        raise Malformed("it has no columns of numbers. Is it a table of samples?")
    if not is_open and len(family := names.named_alike(values)) == request.size:
        values = family
    spare = _spare(values, request)
    if spare == 1 and request.has_labels_file and values[0].counts_rows:
        del values[0]
    elif spare and request.series and _is_ordered(values[0]):
        warn(f"{values.pop(0)} rises or falls with every row, so it was taken for the time")
    if is_open:
        label = _unnamed_label(table, values, request)
        values = [column for column in values if column is not label]
    is_open = is_open and label is None
    if _spare(values, request) == 1 and _numbers_rows(values[0], may_be_label=is_open):
        del values[0]
    if is_open and (spare := _spare(values, request)):
        fault = f"it has {len(values):,} columns for {len(values) - spare:,} values"
        raise Malformed(f"{fault}, and it is not clear which is the label. {ASK}; or remove some")
    return label, values


def _spare(columns: list[Column], request: ReadRequest) -> int:
    """How many columns, if one or two, are more than a sample's values."""

    def is_sample(count: int) -> bool:
        if request.shape is None:  # a square image, grey or colour
            return count >= 64 and any(n * math.isqrt(count // n) ** 2 == count for n in (1, 3))
        is_grey = request.shape[0] == 3 and 3 * count == request.size and count > 4
        return count == request.size or is_grey

    return next((spare for spare in (0, 1, 2) if is_sample(len(columns) - spare)), 0)


def _unnamed_label(table: DataTable, values: list[Column], request: ReadRequest) -> Column | None:
    """The label column by its contents, where only one column can be it."""
    spare, family, last = _spare(values, request), set(names.named_alike(values)), values[-1]
    if not spare:
        # In a table of samples, a feature may be called time, and the label anything at all.
        times = [c for c in table.numeric if c.plain in TIME_NAMES and c not in values]
        is_label = last not in family and last.numbers.any() and _may_be_label(last, request)
        if times and is_label and len(values) == request.size and not request.series:
            raise Malformed(f"{times[0]} may be a value and {last} the label. {ASK}")
        return _only_label(table, [column for column in table.columns if column.text], request)
    first, odd = values[spare - 1], [column for column in values if column not in family]
    if family and len(odd) == spare and odd[-1] in (first, last):
        return _only_label(table, [c for c in odd[-1:] if not c.counts_rows], request)
    # An image's corner is mostly 0, which would also pass for a label.
    ends = [c for c in dict.fromkeys([first, last]) if np.mean(c.numbers != 0) > 0.3]
    ends = [column for column in ends if _may_be_label(column, request)]
    if len(ends) > 1 or (ends == [first] and len(table.lines) > 2 and first.counts_rows):
        raise Malformed(f"the label may be in the first column or the last, or absent. {ASK}")
    return _only_label(table, ends, request)


def _only_label(table: DataTable, columns: list[Column], request: ReadRequest) -> Column | None:
    found = [c for c in columns if (c.text or not c.is_index) and _may_be_label(c, request)]
    own = set(request.own_classes or ())
    if table.has_header and request.classes is None:
        found = [c for c in found if not c.text or set(c.text) <= own]
    if len(found) != 1:
        return None
    warn(f"reading {found[0]} as the label; --label-column picks another")
    return found[0]


def _may_be_label(column: Column, request: ReadRequest) -> bool:
    if column.text is None:
        known = {*range((request.outputs or _MAX_CLASSES) + 1), *(request.own_classes or ())}
        return set(_finite(column).tolist()) <= known
    if request.classes is not None:
        return set(column.text) <= set(request.classes)
    return len(set(column.text)) <= min(len(column.text) - 1, _MAX_CLASSES)


def _finite(column: Column) -> np.ndarray:
    return column.numbers[np.isfinite(column.numbers)].astype(np.float64)


def _is_ordered(column: Column) -> bool:
    steps = np.diff(_finite(column))
    return len(steps) + 1 >= _SURELY_ORDERED and bool((steps > 0).all() or (steps < 0).all())


def _numbers_rows(column: Column, may_be_label: bool) -> bool:
    """Whether a column numbers the rows. Those of a shuffled table are at least all different."""
    numbers = _finite(column)
    if len(numbers) <= 1:
        return bool(column.numbers[0] in (0, 1))
    is_distinct = len(np.unique(numbers)) == len(numbers) and not (numbers % 1).any()
    is_no_pixel = numbers.max() > 255 or (not may_be_label and len(numbers) >= _SURELY_DISTINCT)
    return column.counts_rows or (is_distinct and bool(is_no_pixel))
