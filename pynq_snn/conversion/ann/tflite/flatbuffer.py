"""A .tflite file as plain data. The schema's package checks nothing, so this module does."""

import math
import struct
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common import limits
from pynq_snn.common.extras import require
from pynq_snn.common.fields import Shape
from pynq_snn.errors import ConversionError

IDENTIFIER = b"TFL3"

_VERSION = 3
_MOST_TENSORS = 1 << 14
_MOST_OPERANDS = 1 << 10
_MOST_WEIGHTS = 1 << 27
_MOST_AXES = 8
_LONGEST_NAME = 200
_AXIS_FIELD = 16
_TYPES = "float32 float16 float64 int8 uint8 int16 uint16 int32 uint32 int64 bool"


class DamagedError(ValueError):
    """The file breaks the format."""


@dataclass(frozen=True, eq=False)
class FileTensor:
    """`dtype` is None for a type that is not read, such as text. A free axis has length 0."""

    name: str
    shape: Shape
    dtype: np.dtype | None
    values: NDArray[Any] | None
    # Both are shaped to broadcast, and are None unless the tensor is quantised.
    scale: NDArray[Any] | None
    zero_point: NDArray[Any] | None


@dataclass(frozen=True, eq=False)
class FileOperator:
    """Operands are positions in the list of tensors. An input that is left out is -1."""

    kind: str
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    # The schema's object for the options of this kind, or None.
    options: Any


@dataclass(frozen=True, eq=False)
class FileGraph:
    tensors: tuple[FileTensor, ...]
    operators: tuple[FileOperator, ...]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    # The file as LiteRT will take it.
    content: bytes


# What following a wrong offset can raise.
PARSING_ERRORS = (ValueError, TypeError, IndexError, AttributeError, OverflowError, struct.error)


def read_graph(content: bytes) -> FileGraph:
    """The file's main graph. Damage raises one of `PARSING_ERRORS`."""
    if content[4:8] != IDENTIFIER:
        raise DamagedError("it does not start as one does")
    model = require("tflite").Model.GetRootAs(content)
    if model.Version() != _VERSION or not model.SubgraphsLength():
        raise DamagedError(f"it has no graph of version {_VERSION}")
    graph = model.Subgraphs(0)
    count = _within(graph.TensorsLength(), _MOST_TENSORS, "tensors")
    tensors = tuple(_tensor(graph.Tensors(at), model, content) for at in range(count))
    operators = tuple(
        _operator(graph.Operators(at), model, count)
        for at in range(_within(graph.OperatorsLength(), limits.MAX_PROJECTIONS, "operators"))
    )
    # Many operators may share one buffer, and each gets a copy of its weights.
    used = (tensors[at].values for operator in operators for at in operator.inputs if at >= 0)
    _within(sum(x.size for x in used if x is not None), _MOST_WEIGHTS, "weights")
    inputs, outputs = (
        _positions(x, count) for x in (graph.InputsAsNumpy(), graph.OutputsAsNumpy())
    )
    return FileGraph(tensors, operators, inputs, outputs, _with_bias_axes_fixed(graph, content))


def _with_bias_axes_fixed(graph: Any, content: bytes) -> bytes:
    """Old converters gave a depthwise bias the axis of its weights, which LiteRT now refuses."""
    fixed = bytearray(content)
    for tensor in map(graph.Tensors, range(graph.TensorsLength())):
        parameters = tensor.Quantization()
        if tensor.ShapeLength() == 1 and parameters and parameters.QuantizedDimension():
            table = parameters._tab  # the schema's package has no way to write one field
            struct.pack_into("<i", fixed, table.Pos + table.Offset(_AXIS_FIELD), 0)
    return bytes(fixed)


def _within(count: int, limit: int, what: str) -> int:
    if count > limit:
        raise ConversionError(
            f"the model has {count:,} {what}, and the limit is {limit:,}; unless it really is so "
            "large, the file is damaged"
        )
    return count


def _vector(values: Any) -> NDArray[Any]:
    """The schema gives 0 for a vector that is left out."""
    return values if isinstance(values, np.ndarray) else np.zeros(0, np.int32)


