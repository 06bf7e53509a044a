"""Telling a table's values from its label, index and name columns."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.data.column_names import (
    compare_names,
    in_order,
    known_columns,
    named_alike,
    own_names,
)
from pynq_snn.data.events import event_columns, from_columns
from pynq_snn.data.labels import listed
from pynq_snn.data.request import Contents, Labels, ReadRequest
from pynq_snn.data.table import LABEL_NAMES, CsvTable, plain_name
from pynq_snn.errors import warn
from pynq_snn.storage.binary import Malformed

_INDEX_NAMES = {"", "index", "idx", "id", "unnamed0", "row", "no", "sample", "imageid", "sampleid"}
_FILE_NAMES = {"name", "file", "filename", "path", "filepath", "image"}
_TIME_NAMES = {"t", "ts", "time", "timestamp", "step", "times", "timems", "timeus", "seconds"}
_CLOCK_NAME = re.compile(r"time|elapsed|^t?(s|ms|us|ns|secs?|seconds|millis|micros)$")
_MAX_CLASSES = 100  # assumed of a column without a name, when the network is not known
_SURELY_DISTINCT = 8  # rows
_SURELY_RISING = 5  # rows
_ASK = "Pass --label-column with first, last, none, or the column's name or number"


def samples_of(table: CsvTable, request: ReadRequest) -> Contents:
    """Read a table with one sample in each row."""
    names = {table.name(column): column for column in table.numeric}
    fields = event_columns(names)
    if fields and set(map(plain_name, names.keys() - fields)) <= _INDEX_NAMES:
        return Contents([from_columns({name: table.take([names[name]])[:, 0] for name in fields})])
    values = known_columns(table, request)
    label = _named_label(table, request, taken=values or ())
    if values is None:
        label, values = _judged_columns(table, label, request)
        values = in_order(table, values)
        compare_names([table.name(column) for column in values], request)
    elif label is None and request.label_column is None and not request.series:
        label = _leftover_label(table, values, request)
    _announce_unused(table, {*values, label})
    return Contents(
        table.take(values),
        None if label is None else _labels(table, label),
        _sample_names(table, label),
        columns=own_names(table, values),
        is_table=True,
        has_numbered_header=all(table.name(column).isdigit() for column in values),
    )


def _leftover_label(table: CsvTable, values: list[int], request: ReadRequest) -> int | None:
    """The label, if it is the one column beside the known values that can be."""
    others = [c for c in table.numeric if c not in values and not _has_index_name(table, c)]
    found = [c for c in others if _may_be_labels(_column(table, c), request)]
    found += [c for c in table.text if _are_classes(table, c, request)]
    return _guessed(table, found[0]) if len(found) == 1 else None


def _judged_columns(
    table: CsvTable, label: int | None, request: ReadRequest
) -> tuple[int | None, list[int]]:
    """The label and the values, by the header and by what the columns hold."""
    values = _value_columns(table, label, request)
    if not values:
        raise Malformed("it has no columns of numbers. Is it a table of samples?")
    if _spare(values, request):
        first = _column(table, values[0])
        if request.has_labels_file and _counts_rows(first) and _spare(values, request) == 1:
            values = values[1:]
        elif request.series and _rises(first):
            warn(
                f"{_described(table, values[0])} rises with every row, so it was taken for the time"
            )
            values = values[1:]
    if label is None and request.label_column is None:
        _check_time_is_no_value(table, values, request)
        label = _unnamed_label(table, values, request)
        values = [column for column in values if column != label]
    if _spare(values, request) == 1:
        is_settled = label is not None or request.label_column is not None
        values = values[_is_index(_column(table, values[0]), is_settled) :]
    if label is None and _spare(values, request) and request.label_column is None:
        raise Malformed(
            f"it has {len(values):,} columns for {len(values) - _spare(values, request):,} values, "
            f"and it is not clear which column is the label. {_ASK}; or remove those not needed"
        )
    return label, values


def labels_of(table: CsvTable, request: ReadRequest) -> tuple[Labels, list[str] | None]:
    """Read a table of labels. Return them, and the samples' names if it has those too."""
    label = _named_label(table, ReadRequest(label_column=request.label_column))
    if label is not None:
        return _labels(table, label), _sample_names(table, label)
    columns = [column for column in table.numeric if not _has_index_name(table, column)]
    if not columns and not table.text:
        raise Malformed(f"it only numbers its rows. {_ASK}")
    if len(columns) + len(table.text) > 1 and table.rows > 2 and columns[:1] == [0]:
        columns = columns[1:] if _counts_rows(_column(table, 0)) else columns
    if columns:  # several are one-hot, or all the labels in one row
        return table.take(columns), _sample_names(table, None)
    if table.rows == 1 and table.header is None:
        return [cells[0] for cells in table.text.values()], None
    if len(table.text) > 2:
        raise Malformed(f"it is not clear which column is the label. {_ASK}")
    return _labels(table, max(table.text)), _sample_names(table, max(table.text))


