"""ReLU, bounded, leaky or plain, in each of its spellings."""

import math
from dataclasses import replace

import numpy as np

from pynq_snn.conversion.ann.onnx.nodes import Node, Operator, SignMask
from pynq_snn.conversion.ann.onnx.refusal import RETRAIN_WITH_RELU, UnsupportedError
from pynq_snn.conversion.ann.onnx.tensors import Tensor
from pynq_snn.conversion.linear_maps import Floats

# Exporters write "no bound" as the largest float32.
_UNBOUNDED = 1e30


def rectify(node: Node, tensor: Tensor, ceiling: float = math.inf) -> Tensor:
    return replace(tensor, parts=tuple(node.builder.rectified(p, ceiling) for p in tensor.parts))


def _clipped(node: Node, tensor: Tensor, low: float, high: float) -> Tensor:
    builder = node.builder
    if low >= high:
        raise UnsupportedError("its bounds leave only a constant", "Correct the bounds")
    if low > -_UNBOUNDED:
        ceiling = high - low if high < _UNBOUNDED else math.inf
        above = rectify(node, builder.offset(tensor, np.array(-low)), ceiling)
        return builder.offset(above, np.array(low))
    if high >= _UNBOUNDED:
        return tensor
    if high > 0 and all(map(builder.never_negative, tensor.parts)):
        return rectify(node, tensor, high)
    mirrored = _clipped(node, builder.multiplied(tensor, np.array(-1.0)), -high, math.inf)
    return builder.multiplied(mirrored, np.array(-1.0))


def _one_value(values: object) -> float:
    distinct = np.unique(np.asarray(values, np.float64))
    if distinct.size != 1:
        raise UnsupportedError("its bound is not one number", RETRAIN_WITH_RELU)
    return float(distinct[0])


def _clip(node: Node) -> Tensor:
    low, high = node.setting("min", 1, -math.inf), node.setting("max", 2, math.inf)
    if np.asarray(high).dtype.kind in "iu":
        # ONNX has few integer types, so exporters narrow them with a Clip.
        node.builder.note_levels(_one_value(high) - _one_value(low))
    return _clipped(node, node.tensor(), _one_value(low), _one_value(high))


def _extreme(node: Node) -> Tensor:
    data = [at for at, value in enumerate(node.inputs) if not isinstance(value, np.ndarray)]
    if len(data) > 1:
        raise UnsupportedError("it compares two activations, as Maxout does", RETRAIN_WITH_RELU)
    bounds = [_one_value(value) for value in node.inputs if isinstance(value, np.ndarray)]
    tensor = node.tensor(data[0])
    if node.operator == "Max":
        return _clipped(node, tensor, max(bounds, default=-math.inf), math.inf)
    return _clipped(node, tensor, -math.inf, min(bounds, default=math.inf))


def _leaky(node: Node, slopes: Floats) -> Tensor:
    """Two populations, of which one fires for positive values and the other for negative ones."""
    builder, tensor = node.builder, node.tensor()
    if not slopes.any() or all(map(builder.never_negative, tensor.parts)):
        return rectify(node, tensor)
    above, below = zip(*map(builder.split_by_sign, tensor.parts), strict=True)
    negative = builder.multiplied(replace(tensor, parts=below), -slopes)
    return builder.added(replace(tensor, parts=above), negative)


def _thresholded(node: Node) -> Tensor:
    if node.attribute("alpha", 1.0):
        raise UnsupportedError("spiking neurons have no jump", RETRAIN_WITH_RELU)
    return rectify(node, node.tensor())


def _is_zero(value: object) -> bool:
    return isinstance(value, np.ndarray) and not value.any()


def _compare(node: Node) -> SignMask:
    """x > 0, x >= 0 and their mirror images. Only a ReLU can make use of the result."""
    data = int(_is_zero(node.inputs[0]))
    if not _is_zero(node.inputs[1 - data]):
        raise UnsupportedError("it compares activations with a level", RETRAIN_WITH_RELU)
    return SignMask(node.tensor(data), negated=node.operator.startswith("Less") != bool(data))


def _not(node: Node) -> SignMask:
    """Before opset 12, x >= 0 is written as not x < 0."""
    [condition] = node.inputs
    if not isinstance(condition, SignMask):
        raise UnsupportedError("it takes activations for truth values", RETRAIN_WITH_RELU)
    return replace(condition, negated=not condition.negated)


def _where(node: Node) -> Tensor:
    condition, kept, dropped = node.inputs
    if isinstance(condition, SignMask):
        if condition.negated:
            kept, dropped = dropped, kept
        if kept is condition.tensor and _is_zero(dropped):
            return rectify(node, condition.tensor)
    raise UnsupportedError("it chooses between activations, and is not a ReLU", RETRAIN_WITH_RELU)


COMPARISONS = ("Greater", "GreaterOrEqual", "Less", "LessOrEqual")

OPERATORS: dict[str, Operator] = {
    "Relu": lambda node: rectify(node, node.tensor()),
    "Clip": _clip,
    "Max": _extreme,
    "Min": _extreme,
    "LeakyRelu": lambda node: _leaky(node, np.array(node.attribute("alpha", 0.01))),
    "PRelu": lambda node: _leaky(node, node.reals(1)),
    "ThresholdedRelu": _thresholded,
    **dict.fromkeys(COMPARISONS, _compare),
    "Not": _not,
    "Where": _where,
}
