"""The cycles of a whole run, from those of each stage's step."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from pynq_snn.fpga.speed import Activity, speed_facts
from pynq_snn.fpga.workload import Sizes
from pynq_snn.snn.overlay.commands import NEURON, When
from pynq_snn.snn.overlay.mapping.cycles import BURST, Usage, estimate
from pynq_snn.snn.overlay.mapping.placement import TilePlacement, choose_placement, contents_of
from pynq_snn.snn.overlay.mapping.schedule import JobKind, Schedule
from pynq_snn.snn.overlay.mapping.stages import node_key
from pynq_snn.snn.overlay.mapping.tiles import Content, Rows, WeightTable
from pynq_snn.snn.overlay.mapping.tiling import lane_runs


def modelled_speed(
    placements: Sequence[TilePlacement], activity: Activity, hertz: float
) -> dict[str, Any]:
    can_exit = placements[0].program.graph.output_size > 1
    exits_from = activity.exits_from if can_exit else None
    if exits_from is not None and exits_from >= activity.steps:
        exits_from = None
    job_kind = JobKind(activity.steps, exits_from, (), (), streams=False)
    schedule_of = cache(lambda placement: Schedule(placement, job_kind))

    def cycles_of(samples: int, first: float) -> dict[str, float]:
        placement = choose_placement(placements, samples, activity.steps, exits_from)
        # Two placements overwrite each other's memories.
        fills = first if len(placements) == 1 else 1
        return _run_cycles(schedule_of(placement), activity, samples, fills)

    def sizes_of(samples: int) -> Sizes:
        sizes = (schedule_of(placement).sizes(samples) for placement in placements)
        return Sizes(*map(max, zip(*sizes, strict=True)))

    return speed_facts(cycles_of, sizes_of, activity, hertz)


def _run_cycles(
    schedule: Schedule, activity: Activity, samples: int, fills: float
) -> dict[str, float]:
    """By stage. `fills` is how often the resident memories are loaded."""
    placement, steps = schedule.placement, activity.steps
    firsts = np.arange(0, steps, schedule.chunk)
    lengths = np.minimum(schedule.chunk, steps - firsts)
    live = activity.live(firsts)
    # Each start runs all its passes, as long as any sample of the batch is live.
    starts_at = firsts - firsts % schedule.steps_per_start
    passes = float(np.sum(1 - (1 - activity.live(starts_at)) ** samples))
    chunks, sample_steps = samples * live.sum(), samples * (live @ lengths)
    firing = _firing(schedule, activity) if activity.firing else None

    cycles: dict[str, float] = defaultdict(float)
    for stage, tiles in schedule.stages.items():
        tiling = tiles[0].piece.tiling
        plane = sum(tile.piece.plane_words + BURST for tile in tiles)
        recorded = schedule.recorded.get(stage.key, When.NEVER)
        # State leaves the chip and comes back between chunks, and scores leave it at their ends.
        moved = 2 * len(stage.planes) * (chunks - samples) * (tiles[0] in schedule.states)
        moved += {When.NEVER: 0, When.EVERY_STEP: sample_steps}.get(recorded, chunks)
        usage = Usage(firing, chunks / sample_steps, samples / sample_steps, moved / sample_steps)
        runs = len(lane_runs(stage, tiling))
        cost, _ = estimate(stage, tiling, runs, placement.capacity, placement.goal, usage)
        loads = sum(
            _load_words(content) * (fills if content.OP in placement.resident else passes)
            for content in contents_of(tiles)
        )
        biases = stage.own_biases * plane
        cycles[stage.name] += cost.step * sample_steps + loads
        cycles[stage.name] += passes * (cost.start + biases)
        if schedule.job_kind.exits_from is not None:
            cycles[stage.name] += len(tiles) * BURST * (samples * passes - chunks)
            if stage.key == schedule.scores_key:
                cycles[stage.name] += sample_steps * plane + 2 * BURST * samples * passes
    return cycles


def _firing(schedule: Schedule, activity: Activity) -> dict[str | None, float]:
    """A stage that copies another fires as that one does."""
    firing: dict[str | None, float] = {node_key(n): f for n, f in enumerate(activity.firing)}
    firing[None] = firing[node_key(0)]
    for stage in schedule.stages:
        if stage.key not in firing:
            firing[stage.key] = firing[stage.feeds[0].source] * (stage.max_count > 0)
    return firing


def _load_words(content: Content) -> int:
    if isinstance(content, WeightTable):
        return content.split.loaded * content.piece.lanes
    if isinstance(content, Rows):
        return content.size * NEURON.words * content.piece.units
    return content.size