def _column(table: CsvTable, column: int) -> NDArray[np.float64]:
    return table.take([column])[:, 0].astype(np.float64)


def _labels(table: CsvTable, column: int) -> Labels:
    if column not in table.text:
        return _column(table, column)
    if "" in table.text[column]:
        raise Malformed(f"sample {table.text[column].index('')} has no label")
    return table.text[column]


def _sample_names(table: CsvTable, label: int | None) -> list[str] | None:
    others = [column for column in table.text if column != label]
    named = [c for c in others if plain_name(table.name(c)) in _FILE_NAMES | _INDEX_NAMES]
    return table.text[named[0]] if named else None


def _has_index_name(table: CsvTable, column: int) -> bool:
    name = plain_name(table.name(column))
    is_named = name in _INDEX_NAMES | _FILE_NAMES | _TIME_NAMES and (bool(name) or column == 0)
    return table.header is not None and is_named


def _is_clock(table: CsvTable, column: int) -> bool:
    is_named = _CLOCK_NAME.search(plain_name(table.name(column)))
    return bool(is_named) and _rises(_column(table, column))


def _named_label(table: CsvTable, request: ReadRequest, taken: Sequence[int] = ()) -> int | None:
    """The label column that the user or the header names, among those not taken as values."""
    columns = sorted([*table.numeric, *table.text])
    if request.label_column is not None:
        return _chosen_label(table, columns, request.label_column)
    found = [c for c in columns if plain_name(table.name(c)) in LABEL_NAMES]
    found = [c for c in found if c not in taken and not _is_y_axis(table, c)]
    numbered = [column for column in found if column not in table.text]
    found = numbered or found  # a class's number says more than its name
    if len(found) > 1:
        names = listed([table.name(column) for column in found])
        raise Malformed(f"each of {names} may be the label. {_ASK}")
    return found[0] if found else None


def _is_y_axis(table: CsvTable, column: int) -> bool:
    """Whether a column named y is a measurement: it stands beside x, or holds fractions."""
    if plain_name(table.name(column)) != "y":
        return False
    has_fractions = column not in table.text and bool((_column(table, column) % 1).any())
    return has_fractions or "x" in map(plain_name, table.header or ())


def _chosen_label(table: CsvTable, columns: list[int], choice: str) -> int | None:
    if choice == "none":
        return None
    if choice == "last":
        return columns[-1]
    if choice == "first":
        return next((c for c in columns if not _has_index_name(table, c)), columns[0])
    if choice.isdecimal() and int(choice) - 1 in columns:
        return int(choice) - 1
    for column in columns:
        if table.name(column).casefold() == choice.strip().casefold():
            return column
    raise Malformed(f"it has no column {choice!r}. {_ASK}")


def _value_columns(table: CsvTable, label: int | None, request: ReadRequest) -> list[int]:
    """The numeric columns that the header does not show to be something else."""
    columns = [column for column in table.numeric if column != label]
    counters = [c for c in columns if _has_index_name(table, c) or _is_clock(table, c)]
    if len(columns) != request.size:
        columns = sorted(set(columns) - set(counters))
    elif rising := [c for c in counters if _rises(_column(table, c))]:
        raise Malformed(
            f"{_described(table, rising[0])} is an index or a time, which leaves fewer than the "
            f"network's {len(columns):,} values. If it is a value, give it another name"
        )
    family = named_alike(table, columns)
    is_settled = label is not None or request.label_column is not None
    return family if is_settled and len(family) == request.size else columns


