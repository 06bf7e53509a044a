"""A block's receptive field in a feed's source, and the size of the table that covers it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pynq_snn.fpga.interface import LONGEST_BURST
from pynq_snn.snn.overlay.commands import HISTOGRAM_AT, Form
from pynq_snn.snn.overlay.mapping.stages import Feed, Stage

Pair = tuple[int, int]

PER_WORD = {Form.BYTES: 8, Form.HALVES: 4, Form.MAXIMA: 8, Form.SORTED: 8}


def ceil_div(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


def is_power_of_two(number: int) -> bool:
    return number & (number - 1) == 0


class Capacity(NamedTuple):
    """The lanes and the neuron units, and what each one has."""

    lanes: int
    table_words: int
    lane_neurons: int
    lanes_per_sampler: int
    units: int
    unit_neurons: int
    neuron_rows: int

    def lanes_for(self, runs: int) -> int:
        """Every unit in use serves as many lanes, so some may be left empty."""
        return runs if runs <= self.units else min(runs + -runs % self.units, self.lanes)


class Tiling(NamedTuple):
    """See `tiling`."""

    block: Pair
    # Each lane has channels of a single pixel of the block, and not a run of its pixels.
    interleaved: bool
    grid: Pair
    slots: int
    # From a block's sums to the next one's.
    stride: int

    def runs_in_part(self, lanes: int) -> int:
        """An interleaved part has the same channels of every pixel."""
        return lanes - lanes % math.prod(self.block) if self.interleaved else lanes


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
    """Then each source reaches every block, through its own record."""
    return feed.synapses.target_shape != stage.shape


def receptive_fields(
    stage: Stage, feed: Feed, tiling: Tiling, origin: Pair = (0, 0)
) -> tuple[ReceptiveField, ReceptiveField]:
    window = feed.synapses.window

    def along(axis: int) -> ReceptiveField:
        if is_dense_into_map(stage, feed):
            return ReceptiveField(tiling.grid[axis], 1, tiling.grid[axis] - 1)
        stride, extent = window.stride[axis], kernel_extent(feed, axis)
        period = tiling.block[axis] * stride
        span = period - stride + extent
        if tiling.interleaved:
            # Each lane wraps round to its own nearest block, so only one kernel must be covered.
            span = min(span, ceil_div(extent, period) * period)
        return ReceptiveField(span, period, window.padding[axis] - origin[axis] * stride)

    return along(0), along(1)


def kernel_extent(feed: Feed, axis: int) -> int:
    window = feed.synapses.window
    return (window.kernel[axis] - 1) * window.dilation[axis] + 1


def is_diagonal(stage: Stage, feed: Feed, tiling: Tiling) -> bool:
    """Whether an event's channel picks one slot, as in depthwise, pooling and identity feeds."""
    synapses, slots = feed.synapses, tiling.slots
    one_to_one = synapses.per_group == synapses.rows_per_group == 1 and feed.form != Form.SORTED
    in_order = tiling.interleaved and all(each.target_clusters == 1 for each in stage.feeds)
    aligned = slots >= stage.shape[0] or (is_power_of_two(slots) and slots >= PER_WORD[feed.form])
    return one_to_one and in_order and aligned and not is_dense_into_map(stage, feed)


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

    def bursts(self, lanes: int) -> Pair:
        """How many a tail takes, and the words of the longest."""
        words = max(1, self.tail if self.histogram else self.tail * lanes)
        count = ceil_div(words, LONGEST_BURST)
        return count, ceil_div(words, count)


def wanted_split(stage: Stage, feed: Feed, tiling: Tiling, channels: int, share: float) -> Split:
    """For a table of so many source channels, with this share of each list on chip."""
    vertical, horizontal = receptive_fields(stage, feed, tiling)
    cells, per_word = vertical.span * horizontal.span, PER_WORD[feed.form]
    if is_diagonal(stage, feed, tiling):
        return Split(ceil_div(channels, per_word) * cells, 0, 1, 0)
    tables = feed.synapses.tables
    histogram = ceil_div(HISTOGRAM_AT + tables.bins - 1 + tiling.slots, 64) if tables else 0
    words = ceil_div(tiling.slots, per_word)
    near = words if stays_on_chip(feed) else math.ceil(round(share * words, 9))
    return Split(channels * cells, histogram, histogram + near, words - near)


def stays_on_chip(feed: Feed) -> bool:
    """Pooling, identity, depthwise and the kernel's own tables are too small to fetch."""
    return feed.synapses.index < 0 or feed.synapses.groups > 1 == feed.synapses.per_group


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
