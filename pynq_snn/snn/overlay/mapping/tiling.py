"""Chooses how a stage is cut into blocks, lanes and tiles.

A block is a rectangle of pixels with all their channels. Its neurons are cut into runs of `slots`,
one for a lane; `lanes` runs make a part; and a tile is one part of a grid of blocks. Wide blocks
fill the lanes of a layer with few channels, at the price of a larger table.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pynq_snn.snn.overlay.commands import NEURON, SLOT_BITS, Form, When
from pynq_snn.snn.overlay.mapping.geometry import (
    PER_WORD,
    Pair,
    Split,
    ceil_div,
    is_dense_into_map,
    receptive_fields,
    spill_to_ddr,
    wanted_split,
)
from pynq_snn.snn.overlay.mapping.stages import Feed, Stage

# Rough figures, which only rank the choices: the share of neurons that fire in a step and of a
# sorted list that is sent, and the cycles of a burst, of reading a list, and of ending a step in a
# lane and in a unit.
_ACTIVITY, _SENT = 0.1, 0.3
_BURST, _LIST, _DRAIN, _STEP = 45, 100, 20, 35


class Capacity(NamedTuple):
    """The lanes and the neuron units, and what each one has."""

    lanes: int
    table_words: int
    lane_neurons: int
    units: int
    unit_neurons: int
    neuron_rows: int

    def lanes_for(self, runs: int) -> int:
        """Every unit in use serves as many lanes, so some may be left empty."""
        return runs if runs <= self.units else min(runs + -runs % self.units, self.lanes)


class Goal(NamedTuple):
    on_chip: float
    # The steps, over all samples, that share one loading of the tables.
    steps_per_load: int


class Tiling(NamedTuple):
    block: Pair
    grid: Pair
    slots: int
    stride: int


class Cost(NamedTuple):
    """Estimated cycles for each step of a sample, and for loading."""

    step: float
    load: float

    def total(self, steps: int) -> float:
        return self.step * steps + self.load


def choose_tiling(stage: Stage, capacity: Capacity, goal: Goal) -> tuple[Tiling, Cost]:
    """The fastest of the tilings that keep the wanted share on chip, if there are any."""
    ranked = []
    for block in _blocks(stage, capacity):
        sizes = Counter(np.bincount(_cluster_groups(stage, block)).tolist())
        for tiling in _tilings(stage, block, capacity):
            cost, spilled = _estimate(stage, tiling, sizes, capacity, goal)
            excess = max([0, *(_excess(feed, tiling, goal) for feed in stage.feeds)])
            ranked.append((spilled, excess, cost.total(goal.steps_per_load), tiling, cost))
    return min(ranked)[3:]


def lane_runs(stage: Stage, tiling: Tiling) -> np.ndarray:
    """(runs, slots): a block's neurons, numbered by (channel, row, column), or -1 for none."""
    groups = _cluster_groups(stage, tiling.block)
    by_group = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    runs = [np.pad(each, (0, -len(each) % tiling.slots), constant_values=-1) for each in by_group]
    return np.concatenate(runs).reshape(-1, tiling.slots)


def _cluster_groups(stage: Stage, block: Pair) -> np.ndarray:
    """A number for each neuron of a block. Those with the same share a cluster in every feed."""
    channels, rows, columns = np.indices((stage.shape[0], *block)).reshape(3, -1)
    groups = np.zeros(len(channels), dtype=np.intp)
    for feed in (feed for feed in stage.feeds if feed.target_clusters > 1):
        # To a dense projection, every neuron is a channel.
        numbers = np.ravel_multi_index((channels, rows, columns), stage.shape)
        clusters = (numbers if is_dense_into_map(stage, feed) else channels) % feed.target_clusters
        groups = np.unique(groups * feed.target_clusters + clusters, return_inverse=True)[1]
    return groups


def _excess(feed: Feed, tiling: Tiling, goal: Goal) -> int:
    """In tenths, how far whole words take the share on chip beyond the one that was asked for."""
    split = wanted_split(feed, 1, tiling.slots, goal.on_chip)
    share = min((split.head - split.histogram) * PER_WORD[feed.form] / tiling.slots, 1)
    return round(10 * (share - goal.on_chip))


def _divisors(number: int, limit: int) -> list[int]:
    return [d for d in range(1, min(number, limit) + 1) if number % d == 0]


def _evenly(count: int, limit: int) -> int:
    return ceil_div(count, ceil_div(count, limit))