def _spare(columns: list[int], request: ReadRequest) -> int:
    """How many columns, if one or two, are more than a sample's values."""
    for spare in (0, 1, 2):
        count = len(columns) - spare
        if request.shape is None:
            if count >= 64 and any(
                depth * math.isqrt(count // depth) ** 2 == count for depth in (1, 3)
            ):
                return spare
        elif count == request.size or (
            request.shape[0] == 3 and 3 * count == request.size and count > 4
        ):
            return spare
    return 0


def _unnamed_label(table: CsvTable, values: list[int], request: ReadRequest) -> int | None:
    """The label column by its contents, where only one column can be it."""
    spare = _spare(values, request)
    family = named_alike(table, values)
    odd = sorted(set(values) - set(family)) if family else []
    first = values[spare - 1] if spare else None
    if first is None:
        repeating = [c for c, cells in table.text.items() if _are_classes(table, c, request)]
        candidates = repeating if len(repeating) == 1 else []
    elif len(odd) == spare and odd[-1] in (first, values[-1]):
        is_label = _may_be_labels(_column(table, odd[-1]), request)
        candidates = [odd[-1]] if is_label and not _counts_rows(_column(table, odd[-1])) else []
    else:
        candidates = _label_by_values(table, first, values[-1], request)
    return _guessed(table, candidates[0]) if candidates else None


def _guessed(table: CsvTable, label: int) -> int:
    warn(f"reading {_described(table, label)} as the label; --label-column picks another")
    return label


def _described(table: CsvTable, column: int) -> str:
    name = table.name(column)
    return f"column {name[:40]!r}" if name else f"column {column + 1}"


def _check_time_is_no_value(table: CsvTable, values: list[int], request: ReadRequest) -> None:
    """In a table of samples, a feature may be called time, and the label anything at all."""
    times = [c for c in table.numeric if plain_name(table.name(c)) in _TIME_NAMES]
    if request.series or len(values) != request.size or not set(times) - set(values):
        return
    last = _column(table, values[-1])
    if (
        last.any()
        and _may_be_labels(last, request)
        and values[-1] not in named_alike(table, values)
    ):
        raise Malformed(
            f"{_described(table, times[0])} may be a value and {_described(table, values[-1])} "
            f"the label. {_ASK}"
        )


def _label_by_values(table: CsvTable, first: int, last: int, request: ReadRequest) -> list[int]:
    # An image's corner is mostly 0, which would also pass for a label.
    columns = {column: _column(table, column) for column in (first, last)}
    lively = [
        column
        for column, numbers in columns.items()
        if _may_be_labels(numbers, request) and np.count_nonzero(numbers) > 0.3 * len(numbers)
    ]
    if len(lively) > 1 or (lively == [first] and table.rows > 2 and _counts_rows(columns[first])):
        raise Malformed(f"the label may be in the first column or the last, or absent. {_ASK}")
    return lively


def _may_be_labels(numbers: NDArray[np.float64], request: ReadRequest) -> bool:
    most = request.outputs or _MAX_CLASSES
    return bool(((numbers >= 0) & (numbers <= most) & (numbers == np.floor(numbers))).all())


def _are_classes(table: CsvTable, column: int, request: ReadRequest) -> bool:
    cells = set(table.text[column])
    if request.classes is not None:
        return cells <= set(request.classes)
    return table.header is None and len(cells) < table.rows and len(cells) <= _MAX_CLASSES


def _rises(numbers: NDArray[np.float64]) -> bool:
    return len(numbers) >= _SURELY_RISING and bool((np.diff(numbers) > 0).all())


def _counts_rows(numbers: NDArray[Any]) -> bool:
    return len(numbers) > 1 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _is_index(numbers: NDArray[np.float64], is_no_label: bool) -> bool:
    """Whether a column numbers the rows. Those of a shuffled table are at least all different."""
    if len(numbers) == 1:
        return bool(numbers[0] in (0, 1))
    is_whole = bool((numbers == np.floor(numbers)).all())
    is_distinct = len(np.unique(numbers)) == len(numbers)
    is_no_pixel = numbers.max() > 255 or (is_no_label and len(numbers) >= _SURELY_DISTINCT)
    return _counts_rows(numbers) or (is_whole and is_distinct and bool(is_no_pixel))


def _announce_unused(table: CsvTable, used: set[int | None]) -> None:
    unused = [
        table.name(column) or f"number {column + 1}"
        for column in sorted([*table.numeric, *table.text])
        if column not in used and not _has_index_name(table, column) and (table.header or column)
    ]
    if unused:
        warn(f"these columns are not used: {listed(unused)}")
