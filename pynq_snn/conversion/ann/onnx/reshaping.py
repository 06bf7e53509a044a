"""Operators that move, drop or describe elements without changing them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pynq_snn.common.extras import require
from pynq_snn.conversion.ann.onnx.nodes import Node, Operator, SignMask, Value
from pynq_snn.conversion.ann.onnx.refusal import (
    EXPORT_FOR_INFERENCE,
    KNOWN_LAYERS,
    UnsupportedError,
    refusal_of,
)
from pynq_snn.conversion.ann.onnx.tensors import Index, Tensor
from pynq_snn.conversion.linear_maps import LinearMap

_FLOAT_TYPES = ("FLOAT", "DOUBLE", "FLOAT16", "BFLOAT16")


def _mixes_samples() -> UnsupportedError:
    return UnsupportedError(
        "it moves the fixed batch axis or mixes samples", "Export the model with a batch size of 1"
    )


def _full_shape(node: Node) -> tuple[int, ...]:
    shape = node.tensor().index.shape
    return (node.batch, *shape[1:]) if node.batch > 1 else shape


def _moved(node: Node) -> list[Value]:
    """Run the operator itself on the neurons' numbers. Two samples show if it keeps them apart."""
    tensor = node.tensor()
    index = tensor.index
    if node.batch > 1:
        index = np.concatenate([index, index + index.size])
    settings = [node.constant(position) for position in range(1, len(node.inputs))]
    if node.operator == "Expand" and node.batch > 1 and len(settings[0]) == index.ndim:
        settings[0] = np.array([1, *settings[0][1:]], np.int64)
    results: list[Value] = []
    for moved in node.evaluate([index, *settings]):
        if node.batch > 1:
            if moved.shape[:1] != (2,) or (moved[1] != moved[0] + tensor.index.size).any():
                raise _mixes_samples()
            moved = moved[:1]
        results.append(node.builder.rearranged(tensor, moved.astype(np.intp)))
    return results


def _reshape(node: Node) -> Tensor:
    tensor, before = node.tensor(), _full_shape(node)
    wanted = [int(length) for length in node.constant(1)]
    if not node.attribute("allowzero", 0):
        wanted = [length or before[axis] for axis, length in enumerate(wanted)]
    shape = np.broadcast_to(False, math.prod(before)).reshape(wanted).shape
    if node.batch > 1:
        if shape[0] != node.batch:
            raise _mixes_samples()
        shape = (1, *shape[1:])
    return replace(tensor, index=tensor.index.reshape(shape))


def _concat(node: Node) -> Tensor:
    example = next(value for value in node.inputs if isinstance(value, Tensor))
    axis = node.attribute("axis") % example.index.ndim
    if node.batch > 1 and axis == 0:
        raise _mixes_samples()
    tensors = [
        _constant_like(node, example, node.reals(position), axis)
        if isinstance(value, np.ndarray)
        else node.tensor(position)
        for position, value in enumerate(node.inputs)
        if not isinstance(value, np.ndarray) or value.size
    ]
    return joined(tensors, axis)


def joined(tensors: list[Tensor], axis: int) -> Tensor:
    starts = np.cumsum([0] + [tensor.index.size for tensor in tensors[:-1]])
    indices = [tensor.index + start for tensor, start in zip(tensors, starts, strict=True)]
    parts = tuple(part for tensor in tensors for part in tensor.parts)
    return Tensor(parts, np.concatenate(indices, axis).astype(np.intp))


def _constant_like(node: Node, example: Tensor, values: Any, axis: int) -> Tensor:
    if node.batch > 1:
        values = values[:1]
    return node.builder.offset(zeros_along(node, example, axis, values.shape[axis]), values)


def zeros_along(node: Node, example: Tensor, axis: int, length: int) -> Tensor:
    """Zeros that can be concatenated with the example on an axis."""
    layer = node.builder.rearranged(example, example.index.take([0], axis))
    zeros = node.builder.multiplied(layer, np.zeros(()))
    if len(zeros.parts) > 1 or zeros.parts[0].shape[0] > 1:
        return joined([zeros] * length, axis)
    channels = node.builder.mapped(zeros.parts[0], LinearMap(np.zeros((length, 1, 1, 1))))
    indices: list[Index] = [zeros.index + at * zeros.index.size for at in range(length)]
    return Tensor((channels,), np.concatenate(indices, axis))


def _shape(node: Node) -> Value:
    return np.array(_full_shape(node), np.int64)[node.attribute("start", 0) : node.attribute("end")]


def _cast(node: Node) -> Value:
    value = node.inputs[0]
    kind = require("onnx").TensorProto.DataType.Name(node.attribute("to"))
    if isinstance(value, SignMask):
        return value
    # PyTorch casts a quantiser's integers to the type that they have already.
    whole = "INT" in kind and all(map(node.builder.is_whole, node.tensor().parts))
    if kind not in _FLOAT_TYPES and not whole:
        raise UnsupportedError(f"it rounds activations to {kind}", KNOWN_LAYERS)
    return node.tensor()


def _cast_like(node: Node) -> Value:
    value, like = node.inputs
    if isinstance(value, np.ndarray):
        return value.astype(np.float32)
    if isinstance(like, np.ndarray) and like.dtype.kind in "biu":
        raise UnsupportedError(f"it rounds activations to {like.dtype}", KNOWN_LAYERS)
    return value if isinstance(value, SignMask) else node.tensor()


def _dropout(node: Node) -> Tensor:
    if node.constant(2, False) and node.constant(1, 0.5):
        raise UnsupportedError(
            "it is in training mode",
            f"{EXPORT_FOR_INFERENCE}, and write F.dropout(x, p, training=self.training)",
        )
    return node.tensor()


def _resize(node: Node) -> Tensor:
    """A preprocessing layer often resizes to the size that the input has already."""
    scales, sizes = node.constant(min(2, len(node.inputs) - 1), []), node.constant(3, [])
    shape = _full_shape(node)
    axes = node.attribute("axes", range(len(shape)))
    if any(scale != 1 for scale in scales) or any(
        size != shape[axis] for size, axis in zip(sizes, axes, strict=False)
    ):
        raise refusal_of(node.operator)
    return node.tensor()


_MOVES = "Transpose Flatten Squeeze Unsqueeze Slice Split Gather Expand Tile SpaceToDepth"

OPERATORS: dict[str, Operator] = {
    **dict.fromkeys(_MOVES.split(), _moved),
    "ArrayFeatureExtractor": _moved,
    "Resize": _resize,
    "Reshape": _reshape,
    "Concat": _concat,
    "Shape": _shape,
    "Size": lambda node: np.array(math.prod(_full_shape(node)), np.int64),
    "Identity": Node.tensor,
    "Cast": _cast,
    "CastLike": _cast_like,
    "Dropout": _dropout,
}