def _most_slots(capacity: Capacity) -> int:
    share = capacity.lanes // capacity.units
    return min(
        min(capacity.neuron_rows, capacity.unit_neurons) // share,
        capacity.lane_neurons,
        1 << SLOT_BITS,
    )


def _blocks(stage: Stage, capacity: Capacity) -> Iterator[Pair]:
    """Blocks divide the map, so that no synapse hangs over its edge."""
    channels, height, width = stage.shape
    pixels = max(
        1, min(capacity.lanes * 16, 4 * capacity.lanes * _most_slots(capacity) // channels)
    )
    for rows in _divisors(height, pixels):
        for columns in _divisors(width, pixels // rows):
            yield rows, columns


def _tilings(stage: Stage, block: Pair, capacity: Capacity) -> Iterator[Tiling]:
    channels, height, width = stage.shape
    # A dense word must meet a whole word of sums, or a whole half of one.
    granule = max([1, *(PER_WORD[f.form] for f in stage.feeds if f.form != Form.SORTED)])
    neurons = channels * math.prod(block)
    limit = min(_most_slots(capacity), neurons)
    choices = {1, 2, ceil_div(neurons, capacity.lanes), limit}
    choices.update(range(4, limit, 1 if height * width == 1 else 4))
    for slots in (choice for choice in choices if choice <= limit):
        stride = slots + -slots % granule
        in_unit = (
            min(capacity.unit_neurons, capacity.neuron_rows)
            if stage.own_rows
            else capacity.unit_neurons
        )
        blocks = min(
            capacity.lane_neurons // stride, in_unit // (slots * capacity.lanes // capacity.units)
        )
        across = _evenly(width // block[1], blocks)
        down = _evenly(height // block[0], blocks // across)
        yield Tiling(block, (down, across), slots, stride)


def _estimate(
    stage: Stage, tiling: Tiling, cluster_sizes: Counter[int], capacity: Capacity, goal: Goal
) -> tuple[Cost, bool]:
    channels, height, width = stage.shape
    pixels, slots = math.prod(tiling.block), tiling.slots
    runs = sum(count * ceil_div(size, slots) for size, count in cluster_sizes.items())
    parts, lanes = ceil_div(runs, capacity.lanes), capacity.lanes_for(runs)
    down, across = height // tiling.block[0], width // tiling.block[1]
    tiles = ceil_div(down, tiling.grid[0]) * ceil_div(across, tiling.grid[1])
    # The channels of a part lie side by side, unless they are sorted by cluster.
    spanned = channels if cluster_sizes.total() > 1 else ceil_div(lanes * slots, pixels)

    wanted, visits = [], []
    for feed in stage.feeds:
        synapses = feed.synapses
        groups = min(synapses.groups, ceil_div(spanned, synapses.per_group))
        vertical, horizontal = receptive_fields(stage, feed, tiling.block, tiling.grid, (0, 0))
        records = groups * synapses.rows_per_group * vertical.span * horizontal.span
        wanted.append(wanted_split(feed, records, slots, goal.on_chip))
        visits.append(
            records * (tiles if is_dense_into_map(stage, feed) else down * across) * _ACTIVITY
        )
    splits = spill_to_ddr(wanted, capacity.table_words)

    work, load = down * across * slots + tiles * _DRAIN, 0.0
    for feed, split, visited in zip(stage.feeds, splits, visits, strict=True):
        reading = tiles * (math.prod(feed.synapses.source_shape) * _ACTIVITY + _LIST)
        cycles = max(reading * len(feed.delays), visited * _visit_cycles(feed, split, lanes, slots))
        work += round(cycles if feed.when == When.EVERY_STEP else cycles / 4)
        load += split.loaded * lanes * (tiles if is_dense_into_map(stage, feed) else 1)
    load += slots * lanes * NEURON.words * (down * across if stage.own_rows else 1)
    collecting = tiles * (lanes + 3 * _BURST) + down * across * slots * lanes * _ACTIVITY
    firing = down * across * slots * ceil_div(lanes, capacity.units) + tiles * _STEP
    return Cost(parts * max(work, firing, collecting), parts * load), splits != wanted


def _visit_cycles(feed: Feed, split: Split, lanes: int, slots: int) -> float:
    share = _SENT if feed.form == Form.SORTED else 1
    cycles = max(split.head, slots * _SENT) if feed.form == Form.SORTED else split.head
    if split.off_chip:
        bursts = 1 + split.staged + (split.head > 0) / 2
        cycles += bursts * _BURST + (split.tail * share + split.head * split.staged) * lanes
    return cycles
