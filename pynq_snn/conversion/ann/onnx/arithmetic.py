"""Matrix products, and linear operators that work element by element."""

import math
from dataclasses import replace
from functools import reduce

import numpy as np

from pynq_snn.common.fields import Shape
from pynq_snn.conversion.ann.onnx.activations import rectify
from pynq_snn.conversion.ann.onnx.nodes import Node, Operator, SignMask
from pynq_snn.conversion.ann.onnx.refusal import (
    EXPORT_FOR_INFERENCE,
    KNOWN_LAYERS,
    RETRAIN_WITH_RELU,
    UnsupportedError,
)
from pynq_snn.conversion.ann.onnx.tensors import Tensor
from pynq_snn.conversion.linear_maps import Floats, LinearMap


def _expanded(node: Node, tensor: Tensor, other: Shape) -> Tensor:
    shape = np.broadcast_shapes(tensor.index.shape, other)
    if shape == tensor.index.shape:
        return tensor
    return node.builder.rearranged(tensor, np.broadcast_to(tensor.index, shape))


def _for_one_sample(node: Node, tensor: Tensor, values: Floats) -> Floats:
    if node.batch == 1 or values.ndim < tensor.index.ndim:
        return values
    if values.ndim > tensor.index.ndim or (values != values[:1]).any():
        raise UnsupportedError(
            "its constant differs between the samples of a batch",
            "Export the model with a batch size of 1",
        )
    return values[:1]


def _times(node: Node, tensor: Tensor, factors: Floats | float) -> Tensor:
    values = _for_one_sample(node, tensor, np.asarray(factors))
    return node.builder.multiplied(_expanded(node, tensor, values.shape), values)


def _plus(node: Node, first: Tensor, second: Tensor | Floats) -> Tensor:
    if isinstance(second, Tensor):
        first = _expanded(node, first, second.index.shape)
        return node.builder.added(first, _expanded(node, second, first.index.shape))
    values = _for_one_sample(node, first, second)
    return node.builder.offset(_expanded(node, first, values.shape), values)


def _weighted_sum(node: Node, weights: list[float]) -> Tensor:
    tensors: list[Tensor] = []
    constants: list[Floats] = []
    for position, weight in enumerate(weights):
        if isinstance(node.inputs[position], np.ndarray):
            constants.append(node.reals(position) * weight)
        else:
            tensor = node.tensor(position)
            tensors.append(tensor if weight == 1 else _times(node, tensor, weight))
    terms: list[Tensor | Floats] = [*tensors[1:], *constants]
    return reduce(lambda total, term: _plus(node, total, term), terms, tensors[0])


def _mul(node: Node) -> Tensor:
    for position in (0, 1):
        other = node.inputs[1 - position]
        if isinstance(other, np.ndarray):
            return _times(node, node.tensor(position), node.reals(1 - position))
        if (
            isinstance(other, SignMask)
            and other.tensor is node.inputs[position]
            and not other.negated
        ):
            return rectify(node, other.tensor)
    raise UnsupportedError(
        "it multiplies two activations, as a gate, attention, GELU or Swish does", RETRAIN_WITH_RELU
    )


def _div(node: Node) -> Tensor:
    divisors = node.reals(1)
    if not divisors.all():
        raise UnsupportedError("it divides by zero", "Correct the constant and export again")
    return _times(node, node.tensor(), 1 / divisors)


def _batch_normalization(node: Node) -> Tensor:
    if node.attribute("training_mode", 0) or any(node.proto.output[1:]):
        raise UnsupportedError("it is in training mode", EXPORT_FOR_INFERENCE)
    tensor = node.tensor()
    # With spatial=0 (opsets 7 and 8) the statistics have more axes than the channel's.
    scale, bias, mean, variance = (
        values.reshape(values.shape + (1,) * (tensor.index.ndim - 1 - values.ndim))
        for values in map(node.reals, range(1, 5))
    )
    variance = variance + node.attribute("epsilon", 1e-5)
    if variance.min() <= 0:
        raise UnsupportedError("its variance is not positive", "Export the trained model again")
    factors = scale / np.sqrt(variance)
    return _plus(node, _times(node, tensor, factors), bias - mean * factors)


def _scaler(node: Node) -> Tensor:
    centred = _plus(node, node.tensor(), -np.array(node.attribute("offset", 0.0)))
    return _times(node, centred, np.array(node.attribute("scale", 1.0)))


def _image_scaler(node: Node) -> Tensor:
    scaled = _times(node, node.tensor(), node.attribute("scale", 1.0))
    return _plus(node, scaled, np.reshape(node.attribute("bias", 0.0), (-1, 1, 1)))


def _transposed(node: Node, tensor: Tensor) -> Tensor:
    if node.batch > 1 and tensor.index.ndim == 2:
        raise UnsupportedError("it moves the batch axis", "Export with a batch size of 1")
    return replace(tensor, index=tensor.index.swapaxes(-1, -2))


