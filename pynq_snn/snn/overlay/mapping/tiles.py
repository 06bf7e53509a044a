"""A stage's tiles, and what each needs in the on-chip memories."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from pynq_snn.snn.overlay.commands import COUNTS_PER_WORD, DELAYS_PER_WORD, Op
from pynq_snn.snn.overlay.mapping.cycles import Goal
from pynq_snn.snn.overlay.mapping.geometry import (
    Capacity,
    Pair,
    ReceptiveField,
    Split,
    Tiling,
    ceil_div,
    is_dense_into_map,
    is_diagonal,
    receptive_fields,
    spill_to_ddr,
    wanted_split,
)
from pynq_snn.snn.overlay.mapping.stages import Feed, Stage
from pynq_snn.snn.overlay.mapping.tiling import lane_runs


@dataclass(frozen=True, eq=False)
class TileNeurons:
    """The neurons of a tile: one part of each block of a grid, whose first pixel is `origin`."""

    stage: Stage
    # With the tile's own grid, which is smaller at the map's edge.
    tiling: Tiling
    members: np.ndarray  # (lanes, slots), from `lane_runs`
    units: int
    origin: Pair

    @property
    def grid(self) -> Pair:
        return self.tiling.grid

    @property
    def blocks(self) -> int:
        return math.prod(self.grid)

    @property
    def extent(self) -> Pair:
        """Its rows and columns of pixels. The last blocks may hang over the map's edge."""
        rows, columns = (
            min(self.grid[axis] * self.tiling.block[axis], size - self.origin[axis])
            for axis, size in enumerate(self.stage.shape[1:])
        )
        return rows, columns

    @property
    def lanes(self) -> int:
        return len(self.members)

    @property
    def neurons(self) -> int:
        """In each lane."""
        return self.blocks * self.tiling.slots

    @property
    def plane_words(self) -> int:
        return self.units * ceil_div(self.neurons * self.share, 2)

    @property
    def count_words(self) -> int:
        return self.units * ceil_div(self.neurons * self.share, COUNTS_PER_WORD)

    @property
    def share(self) -> int:
        return self.lanes // self.units

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        """From (blocks..., lanes, slots) to (neurons, units), in the order that units step them."""
        by_turn = values.reshape(-1, self.share, self.units, self.tiling.slots)
        return by_turn.transpose(0, 3, 1, 2).reshape(-1, self.units)

    @cached_property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """Each member's channel, row and column in its block. An empty slot has zeros."""
        shape = (self.stage.shape[0], *self.tiling.block)
        return np.unravel_index(np.maximum(self.members, 0), shape)

    @property
    def pixels(self) -> np.ndarray:
        """(2, lanes): the row and column in its block from which each lane wraps round."""
        return np.array(self.coordinates[1:])[:, :, 0] * self.tiling.interleaved

    @property
    def member_labels(self) -> np.ndarray:
        return np.asarray(np.ravel_multi_index(self.coordinates, self.stage.shape))

    @property
    def labels(self) -> np.ndarray:
        """(grid rows, grid columns, lanes, slots): each neuron's number, or -1."""
        rows, columns = (
            self.origin[axis] + self.tiling.block[axis] * np.arange(self.grid[axis])
            for axis in (0, 1)
        )
        blocks = rows[:, None] * self.stage.shape[2] + columns
        _, height, width = self.stage.shape
        _, row, column = self.coordinates
        absent = (rows[:, None, None, None] + row >= height) | (self.members < 0)
        absent = absent | (columns[:, None, None] + column >= width)
        return np.where(absent, -1, blocks[:, :, None, None] + self.member_labels)

    def receptive_fields(self, feed: Feed) -> tuple[ReceptiveField, ReceptiveField]:
        return receptive_fields(self.stage, feed, self.tiling, self.origin)


@dataclass(eq=False)
class Content:
    """Something that a `LOAD` command puts on chip. Tiles share it where they can."""

    OP: ClassVar[Op]
    # The entries that it takes in the memory of each lane or unit.
    size: int
    # Its place among the contents of its tile, until the placement gives it one for good.
    address: int


