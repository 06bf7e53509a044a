"""Giving each sample its label, from the data itself or from labels that come apart."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.data import objects, sources
from pynq_snn.data.labels import fit_labels, number_classes, own_numbers
from pynq_snn.data.request import Contents, Labels, ReadRequest
from pynq_snn.data.tables.table import Column
from pynq_snn.errors import DataError, warn


def labels_for(
    contents: Contents, given: Any, count: int, request: ReadRequest
) -> tuple[NDArray[np.int64] | None, tuple[str, ...] | None]:
    """Return the labels, and the names of their classes. `given` overrides the data's own."""
    labels, also = contents.labels, contents.empty_classes
    if (given := contents.labels_file if given is None else given) is not None:
        (labels, count), also = _given_labels(given, contents, count, request), []
    elif labels is not None and contents.is_table and request.series:
        labels = _one_label(labels)
    if labels is None:
        return None, None
    if contents.unread and isinstance(labels, list) and not (request.outputs or request.classes):
        raise DataError("the rows beyond the limit may hold further classes")
    order, own = None if request.classes is None else tuple(request.classes), request.own_classes
    if own and order is None:
        positions, order = fit_labels(labels, count, request.outputs, own), tuple(map(str, own))
    else:
        if not isinstance(labels, list) and order and all(str(x).isdecimal() for x in order):
            labels = [str(number) for number in fit_labels(labels, count)]
        if isinstance(labels, list):
            labels, order = number_classes(
                labels, classes=order, outputs=request.outputs, also=also
            )
        positions = fit_labels(labels, count, request.outputs)
    # Positions could later be mistaken for a model's own numbers, so labels take those.
    numbers = own_numbers(own)
    return (positions, order) if numbers is None else (numbers[positions], None)


def _given_labels(
    given: Any, contents: Contents, count: int, request: ReadRequest
) -> tuple[Labels, int]:
    """The labels, and how many there must be."""
    # Where the samples are a table too, --label-column is about theirs.
    choice = None if contents.is_table else request.label_column
    keys = contents.keys or ([Column(0, "", contents.names)] if contents.names else [])
    request = replace(request, label_column=choice)
    if sources.is_path(given):
        labels, are_matched = sources.read_labels(Path(given), request, keys)
    else:
        with objects.naming(given):
            labels, are_matched = objects.read_object_labels(given, request, keys)
    if are_matched:
        return _one_label(labels) if contents.is_table and request.series else labels, count
    count += contents.unread
    if contents.has_numbered_header and np.shape(labels) == (count + 1, 1) and labels[0] == 0:
        return labels[1:], count  # pandas named this column 0, as it did the samples' first
    if contents.has_file_per_sample and contents.names != sorted(
        contents.names or (), key=_natural_order
    ):
        warn(
            "the labels were matched to the files in text order, where 10 comes "
            "before 2. Give them a column of file names to match them by name"
        )
    return labels, count


def _one_label(labels: Labels) -> Labels:
    """A table that holds one series repeats its label in every row."""
    if len(np.unique(labels, axis=0)) > 1:
        raise DataError(
            "the table's rows are the steps of one series, but their labels differ. If each row "
            "is a sample, choose another --encoding"
        )
    return labels[:1]


def _natural_order(name: str) -> list[str]:
    return [re.sub(r"[0-9]+", lambda n: n[0].zfill(20), part) for part in name.split("/")]
