"""Dense layers and convolutions in real numbers, and how two in a row become one."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common.fields import Shape, map_shape
from pynq_snn.network import Window

Floats = NDArray[Any]
AnyMap = TypeVar("AnyMap", bound="LinearMap")

POINT = Window((1, 1))


def per_channel(values: Floats, dimensions: int) -> Floats:
    """One value for each channel, shaped to broadcast along the first of some dimensions."""
    return values.reshape(-1, *[1] * (dimensions - 1))


@dataclass(frozen=True, eq=False)
class LinearMap:
    """Weights without a bias. Methods that take `source` want the shape of the map's input.

    Dense weights are (targets, sources), over neurons numbered channels first. All else is a
    convolution, (target channels, source channels / groups, height, width); in average pooling
    and identity each channel is a group of its own.
    """

    weights: Floats
    window: Window = POINT
    groups: int = 1

    @property
    def dense(self) -> bool:
        return self.weights.ndim == 2

    @property
    def depthwise(self) -> bool:
        """Whether each channel feeds only the channel of the same number."""
        return not self.dense and self.weights.shape[:2] == (self.groups, 1)

    @property
    def pointwise(self) -> bool:
        return not self.dense and self.window.kernel == (1, 1)

    @property
    def selects(self) -> bool:
        """Whether each target copies at most one source, as in a shortcut or a concatenation."""
        taps = np.count_nonzero(self.weights.reshape(len(self.weights), -1), axis=1)
        return bool(taps.max() <= 1)

    @property
    def pools(self) -> bool:
        """Whether it is an average pool or an identity: one weight for each channel."""
        return self.depthwise and bool((self.weights == self.weights[:, :, :1, :1]).all())

    @property
    def structural(self) -> bool:
        """Whether the weights come from the network's wiring, and not from training."""
        return self.pools or self.selects

    def output_shape(self, source: Shape) -> Shape:
        plane = () if self.dense else self.window.output_size(*map_shape(source)[1:])
        return len(self.weights), *plane

    def span(self) -> NDArray[np.int64]:
        """The rows and columns that the dilated kernel covers."""
        return (np.array(self.window.kernel, np.int64) - 1) * self.window.dilation + 1

    def apply(self, values: Floats) -> Floats:
        """Map a batch of the source's values. A dense map's result is flat."""
        weights = self.weights.astype(values.dtype, copy=False)
        samples = len(values)
        if self.dense:
            return np.asarray(values.reshape(samples, -1) @ weights.T)
        patches = self.patches(values)
        rows, columns = patches.shape[-2:]
        if self.weights.shape[1:] == (1, 1, 1) and self.depthwise:
            return patches.reshape(samples, -1, rows, columns) * weights[:, 0]
        kernels = weights.reshape(self.groups, len(weights) // self.groups, -1)
        sums = kernels @ patches.reshape(samples, self.groups, -1, rows * columns)
        return np.asarray(sums).reshape(samples, -1, rows, columns)

    def patches(self, values: Floats) -> Floats:
        """What each tap of a convolution sees: (samples, channels, *kernel, rows, columns)."""
        maps = values.reshape(len(values), *map_shape(values.shape[1:]))
        if self.window == POINT:
            return maps[:, :, None, None]
        size = self.window.output_size(*maps.shape[2:])
        patches = np.zeros((*maps.shape[:2], *self.window.kernel, *size), maps.dtype)
        for tap in self.window.taps(*maps.shape[2:]):
            patches[:, :, tap.ky, tap.kx][tap.outputs] = maps[tap.cells]
        return patches

    def scaled_targets(self, factors: Floats) -> Floats:
        """The weights, each multiplied by the factor of its target's channel."""
        rows = np.repeat(factors, len(self.weights) // len(factors))
        return self.weights * per_channel(rows, self.weights.ndim)

    def scaled_sources(self, factors: Floats) -> Floats:
        """The weights, each multiplied by the factor of its source's channel."""
        grouped = self.weights.reshape(self.groups, len(self.weights) // self.groups, -1)
        channels = len(factors) // self.groups
        grouped = grouped.reshape(*grouped.shape[:2], channels, -1)
        scaled = grouped * factors.reshape(self.groups, 1, channels, 1)
        return np.asarray(scaled).reshape(self.weights.shape)

    def matrix(self, source: Shape) -> Floats:
        """The same map as dense weights."""
        if self.dense:
            return self.weights
        channels, *plane = map_shape(source)
        planes = self.output_shape(source)[1:], plane
        outputs, cells = (np.arange(math.prod(shape)).reshape(shape) for shape in planes)
        kernels = self.regrouped(1).weights
        dense = np.zeros((len(kernels), outputs.size, channels, cells.size))
        for tap in self.window.taps(*plane):
            dense[:, outputs[tap.outputs], :, cells[tap.cells]] = kernels[..., tap.ky, tap.kx]
        return dense.reshape(len(kernels) * outputs.size, -1)

    def regrouped(self: AnyMap, groups: int) -> AnyMap:
        """The same convolution with fewer groups, and zeros between the old ones."""
        if groups == self.groups:
            return self
        targets, sources = self.weights.shape[:2]
        merged, rows = self.groups // groups, np.arange(targets)
        weights = np.zeros((targets, merged, sources, *self.window.kernel))
        weights[rows, rows // (targets // self.groups) % merged] = self.weights
        kernels = weights.reshape(targets, -1, *self.window.kernel)
        return replace(self, weights=kernels, groups=groups)

    def _by_group(self) -> Floats:
        return self.weights.reshape(self.groups, -1, *self.weights.shape[1:])


def depthwise(channels: int, window: Window = POINT, weight: float = 1.0) -> LinearMap:
    """Identity or, with a window, sum pooling."""
    return LinearMap(np.full((channels, 1, *window.kernel), weight), window, channels)


def matrix_after(rows: Floats, first: LinearMap, source: Shape) -> Floats:
    """The dense weights of a map followed by a matrix with these rows."""
    if first.dense:
        return rows @ first.weights
    channels, height, width = map_shape(source)
    size = first.window.output_size(height, width)
    grouped = rows.reshape(len(rows), first.groups, -1, math.prod(size))
    result = np.zeros((len(rows), channels, height, width))
    for tap in first.window.taps(height, width):
        cell = first._by_group()[..., tap.ky, tap.kx].swapaxes(1, 2)
        spread = cell * grouped if first.depthwise else cell @ grouped
        result[tap.cells] += spread.reshape(len(rows), channels, *size)[tap.outputs]
    return result.reshape(len(rows), -1)


def matrix_before(weights: Floats, second: LinearMap, middle: Shape) -> Floats:
    """The dense weights of a matrix followed by a map, which takes its result in this shape."""
    # In pieces, since a convolution's patches are as many times its input as it has taps.
    pieces = np.array_split(weights.T, min(weights.shape[1], math.prod(second.window.kernel)))
    columns = [second.apply(piece.reshape(-1, *middle)).reshape(len(piece), -1) for piece in pieces]
    return np.concatenate(columns).T


def chain_exactly(first: LinearMap, second: LinearMap, source: Shape) -> bool:
    """Whether two convolutions in a row equal one, also at the border.

    The second reads zeros in its padding, so the first's windows there must miss the source.
    """
    middle = first.output_shape(source)
    stride, before = np.array(first.window.stride), np.array(first.window.padding[:2])
    size, second_before = np.array(middle[1:]), np.array(second.window.padding[:2])
    last = (np.array(second.output_shape(middle)[1:]) - 1) * second.window.stride - second_before
    leaks_before = (second_before > 0) & (first.span() > stride + before)
    leaks_after = (last + second.span() > size) & (size * stride - before < map_shape(source)[1:])
    return not (leaks_before | leaks_after).any()


def chained(first: AnyMap, second: LinearMap) -> AnyMap:
    """One convolution that does `first` and then `second`, if they `chain_exactly`."""
    window, rows, columns = _joint_window(first.window, second.window)
    groups = math.gcd(first.groups, second.groups)
    if not (first.depthwise or second.depthwise):
        first, second = first.regrouped(groups), second.regrouped(groups)
    sources = first.weights.shape[1] * first.groups // groups
    weights = np.zeros((len(second.weights), sources, *window.kernel))
    inner = first.weights.reshape(groups, len(first.weights) // groups, -1)
    for y, x in np.ndindex(*second.window.kernel):
        cell = second._by_group()[..., y, x]
        if first.depthwise:
            product = cell[..., None] * inner[:, None]
        elif second.depthwise:
            product = cell.reshape(groups, -1, 1) * inner
        else:
            product = cell @ inner
        taps = (..., rows[y][:, None], columns[x][None, :])
        weights[taps] += product.reshape(*weights.shape[:2], *first.window.kernel)
    return replace(first, weights=weights, window=window, groups=groups)


def _joint_window(first: Window, second: Window) -> tuple[Window, Floats, Floats]:
    """The window of both, and where each (second tap, first tap) lies in its rows and columns."""
    places, dilations = [], []
    for axis in (0, 1):
        outer = np.arange(second.kernel[axis]) * second.dilation[axis] * first.stride[axis]
        offsets = outer[:, None] + np.arange(first.kernel[axis]) * first.dilation[axis]
        dilations.append(int(np.gcd.reduce(offsets.ravel())) or 1)
        places.append(offsets // dilations[-1])
    top, left, bottom, right = (
        first.padding[side] + second.padding[side] * first.stride[side % 2] for side in range(4)
    )
    window = Window(
        (int(places[0].max()) + 1, int(places[1].max()) + 1),
        (first.stride[0] * second.stride[0], first.stride[1] * second.stride[1]),
        (top, left, bottom, right),
        (dilations[0], dilations[1]),
    )
    return window, places[0], places[1]
