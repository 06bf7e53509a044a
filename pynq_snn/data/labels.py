"""Labels as class numbers, from numbers, a column, one-hot rows or class names."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.data.axes import as_numbers, squeezed
from pynq_snn.errors import DataError, warn

_LARGEST_LABEL = 2**31 - 1
_CLASS_NUMBER = re.compile(r"[0-9]{1,9}")


# The names or numbers that a network's original model gave its outputs.
OwnClasses = Sequence[int] | Sequence[str]


def fit_labels(
    labels: object, samples: int, classes: int | None = None, own: OwnClasses | None = None
) -> NDArray[np.int64]:
    """Return the position of each sample's output, checked against the number of classes."""
    if own and (names := _as_names(labels)):
        labels = _own_positions(names, own)
        own = None
    array = as_numbers(labels, "the list of labels")
    shape = squeezed(array.shape)
    if samples == 1 and len(shape) == 1 and _is_lone_one_hot(array, classes):
        shape = (1, *shape)
    if len(shape) > 2:
        raise DataError(
            f"the labels have shape {array.shape}. Give one number or one-hot row for each sample"
        )
    count = shape[0] if shape else 1
    if count != samples:
        raise DataError(f"there are {count:,} labels for {samples:,} samples")
    numbers = _from_one_hot(array.reshape(shape)) if len(shape) == 2 else array.reshape(-1)
    if len(shape) < 2 and (known := own_numbers(own)) is not None:
        strangers = np.setdiff1d(numbers, known)
        if not strangers.size:
            order = np.argsort(known)
            return order[np.searchsorted(known, numbers, sorter=order)].astype(np.int64)
        problem = (
            f"the label {strangers[0]:g} is none of the model's classes, {listed(known.tolist())}"
        )
        if not np.isin(numbers, range(len(known))).all():
            raise DataError(problem)
        warn(f"{problem}, so the labels were taken for positions in that list")
    _check_numbers(numbers.astype(np.float64), classes)
    return numbers.astype(np.int64)


def own_numbers(own: OwnClasses | None) -> NDArray[np.int64] | None:
    """A model's own classes, if they are numbers, even in the form of text."""
    if own and all(_CLASS_NUMBER.fullmatch(str(name).removeprefix("-")) for name in own):
        return np.array([int(name) for name in own], np.int64)
    return None


def _as_names(labels: Any) -> list[str]:
    """The labels if they are text, and otherwise none."""
    values = [] if hasattr(labels, "detach") else np.asarray(labels, object).ravel().tolist()
    return values if all(isinstance(value, str) for value in values) else []


def _own_positions(names: Sequence[str], own: OwnClasses) -> list[int]:
    position = {class_name(str(name)): at for at, name in enumerate(own)}
    names = [class_name(name) for name in names]
    if own_numbers(own) is None and all(map(_CLASS_NUMBER.fullmatch, {*names} - {*position})):
        return [position[name] if name in position else int(name) for name in names]
    if unknown := sorted({*names} - {*position}):
        raise DataError(
            f"the data has the classes {listed(unknown)}, and the model has {listed(own)}. Give "
            "the data's names in the order of the model's, with --classes"
        )
    return [position[name] for name in names]


def _is_lone_one_hot(array: NDArray[Any], classes: int | None) -> bool:
    is_row = array.size == classes or (array.ndim == 2 and len(array) == 1)
    return is_row and np.count_nonzero(array) == 1 and bool(array.max() == 1)


def _from_one_hot(rows: NDArray[Any]) -> NDArray[Any]:
    good = ((rows == 1).sum(axis=1) == 1) & ((rows == 0).sum(axis=1) == rows.shape[1] - 1)
    if not good.all():
        raise DataError(
            f"the labels have {rows.shape[1]} columns, but row {int(good.argmin())} is not "
            "one-hot. Give one number or one-hot row for each sample"
        )
    numbers: NDArray[Any] = rows.argmax(axis=1)
    return numbers


def _check_numbers(numbers: NDArray[np.float64], classes: int | None) -> None:
    largest = _LARGEST_LABEL if classes is None else classes - 1
    good = (numbers >= 0) & (numbers <= largest) & (numbers == np.floor(numbers))
    if good.all():
        return
    sample = int(good.argmin())
    rule = "from 0" if classes is None else f"from 0 to {largest}, as the network's outputs are"
    message = f"sample {sample} has label {numbers[sample]:g}. Labels are whole numbers {rule}"
    if classes is not None and numbers.min() >= 1 and numbers.max() == classes:
        message += ". If they count from 1, list them in output order: --classes 1,2,..."
    raise DataError(message)


def class_name(text: str) -> str:
    """One spelling for a name, since macOS writes accents as separate characters."""
    return unicodedata.normalize("NFC", text.strip())


def number_classes(
    names: Sequence[str],
    *,
    classes: Sequence[str] | None,
    outputs: int | None,
    also: Iterable[str] = (),
) -> tuple[NDArray[np.int64], tuple[str, ...] | None]:
    """Turn each sample's class name into a label; return the labels and the names in order.

    `classes` fixes the order. Otherwise a name that is a number is that label, and other names
    are sorted, together with those in `also`, which have no samples.
    """
    names = [class_name(name) for name in names]
    found = sorted({*names, *map(class_name, also)})
    if classes is not None:
        order = _given_order(classes, set(names))
    elif all(_CLASS_NUMBER.fullmatch(name) for name in found):
        if found != sorted(found, key=int):
            warn(
                "each class name was read as its label. If the network was trained on them in "
                f"text order ({', '.join(found[:4])}, ...), list that order with --classes"
            )
        return np.array([int(name) for name in names], np.int64), None
    elif outputs is not None and len(found) != outputs:
        raise DataError(
            f"the data has {len(found)} classes ({listed(found)}), but the network has {outputs} "
            "outputs. Name every output, in order, with --classes"
        )
    else:
        order = tuple(found)
    position = {name: label for label, name in enumerate(order)}
    return np.array([position[name] for name in names], np.int64), order


def _given_order(classes: Sequence[str], used: set[str]) -> tuple[str, ...]:
    order = tuple(class_name(str(name)) for name in classes)
    if len(set(order)) != len(order):
        raise DataError("--classes names a class twice")
    if unknown := sorted(used - set(order)):
        raise DataError(f"the data has classes that --classes does not list: {listed(unknown)}")
    return order


def listed(names: Sequence[str | int], most: int = 12) -> str:
    """Join names for a message."""
    shown = ", ".join(repr(name[:60] if isinstance(name, str) else name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
