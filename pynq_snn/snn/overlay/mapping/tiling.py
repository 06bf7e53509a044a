"""Chooses how a stage is cut into blocks, lanes and tiles.

A block is a rectangle of pixels with all their channels. Its neurons are cut into runs of `slots`,
one for a lane; as many runs as there are lanes make a part; and a tile is one part of a grid of
blocks. Blocks of several pixels fill the lanes of a layer with few channels.

In an interleaved block, each run is channels of one pixel. An event then reaches all the pixels
under its kernel at once, in whichever blocks they lie, and blocks may hang over the map's edge.
Otherwise a run is pixels of a channel, which suits layers of very few channels and sorted lists.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from pynq_snn.snn.overlay.commands import PIXEL_BITS, SLOT_BITS, Form
from pynq_snn.snn.overlay.mapping.cycles import Cost, Goal, Usage, estimate
from pynq_snn.snn.overlay.mapping.geometry import (
    PER_WORD,
    Capacity,
    Pair,
    Tiling,
    ceil_div,
    is_dense_into_map,
    is_power_of_two,
    stays_on_chip,
)
from pynq_snn.snn.overlay.mapping.stages import Feed, Stage

# Of a block of several pixels. A smaller block does the same work in fewer.
_MOST_PARTS = 4


def choose_tiling(stages: Sequence[Stage], capacity: Capacity, goal: Goal) -> tuple[Tiling, Cost]:
    """One for stages that skips join, or for a single stage.

    It is the fastest of those that keep the wanted share on chip, if there are any.
    """
    feeds, ranked = [feed for stage in stages for feed in stage.feeds], []
    for block, interleaved in _blocks(stages[0], feeds, capacity):
        for tiling, runs in _tilings(stages[0], feeds, block, interleaved, capacity):
            costs, spills = zip(
                *(estimate(s, tiling, runs, capacity, goal, Usage()) for s in stages), strict=True
            )
            cost = Cost.added(costs)
            excess = max([0, *(_excess(feed, tiling, goal) for feed in feeds)])
            ranked.append((any(spills), excess, cost.total(goal.steps_per_load), tiling, cost))
    return min(ranked)[3:]


def lane_runs(stage: Stage, tiling: Tiling) -> np.ndarray:
    """(runs, slots): a block's neurons, numbered by (channel, row, column), or -1 for none."""
    groups = _cluster_groups(stage, (1, 1) if tiling.interleaved else tiling.block)
    by_group = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    padded = [np.pad(each, (0, -len(each) % tiling.slots), constant_values=-1) for each in by_group]
    runs = np.concatenate(padded).reshape(-1, 1, tiling.slots)
    if tiling.interleaved:
        pixels = math.prod(tiling.block)
        runs = np.where(runs < 0, -1, runs * pixels + np.arange(pixels)[:, None])
    return runs.reshape(-1, tiling.slots)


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
    """In fiftieths, how far whole words take the share on chip beyond the one asked for."""
    per_word = PER_WORD[feed.form]
    words = math.ceil(round(goal.on_chip * ceil_div(tiling.slots, per_word), 9))
    share = min(words * per_word / tiling.slots, 1)
    return 0 if stays_on_chip(feed) else int(50 * (share - goal.on_chip))


def _divisors(number: int, limit: int) -> list[int]:
    return [d for d in range(1, min(number, limit) + 1) if number % d == 0]


def _evenly(count: int, limit: int) -> int:
    return ceil_div(count, ceil_div(count, limit))


def _most_slots(capacity: Capacity) -> int:
    in_unit = min(capacity.neuron_rows, capacity.unit_neurons)
    return min(in_unit // (capacity.lanes // capacity.units), capacity.lane_neurons, 1 << SLOT_BITS)


def _blocks(stage: Stage, feeds: Sequence[Feed], capacity: Capacity) -> Iterator[tuple[Pair, bool]]:
    """Each block's size, and whether it is interleaved."""
    for rows in _interleaved_sizes(stage, feeds, 0):
        for columns in _interleaved_sizes(stage, feeds, 1):
            if rows * columns <= capacity.lanes:
                yield (rows, columns), True
    channels, height, width = stage.shape
    pixels = min(16 * capacity.lanes, 4 * capacity.lanes * _most_slots(capacity) // channels)
    for rows in _divisors(height, pixels):
        for columns in _divisors(width, pixels // rows):
            if rows * columns > 1:
                yield (rows, columns), False


def _interleaved_sizes(stage: Stage, feeds: Sequence[Feed], axis: int) -> list[int]:
    strides = [feed.synapses.window.stride[axis] for feed in feeds]
    # The kernel divides by a stride with a shift.
    shifts = all(is_power_of_two(stride) and stride < 256 for stride in strides)
    if not shifts or any(is_dense_into_map(stage, feed) for feed in stage.feeds):
        return [1]
    size = stage.shape[axis + 1]
    # The early-exit check would take a neuron beyond the edge for a score.
    if stage.max_count == 0:
        return _divisors(size, 1 << PIXEL_BITS)
    return list(range(1, min(size, 1 << PIXEL_BITS) + 1))


def _tilings(
    stage: Stage, feeds: Sequence[Feed], block: Pair, interleaved: bool, capacity: Capacity
) -> Iterator[tuple[Tiling, int]]:
    """Each with its block's number of runs."""
    _, height, width = stage.shape
    groups = _cluster_groups(stage, (1, 1) if interleaved else block)
    sizes, copies = Counter(np.bincount(groups).tolist()), math.prod(block) if interleaved else 1
    limit = min(_most_slots(capacity), max(sizes))
    choices = {1, 2, limit, ceil_div(len(groups) * copies, capacity.lanes)}
    choices.update(range(4, limit, 1 if height * width == 1 else 4))
    # A dense word must meet a whole word of sums, or a whole half of one.
    granule = max([1, *(PER_WORD[feed.form] for feed in feeds if feed.form != Form.SORTED)])
    in_unit = min(capacity.unit_neurons, capacity.neuron_rows if stage.own_rows else 1 << 30)
    for slots in sorted(choice for choice in choices if choice <= limit):
        runs = copies * sum(count * ceil_div(size, slots) for size, count in sizes.items())
        if block != (1, 1) and runs > max(_MOST_PARTS * capacity.lanes, sizes.total() * copies):
            continue
        stride = slots + -slots % granule
        share = ceil_div(min(runs, capacity.lanes), capacity.units)
        blocks = min(capacity.lane_neurons // stride, in_unit // (slots * share))
        across = _evenly(ceil_div(width, block[1]), blocks)
        down = _evenly(ceil_div(height, block[0]), blocks // across)
        yield Tiling(block, interleaved, (down, across), slots, stride), runs
        # Longer runs would only leave lanes idle.
        if block != (1, 1) and runs <= capacity.lanes and slots >= granule:
            return
