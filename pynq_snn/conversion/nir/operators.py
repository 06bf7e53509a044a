"""The linear maps that lie between neurons. All act on flat, channels-first vectors."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common.fields import map_shape
from pynq_snn.conversion.linear_maps import Floats, LinearMap, chain_exactly, chained
from pynq_snn.network.window import Window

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
    # Part of an inverse filter, not a Delay node of the graph.
    is_correction: bool = False

    @staticmethod
    def of(steps: int, size: int) -> Lag:
        return Lag(np.full(size, steps, np.int64))


@dataclass(frozen=True, eq=False)
class Matrix(LinearMap):
    """Weights of shape (targets, sources)."""

    @property
    def targets(self) -> int:
        return len(self.weights)


@dataclass(frozen=True, eq=False)
class Conv(LinearMap):
    """A convolution that knows the shape of its source."""

    source_shape: MapShape = field(kw_only=True)

    @staticmethod
    def of(weights: Floats, source_shape: MapShape, window: Window) -> Conv:
        groups = source_shape[0] // weights.shape[1]
        return Conv(weights, window, groups, source_shape=source_shape)

    @property
    def target_shape(self) -> MapShape:
        return map_shape(self.output_shape(self.source_shape))

    @property
    def targets(self) -> int:
        return math.prod(self.target_shape)

    def apply(self, values: Floats) -> Floats:
        return super().apply(values.reshape(-1, *self.source_shape)).reshape(len(values), -1)

    def then(self, second: Conv) -> Conv | None:
        """Both as one convolution, or None where that is inexact or has an outsize kernel."""
        if second.source_shape != self.target_shape:
            return None
        extent = self.span() + (second.span() - 1) * self.window.stride
        if (extent > 2 * np.array(self.source_shape[1:]) + _SMALL_EXTENT).any():
            return None
        return chained(self, second) if chain_exactly(self, second, self.source_shape) else None


def channel_values(values: Floats, channels: int) -> Floats | None:
    """One value for each channel, if they vary within none by more than float32 rounding."""
    rows = values.reshape(channels, -1)
    return rows[:, 0] if np.allclose(rows, rows[:, :1], rtol=1e-6, atol=0) else None
