"""Each TFLite operator as ONNX nodes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common.extras import require
from pynq_snn.conversion.ann.tflite.flatbuffer import DamagedError, FileGraph, FileOperator
from pynq_snn.conversion.ann.tflite.writer import OnnxWriter

_LONGEST_STEP = 1 << 10
# Stated shapes may be stale, or be those of one part of a dilated convolution.
_MOST_GROWTH = 4
_SHORT_AXIS = 256
_FAR = 1 << 40
_CLIPS = {"RELU6": (0.0, 6.0), "RELU_N1_TO_1": (-1.0, 1.0), "RELU_0_TO_1": (0.0, 1.0)}
_FUSED = (None, "RELU", "RELU_N1_TO_1", "RELU6", "TANH", "SIGN_BIT")
# Operators that ONNX has too, with the same operands. The tracer refuses some of them.
_SAME = {
    "ADD": "Add", "ADD_N": "Sum", "SUB": "Sub", "MUL": "Mul", "DIV": "Div", "NEG": "Neg",
    "MAXIMUM": "Max", "MINIMUM": "Min", "RELU": "Relu", "PRELU": "PRelu", "SHAPE": "Shape",
    "LOGISTIC": "Sigmoid", "LOG_SOFTMAX": "LogSoftmax", "QUANTIZE": "Identity",
    "DEQUANTIZE": "Identity", "TANH": "Tanh", "ELU": "Elu", "GELU": "Gelu", "ABS": "Abs",
    "HARD_SWISH": "HardSwish", "EXP": "Exp", "LOG": "Log", "SQRT": "Sqrt",
}  # fmt: skip
# Operators that the tracer refuses for the same reason as these of ONNX.
_REFUSED_AS = {
    "RESIZE_BILINEAR": "Upsample",
    "RESIZE_NEAREST_NEIGHBOR": "Upsample",
    "TRANSPOSE_CONV": "Upsample",
    "DEPTH_TO_SPACE": "Upsample",
    "TILE": "Upsample",
    "L2_NORMALIZATION": "LpNormalization",
    "LOCAL_RESPONSE_NORMALIZATION": "LpNormalization",
    **dict.fromkeys(("UNIDIRECTIONAL_SEQUENCE_LSTM", "LSTM", "SVDF", "RNN", "WHILE"), "RNN"),
}


@dataclass(frozen=True)
class _Call:
    """One operator, as it is being written.

    TensorFlow may spell a dilated convolution as a plain one between SPACE_TO_BATCH_ND and
    BATCH_TO_SPACE_ND. Those only pad and crop here, and what lies between has a `dilation`.
    """

    writer: OnnxWriter
    operator: FileOperator
    dilation: list[int] | None

    def add(self, operator: str, *inputs: Any, **attributes: Any) -> str:
        return self.writer.add(operator, *inputs, **attributes)

    def input(self, at: int = 0) -> Any:
        return self.writer.value(self.operator.inputs[at])

    def inputs(self, start: int = 0) -> list[Any]:
        return [self.writer.value(x) for x in self.operator.inputs[start:] if x >= 0]

    def constant(self, at: int) -> NDArray[Any]:
        return self.writer.constant(self.operator.inputs[at])

    def shape(self, at: int = 0) -> tuple[int, ...]:
        return self.writer.tensors[self.operator.inputs[at]].shape

    def check_lengths(self, lengths: Any, first_axis: int = 0) -> None:
        """Refuse a result far larger than the file states, before memory is set aside for it."""
        stated = self.writer.tensors[self.operator.outputs[0]].shape[first_axis:]
        for length, own in zip(lengths, stated, strict=False):
            if length > max(own * _MOST_GROWTH, _SHORT_AXIS if own else _LONGEST_STEP):
                raise DamagedError(f"{self.writer.node_name!r} is far larger than it states")

    def option(self, name: str, default: Any = 0) -> Any:
        read = getattr(self.operator.options, name, None)
        return default if read is None else read()

    def pair(self, pattern: str, *axes: str) -> list[int]:
        """Rows and columns of a stride, a dilation or a window."""
        values = [self.option(pattern.format(axis), 1) for axis in axes or "HW"]
        if not all(1 <= value <= _LONGEST_STEP for value in values):
            raise DamagedError(f"{self.writer.node_name!r} has a window or stride of {values}")
        return values


def as_onnx(graph: FileGraph) -> tuple[Any, list[str]]:
    """The graph as a ModelProto, and the name there of each of the file's tensors."""
    writer, dilations = OnnxWriter(graph), dict[int, list[int] | None]()
    for operator in graph.operators:
        writer.node_name = writer.names[operator.outputs[0]] if operator.outputs else operator.kind
        call = _Call(writer, operator, dilations.get(next(iter(operator.inputs), -1)))
        if operator.kind == "SPACE_TO_BATCH_ND":
            dilations |= dict.fromkeys(operator.outputs, [1, *call.constant(1).tolist()][-2:])
        elif operator.kind != "BATCH_TO_SPACE_ND":
            dilations |= dict.fromkeys(operator.outputs, call.dilation)
        results = _OPERATORS.get(operator.kind, _unknown)(call)
        fused = _FUSED[call.option("FusedActivationFunction")]
        for position, result in zip(
            operator.outputs, results if isinstance(results, list) else [results], strict=True
        ):
            writer.define(position, _activated(call, fused, result) if fused else result)
    return writer.model(), writer.names


