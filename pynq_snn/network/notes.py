"""How a model's typed fields, such as `columns` and `dt`, are spelt in its notes.

Files hold them only there, so that every release reads them. Notes are free text, so one that
does not parse is ignored.
"""

import json
import sys
from collections.abc import Mapping
from typing import Any

from pynq_snn.common import limits
from pynq_snn.network.settings import MAX_FOLD

# The metadata of a dataclass field that a file holds only in the notes.
IN_NOTES = {"in_notes": True}
# The note in which `analysis.activity` keeps how often the neurons fire.
ACTIVITY = "activity"


def are_classes(values: Any, outputs: int) -> bool:
    """Whether these are a name for each output, or a whole number for each."""
    if not isinstance(values, list | tuple) or len(values) != outputs:
        return False
    numbers = all(type(value) is int and abs(value) < 2**53 for value in values)
    return numbers or all(isinstance(value, str) for value in values)


def read_notes(notes: Mapping[str, str], outputs: int) -> dict[str, Any]:
    found = {name: _parsed(notes.get(key, "")) for name, key in _keys(notes).items()}
    names, dt = found["columns"], found["dt"]
    is_length = type(dt) in (int, float) and sys.float_info.min <= dt <= sys.float_info.max
    return {
        "columns": tuple(map(str, names)) if isinstance(names, list) else None,
        "classes": tuple(classes) if are_classes(classes := found["classes"], outputs) else None,
        "dt": float(dt) if is_length else None,
        "reference_steps": _count(found["reference_steps"], limits.MAX_STEPS),
        "reference_fold": _count(found["reference_fold"], MAX_FOLD),
    }


def with_note(notes: Mapping[str, str], name: str, value: object) -> dict[str, str]:
    return {**notes, _keys(notes)[name]: json.dumps(value, ensure_ascii=False)}


def _keys(notes: Mapping[str, str]) -> dict[str, str]:
    # Outside a network from NIR, a note named "dt" has always been the user's own.
    dt = "dt" if notes.get("source") == "NIR" else "seconds a step"
    return {
        "columns": "columns",
        "classes": "output classes",
        "dt": dt,
        "reference_steps": "tuned against steps",
        "reference_fold": "tuned against fold",
    }


def _count(value: Any, most: int) -> int | None:
    return value if type(value) is int and 0 < value <= most else None


def _parsed(text: str) -> Any:
    try:
        return json.loads(text) if text else None
    except (ValueError, RecursionError):
        return None