@dataclass(eq=False)
class WeightTable(Content):
    OP = Op.LOAD_TABLES
    piece: TileNeurons
    feed: Feed
    channels: range
    split: Split
    ddr_base: int = 0

    @property
    def ddr_words(self) -> int:
        return self.split.records * self.split.off_chip * self.piece.lanes

    @property
    def diagonal(self) -> bool:
        return is_diagonal(self.piece.stage, self.feed, self.piece.tiling)


@dataclass(eq=False)
class Rows(Content):
    OP = Op.LOAD_NEURONS
    piece: TileNeurons


@dataclass(eq=False)
class Delays(Content):
    OP = Op.LOAD_DELAYS
    feed: Feed


@dataclass(frozen=True, eq=False)
class Tile:
    piece: TileNeurons
    rows: Rows
    # One for each feed.
    tables: Sequence[WeightTable]
    # By projection, for those with mixed delays.
    delays: dict[int, Delays]

    @property
    def contents(self) -> list[Content]:
        return [self.rows, *self.tables, *self.delays.values()]


def cut_into_tiles(stage: Stage, tiling: Tiling, capacity: Capacity, goal: Goal) -> list[Tile]:
    delays = _delays(stage)
    runs = lane_runs(stage, tiling)
    tiles = []
    in_part = tiling.runs_in_part(capacity.lanes)
    for first in range(0, len(runs), in_part):
        members = runs[first : first + in_part]
        empty = capacity.lanes_for(len(members)) - len(members)
        members = np.pad(members, ((0, empty), (0, 0)), constant_values=-1)
        pieces = list(_pieces(stage, tiling, members, min(len(members), capacity.units)))
        tables = _tables(pieces[0], capacity, goal)
        rows = Rows(tiling.slots * pieces[0].share, 0, pieces[0])
        for piece in pieces:
            if stage.own_rows:
                rows = Rows(piece.neurons * piece.share, 0, piece)
            tables = [_moved(t, piece) if is_dense_into_map(stage, t.feed) else t for t in tables]
            tiles.append(Tile(piece, rows, tables, delays))
    return tiles


def _pieces(stage: Stage, tiling: Tiling, members: np.ndarray, units: int) -> Iterator[TileNeurons]:
    def cuts(axis: int) -> list[Pair]:
        block, grid = tiling.block[axis], tiling.grid[axis]
        blocks = ceil_div(stage.shape[axis + 1], block)
        return [(first * block, min(grid, blocks - first)) for first in range(0, blocks, grid)]

    for top, down in cuts(0):
        for left, across in cuts(1):
            own = tiling._replace(grid=(down, across))
            yield TileNeurons(stage, own, members, units, (top, left))


def _source_channels(piece: TileNeurons, feed: Feed) -> range:
    synapses = feed.synapses
    groups = piece.coordinates[0][piece.members >= 0] // synapses.per_group
    rows = synapses.rows_per_group
    return range(int(groups.min()) * rows, (int(groups.max()) + 1) * rows)


def _tables(piece: TileNeurons, capacity: Capacity, goal: Goal) -> list[WeightTable]:
    sources = {feed: _source_channels(piece, feed) for feed in piece.stage.feeds}
    wanted = [
        wanted_split(piece.stage, feed, piece.tiling, len(channels), goal.on_chip)
        for feed, channels in sources.items()
    ]
    tables, address = [], 0
    for feed, split in zip(sources, spill_to_ddr(wanted, capacity.table_words), strict=True):
        tables.append(WeightTable(split.on_chip, address, piece, feed, sources[feed], split))
        address += split.on_chip
    return tables


def _moved(table: WeightTable, piece: TileNeurons) -> WeightTable:
    """The table of the same feed for another grid, which is no larger than the first."""
    split = table.split._replace(records=len(table.channels) * piece.blocks)
    return WeightTable(table.size, table.address, piece, table.feed, table.channels, split)


def _delays(stage: Stage) -> dict[int, Delays]:
    delays, address = {}, 0
    for index, feed in {f.synapses.index: f for f in stage.feeds if len(f.delays) > 1}.items():
        delays[index] = Delays(ceil_div(len(feed.synapses.delays), DELAYS_PER_WORD), address, feed)
        address += delays[index].size
    return delays
