"""Finds the time, polarity and position of events under their usual names."""

import contextlib
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pynq_snn.errors import DataError

# A one-dimensional structured array.
Events = NDArray[Any]

LARGEST_FIELD = 1 << 62

_NAMES = {
    "t": re.compile(r"(?:t|ts|step|times?|timestamps?)(?:s|secs?|ms|us|ns)?|seconds"),
    "p": re.compile(r"ps?|pols?|polarity|polarities|on|onoff|sign"),
    "y": re.compile(r"ys?|y(?:pos|addr|coord)|(?:pos|addr)y|rows?"),
    "x": re.compile(r"xs?|x(?:pos|addr|coord)|(?:pos|addr)x|cols?|column|units?|neurons?|channel"),
}
# The microseconds in the unit that ends the name of a time.
_UNITS = {"sec": 1e6, "secs": 1e6, "seconds": 1e6, "ms": 1e3, "ns": 1e-3}


class Columns(NamedTuple):
    """A recording's checked fields. Times are in microseconds."""

    t: NDArray[np.int64]
    p: NDArray[np.int64]
    y: NDArray[np.int64]
    x: NDArray[np.int64]
    # A cochlea has channels, and no rows.
    has_rows: bool


def is_events(data: object) -> bool:
    """Whether this is a recording, or a list, data set or loader of them.

    Any structured array counts, so that one with unknown fields is refused for that reason.
    """
    if not isinstance(data, np.ndarray | str | bytes | Mapping):
        data = getattr(data, "dataset", data) if hasattr(data, "sampler") else data
        # Arrays of other libraries have a shape, and data sets have none.
        if hasattr(data, "__getitem__") and not hasattr(data, "shape"):
            with contextlib.suppress(LookupError, TypeError, NotImplementedError):
                data = data[0]
        data = data[0] if isinstance(data, tuple) and data else data
    return isinstance(data, np.ndarray) and data.dtype.names is not None


def event_columns(names: Iterable[str]) -> list[str] | None:
    """Those of a table's or an archive's names that make a recording, if it holds one.

    It takes all of t, p, y and x, since a table with fewer may be any series of positions.
    """
    named = [name for name in names if _role(name)]
    # "row" and "step" also number the lines of a table.
    for chosen in (named, [name for name in named if name.lower() not in ("row", "step")]):
        if sorted(str(_role(name)) for name in chosen) == list("ptxy"):
            return chosen
    return None


def from_columns(columns: Mapping[str, NDArray[Any]]) -> Events:
    """Join named columns into one recording."""
    shapes = {column.shape for column in columns.values()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
        raise DataError(f"the events' {', '.join(columns)} are not lists of one length")
    events = np.empty(shape, [(name, column.dtype) for name, column in columns.items()])
    for name, column in columns.items():
        events[name] = column
    return events


def checked_columns(events: Events, name: str) -> Columns:
    """`name` says in an error which recording is meant."""
    if not (isinstance(events, np.ndarray) and events.dtype.names and events.ndim == 1):
        raise DataError(f"{name} is not a one-dimensional structured array with fields x, y, t, p")
    keys: dict[str | None, str] = {}
    for key in events.dtype.names or ():
        role = _role(key)
        if role and role in keys:
            raise DataError(f"{name}: both {keys[role]!r} and {key!r} could be {role}; keep one")
        keys[role] = key
    if not {"t", "x"} <= keys.keys():
        found = ", ".join(events.dtype.names)
        raise DataError(f"{name} has the fields {found}; events need t and x, and may have y and p")
    if None in keys and (missing := [role for role in "py" if role not in keys]):
        raise DataError(
            f"{name} has no field {' or '.join(missing)}, and one named {keys[None]!r} that might "
            "be it. Name the fields x, y, t and p, and leave out any other"
        )
    t, p, y, x = (
        _values(events[keys[role]], role, keys[role], name)
        if role in keys
        else np.zeros(len(events), np.int64)
        for role in "tpyx"
    )
    if p.max(initial=0) > 1:
        raise DataError(f"{name} has a polarity other than 0 and 1, or -1 and 1")
    return Columns(t, np.maximum(p, 0), y, x, "y" in keys)


def _plain(name: str) -> str:
    """Lower-case letters and digits, with u for either form of the micro sign."""
    return re.sub(r"[^a-z0-9]", "", name.lower().replace("µ", "u").replace("μ", "u"))


@lru_cache(maxsize=256)
def _role(name: str) -> str | None:
    """Which of t, p, y and x a field's name stands for, if any."""
    return next((role for role, names in _NAMES.items() if names.fullmatch(_plain(name))), None)


@lru_cache(maxsize=256)
def _microseconds_in_unit(name: str) -> float:
    """Of a time field. A name that states no unit means microseconds."""
    # "t_s" and "time (s)" are in seconds, but the s of "ts" and "times" is a plural.
    if re.search(r"[\W_\d]s\W*$", name.lower()):
        return 1e6
    return next((size for unit, size in _UNITS.items() if _plain(name).endswith(unit)), 1)


def _values(values: NDArray[Any], role: str, key: str, name: str) -> NDArray[np.int64]:
    if values.dtype.kind not in "biuf" or values.ndim != 1:
        raise DataError(f"{name}: field {key} must hold one number for each event")
    if role == "t" and (microseconds := _microseconds_in_unit(key)) != 1:
        values = np.rint(values.astype(np.float64) * microseconds)
    low, high = float(values.min(initial=0)), float(values.max(initial=0))
    if not (-1 if role == "p" else 0) <= low <= high < LARGEST_FIELD:
        raise DataError(f"{name}: field {key} has a value that is negative, too large or NaN")
    whole: NDArray[np.int64] = values.astype(np.int64)
    if values.dtype.kind == "f" and (whole != values).any():
        if role != "t":
            raise DataError(f"{name}: field {key} has fractions; round them first")
        raise DataError(
            f"{name}: field {key} has fractions, but times are whole microseconds; "
            "if they are seconds or milliseconds, name the field t_s or t_ms"
        )
    return whole
