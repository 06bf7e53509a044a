"""Where a node's neurons lie among its slots, and how the slots are cut into tiles."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pynq_snn.common.fields import Shape, map_shape

# As in native/routines.h.
STRIP = 64
TILE_STRIPS = 4


def _round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple


@dataclass(frozen=True)
class SlotMap:
    """Slots run over (row, column, channel), with idle slots to fill strips.

    A tile is some strips of one cell's channels or, where channels are few, one strip that spans
    several cells of a row. So narrow layers fill a vector as well as wide ones do.
    """

    channels: int
    height: int
    width: int
    # The input gathers nothing, so its rows need not fill strips.
    tiled: bool = True

    @staticmethod
    def of(shape: Shape, *, tiled: bool) -> "SlotMap":
        return SlotMap(*map_shape(shape), tiled)

    @cached_property
    def cell_slots(self) -> int:
        if self.channels > STRIP:
            return _round_up(self.channels, STRIP)
        return 1 << (self.channels - 1).bit_length()

    @cached_property
    def tile_cells(self) -> int:
        return max(1, STRIP // self.cell_slots) if self.tiled else 1

    @cached_property
    def row_cells(self) -> int:
        return _round_up(self.width, self.tile_cells)

    @cached_property
    def row_slots(self) -> int:
        return self.row_cells * self.cell_slots

    @cached_property
    def slots(self) -> int:
        return _round_up(self.height * self.row_slots, STRIP)

    @cached_property
    def neurons(self) -> int:
        return self.channels * self.height * self.width

    @cached_property
    def blocks(self) -> np.ndarray:
        """The slots of a cell at which its tiles start, and the end of the last."""
        strips = self.cell_slots // STRIP
        if strips <= TILE_STRIPS:
            return np.array([0, self.cell_slots], dtype=np.int64)
        tiles = math.ceil(strips / TILE_STRIPS)
        return np.arange(tiles + 1, dtype=np.int64) * strips // tiles * STRIP

    @cached_property
    def tile_starts(self) -> np.ndarray:
        spans = np.arange(0, self.slots, self.tile_cells * self.cell_slots, dtype=np.int64)
        return np.append(spans[:, None] + self.blocks[:-1], self.slots).astype(np.uint32)

    @cached_property
    def slot_of(self) -> np.ndarray:
        """uint32 (neurons,), for neurons in their usual order: channels first."""
        slots = self._neurons_in(np.arange(self.slots, dtype=np.uint32))
        return np.ascontiguousarray(slots).reshape(-1)

    @cached_property
    def in_order(self) -> bool:
        """Whether neuron n has slot n."""
        return np.array_equal(self.slot_of, np.arange(self.neurons, dtype=np.uint32))

    def spread(self, values: np.ndarray, dtype: type, idle: int = 0) -> np.ndarray:
        """(slots,), from values that are flat or broadcast to (channels, height, width)."""
        slots: np.ndarray = np.full(self.slots, idle, dtype=dtype)
        neurons = self._neurons_in(slots)
        neurons[...] = values.reshape(neurons.shape) if values.size == self.neurons else values
        return slots

    def matrix_to(self, target: "SlotMap", weights: np.ndarray) -> np.ndarray:
        """(slots, target slots), from weights of shape (neurons, target neurons)."""
        matrix = np.zeros((self.slots, target.slots), dtype=weights.dtype)
        if target.in_order:
            matrix[self.slot_of, : target.neurons] = weights
        else:
            matrix[np.ix_(self.slot_of, target.slot_of)] = weights
        return matrix

    def _neurons_in(self, slots: np.ndarray) -> np.ndarray:
        cells = slots[: self.height * self.row_slots].reshape(self.height, -1, self.cell_slots)
        return cells[:, : self.width, : self.channels].transpose(2, 0, 1)
