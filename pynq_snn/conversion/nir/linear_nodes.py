"""What each node without state does to a signal."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pynq_snn.common import limits
from pynq_snn.conversion.nir.circuit import CircuitNode, Shape
from pynq_snn.conversion.nir.operators import Conv, MapShape, Matrix
from pynq_snn.conversion.nir.signals import SpikeSignal
from pynq_snn.errors import NetworkError
from pynq_snn.network import Window

_MAX_WINDOW_CELLS = 1 << 16


def pass_through(node: CircuitNode, signal: SpikeSignal) -> SpikeSignal:
    if node.kind in ("Linear", "Affine"):
        return _dense(node, signal)
    if node.kind in ("Conv1d", "Conv2d"):
        return _convolution(node, signal)
    if node.kind in ("SumPool2d", "AvgPool2d"):
        return _pooling(node, signal)
    if node.kind == "Scale":
        return signal.scaled(node.spread("scale", signal.shape))
    if node.kind == "Flatten":
        return replace(signal, shape=_flattened(node, signal.shape))
    return signal


def expected_shape(node: CircuitNode) -> Shape | None:
    """The shape that a node's own fields ask for, for a graph whose Input has none."""
    if node.kind in ("Linear", "Affine"):
        weights = node.array("weight")
        return (*weights.shape[:-2], *weights.shape[-1:]) or None
    if node.kind in ("Conv1d", "Conv2d"):
        extent = node.declared_shape("input_shape")
        return (_channels(node), *extent) if extent else None
    for key in ("v_threshold", "r", "scale", "delay", "threshold"):
        if key in node.fields and node.array(key, finite=False).size > 1:
            return node.array(key, finite=False).shape
    return node.declared_shape("input_type")


def _dense(node: CircuitNode, signal: SpikeSignal) -> SpikeSignal:
    weights = np.atleast_2d(node.array("weight"))
    *batch, targets, sources = weights.shape
    blocks = math.prod(batch)
    if blocks * sources != signal.size:
        raise node.shape_error(f"{blocks * sources} inputs", signal.shape)
    shape: Shape = (targets,)
    if blocks > 1:
        # NIR's leading axes are a batch of separate matrices.
        _check_size(node, blocks * weights.size, limits.MAX_SYNAPSES, "weights")
        stacked = weights.reshape(blocks, targets, sources)
        weights, shape = np.einsum("ats,ab->atbs", stacked, np.eye(blocks)), (*batch, targets)
    signal = signal.mixed(Matrix(weights.reshape(blocks * targets, -1)), shape, node)
    return signal.plus(node.spread("bias", shape)) if node.kind == "Affine" else signal


def _convolution(node: CircuitNode, signal: SpikeSignal) -> SpikeSignal:
    axes = 1 if node.kind == "Conv1d" else 2
    channels = _channels(node)
    weights = node.array("weight")
    source_shape = _map_shape(node, signal.shape, channels, axes)
    weights = weights.reshape(*weights.shape[:2], -1, weights.shape[-1])
    window = _window(node, weights.shape[2:], _pair(node, "dilation", axes, neutral=1), axes)
    kernel = _checked(node, Conv.of(weights, source_shape, window))
    targets, height, width = kernel.target_shape
    bias = np.repeat(node.spread("bias", (targets,)), height * width)
    shape = (targets, width) if axes == 1 else kernel.target_shape
    return signal.mixed(kernel, shape, node).plus(bias)


def _pooling(node: CircuitNode, signal: SpikeSignal) -> SpikeSignal:
    if len(signal.shape) < 2:
        raise node.shape_error("(channels, height, width)", signal.shape)
    *leading, height, width = signal.shape
    channels, cells = math.prod(leading), _pair(node, "kernel_size", 2, neutral=1)
    window = _window(node, cells, (1, 1), 2)
    kernel = Conv.of(np.ones((channels, 1, *cells)), (channels, height, width), window)
    signal = signal.mixed(_checked(node, kernel), (*leading, *kernel.target_shape[1:]), node)
    if node.kind == "SumPool2d":
        return signal
    return signal.scaled(np.full(signal.size, 1 / math.prod(cells)))


def _flattened(node: CircuitNode, shape: Shape) -> Shape:
    """Exporters disagree on whether the axes count a batch, so only sizes are trusted later."""
    start, end = (node.integers(key, 1, minimum=-8)[0] for key in ("start_dim", "end_dim"))
    start, end = (axis + len(shape) if axis < 0 else axis for axis in (start, end))
    if not 0 <= start <= end < len(shape):
        return (math.prod(shape),)
    return (*shape[:start], math.prod(shape[start : end + 1]), *shape[end + 1 :])


def _channels(node: CircuitNode) -> int:
    weights = node.array("weight")
    (groups,) = node.integers("groups", 1, minimum=1)
    if weights.ndim != (3 if node.kind == "Conv1d" else 4) or len(weights) % groups:
        raise node.error(f"has weights of shape {weights.shape}, in {groups} group(s)")
    return int(weights.shape[1] * groups)


def _map_shape(node: CircuitNode, shape: Shape, channels: int, axes: int) -> MapShape:
    """The shape that arrives, or failing that the one that the node declares."""
    declared = node.declared_shape("input_shape") or ()
    for extent in (shape[-axes:], declared[-axes:]):
        if len(extent) == axes and channels * math.prod(extent) == math.prod(shape):
            return channels, math.prod(extent[:-1]), extent[-1]
    raise node.shape_error(f"{channels} channel(s) of {axes}-dimensional maps", shape)


def _pair(node: CircuitNode, key: str, axes: int, *, neutral: int) -> tuple[int, int]:
    values = node.integers(key, axes, minimum=neutral)
    return (neutral if axes == 1 else values[0]), values[-1]


def _window(node: CircuitNode, cells: Shape, dilation: tuple[int, int], axes: int) -> Window:
    _check_size(node, math.prod(cells), _MAX_WINDOW_CELLS, "cells in its window")
    stride, given = _pair(node, "stride", axes, neutral=1), node.fields["padding"]
    if not isinstance(given, str):
        padding = _pair(node, "padding", axes, neutral=0) * 2
    elif given == "valid":
        padding = (0, 0, 0, 0)
    elif given == "same" and stride == (1, 1):
        # As in PyTorch, an odd total has its larger half at the end.
        rows, columns = ((count - 1) * gap for count, gap in zip(cells, dilation, strict=True))
        padding = (rows // 2, columns // 2, rows - rows // 2, columns - columns // 2)
    else:
        raise node.error(f"has padding {given!r} at stride {stride}; give it as numbers")
    try:
        return Window((cells[0], cells[1]), stride, padding, dilation)
    except NetworkError as error:
        raise node.error(f"has an impossible {error}") from error


def _checked(node: CircuitNode, kernel: Conv) -> Conv:
    if min(kernel.target_shape) < 1:
        raise node.shape_error(
            f"a map as large as its window {kernel.window.kernel}", kernel.source_shape
        )
    _check_size(node, kernel.targets, limits.MAX_NEURONS, "outputs")
    return kernel


def _check_size(node: CircuitNode, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise node.error(f"has {count:,} {what}, and the limit is {limit:,}")
