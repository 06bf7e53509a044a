"""A stage's cycles under a tiling, from its shapes and from how often its neurons fire.

They rank the mapper's choices, and give `inspect` its speed.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pynq_snn.fpga.emulator.kernel import Timing
from pynq_snn.snn.overlay.commands import (
    COUNTS_PER_WORD,
    NEURON,
    VALUES_PER_WORD,
    Form,
    Tally,
    When,
)
from pynq_snn.snn.overlay.mapping.geometry import (
    PER_WORD,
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
# The cycles of waiting for a burst, and of a burst's turn among others.
BURST, _TURN = Timing.ddr_latency + 7, 8
# Tails are fetched for this many accesses at a time, which takes these cycles besides their turns.
_BATCH, _BATCH_CYCLES = 32, 130
# The cycles of starting and ending a pass, a step and a feed.
_PASS, _STEP, _FEED = 450, 20, 35
# The words of one write.
_TRANSFER = 256
# The slowest lane has this much more than the mean of the sorted lists' entries.
_IMBALANCE = 1.15
# The processes overlap, but never perfectly, so their times add up in this norm.
_OVERLAP = 10


class Goal(NamedTuple):
    on_chip: float
    # The steps, over all samples, that share one loading of the tables.
    steps_per_load: int


class Usage(NamedTuple):
    """The defaults are guesses, which serve before the mapper knows the run."""

    # By a stage's key, the share of its neurons that fire in a step.
    firing: Mapping[str | None, float] | None = None
    # For each step: the passes, the samples, and the planes of state that go to or from DDR.
    passes: float = 0.25
    samples: float = 0.25
    planes: float = 0

    def of(self, key: str | None, max_count: int) -> float:
        if self.firing:
            return self.firing[key]
        return _DENSE if max_count >= FOLDED_COUNT else _SPARSE

    def how_often(self, stage: Stage, feed: Feed) -> float:
        if feed.when == When.EVERY_STEP or (stage.max_count >= FOLDED_COUNT and not self.firing):
            return 1
        return self.samples if feed.when == When.STEP_ZERO else self.passes


class Cost(NamedTuple):
    """Estimated cycles for each step of a sample, for loading, and for starting its passes."""

    step: float
    load: float
    start: float

    def total(self, steps: int) -> float:
        return self.step * steps + self.load + self.start

    @staticmethod
    def added(costs: Sequence["Cost"]) -> "Cost":
        return Cost(*map(sum, zip(*costs, strict=True)))


def estimate(
    stage: Stage, tiling: Tiling, runs: int, capacity: Capacity, goal: Goal, usage: Usage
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

    # From here on, cycles are those of one part.
    neurons = down * across * tiling.slots
    # A tile that is not its stage's first reads how long the list of events is.
    reading = tiles * _STEP + (tiles - 1 / parts) * BURST
    adding: float = tiles * _STEP + neurons
    load = tiling.slots * lanes * NEURON.words * (down * across) ** stage.own_rows
    for feed, count, split in zip(stage.feeds, channels, splits, strict=True):
        events, reaching, accesses = _traffic(stage, feed, tiling, count, tiles, usage)
        often, lists = usage.how_often(stage, feed), tiles * len(feed.delays)
        if feed.source is None:
            words = math.prod(feed.synapses.source_shape) / VALUES_PER_WORD
            events = max(events, words) + min(events, words) / 2
        # The list's marks, of which a tile among several needs two, and then its events.
        bursts = (feed.source is not None) * (2 - 1 / tiles) + _chance_of_any(events / tiles)
        reading += tiles * _FEED + often * (events * len(feed.delays) + lists * bursts * BURST)
        cycles = _feed_cycles(stage, feed, tiling, split, lanes, capacity, accesses / tiles)
        skipped = events * len(feed.delays) - reaching
        adding += tiles * _FEED + often * (tiles * cycles + max(0, skipped))
        load += split.loaded * lanes * (tiles if is_dense_into_map(stage, feed) else 1)

    # A plane of state has two neurons in a word, and one of counts has eight.
    keeps_counts, in_unit = (
        stage.tally == Tally.COUNT,
        neurons * ceil_div(lanes, capacity.units),
    )
    planes = usage.planes * (neurons * lanes / 2 + tiles * BURST)
    counts = neurons * lanes / COUNTS_PER_WORD + tiles * BURST
    reading += (stage.skip is not None) * counts + planes / 2
    firing = in_unit * (1 + keeps_counts + usage.planes) + tiles * 2 * _STEP
    fired = usage.of(stage.key, stage.max_count) * stage.size / parts
    # A report, and then the marks and the events of a list.
    writes = 1 + (stage.max_count > 0) * (1 + _chance_of_any(fired / tiles))
    storing = tiles * writes * BURST + fired * (1 + BURST / _TRANSFER)
    storing += keeps_counts * counts + planes / 2

    step = sum(busy**_OVERLAP for busy in (reading, adding, firing, storing)) ** (1 / _OVERLAP)
    # In a pass's first step the units wait for the lanes, and in its last the lanes are idle.
    start = tiles * _PASS + min(max(reading, adding), max(firing, storing))
    return Cost(parts * step, parts * load, parts * start), splits != wanted


def _chance_of_any(mean: float) -> float:
    return 1 - math.exp(-mean)


def _source_channels(stage: Stage, feed: Feed, tiling: Tiling, lanes: int) -> int:
    """Of one part. Its channels lie side by side, unless they are sorted by cluster."""
    spanned = stage.shape[0]
    if all(each.target_clusters == 1 for each in stage.feeds):
        spanned = ceil_div(tiling.runs_in_part(lanes) * tiling.slots, math.prod(tiling.block))
    synapses = feed.synapses
    return min(synapses.groups, ceil_div(spanned, synapses.per_group)) * synapses.rows_per_group


def _traffic(
    stage: Stage, feed: Feed, tiling: Tiling, channels: int, tiles: int, usage: Usage
) -> tuple[float, float, float]:
    """Over a part's tiles: the events that they read, those that reach them, and the accesses."""
    source, activity = feed.synapses.source_shape, usage.of(feed.source, feed.synapses.max_count)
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


