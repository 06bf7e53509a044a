"""The linear maps that lie between neurons. All act on flat, channels-first vectors."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pynq_snn.conversion.nir.circuit import Floats
from pynq_snn.network.window import Tap, Window

MapShape = tuple[int, int, int]

_SMALL_EXTENT = 16


@dataclass(frozen=True, eq=False)
class Gain:
    """A factor for each element."""

    values: Floats


@dataclass(frozen=True, eq=False)
class Lag:
    """A delay in steps for each element."""

    steps: NDArray[np.int64]
    # It takes back what a filter kept, and so is no Delay of the graph's own.
    is_correction: bool = False


@dataclass(frozen=True, eq=False)
class Matrix:
    """Weights of shape (targets, sources)."""

    weights: Floats

    @property
    def targets(self) -> int:
        return len(self.weights)

    def apply(self, rows: Floats) -> Floats:
        return rows @ self.weights.T


@dataclass(frozen=True, eq=False)
class Kernel:
    """A convolution, with weights (target channels, channels in a group, rows, columns)."""

    weights: Floats
    source_shape: MapShape
    window: Window

    @property
    def groups(self) -> int:
        return self.source_shape[0] // self.weights.shape[1]

    @property
    def target_shape(self) -> MapShape:
        return len(self.weights), *self.window.output_size(*self.source_shape[1:])

    @property
    def targets(self) -> int:
        return math.prod(self.target_shape)

    @property
    def is_pooling(self) -> bool:
        """Whether each channel only sums its own window, with one weight."""
        depthwise = self.groups == self.source_shape[0] == len(self.weights)
        return depthwise and bool((self.weights == self.weights[:, :, :1, :1]).all())

    def apply(self, rows: Floats) -> Floats:
        source = rows.reshape(len(rows), self.groups, -1, *self.source_shape[1:])
        target = np.zeros((len(rows), *self._by_group().shape[:2], *self.target_shape[1:]))
        for tap, weights in self._taps():
            target[tap.outputs] += np.einsum("goi,ngiyx->ngoyx", weights, source[tap.cells])
        return target.reshape(len(rows), -1)

    def pull_back(self, rows: Floats) -> Floats:
        """The weights of this convolution followed by a matrix with these rows."""
        target = rows.reshape(len(rows), self.groups, -1, *self.target_shape[1:])
        source = np.zeros((len(rows), self.groups, self.weights.shape[1], *self.source_shape[1:]))
        for tap, weights in self._taps():
            source[tap.cells] += np.einsum("goi,ngoyx->ngiyx", weights, target[tap.outputs])
        return source.reshape(len(rows), -1)

    def matrix(self) -> Floats:
        shapes = self.target_shape[1:], self.source_shape[1:]
        outputs, cells = (np.arange(math.prod(shape)).reshape(shape) for shape in shapes)
        dense = np.zeros((len(self.weights), outputs.size, self.source_shape[0], cells.size))
        for tap, weights in self.regrouped(1)._taps():
            dense[:, outputs[tap.outputs], :, cells[tap.cells]] = weights[0]
        return dense.reshape(self.targets, -1)

    def regrouped(self, groups: int) -> Kernel:
        """The same map with fewer groups, and zeros between the old ones."""
        merged = self.groups // groups
        blocks = self.weights.reshape(groups, merged, -1, *self.weights.shape[1:])
        weights = np.einsum("gaoiyx,ab->gaobiyx", blocks, np.eye(merged))
        return replace(self, weights=weights.reshape(len(self.weights), -1, *self.window.kernel))

    def after_gain(self, channel_gains: Floats) -> Kernel:
        weights = self._by_group() * channel_gains.reshape(self.groups, 1, -1, 1, 1)
        return replace(self, weights=weights.reshape(self.weights.shape))

    def then(self, second: Kernel) -> Kernel | None:
        """Both as one convolution, or None where that would differ at the border."""
        if second.source_shape != self.target_shape or not self._is_zero_in_padding_of(second):
            return None
        stride, dilation = np.array(self.window.stride), self.window.dilation
        extent = self.span() + (second.span() - 1) * stride
        padding = self.window.padding + np.tile(stride, 2) * second.window.padding
        if (extent > 2 * np.array(self.source_shape[1:]) + _SMALL_EXTENT).any():
            return None
        groups = math.gcd(self.groups, second.groups)
        inner, outer = self.regrouped(groups)._by_group(), second.regrouped(groups)._by_group()
        weights = np.zeros((*outer.shape[:2], inner.shape[2], *extent))
        for y, x in np.ndindex(*second.window.kernel):
            start = stride * second.window.dilation * (y, x)
            rows, columns = map(slice, start, start + self.span(), dilation)
            weights[..., rows, columns] += np.einsum("gom,gmiyx->goiyx", outer[..., y, x], inner)
        window = Window(*(tuple(p) for p in (extent, stride * second.window.stride, padding)))
        return Kernel(weights.reshape(len(second.weights), -1, *extent), self.source_shape, window)

    def _is_zero_in_padding_of(self, second: Kernel) -> bool:
        """Whether every window that `second` takes for padding lies wholly off the source."""
        stride, before = np.array(self.window.stride), np.array(self.window.padding[:2])
        size, second_before = np.array(self.target_shape[1:]), np.array(second.window.padding[:2])
        last_start = (np.array(second.target_shape[1:]) - 1) * second.window.stride - second_before
        leaks_before = (second_before > 0) & (self.span() > stride + before)
        overhangs = last_start + second.span() > size
        leaks_after = overhangs & (size * stride - before < self.source_shape[1:])
        return not (leaks_before | leaks_after).any()

    def span(self) -> NDArray[np.int64]:
        return (np.array(self.window.kernel, np.int64) - 1) * self.window.dilation + 1

    def _by_group(self) -> Floats:
        return self.weights.reshape(self.groups, -1, *self.weights.shape[1:])

    def _taps(self) -> Iterator[tuple[Tap, Floats]]:
        for tap in self.window.taps(*self.source_shape[1:]):
            yield tap, self._by_group()[..., tap.ky, tap.kx]


def per_channel(values: Floats, channels: int) -> Floats | None:
    """One value for each channel, if they vary within none by more than float32 rounding."""
    rows = values.reshape(channels, -1)
    return rows[:, 0] if np.allclose(rows, rows[:, :1], rtol=1e-6, atol=0) else None
