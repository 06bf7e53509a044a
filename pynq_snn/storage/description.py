"""A model as JSON values and a list of arrays, and back.

Only the classes named here can be built, and each checks its own fields when it is.
"""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn import network
from pynq_snn.common import limits
from pynq_snn.common.fields import fields_in_use
from pynq_snn.errors import NetworkError
from pynq_snn.network import sbs
from pynq_snn.network.notes import IN_NOTES
from pynq_snn.network.psp import StoredRule
from pynq_snn.storage import format1
from pynq_snn.storage.binary import ArrayHeader, Malformed, check_size

# These names, and those of the classes' fields, are part of the file format.
_CLASSES: dict[str, type] = {
    "Model": network.Model,
    "Settings": network.Settings,
    "ScoreUnit": network.ScoreUnit,
    "Graph": network.Graph,
    "Input": network.Input,
    "Preprocessing": network.Preprocessing,
    "Population": network.Population,
    "MaxPool": network.MaxPool,
    "Dense": network.Dense,
    "Convolution": network.Convolution,
    "Pooling": network.Pooling,
    "Identity": network.Identity,
    "Window": network.Window,
    "Psp": network.Psp,
    "StoredRule": StoredRule,
    "SbsGraph": sbs.SbsGraph,
    "SbsDense": sbs.SbsDense,
    "SbsConvolution": sbs.SbsConvolution,
    "SbsPooling": sbs.SbsPooling,
    "MeanPooling": sbs.MeanPooling,
}
_NAMES = {kind: name for name, kind in _CLASSES.items()}
_INTEGERS = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "int64")
_DTYPES = {name: np.dtype(name).newbyteorder("<") for name in (*_INTEGERS, "float32", "float64")}
_INLINE_VALUES = 4
_DEEPEST = 16
_NEWER = "A newer pynq_snn may have written it, so upgrade"


def describe(model: network.Model) -> tuple[Any, dict[str, NDArray[Any]]]:
    """Return a model's JSON value, and the arrays that it names."""
    arrays: dict[str, NDArray[Any]] = {}
    return _encode(model, arrays), arrays


def format_number(description: Any) -> int:
    """1 if the first release knows all of a description, and otherwise 2."""
    return 1 if all(format1.knows(part) for _, part in _objects(description, "", 0)) else 2


def _encode(value: object, arrays: dict[str, NDArray[Any]], field: str = "") -> Any:
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        # A list has no dtype, and that of Spike-by-Spike weights has a meaning.
        is_inline = 0 < value.size <= _INLINE_VALUES and field != "weights"
        return value.tolist() if is_inline else _encode_array(value, arrays)
    if isinstance(value, tuple | list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, Mapping):
        return {"type": "map", "items": {key: _encode(value[key], arrays) for key in sorted(value)}}
    kind = next((kind for kind in type(value).__mro__ if kind in _NAMES), None)
    if kind is None:
        raise NetworkError(f"a {type(value).__name__} cannot be saved in a .snn file")
    # A later field is left out while it has its default, so that older releases can read the file.
    needed = {*format1.FIELDS.get(_NAMES[kind], ()), *fields_in_use(value)}
    names = [name for name in _field_names(kind) if name in needed]
    fields = {name: _encode(getattr(value, name), arrays, name) for name in names}
    return {"type": _NAMES[kind], **fields}


def _field_names(kind: type) -> list[str]:
    return [f.name for f in dataclasses.fields(kind) if f.init and f.metadata != IN_NOTES]


def _encode_array(array: NDArray[Any], arrays: dict[str, NDArray[Any]]) -> Any:
    file, dtype = f"arrays/{len(arrays)}.npy", _narrowest(array)
    arrays[file] = array.astype(_DTYPES[dtype], order="C", copy=False)
    return {"type": "array", "file": file, "dtype": dtype, "shape": list(array.shape)}


def _narrowest(array: NDArray[Any]) -> str:
    if array.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return "float32" if (array.astype(np.float32) == array).all() else "float64"
    low, high = int(array.min(initial=0)), int(array.max(initial=0))
    return next(n for n in _INTEGERS if np.iinfo(n).min <= low and high <= np.iinfo(n).max)