def _feed_cycles(
    stage: Stage,
    feed: Feed,
    tiling: Tiling,
    split: Split,
    lanes: int,
    capacity: Capacity,
    accesses: float,
) -> float:
    """For so many accesses of one tile, in `deliver` or in the lanes, whichever is slower."""
    delivering = accesses * max(split.head + split.histogram * (capacity.lanes_per_sampler - 1), 1)
    adding, tails = 0.0, 1.0
    if feed.form == Form.SORTED:
        cells = math.prod(field.span for field in receptive_fields(stage, feed, tiling))
        kernel = cells if is_dense_into_map(stage, feed) else math.prod(feed.synapses.window.kernel)
        entries = tiling.slots * kernel / cells
        adding = accesses * entries * feed.mean_sent * _IMBALANCE
        if split.tail:
            on_chip = (split.head - split.histogram) * PER_WORD[feed.form]
            tails = lanes * _chance_over(entries * feed.sent, on_chip)
    if split.tail:
        bursts, longest = split.bursts(lanes)
        batches = accesses / _BATCH + _chance_of_any(accesses) / 2
        delivering += accesses * tails * bursts * max(longest, _TURN) + batches * _BATCH_CYCLES
    if split.staged:
        delivering += accesses * (split.head * lanes + BURST + _BATCH_CYCLES)
    return (delivering**_OVERLAP + adding**_OVERLAP) ** (1 / _OVERLAP)


def _chance_over(means: np.ndarray, limit: int) -> float:
    """That a list sends more than `limit` entries, given its mean number for each bin."""
    return float(np.mean(1 + np.tanh((means - limit - 0.5) / np.sqrt(means + 0.1)))) / 2