def _positions(values: Any, count: int, lowest: int = 0) -> tuple[int, ...]:
    positions = _vector(values)
    if positions.size > _MOST_OPERANDS or ((positions < lowest) | (positions >= count)).any():
        raise DamagedError("it refers to a tensor that it does not have")
    return tuple(positions.tolist())


@cache
def _names(enumeration: str) -> dict[int, str]:
    members = vars(getattr(require("tflite"), enumeration))
    return {number: name for name, number in members.items() if isinstance(number, int)}


def _text(value: bytes | None) -> str:
    text = (value or b"")[:_LONGEST_NAME].decode(errors="replace")
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _tensor(tensor: Any, model: Any, content: bytes) -> FileTensor:
    name, lengths = _text(tensor.Name()), _vector(tensor.ShapeAsNumpy())
    if lengths.size > _MOST_AXES or (lengths < 0).any() or tensor.Buffer() >= model.BuffersLength():
        raise DamagedError(f"the tensor {name!r} has an impossible shape or buffer")
    shape = tuple(lengths.tolist())
    _within(math.prod(shape), limits.MAX_NEURONS, f"values in the tensor {name!r}")
    kind = _names("TensorType").get(tensor.Type(), "").lower()
    readable = kind in _TYPES.split() and tensor.Sparsity() is None
    dtype = np.dtype(kind) if readable else None
    buffer = model.Buffers(tensor.Buffer())
    data = _vector(buffer.DataAsNumpy())
    if buffer.Offset() > 1:
        data = np.frombuffer(content, np.uint8, buffer.Size(), buffer.Offset())
    values = None
    if data.size and dtype is not None:
        values = data.view(dtype.newbyteorder("<")).reshape(shape)
    signature = _vector(tensor.ShapeSignatureAsNumpy())
    if values is None and signature.size == len(shape):
        shape = (*shape[:1], *np.where(signature < 0, 0, lengths)[1:].tolist())
    scale = zero_point = None
    quantisation = tensor.Quantization()
    if quantisation is not None and quantisation.DetailsType():
        dtype = values = None
    elif quantisation is not None and quantisation.ScaleLength() and "int" in kind:
        scale, zero_point = _quantisation(quantisation, name, shape)
    return FileTensor(name, shape, dtype, values, scale, zero_point)


def _quantisation(parameters: Any, name: str, shape: Shape) -> tuple[NDArray[Any], NDArray[Any]]:
    scale, zero_point = parameters.ScaleAsNumpy(), _vector(parameters.ZeroPointAsNumpy())
    axes = [1] * len(shape)
    if scale.size > 1:
        axis = parameters.QuantizedDimension() if len(shape) > 1 else 0
        axes[axis] = shape[axis]
    fits = scale.size == math.prod(axes) and zero_point.size in (1, scale.size)
    if not (fits and np.isfinite(scale).all() and (scale >= 0).all()):
        raise DamagedError(f"the tensor {name!r} has an impossible scale or zero point")
    return scale.reshape(axes), np.broadcast_to(zero_point, scale.size).reshape(axes)


def _operator(operator: Any, model: Any, count: int) -> FileOperator:
    if operator.OpcodeIndex() >= model.OperatorCodesLength():
        raise DamagedError("it refers to an operator that it does not list")
    code = model.OperatorCodes(operator.OpcodeIndex())
    kind = _names("BuiltinOperator").get(code.BuiltinCode(), f"number {code.BuiltinCode()}")
    if kind == "CUSTOM":
        kind = f"custom {_text(code.CustomCode())}"
    options, table = None, operator.BuiltinOptions()
    name = _names("BuiltinOptions").get(operator.BuiltinOptionsType(), "NONE")
    if table is not None and name != "NONE":
        options = getattr(require("tflite"), name)()
        options.Init(table.Bytes, table.Pos)
    inputs = _positions(operator.InputsAsNumpy(), count, lowest=-1)
    return FileOperator(kind, inputs, _positions(operator.OutputsAsNumpy(), count), options)