def declared_arrays(description: Any) -> dict[str, ArrayHeader]:
    """List the arrays that a description names, and check its limits before any is unpacked."""
    headers: dict[str, ArrayHeader] = {}
    parts: Counter[str] = Counter()
    neurons = synapses = 0
    for key, item in _objects(description, "", 0):
        if item.get("type") != "array":
            parts[key] += 1
            neurons += math.prod(item["shape"]) if _is_shape(item.get("shape")) else 0
            continue
        file, header = _declared_array(item)
        if file in headers:
            raise Malformed(f"it names {file} twice")
        headers[file] = header
        if key == "weights":
            synapses += header.size
        else:
            limit = limits.MAX_SYNAPSES if key == "levels" else limits.MAX_NEURONS
            check_size(f"its {key!r}", header.size, limit, "values")
    check_size(
        "the network", parts["populations"] + parts["layers"], limits.MAX_POPULATIONS, "populations"
    )
    check_size("the network", parts["projections"], limits.MAX_PROJECTIONS, "projections")
    check_size("the network", neurons, limits.MAX_NEURONS, "neurons")
    check_size("the network", synapses, limits.MAX_SYNAPSES, "synapses")
    return headers


def _objects(value: Any, key: str, depth: int) -> Iterator[tuple[str, dict[str, Any]]]:
    """Every JSON object, with the field that holds it."""
    if depth > _DEEPEST:
        raise Malformed("its description is nested too deeply")
    if isinstance(value, dict):
        yield key, value
        if value.get("type") != "map":
            for name, item in value.items():
                yield from _objects(item, name, depth + 1)
    elif isinstance(value, list):
        for item in value:
            if isinstance(item, dict | list):
                yield from _objects(item, key, depth + 1)


def _is_shape(value: object) -> bool:
    if not isinstance(value, list) or len(value) > _DEEPEST:
        return False
    return all(type(length) is int and 0 <= length < 1 << 63 for length in value)


def _declared_array(item: dict[str, Any]) -> tuple[str, ArrayHeader]:
    file, dtype, shape = item.get("file"), item.get("dtype"), item.get("shape", ())
    is_named = isinstance(file, str) and isinstance(dtype, str) and dtype in _DTYPES
    if len(item) != 4 or not is_named or not _is_shape(shape):
        raise Malformed("an array needs a file, a dtype and a shape, and nothing else")
    return item["file"], ArrayHeader(tuple(shape), _DTYPES[item["dtype"]])


def build(description: Any, read: Callable[[str], NDArray[Any]]) -> network.Model:
    """Build the model of a description that `declared_arrays` accepted."""
    model = _decode(description, read)
    if not isinstance(model, network.Model):
        raise Malformed("it describes no network")
    return model


def _decode(value: Any, read: Callable[[str], NDArray[Any]]) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, read) for item in value)
    if not isinstance(value, dict):
        return value
    fields = dict(value)
    name = fields.pop("type", None)
    if name == "array":
        return read(fields["file"])
    if name == "map" and list(fields) == ["items"] and isinstance(fields["items"], dict):
        return fields["items"]
    if not isinstance(name, str) or name not in _CLASSES:
        raise Malformed(f"it has a part of the unknown type {str(name)[:40]!r}. {_NEWER}")
    if unknown := sorted(fields.keys() - _field_names(_CLASSES[name])):
        raise Malformed(f"its {name} has the unknown field {unknown[0][:40]!r}. {_NEWER}")
    return _construct(name, {key: _decode(item, read) for key, item in fields.items()})


def _construct(name: str, fields: dict[str, Any]) -> Any:
    try:
        built = _CLASSES[name](**fields)
    except (TypeError, AttributeError, OverflowError) as error:
        raise Malformed(f"its {name} has a missing or mistyped field ({error})") from error
    for key, given in fields.items():
        if isinstance(given, bool) and getattr(built, key) is not given:
            raise Malformed(f"its {name} has true or false for {key}, which is a number")
    return built
