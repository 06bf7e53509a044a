"""Turns a projection's geometry into segments and tables, as native/engine.h describes them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pynq_snn.network import Window
from pynq_snn.snn.compiler import Synapses
from pynq_snn.snn.cpu.slots import STRIP, SlotMap


class Wiring(NamedTuple):
    """A `struct snn_wiring`."""

    first: np.ndarray
    segments: np.ndarray


class Gathering(NamedTuple):
    """What the tiles of a population gather: (strips, rows, 32) pairs of table elements."""

    wiring: Wiring
    table: np.ndarray


def gathering(
    synapses: Synapses, kernel: np.ndarray, source: SlotMap, target: SlotMap
) -> Gathering:
    """Arrange an int8 or int16 kernel, which has the shape of the projection's weights."""
    if synapses.dense:
        return _dense(kernel[:, 0, 0], source, target)
    return _Convolution(synapses, source, target).gathering(kernel)


def one_to_one(window: Window, source: SlotMap, target: SlotMap) -> Wiring:
    """Connects each channel to itself, by a table of (kernel rows, kernel columns, cell slots)."""
    y, x, block, cell, ky, kx = np.ix_(
        _range(target.height),
        _range(target.row_cells, target.tile_cells),
        _range(len(target.blocks) - 1),
        _range(min(target.tile_cells, target.width)),
        _taps_on_map(window, 0, source.height),
        _taps_on_map(window, 1, source.width),
    )
    row, column = _reached(window, 0, y, ky), _reached(window, 1, x + cell, kx)
    on_map = (row >= 0) & (row < source.height) & (column >= 0) & (column < source.width)
    first = row * source.row_slots + column * source.cell_slots
    return _wiring(
        on_map & (x + cell < target.width),
        first + target.blocks[block],
        first + target.blocks[block + 1],
        (ky * window.kernel[1] + kx) * target.cell_slots + target.blocks[block],
        cell * target.cell_slots,
    )


def bands(window: Window, source: SlotMap, target: SlotMap) -> np.ndarray | None:
    """The source's tiles, cut into what each row of the target reads. None if that overlaps."""
    if (window.kernel[0] - 1) * window.dilation[0] >= window.stride[0]:
        return None
    cuts = _reached(window, 0, _range(target.height)[1:], 0).clip(0, source.height)
    row_tiles = (len(source.tile_starts) - 1) // source.height
    return (np.array([0, *cuts, source.height]) * row_tiles).astype(np.uint32)


def _taps_on_map(window: Window, axis: int, length: int) -> np.ndarray:
    """A window may be far larger than its map."""
    taps = [tap for tap in range(window.kernel[axis]) if window.overlap(axis, tap, length)[1].stop]
    return np.array(taps, dtype=np.int64)


def _range(stop: int, step: int = 1) -> np.ndarray:
    return np.arange(0, stop, step, dtype=np.int64)


def _reached(window: Window, axis: int, outputs: np.ndarray, taps: np.ndarray | int) -> np.ndarray:
    return outputs * window.stride[axis] + taps * window.dilation[axis] - window.padding[axis]


def _wiring(kept: np.ndarray, *fields: ArrayLike) -> Wiring:
    """From the fields of every segment there could be. The first three axes number the tiles."""
    kept, *columns = np.broadcast_arrays(kept, *fields)
    per_tile = kept.sum(axis=tuple(range(3, kept.ndim))).reshape(-1)
    segments = np.stack([column[kept].astype(np.uint32) for column in columns], axis=1)
    return Wiring(np.append(0, np.cumsum(per_tile)).astype(np.uint32), segments)