def _times_matrix(node: Node, tensor: Tensor, matrix: Floats) -> Tensor:
    """`tensor @ matrix`. Over several positions, that is a convolution of one cell."""
    *leading, length = tensor.index.shape
    if matrix.ndim != 2:
        raise UnsupportedError("it has a stack of weight matrices", KNOWN_LAYERS)
    if len(matrix) != length:
        raise ValueError(f"weights of shape {matrix.shape} do not fit {length} inputs")
    if math.prod(leading) == 1:
        node.builder.guessing = False
        weights = np.empty(matrix.T.shape)
        weights[:, tensor.index.ravel()] = matrix.T
        return Tensor.of(node.builder.dense(tensor, weights), (*leading, -1))
    plane = tensor.parts[0].shape[1:]
    if math.prod(plane) != math.prod(leading):
        plane = (math.prod(leading[:-1]), leading[-1])
    source = node.builder.gathered(tensor, np.moveaxis(tensor.index, -1, 0).reshape(-1, *plane))
    node.builder.guessing = False
    total = node.builder.mapped(source, LinearMap(matrix.T[:, :, None, None]))
    return Tensor((total,), np.moveaxis(np.arange(total.size).reshape(-1, *leading), 0, -1))


def _product(node: Node, transpose: tuple[bool, bool] = (False, False), alpha: float = 1) -> Tensor:
    data = int(isinstance(node.inputs[0], np.ndarray))
    tensor, matrix = node.tensor(data), node.reals(1 - data) * alpha
    while matrix.ndim > 2 and len(matrix) == 1 and matrix.ndim <= tensor.index.ndim:
        matrix = matrix[0]
    # Weights on the left: W @ x is the transpose of x.T @ W.T.
    swapped = bool(data) and tensor.index.ndim > 1
    if transpose[data] != swapped:
        tensor = _transposed(node, tensor)
    if transpose[1 - data] != bool(data):
        matrix = matrix.T
    result = _times_matrix(node, tensor, matrix[:, None] if matrix.ndim == 1 else matrix)
    if matrix.ndim == 1:
        return replace(result, index=result.index[..., 0])
    return _transposed(node, result) if swapped else result


def _gemm(node: Node) -> Tensor:
    transpose = bool(node.attribute("transA", 0)), bool(node.attribute("transB", 0))
    product = _product(node, transpose, node.attribute("alpha", 1.0))
    beta = node.attribute("beta", 1.0)
    if len(node.inputs) > 2 and isinstance(node.inputs[2], Tensor):
        return _plus(node, product, _times(node, node.tensor(2), beta))
    return _plus(node, product, node.reals(2, 0.0) * beta)


def _einsum(node: Node) -> Tensor:
    """A dense layer: the last axis of the activations against one axis of a matrix."""
    data = int(isinstance(node.inputs[0], np.ndarray))
    operands, arrow, result = node.attribute("equation").replace(" ", "").partition("->")
    terms = operands.split(",")
    if not arrow:
        once = sorted(axis for axis in operands if axis.isalpha() and operands.count(axis) == 1)
        result = "..." * ("..." in operands) + "".join(once)
    if len(terms) == 2 and result:
        leading, summed, kept = terms[data][:-1], terms[data][-1], result[-1]
        matrix = terms[1 - data]
        if result[:-1] == leading and summed != kept and matrix in (summed + kept, kept + summed):
            weights = node.reals(1 - data)
            return _times_matrix(
                node, node.tensor(data), weights if matrix[0] == summed else weights.T
            )
    raise UnsupportedError(
        "its equation is not a dense layer's", "Write the layer as a matrix product"
    )


def _linear_regressor(node: Node) -> Tensor:
    if node.attribute("post_transform", "NONE") != "NONE":
        raise UnsupportedError("it transforms its result", "Export it without a post_transform")
    weights = np.reshape(node.attribute("coefficients"), (node.attribute("targets", 1), -1))
    product = _times_matrix(node, node.tensor(), weights.T)
    return _plus(node, product, np.array(node.attribute("intercepts", 0.0)))


OPERATORS: dict[str, Operator] = {
    "Add": lambda node: _weighted_sum(node, [1, 1]),
    "Sub": lambda node: _weighted_sum(node, [1, -1]),
    "Neg": lambda node: _weighted_sum(node, [-1]),
    "Sum": lambda node: _weighted_sum(node, [1] * len(node.inputs)),
    "Mean": lambda node: _weighted_sum(node, [1 / len(node.inputs)] * len(node.inputs)),
    "Mul": _mul,
    "Div": _div,
    "BatchNormalization": _batch_normalization,
    "Scaler": _scaler,
    "ImageScaler": _image_scaler,
    "MatMul": _product,
    "Gemm": _gemm,
    "Einsum": _einsum,
    "LinearRegressor": _linear_regressor,
}
