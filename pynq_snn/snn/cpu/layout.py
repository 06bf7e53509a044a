"""Where a node's neurons lie among its lanes, and how the lanes are cut into tiles."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pynq_snn.common.fields import Shape, map_shape

# As in native/kernel.h.
STRIP = 64
TILE_STRIPS = 4


def _round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple


@dataclass(frozen=True)
class Layout:
    """Lanes run over (row, column, channel), with idle lanes to fill strips.

    A tile is some strips of one cell's channels or, where channels are few, one strip that spans
    several cells of a row. So narrow layers fill a vector as well as wide ones do.
    """

    channels: int
    height: int
    width: int
    # The input gathers nothing, so its rows need not fill strips.
    tiled: bool = True

    @staticmethod
    def of(shape: Shape, *, tiled: bool) -> "Layout":
        return Layout(*map_shape(shape), tiled)

    @cached_property
    def cell_lanes(self) -> int:
        if self.channels > STRIP:
            return _round_up(self.channels, STRIP)
        return 1 << (self.channels - 1).bit_length()

    @cached_property
    def tile_cells(self) -> int:
        return max(1, STRIP // self.cell_lanes) if self.tiled else 1

    @cached_property
    def row_cells(self) -> int:
        return _round_up(self.width, self.tile_cells)

    @cached_property
    def row_lanes(self) -> int:
        return self.row_cells * self.cell_lanes

    @cached_property
    def lanes(self) -> int:
        return _round_up(self.height * self.row_lanes, STRIP)

    @cached_property
    def neurons(self) -> int:
        return self.channels * self.height * self.width

    @cached_property
    def blocks(self) -> np.ndarray:
        """The lanes of a cell at which its tiles start, and the end of the last."""
        strips = self.cell_lanes // STRIP
        if strips <= TILE_STRIPS:
            return np.array([0, self.cell_lanes], dtype=np.int64)
        tiles = math.ceil(strips / TILE_STRIPS)
        return np.arange(tiles + 1, dtype=np.int64) * strips // tiles * STRIP

    @cached_property
    def tile_starts(self) -> np.ndarray:
        spans = np.arange(0, self.lanes, self.tile_cells * self.cell_lanes, dtype=np.int64)
        return np.append(spans[:, None] + self.blocks[:-1], self.lanes).astype(np.uint32)

    @cached_property
    def lane_of(self) -> np.ndarray:
        """uint32 (neurons,), for neurons in their usual order: channels first."""
        lanes = self._neurons_in(np.arange(self.lanes, dtype=np.uint32))
        return np.ascontiguousarray(lanes).reshape(-1)

    @cached_property
    def in_order(self) -> bool:
        """Whether neuron n has lane n."""
        return np.array_equal(self.lane_of, np.arange(self.neurons, dtype=np.uint32))

    def spread(self, values: np.ndarray, dtype: type, idle: int = 0) -> np.ndarray:
        """(lanes,), from values that are flat or broadcast to (channels, height, width)."""
        lanes: np.ndarray = np.full(self.lanes, idle, dtype=dtype)
        neurons = self._neurons_in(lanes)
        neurons[...] = values.reshape(neurons.shape) if values.size == self.neurons else values
        return lanes

    def matrix_to(self, target: "Layout", weights: np.ndarray) -> np.ndarray:
        """(lanes, target lanes), from weights of shape (neurons, target neurons)."""
        matrix = np.zeros((self.lanes, target.lanes), dtype=weights.dtype)
        if target.in_order:
            matrix[self.lane_of, : target.neurons] = weights
        else:
            matrix[np.ix_(self.lane_of, target.lane_of)] = weights
        return matrix

    def _neurons_in(self, lanes: np.ndarray) -> np.ndarray:
        cells = lanes[: self.height * self.row_lanes].reshape(self.height, -1, self.cell_lanes)
        return cells[:, : self.width, : self.channels].transpose(2, 0, 1)