def _unknown(call: _Call) -> list[str]:
    """It is refused only if the scores depend on it. Its constants and state are left out."""
    kind, writer = call.operator.kind, call.writer
    sources = [writer.value(x) for x in call.operator.inputs if writer.is_computed(x)]
    return [call.add(_REFUSED_AS.get(kind, kind), *sources) for _ in call.operator.outputs]


def _activated(call: _Call, kind: str, value: Any) -> str:
    if kind in _CLIPS:
        return call.add("Clip", value, *_CLIPS[kind])
    return call.add(_SAME.get(kind, kind), value)


def _windowed(call: _Call, operator: str, *inputs: Any, **attributes: Any) -> str:
    strides, valid = call.pair("Stride{}"), (False, True)[call.option("Padding")]
    if not valid:
        call.check_lengths(np.divide(call.shape()[1:3], strides), first_axis=1)
        call.check_lengths(np.divide(attributes.get("kernel_shape", [1, 1]), strides), first_axis=1)
    result = call.add(
        operator,
        call.add("Transpose", call.input(), perm=[0, 3, 1, 2]),
        *inputs,
        strides=strides,
        auto_pad="VALID" if valid else "SAME_UPPER",
        **attributes,
    )
    return call.add("Transpose", result, perm=[0, 2, 3, 1])


def _convolution(call: _Call) -> str:
    depthwise = call.operator.kind == "DEPTHWISE_CONV_2D"
    weights = call.add("Transpose", call.input(1), perm=[3, 0, 1, 2] if depthwise else [0, 3, 1, 2])
    groups = call.shape()[3] // (1 if depthwise else max(call.shape(1)[3], 1))
    dilations = call.dilation or call.pair("Dilation{}Factor")
    return _windowed(call, "Conv", weights, *call.inputs(2), group=groups, dilations=dilations)


def _pool(operator: str) -> Callable[[_Call], str]:
    return lambda call: _windowed(
        call, operator, kernel_shape=call.pair("Filter{}", "Height", "Width")
    )


def _fully_connected(call: _Call) -> str:
    if call.option("WeightsFormat"):
        return call.add("FULLY_CONNECTED with shuffled weights", call.input())
    rows = call.input()
    if not call.option("KeepNumDims"):
        rows = call.add("Reshape", rows, [-1, call.shape(1)[1]])
    product = call.add("MatMul", rows, call.add("Transpose", call.input(1)))
    return call.add("Sum", product, *call.inputs(2))


def _batch_matmul(call: _Call) -> str:
    operands = []
    for at, name in enumerate(("AdjX", "AdjY")):
        *leading, rows, columns = range(len(call.shape(at)))
        last = [columns, rows] if call.option(name) else [rows, columns]
        operands.append(call.add("Transpose", call.input(at), perm=[*leading, *last]))
    return call.add("MatMul", *operands)


def _reshape(call: _Call) -> str:
    if call.dilation:
        # A 1-D convolution has one row.
        return call.add("Squeeze" if len(call.shape()) == 4 else "Unsqueeze", call.input(), [1])
    given = call.operator.inputs[1:]
    if given and given[0] >= 0 and len(call.shape(1)) == 1:
        return call.add("Reshape", call.input(), call.input(1))
    return call.add("Reshape", call.input(), np.ravel(call.option("NewShapeAsNumpy")).astype(int))


def _squeeze(call: _Call) -> str:
    axes = (
        [call.option("SqueezeDimsAsNumpy").astype(int)] if call.option("SqueezeDimsLength") else []
    )
    return call.add("Squeeze", call.input(), *axes)


def _pad(call: _Call) -> str:
    mode = "reflect" if call.operator.kind == "MIRROR_PAD" else "constant"
    call.check_lengths(np.abs(call.constant(1)).sum(axis=1))
    return call.add("Pad", call.input(), call.constant(1).T.ravel(), *call.inputs(2), mode=mode)


def _around_dilation(call: _Call) -> str:
    sign = 1 if call.operator.kind == "SPACE_TO_BATCH_ND" else -1
    margins = np.pad(sign * call.constant(2), ((1, 1), (0, 0)))
    if np.abs(margins).max() > _LONGEST_STEP or call.constant(1).max() > _LONGEST_STEP:
        raise DamagedError(f"{call.writer.node_name!r} has an impossible dilation or padding")
    return call.add("Pad", call.input(), margins.T.ravel())


def _reduction(operator: str) -> Callable[[_Call], str]:
    def write(call: _Call) -> str:
        axes, keep = np.unique(call.constant(1) % len(call.shape())), int(call.option("KeepDims"))
        if operator == "ReduceSum":
            return call.add(operator, call.input(), axes, keepdims=keep)
        return call.add(operator, call.input(), axes=axes.tolist(), keepdims=keep)

    return write


