"""Convolution, pooling and padding, in one or two dimensions."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pynq_snn.conversion.ann.onnx.builder import LinearSum
from pynq_snn.conversion.ann.onnx.nodes import Node, Operator
from pynq_snn.conversion.ann.onnx.refusal import KNOWN_LAYERS, UnsupportedError
from pynq_snn.conversion.ann.onnx.reshaping import joined, zeros_along
from pynq_snn.conversion.ann.onnx.tensors import Index, Tensor, channels_of
from pynq_snn.conversion.linear_maps import Floats, LinearMap, depthwise
from pynq_snn.network import Window


@dataclass(frozen=True, eq=False)
class FeatureMaps:
    """A tensor (1, channels, [height,] width) as whole channels of its parts.

    If `turned`, the tensor's rows are the sums' columns, so windows must be turned too.
    """

    tensor: Tensor
    channels: Index
    turned: bool

    @staticmethod
    def find(tensor: Tensor) -> "FeatureMaps | None":
        order = _order(tensor)
        for turned in (False, True):
            channels = channels_of(tensor, order.swapaxes(1, 2) if turned else order)
            if channels is not None:
                return FeatureMaps(tensor, channels, turned)
        return None

    @staticmethod
    def of(node: Node, tensor: Tensor) -> "FeatureMaps":
        found = FeatureMaps.find(tensor)
        if found is not None:
            return found
        total = node.builder.gathered(tensor, _order(tensor))
        return FeatureMaps(Tensor.of(total, tensor.index.shape), np.arange(total.shape[0]), False)

    def fitted(self, window: Window) -> Window:
        if not self.turned:
            return window
        top, left, bottom, right = window.padding
        kernel, stride, dilation = window.kernel, window.stride, window.dilation
        return Window(kernel[::-1], stride[::-1], (left, top, right, bottom), dilation[::-1])

    def result(self, parts: list[LinearSum], channels: Index | None = None) -> Tensor:
        """New parts as a tensor laid out like this one."""
        index = np.arange(sum(part.size for part in parts)).reshape(-1, *parts[0].shape[1:])
        index = index[self.channels if channels is None else channels]
        index = index.swapaxes(1, 2) if self.turned else index
        return Tensor(tuple(parts), (index if self.tensor.index.ndim == 4 else index[:, 0])[None])


def _order(tensor: Tensor) -> Index:
    index = tensor.index
    if index.ndim not in (3, 4):
        raise UnsupportedError(
            f"it works in {index.ndim - 2} dimensions", "Use 1-D or 2-D convolution and pooling"
        )
    if len(index) != 1:
        raise UnsupportedError("it makes a batch out of one sample", KNOWN_LAYERS)
    return index[0] if index.ndim == 4 else index[0, :, None, :]


def _pair(values: list[int], fill: int) -> tuple[int, int]:
    """One value for each of two axes. A 1-D operator has one row."""
    rows, columns = [fill, *values][-2:]
    return int(rows), int(columns)


def _window(node: Node, kernel: list[int]) -> tuple[Window, Window]:
    """The node's window, and the same with the extra padding that `ceil_mode` stands for."""
    plane = _order(node.tensor()).shape[1:]
    size = _pair(kernel, 1)
    stride, dilation = (_pair(node.attribute(name) or [1], 1) for name in ("strides", "dilations"))
    mode, overhang = node.attribute("auto_pad") or "NOTSET", [0, 0]
    pads = (mode == "NOTSET" and node.attribute("pads")) or [0] * 2 * len(kernel)
    before, after = list(_pair(pads[: len(kernel)], 0)), list(_pair(pads[len(kernel) :], 0))
    for axis, length in enumerate(plane):
        span = (size[axis] - 1) * dilation[axis] + 1
        if mode.startswith("SAME"):
            total = max(0, (length - 1) // stride[axis] * stride[axis] + span - length)
            before[axis] = (total + (mode == "SAME_LOWER")) // 2
            after[axis] = total - before[axis]
        elif node.attribute("ceil_mode", 0):
            # ONNX's shape inference and ONNX Runtime round up under VALID too; its text does not.
            slack = length + before[axis] + after[axis] - span
            # A window that would start in the padding at the end is dropped.
            if slack + -slack % stride[axis] < length + before[axis]:
                overhang[axis] = -slack % stride[axis]
    window = Window(size, stride, (before[0], before[1], after[0], after[1]), dilation)
    padding = (before[0], before[1], after[0] + overhang[0], after[1] + overhang[1])
    whole = replace(window, padding=padding)
    if 0 in whole.output_size(*plane):
        raise ValueError(f"its window of {size} is larger than its input of {plane}")
    return window, whole


def _conv(node: Node) -> Tensor:
    weights, maps = node.reals(1), FeatureMaps.of(node, node.tensor())
    window = maps.fitted(_window(node, list(weights.shape[2:]))[0])
    weights = weights if weights.ndim == 4 else weights[:, :, None, :]
    groups = node.attribute("group", 1)
    if weights.shape[1] * groups != maps.channels.size or len(weights) % groups:
        raise ValueError(f"weights {weights.shape} do not fit {maps.channels.size} channels")
    order = _order(maps.tensor)
    if maps.turned:
        order, weights = order.swapaxes(1, 2), weights.swapaxes(2, 3)
    source = node.builder.gathered(maps.tensor, order)
    node.builder.guessing = False
    total = node.builder.mapped(source, LinearMap(weights, window, groups))
    total = node.builder.shifted(total, node.reals(2, 0.0).reshape(-1, 1, 1))
    return maps.result([total], np.arange(len(weights)))


def _cells_seen(window: Window, area: Floats) -> Floats:
    return depthwise(1, window).apply(area[None, None])[0, 0]


def _max_pool(node: Node) -> Tensor:
    maps = FeatureMaps.of(node, node.tensor())
    window = maps.fitted(_window(node, node.attribute("kernel_shape"))[1])
    if not _cells_seen(window, np.ones(maps.tensor.parts[0].shape[1:])).all():
        raise UnsupportedError("one of its windows holds only padding", "Use less padding")
    return maps.result([node.builder.max_pooled(part, window) for part in maps.tensor.parts])


def _average_pool(node: Node) -> Tensor:
    maps = FeatureMaps.of(node, node.tensor())
    declared, window = map(maps.fitted, _window(node, node.attribute("kernel_shape")))
    counted, counting = np.ones(maps.tensor.parts[0].shape[1:]), window
    if node.attribute("count_include_pad", 0):
        # The declared padding counts, but not what ceil_mode adds to it.
        counted = np.pad(counted, (declared.padding[0::2], declared.padding[1::2]), "edge")
        extra = np.subtract(window.padding, declared.padding).tolist()
        counting = replace(window, padding=tuple(extra))
    divisors = _cells_seen(counting, counted)
    if not divisors.all():
        raise UnsupportedError("one of its windows holds only padding", "Use less padding")
    parts = [_summed(node, part, window, 1 / divisors.max()) for part in maps.tensor.parts]
    if divisors.min() < divisors.max():
        parts = [node.builder.materialised(part, divisors.max() / divisors) for part in parts]
    return maps.result(parts)


def _summed(node: Node, part: LinearSum, window: Window, weight: float) -> LinearSum:
    return node.builder.mapped(part, depthwise(part.shape[0], window, weight))


def _reduce(node: Node) -> Tensor:
    """Global pooling, and reductions over rows, columns or both, in any layout."""
    tensor = node.tensor()
    index = tensor.index
    axes = node.setting("axes", 1, [])
    if node.operator.startswith("Global"):
        axes = range(2, index.ndim)
    elif len(axes) == 0:
        axes = [] if node.attribute("noop_with_empty_axes", 0) else range(index.ndim)
    axes = sorted(int(axis) % index.ndim for axis in axes)
    if node.batch > 1 and 0 in axes:
        raise UnsupportedError("it mixes the samples of a batch", KNOWN_LAYERS)
    kept = index.min(axis=tuple(axes), keepdims=bool(node.attribute("keepdims", 1))).shape
    groups = np.moveaxis(index, axes, range(-len(axes), 0)).reshape(math.prod(kept), -1)
    if groups.shape[1] == 1:
        return replace(tensor, index=index.reshape(kept))
    result = _pooled_groups(node, tensor, groups)
    return replace(result, index=result.index.reshape(kept))


def _pooled_groups(node: Node, tensor: Tensor, groups: Index) -> Tensor:
    weight = 1.0 if node.operator == "ReduceSum" else 1 / groups.shape[1]
    height, width = tensor.parts[0].shape[1:]
    alike = all(part.shape[1:] == (height, width) for part in tensor.parts)
    for kernel in [(height, width), (height, 1), (1, width)] if alike else []:
        outputs = np.arange(tensor.index.size // math.prod(kernel))
        outputs = outputs.reshape(-1, height // kernel[0], width // kernel[1])
        owners = np.broadcast_to(outputs, (len(outputs), height, width)).ravel()[groups]
        if math.prod(kernel) == groups.shape[1] and (owners == owners[:, :1]).all():
            parts = [
                node.builder.max_pooled(part, Window(kernel))
                if "Max" in node.operator
                else _summed(node, part, Window(kernel), weight)
                for part in tensor.parts
            ]
            return Tensor(tuple(parts), owners[:, 0])
    matrix = node.builder.empty_matrix(groups.shape[:1], tensor)
    if "Max" in node.operator:
        raise UnsupportedError("it takes a maximum across channels", KNOWN_LAYERS)
    matrix[np.arange(len(groups))[:, None], groups] = weight
    return Tensor.of(node.builder.dense(tensor, matrix), groups.shape[:1])


def _pad(node: Node) -> Tensor:
    tensor = node.tensor()
    rank = tensor.index.ndim
    margins = np.zeros((rank, 2), np.intp)
    margins[node.constant(3, np.arange(rank))] = np.reshape(node.setting("pads", 1), (2, -1)).T
    if margins.min() < 0:
        cuts = zip(np.maximum(-margins, 0), tensor.index.shape, strict=True)
        kept = tensor.index[tuple(slice(start, length - end) for (start, end), length in cuts)]
        tensor, margins = node.builder.rearranged(tensor, kept), np.maximum(margins, 0)
    if not margins.any():
        return tensor
    if (mode := node.attribute("mode", "constant")) != "constant":
        raise UnsupportedError(f"it pads in mode {mode!r}", "Pad with zeros, and fine-tune")
    if margins[0].any():
        raise UnsupportedError("it pads the batch axis", KNOWN_LAYERS)
    value = np.asarray(node.setting("value", 2, 0.0), np.float64).reshape(())
    if not abs(value) < 1e30:
        raise UnsupportedError("it pads with infinity", "Let the max pool do its own padding")
    padded = _zero_padded(node, node.builder.offset(tensor, -value), margins)
    return node.builder.offset(padded, value)


def _zero_padded(node: Node, tensor: Tensor, margins: Index) -> Tensor:
    axes, channel_axis = list(range(tensor.index.ndim)), 1
    if len(axes) > 2:
        last = replace(tensor, index=np.moveaxis(tensor.index, -1, 1))
        if FeatureMaps.find(tensor) is None and FeatureMaps.find(last) is not None:
            tensor, channel_axis = last, axes[-1]
        before, after = np.delete(margins, [0, channel_axis], axis=0).T.tolist()
        maps = FeatureMaps.of(node, tensor)
        window = maps.fitted(Window((1, 1), padding=(*_pair(before, 0), *_pair(after, 0))))
        tensor = maps.result([_summed(node, part, window, 1.0) for part in maps.tensor.parts])
    front, back = ([zeros_along(node, tensor, 1, n)] if n else [] for n in margins[channel_axis])
    tensor = joined([*front, tensor, *back], 1)
    return replace(tensor, index=np.moveaxis(tensor.index, 1, channel_axis))


_REDUCTIONS = ("GlobalAveragePool", "GlobalMaxPool", "ReduceMean", "ReduceSum", "ReduceMax")

OPERATORS: dict[str, Operator] = {
    "Conv": _conv,
    "MaxPool": _max_pool,
    "AveragePool": _average_pool,
    "Pad": _pad,
    **dict.fromkeys(_REDUCTIONS, _reduce),
}
