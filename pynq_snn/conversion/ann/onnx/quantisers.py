"""ONNX's quantised operators, and those that ONNX Runtime's quantisers add.

An integer tensor is traced as the whole numbers that it holds. So each operator here is its float
form, between the linear maps from and to those numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pynq_snn.common.extras import require
from pynq_snn.conversion.ann.onnx import activations, arithmetic, reshaping, spatial
from pynq_snn.conversion.ann.onnx.nodes import Node, Operator, Value
from pynq_snn.conversion.ann.onnx.refusal import UnsupportedError
from pynq_snn.conversion.ann.onnx.tensors import Tensor
from pynq_snn.conversion.ann.rounding import Rounding, Ties
from pynq_snn.conversion.linear_maps import Floats

_RANGES = {
    f"{prefix}int{bits}": (low, low + 2**bits - 1)
    for bits in (2, 4, 8, 16)
    for prefix, low in (("u", 0), ("", -(2 ** (bits - 1))))
}


@dataclass(frozen=True, eq=False)
class Quantiser:
    """Gives `value / scale + offset`, clipped to `low` … `high`, as the nearest whole number."""

    scale: Floats
    offset: Floats
    low: int
    high: int
    ties: Ties = "even"

    def integers(self, node: Node, value: Value) -> Value:
        if not (self.scale > 0).all():
            raise UnsupportedError("its scale is not positive", "Quantise the model again")
        if isinstance(value, np.ndarray):
            # In single precision, as runtimes do: trained weights often lie near a tie.
            scaled = value.astype(np.float32) / self.scale.astype(np.float32) + self.offset
            return np.asarray(Rounding(self.ties).apply(np.clip(scaled, self.low, self.high)))
        levels = affine(node, value, 1 / self.scale, self.offset - self.low)
        assert isinstance(levels, Tensor)
        rounding = Rounding(self.ties, self.low)
        parts = [node.builder.rectified(x, self.high - self.low, rounding) for x in levels.parts]
        return node.builder.offset(replace(levels, parts=tuple(parts)), np.array(self.low))


def affine(node: Node, value: Value, factors: Floats, offsets: Floats) -> Value:
    """`value × factors + offsets`, of activations or of a constant."""
    if isinstance(value, np.ndarray):
        return np.asarray(value.astype(np.float64) * factors + offsets)
    assert isinstance(value, Tensor)
    return node.builder.offset(node.builder.multiplied(value, factors), offsets)


def _operand(node: Node, position: int) -> Value:
    value = node.inputs[position]
    return value if isinstance(value, np.ndarray) else node.tensor(position)


def _along(node: Node, parameters: Floats, value: Value, axis: int) -> Floats:
    """A scale or zero point for the whole tensor, an axis or its blocks, shaped to broadcast."""
    shape = (value.index if isinstance(value, Tensor) else np.asarray(value)).shape
    if parameters.size == 1:
        return parameters.reshape(())
    if block := node.attribute("block_size", 0):
        return np.repeat(parameters, block, axis).take(range(shape[axis]), axis)
    if parameters.ndim > 1:
        return parameters
    return parameters.reshape(-1, *[1] * (len(shape) - 1 - axis % len(shape)))


def _real(node: Node, position: int, axis: int = 1) -> Value:
    """The input at a position in real units, by the scale and zero point that follow it."""
    value = _operand(node, position)
    scale, zero = (_along(node, node.reals(position + k, 0.0), value, axis) for k in (1, 2))
    return affine(node, value, scale, -zero * scale)


def _quantised(node: Node, value: Value, position: int) -> Value:
    """A value as integers, by the scale at a position and the zero point after it."""
    named = require("onnx.helper").tensor_dtype_to_np_dtype(node.attribute("output_dtype") or 2)
    kind = node.constant(position + 1, np.zeros((), named)).dtype
    name = kind.names[0] if kind.names else kind.name
    if name not in _RANGES:
        raise UnsupportedError(f"it rounds to {name}", "Quantise to integers of 16 bits or fewer")
    axis = node.attribute("axis", 1)
    scale, zero = (_along(node, node.reals(position + k, 0.0), value, axis) for k in (0, 1))
    low, high = _RANGES[name]
    if isinstance(value, Tensor):
        node.builder.note_levels(high - low)
    integers = Quantiser(scale, zero, low, high).integers(node, value)
    return integers.astype(kind) if isinstance(integers, np.ndarray) else integers


def _as(node: Node, operator: str, inputs: Sequence[Value | None]) -> Any:
    """The result of a float operator that has this node's attributes."""
    table = arithmetic.OPERATORS | activations.OPERATORS | spatial.OPERATORS | reshaping.OPERATORS
    return table[operator](node.recast(operator, inputs))


