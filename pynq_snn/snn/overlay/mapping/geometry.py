"""A block's receptive field in a feed's source, and the size of the table that covers it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pynq_snn.snn.overlay.commands import HISTOGRAM_AT, Form
from pynq_snn.snn.overlay.mapping.stages import Feed, Stage

Pair = tuple[int, int]

PER_WORD = {Form.BYTES: 8, Form.HALVES: 4, Form.MAXIMA: 8, Form.SORTED: 8}


def ceil_div(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


class ReceptiveField(NamedTuple):
    """Along one axis, a block sees `span` cells, and the next one those `period` further on."""

    span: int
    period: int
    # Where cell 0 lies in the span of the tile's first block.
    shift: int

    @property
    def taps(self) -> int:
        return ceil_div(self.span, self.period)


def is_dense_into_map(stage: Stage, feed: Feed) -> bool:
    """A dense projection into a map: each source reaches every block, through its own record."""
    return feed.synapses.target_shape != stage.shape


def receptive_fields(
    stage: Stage, feed: Feed, block: Pair, grid: Pair, origin: Pair
) -> tuple[ReceptiveField, ReceptiveField]:
    window = feed.synapses.window

    def along(axis: int) -> ReceptiveField:
        if is_dense_into_map(stage, feed):
            return ReceptiveField(grid[axis], 1, grid[axis] - 1)
        stride, reach = window.stride[axis], (window.kernel[axis] - 1) * window.dilation[axis]
        span = (block[axis] - 1) * stride + reach + 1
        return ReceptiveField(
            span, block[axis] * stride, window.padding[axis] - origin[axis] * stride
        )

    return along(0), along(1)


class Split(NamedTuple):
    """Where each lane's words of a table's records lie: see `commands.LOOKUP`."""

    records: int
    histogram: int
    head: int
    tail: int
    staged: bool = False

    @property
    def loaded(self) -> int:
        return 0 if self.staged else self.records * self.head

    @property
    def on_chip(self) -> int:
        return self.head if self.staged else self.loaded

    @property
    def off_chip(self) -> int:
        """For each record."""
        return self.tail + self.head * self.staged


def wanted_split(feed: Feed, records: int, slots: int, fraction: float) -> Split:
    tables = feed.synapses.tables
    histogram = ceil_div(HISTOGRAM_AT + tables.bins - 1 + slots, 64) if tables else 0
    words = ceil_div(slots, PER_WORD[feed.form])
    # Pooling, identity and the kernel's own tables are too small to be worth a fetch.
    if feed.synapses.index < 0 or feed.synapses.groups > 1 == feed.synapses.per_group:
        fraction = 1
    near = math.ceil(round(fraction * words, 9))
    return Split(records, histogram, histogram + near, words - near)


def spill_to_ddr(wanted: Sequence[Split], capacity: int) -> list[Split]:
    """Move words from the largest tables to DDR until the rest fit."""
    splits = list(wanted)
    while sum(split.on_chip for split in splits) > capacity:
        index = max(range(len(splits)), key=lambda index: splits[index].loaded)
        split = splits[index]
        if split.head > split.histogram:
            splits[index] = split._replace(head=split.head - 1, tail=split.tail + 1)
        else:
            splits[index] = split._replace(staged=True)
    return splits