def _paired(rows: np.ndarray) -> np.ndarray:
    """From (rows, slots) to (strips, rows + 1, 32): slots n and n + 32 of a strip, as one number.

    The extra row of zeros pads lists, and keeps strips out of each other's cache sets.
    """
    size = rows.dtype.itemsize
    halves = rows.view(f"u{size}").reshape(len(rows), -1, 2, STRIP // 2).transpose(2, 1, 0, 3)
    pairs = np.zeros((halves.shape[1], len(rows) + 1, STRIP // 2), dtype=f"u{2 * size}")
    pairs[:, :-1] = halves[1]
    pairs <<= 8 * size
    pairs[:, :-1] |= halves[0]
    return pairs


def _dense(weights: np.ndarray, source: SlotMap, target: SlotMap) -> Gathering:
    strips = target.tile_starts[:-1, None, None, None].astype(np.int64) // STRIP
    wiring = _wiring(np.array(True), 0, source.slots, strips * (source.slots + 1), 0)
    return Gathering(wiring, _paired(source.matrix_to(target, weights)))


class _Convolution:
    """A tile sees a window of the source, in which each slot has a table row.

    Tiles share their rows, but for the last of a row of cells, which may have idle cells.
    """

    def __init__(self, synapses: Synapses, source: SlotMap, target: SlotMap) -> None:
        self.synapses, self.source, self.target = synapses, source, target
        window = self.window = synapses.window
        cells = _range(min(target.tile_cells, target.width))
        reached = _reached(window, 1, cells[:, None], _range(window.kernel[1]))
        # The source columns that a tile sees, and which of them each (cell, tap) reads.
        self.columns, column_of = np.unique(reached, return_inverse=True)
        self.column_of = column_of.reshape(reached.shape)
        ragged = target.width % len(cells)
        self.cell_counts = [len(cells), ragged] if ragged else [len(cells)]

        # Each block of target channels receives from only the source channels of its own groups.
        ends = np.minimum(target.blocks, target.channels)
        self.first_groups = ends[:-1] // synapses.per_group
        self.stop_groups = -(-ends[1:] // synapses.per_group)
        self.lows = self.first_groups * synapses.rows_per_group
        self.highs = self.stop_groups * synapses.rows_per_group
        self.whole_cells = bool((self.highs - self.lows == source.channels).all())
        self.depth = source.cell_slots if self.whole_cells else int((self.highs - self.lows).max())
        self.rows = window.kernel[0] * len(self.columns) * self.depth + 1

    def gathering(self, kernel: np.ndarray) -> Gathering:
        blocks = range(len(self.lows))
        tables = [self._table(kernel, b, cells) for cells in self.cell_counts for b in blocks]
        first_strips = np.cumsum([0] + [len(table) for table in tables[:-1]], dtype=np.int64)
        wiring = self._wiring(first_strips.reshape(len(self.cell_counts), -1) * self.rows)
        return Gathering(wiring, np.concatenate(tables))

    def _table(self, kernel: np.ndarray, block: int, cells: int) -> np.ndarray:
        first, stop = self.target.blocks[block : block + 2]
        per_group, rows_per_group = self.synapses.per_group, self.synapses.rows_per_group
        taps = np.zeros((self.depth, *self.window.kernel, stop - first), dtype=kernel.dtype)
        for place, group in enumerate(range(self.first_groups[block], self.stop_groups[block])):
            own = group * per_group
            low, high = max(own, first), min(own + per_group, stop)
            to = taps[place * rows_per_group :][:rows_per_group, ..., low - first : high - first]
            to[...] = kernel[group * rows_per_group :][:rows_per_group, ..., low - own : high - own]
        shape = (self.window.kernel[0], len(self.columns), self.depth, self.target.tile_cells)
        rows = np.zeros((*shape, stop - first), dtype=kernel.dtype)
        for cell in range(cells):
            rows[:, :, :, cell][:, self.column_of[cell]] = taps.transpose(1, 2, 0, 3)
        return _paired(rows.reshape(self.rows - 1, -1))

    def _wiring(self, first_rows: np.ndarray) -> Wiring:
        source, target, window = self.source, self.target, self.window
        # Neighbouring columns make one segment, if every channel of them is read.
        apart = (np.diff(self.columns) > 1) | (not self.whole_cells)
        runs = np.array(list(pairwise([0, *np.flatnonzero(apart) + 1, len(self.columns)])))
        y, x, block, ky, run = np.ix_(
            _range(target.height),
            _range(target.row_cells, target.tile_cells),
            _range(len(self.lows)),
            _range(window.kernel[0]),
            _range(len(runs)),
        )
        row = _reached(window, 0, y, ky)
        left = x * window.stride[1] + self.columns[runs[run, 0]]
        start = np.maximum(left, 0)
        stop = np.minimum(left + runs[run, 1] - runs[run, 0], source.width)
        is_ragged = (x + len(self.column_of) > target.width).astype(np.intp)
        column = ky * len(self.columns) + runs[run, 0] + start - left
        return _wiring(
            (row >= 0) & (row < source.height) & (start < stop),
            row * source.row_slots + start * source.cell_slots + self.lows[block],
            row * source.row_slots + (stop - 1) * source.cell_slots + self.highs[block],
            first_rows[is_ragged, block] + column * self.depth,
            0,
        )