def _strided_slice(call: _Call) -> Any:
    if call.option("EllipsisMask") or call.option("NewAxisMask") or call.option("Offset"):
        return _unknown(call)
    starts, ends, steps = (call.constant(at).ravel() for at in (1, 2, 3))
    axes = np.arange(len(starts))
    free_start, free_end, dropped = (
        (call.option(f"{name}Mask") >> axes) & 1 == 1 for name in ("Begin", "End", "ShrinkAxis")
    )
    starts = np.where(free_start, np.where(steps > 0, 0, -1), starts)
    ends = np.where(free_end, np.where(steps > 0, _FAR, -_FAR), ends)
    ends = np.where(dropped, np.where(starts == -1, _FAR, starts + 1), ends)
    result = call.add("Slice", call.input(), starts, ends, axes, np.where(dropped, 1, steps))
    return call.add("Squeeze", result, axes[dropped]) if dropped.any() else result


def _slice(call: _Call) -> str:
    starts, sizes = call.constant(1), call.constant(2)
    return call.add("Slice", call.input(), starts, np.where(sizes < 0, _FAR, starts + sizes))


def _split(call: _Call) -> list[str]:
    data, axis = (1, 0) if call.operator.kind == "SPLIT" else (0, 2)
    axes = call.constant(axis).ravel()
    lengths = [call.writer.tensors[x].shape[axes[0]] for x in call.operator.outputs]
    ends = np.cumsum(lengths)[:, None]
    return [
        call.add("Slice", call.input(data), end - n, end, axes)
        for end, n in zip(ends, lengths, strict=True)
    ]


def _pack(call: _Call) -> str:
    axis = call.option("Axis")
    return call.add("Concat", *(call.add("Unsqueeze", x, [axis]) for x in call.inputs()), axis=axis)


def _unpack(call: _Call) -> list[str]:
    parts = range(len(call.operator.outputs))
    return [call.add("Gather", call.input(), at, axis=call.option("Axis")) for at in parts]


def _cast(call: _Call) -> str:
    dtype, kinds = call.writer.tensors[call.operator.outputs[0]].dtype, require("onnx").TensorProto
    floating = dtype is not None and dtype.kind == "f"
    return call.add("Cast", call.input(), to=kinds.FLOAT if floating else kinds.INT64)


def _resize(call: _Call) -> Any:
    """A preprocessing layer often resizes to the size that the input has already."""
    same = call.shape() == call.writer.tensors[call.operator.outputs[0]].shape
    return call.input() if same and all(call.shape()) else _unknown(call)


_OPERATORS: dict[str, Callable[[_Call], Any]] = {
    **dict.fromkeys(_SAME, lambda call: call.add(_SAME[call.operator.kind], *call.inputs())),
    **dict.fromkeys(_CLIPS, lambda call: _activated(call, call.operator.kind, call.input())),
    "CONV_2D": _convolution,
    "DEPTHWISE_CONV_2D": _convolution,
    "FULLY_CONNECTED": _fully_connected,
    "BATCH_MATMUL": _batch_matmul,
    "AVERAGE_POOL_2D": _pool("AveragePool"),
    "MAX_POOL_2D": _pool("MaxPool"),
    "MEAN": _reduction("ReduceMean"),
    "SUM": _reduction("ReduceSum"),
    "REDUCE_MAX": _reduction("ReduceMax"),
    "REDUCE_PROD": _reduction("ReduceProd"),
    "LEAKY_RELU": lambda call: call.add("LeakyRelu", call.input(), alpha=call.option("Alpha", 0.0)),
    "SOFTMAX": lambda call: call.add("Softmax", call.input()),
    "ARG_MAX": lambda call: call.add(
        "ArgMax", call.input(), axis=call.constant(1).item(), keepdims=0
    ),
    "CONCATENATION": lambda call: call.add("Concat", *call.inputs(), axis=call.option("Axis")),
    "TRANSPOSE": lambda call: call.add("Transpose", call.input(), perm=call.constant(1).tolist()),
    "EXPAND_DIMS": lambda call: call.add("Unsqueeze", call.input(), call.constant(1).ravel()),
    "GATHER": lambda call: call.add("Gather", *call.inputs(), axis=call.option("Axis")),
    "RESHAPE": _reshape,
    "SQUEEZE": _squeeze,
    **dict.fromkeys(("PAD", "PADV2", "MIRROR_PAD"), _pad),
    **dict.fromkeys(("SPACE_TO_BATCH_ND", "BATCH_TO_SPACE_ND"), _around_dilation),
    "STRIDED_SLICE": _strided_slice,
    "SLICE": _slice,
    **dict.fromkeys(("SPLIT", "SPLIT_V"), _split),
    "PACK": _pack,
    "UNPACK": _unpack,
    "CAST": _cast,
    **dict.fromkeys(("RESIZE_BILINEAR", "RESIZE_NEAREST_NEIGHBOR"), _resize),
}
