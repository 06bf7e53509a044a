"""A stage's cycles under a tiling, from its shapes alone. They only rank the mapper's choices."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pynq_snn.snn.overlay.commands import NEURON, Form, When
from pynq_snn.snn.overlay.mapping.geometry import (
    Capacity,
    Split,
    Tiling,
    ceil_div,
    is_dense_into_map,
    kernel_extent,
    receptive_fields,
    spill_to_ddr,
    wanted_split,
)
from pynq_snn.snn.overlay.mapping.stages import FOLDED_COUNT, Feed, Stage

# The share of neurons that fire in a step, in a time-stepped and in a folded network.
_SPARSE, _DENSE = 0.1, 0.5
# The share of a sorted list that is sent.
_SENT = 0.35
# The cycles of waiting for a burst, of a burst's turn among others, and of a batch of tails.
_BURST, _TURN, _BATCH = 65, 8, 150
# The cycles of starting and ending a pass, a step and a feed.
_PASS, _STEP, _FEED = 500, 40, 50


class Goal(NamedTuple):
    on_chip: float
    # The steps, over all samples, that share one loading of the tables.
    steps_per_load: int


class Cost(NamedTuple):
    """Estimated cycles for each step of a sample, and for loading."""

    step: float
    load: float

    def total(self, steps: int) -> float:
        return self.step * steps + self.load

    @staticmethod
    def added(costs: Sequence["Cost"]) -> "Cost":
        return Cost(sum(cost.step for cost in costs), sum(cost.load for cost in costs))


def estimate(
    stage: Stage, tiling: Tiling, runs: int, capacity: Capacity, goal: Goal
) -> tuple[Cost, bool]:
    """For a block of so many runs. Also says whether more goes to DDR than the goal allows."""
    in_part = tiling.runs_in_part(capacity.lanes)
    parts, lanes = ceil_div(runs, in_part), capacity.lanes_for(min(runs, in_part))
    down, across = (ceil_div(stage.shape[axis + 1], tiling.block[axis]) for axis in (0, 1))
    tiles = ceil_div(down, tiling.grid[0]) * ceil_div(across, tiling.grid[1])
    channels = [_source_channels(stage, feed, tiling, lanes) for feed in stage.feeds]
    wanted = [
        wanted_split(stage, feed, tiling, count, goal.on_chip)
        for feed, count in zip(stage.feeds, channels, strict=True)
    ]
    splits = spill_to_ddr(wanted, capacity.table_words)

    neurons = down * across * tiling.slots
    reading: float = tiles * (_STEP + _BURST)
    adding: float = tiles * _STEP + neurons
    load = tiles * _PASS + tiling.slots * lanes * NEURON.words * (down * across) ** stage.own_rows
    for feed, count, split in zip(stage.feeds, channels, splits, strict=True):
        events, reaching, accesses = _traffic(stage, feed, tiling, count, tiles)
        cycles = accesses * _access_cycles(stage, feed, tiling, split, lanes, capacity)
        often = 1 if feed.when == When.EVERY_STEP or stage.max_count >= FOLDED_COUNT else 0.25
        reading += often * len(feed.delays) * (events + tiles * (_FEED + 2 * _BURST))
        adding += often * (cycles + max(0, events - reaching) + tiles * _FEED)
        load += split.loaded * lanes * (tiles if is_dense_into_map(stage, feed) else 1)
    firing = neurons * ceil_div(lanes, capacity.units) + tiles * _STEP
    storing = tiles * 3 * _BURST + 1.15 * _activity(stage.max_count) * stage.size / parts
    # The processes overlap, but never perfectly, so each has a little say.
    busy = reading, adding, firing, storing
    return Cost(parts * (max(busy) + sum(busy) / 20), parts * load), splits != wanted


def _activity(max_count: int) -> float:
    return _DENSE if max_count >= FOLDED_COUNT else _SPARSE


def _source_channels(stage: Stage, feed: Feed, tiling: Tiling, lanes: int) -> int:
    """Of one part. Its channels lie side by side, unless they are sorted by cluster."""
    spanned = stage.shape[0]
    if all(each.target_clusters == 1 for each in stage.feeds):
        spanned = ceil_div(tiling.runs_in_part(lanes) * tiling.slots, math.prod(tiling.block))
    synapses = feed.synapses
    return min(synapses.groups, ceil_div(spanned, synapses.per_group)) * synapses.rows_per_group


def _traffic(
    stage: Stage, feed: Feed, tiling: Tiling, channels: int, tiles: int
) -> tuple[float, float, float]:
    """Over a part's tiles: the events that they read, those that reach them, and the accesses."""
    source, activity = feed.synapses.source_shape, _activity(feed.synapses.max_count)
    if is_dense_into_map(stage, feed):
        events = activity * source[0] * tiles
        return events, events, events * math.prod(tiling.grid)
    seen, cuts, accesses = [], [], activity * channels
    for axis, field in enumerate(receptive_fields(stage, feed, tiling)):
        size, stride = stage.shape[axis + 1], feed.synapses.window.stride[axis]
        blocks = ceil_div(size, tiling.block[axis])
        cuts.append(ceil_div(blocks, tiling.grid[axis]))
        halo = max(0, kernel_extent(feed, axis) - stride)
        seen.append(source[axis + 1] + (cuts[-1] - 1) * halo)
        if tiling.interleaved and tiling.block[axis] > 1:
            accesses *= seen[-1] * field.span / field.period
        else:
            accesses *= blocks * field.span * min(1, source[axis + 1] / (size * stride + halo))
    # A tile reads whole rows of the source, unless that is all one row.
    columns = seen[1] if source[:2] == (1, 1) else source[2] * cuts[1]
    events = activity * source[0] * seen[0] * columns
    return events, min(accesses, activity * channels * math.prod(seen)), accesses


def _access_cycles(
    stage: Stage, feed: Feed, tiling: Tiling, split: Split, lanes: int, capacity: Capacity
) -> float:
    cycles: float = max(split.head + split.histogram * (capacity.lanes_per_sampler - 1), 1)
    bursts, longest = split.bursts(lanes)
    tails = 1.0
    if feed.form == Form.SORTED:
        cells = math.prod(field.span for field in receptive_fields(stage, feed, tiling))
        filled = (
            1 if is_dense_into_map(stage, feed) else math.prod(feed.synapses.window.kernel) / cells
        )
        cycles = max(cycles, tiling.slots * filled * _SENT)
        # Few lists are sent to their end.
        tails = lanes * (split.tail / (split.head - split.histogram + split.tail)) ** 4
    if split.tail:
        cycles += tails * bursts * max(longest, _TURN) + _BATCH / 32
    if split.staged:
        cycles += split.head * lanes + _BURST + _BATCH
    return cycles