def _bias(node: Node, position: int) -> Floats:
    """A bias counts products of the input's and the weights' integers."""
    return node.reals(position, 0.0) * node.reals(1) * node.reals(4)


def _conv(node: Node) -> Value:
    result = _as(node, "Conv", [_real(node, 0), _real(node, 3, axis=0), _bias(node, 8)])
    return _quantised(node, result, 6)


def _gemm(node: Node) -> Value:
    weights = _real(node, 3, axis=1 - node.attribute("transB", 0))
    result = _as(
        node, "Gemm", [_real(node, 0), weights, _bias(node, 6) * node.attribute("alpha", 1)]
    )
    return result if node.constant(7) is None else _quantised(node, result, 7)


def _binary(operator: str) -> Operator:
    return lambda node: _quantised(
        node, _as(node, operator, [_real(node, 0, axis=-2), _real(node, 3, axis=-1)]), 6
    )


def _unary(operator: str) -> Operator:
    def run(node: Node) -> Value:
        source, last = _real(node, 0), node.attribute("channels_last", 0)
        result = _as(node, operator, [_axis_moved(source, -1, 1) if last else source])
        return _quantised(node, _axis_moved(result, 1, -1) if last else result, 3)

    return run


def _axis_moved(tensor: Any, source: int, destination: int) -> Tensor:
    return replace(tensor, index=np.moveaxis(tensor.index, source, destination))


def _concat(node: Node) -> Value:
    inputs = [_real(node, position) for position in range(2, len(node.inputs), 3)]
    return _quantised(node, _as(node, "Concat", inputs), 0)


def _of_integers(operator: str, weight_axis: int) -> Operator:
    """ConvInteger and MatMulInteger, which leave the scales to later nodes."""

    def run(node: Node) -> Value:
        def centred(position: int, axis: int) -> Value:
            value = _operand(node, position)
            zero = _along(node, node.reals(position + 2, 0.0), value, axis)
            return affine(node, value, np.ones(()), -zero)

        return _as(node, operator, [centred(0, -2), centred(1, weight_axis)])

    return run


def _dynamic(node: Node) -> list[Value]:
    """It fits its range to each sample and so never clips: the values can stand for themselves."""
    return [_operand(node, 0), np.ones((), np.float32), np.zeros((), np.uint8)]


OPERATORS: dict[str, Operator] = {
    "QuantizeLinear": lambda node: _quantised(node, _operand(node, 0), 1),
    "DequantizeLinear": lambda node: _real(node, 0, node.attribute("axis", 1)),
    "DynamicQuantizeLinear": _dynamic,
    "ConvInteger": _of_integers("Conv", 0),
    "MatMulInteger": _of_integers("MatMul", -1),
    "QLinearConv": _conv,
    "QGemm": _gemm,
    "QLinearConcat": _concat,
    **{f"QLinear{name}": _binary(name) for name in ("MatMul", "Add", "Mul")},
    **{
        f"QLinear{name}": _unary(name)
        for name in ("AveragePool", "GlobalAveragePool", "ReduceMean", "LeakyRelu")
    },
}
