"""Which segments of its sources' lists each tile reads."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from pynq_snn.snn.overlay.commands import MAX_FEEDS, MAX_SEGMENTS, PASS, Tally
from pynq_snn.snn.overlay.mapping.geometry import ceil_div, is_dense_into_map, kernel_extent
from pynq_snn.snn.overlay.mapping.stages import Shape
from pynq_snn.snn.overlay.mapping.tiles import Tile, TileNeurons, WeightTable

# The fewest neurons of each unit that repay the cycles of ending a segment.
_SHORTEST_SEGMENT = 96
# Reading past the events of this many neurons is no slower than starting another read.
_LONGEST_GAP = 400


class Read(NamedTuple):
    """One `FEED` of a pass: a table, and the segments [first, stop) of its source's list."""

    table: WeightTable
    first: int = 0
    stop: int = 0


class EventList:
    """A stage's events in one step. Its tiles take turns, and each writes whole rows of blocks."""

    def __init__(self, tiles: Sequence[Tile]) -> None:
        self._pieces = [tile.piece for tile in tiles]
        self.neurons = self._pieces[0].stage.size
        most = max(1, min(MAX_SEGMENTS, ((1 << PASS.widths["marks"]) - 1) // len(tiles)))
        # By tile, the blocks in a segment and the number of its first segment.
        self.blocks = {tile: _blocks_in_segment(tile.piece, most) for tile in tiles}
        counts = [ceil_div(tile.piece.blocks, blocks) for tile, blocks in self.blocks.items()]
        *firsts, self.marks = accumulate(counts, initial=0)
        self.first_marks = dict(zip(tiles, firsts, strict=True))
        # A skip's counts follow the events, tile after tile.
        saves = self._pieces[0].stage.tally == Tally.COUNT
        sizes = (piece.count_words * saves for piece in self._pieces)
        *self.counts_at, self.words = accumulate(sizes, initial=self.marks + self.neurons)
        self._bounds: dict[Shape, np.ndarray] = {}

    def reads(self, piece: TileNeurons, table: WeightTable) -> list[Read]:
        """The ranges of segments that hold every event that can reach the tile."""
        feed = table.feed
        wanted = _receptive_box(piece, table)
        # Delayed events are counted as they are read, so each tile reads them all.
        if feed.delays != [0] or wanted == [(0, size - 1) for size in feed.synapses.source_shape]:
            return [Read(table, 0, self.marks)]
        low, high = np.array(wanted, np.int32).T[..., None]
        lowest, highest = self._bounds_in(feed.synapses.source_shape)
        needed = np.flatnonzero(((lowest <= high) & (highest >= low)).all(axis=0))
        if not len(needed):
            return []
        gaps = self._ends[needed[1:] - 1] - self._ends[needed[:-1]]
        widest = np.argsort(-gaps, kind="stable")[: MAX_FEEDS // len(piece.stage.feeds) - 1]
        ranges = np.split(needed, np.sort(widest[gaps[widest] > _LONGEST_GAP]) + 1)
        return [Read(table, int(each[0]), int(each[-1]) + 1) for each in ranges]

    @cached_property
    def _labels(self) -> list[np.ndarray]:
        """Each segment's neurons."""
        segments = []
        for piece, blocks in zip(self._pieces, self.blocks.values(), strict=True):
            labels = piece.labels.reshape(piece.blocks, -1)
            for first in range(0, piece.blocks, blocks):
                part = labels[first : first + blocks]
                segments.append(part[(part >= 0) & (part < self.neurons)])
        return segments

    @cached_property
    def _ends(self) -> np.ndarray:
        return np.cumsum([len(labels) for labels in self._labels])

    def _bounds_in(self, shape: Shape) -> np.ndarray:
        """(2, 3, segments): the lowest and highest channel, row and column in such a map.

        Every tile compares all the segments, which is many times faster along the last axis.
        """
        if shape not in self._bounds:
            self._bounds[shape] = bounds = np.full((2, 3, self.marks), -1, np.int32)
            for segment, labels in enumerate(self._labels):
                if len(labels):
                    places = np.array(np.unravel_index(labels, shape))
                    bounds[..., segment] = places.min(axis=1), places.max(axis=1)
        return self._bounds[shape]


def reads_of(tile: Tile, lists: Mapping[str, EventList]) -> list[Read]:
    reads = []
    for table in tile.tables:
        source = table.feed.source
        reads += [Read(table)] if source is None else lists[source].reads(tile.piece, table)
    return reads


def _blocks_in_segment(piece: TileNeurons, most_segments: int) -> int:
    down, across = piece.grid
    blocks = ceil_div(_SHORTEST_SEGMENT, piece.tiling.slots * piece.share)
    blocks = max(blocks, ceil_div(piece.blocks, most_segments))
    return min(piece.blocks, blocks + -blocks % across if down > 1 else blocks)


def _receptive_box(piece: TileNeurons, table: WeightTable) -> list[tuple[int, int]]:
    """The lowest and highest channel, row and column of the source that reach the tile."""
    feed, box = table.feed, [(table.channels[0], table.channels[-1])]
    if is_dense_into_map(piece.stage, feed):
        return [*box, (0, 0), (0, 0)]
    window = feed.synapses.window
    for axis, size in enumerate(feed.synapses.source_shape[1:]):
        low = piece.origin[axis] * window.stride[axis] - window.padding[axis]
        high = low + (piece.extent[axis] - 1) * window.stride[axis] + kernel_extent(feed, axis) - 1
        box.append((max(low, 0), min(high, size - 1)))
    return box
