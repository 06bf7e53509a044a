"""All of a program's tiles, and their places in the on-chip memories and in the tables buffer."""

from collections.abc import Iterable, Sequence

from pynq_snn.network.populations import NeuronSupport
from pynq_snn.snn.compiler import Program
from pynq_snn.snn.overlay.commands import DELAYS_PER_WORD, PLACE, Op
from pynq_snn.snn.overlay.mapping.cycles import Cost, Goal
from pynq_snn.snn.overlay.mapping.geometry import Capacity
from pynq_snn.snn.overlay.mapping.stages import FLAT_SLOTS, Lowering, Stage, cannot_hold
from pynq_snn.snn.overlay.mapping.tiles import Content, Tile, WeightTable, cut_into_tiles
from pynq_snn.snn.overlay.mapping.tiling import choose_tiling
from pynq_snn.snn.overlay.parameters import Parameters

Tiled = dict[Stage, list[Tile]]

_SUPPORT = NeuronSupport(
    "the overlay",
    "threshold bias current_decay potential_decay leak floor reset reset_value max_count "
    "initial_current initial_potential opens closes ramp source window",
)
_BATCH = Goal(1.0, 256)
_FRAME = Goal(0.0, 4)
# Past this many words, a second copy of the tables takes too much of a board's contiguous memory.
_LARGEST_SPARE_COPY = 1 << 20
# The typical steps of a sample with early exit.
_EXIT_STEPS = 4


def contents_of(tiles: Iterable[Tile]) -> list[Content]:
    return list(dict.fromkeys(content for tile in tiles for content in tile.contents))


def _joined_by_skips(stages: Sequence[Stage]) -> list[list[Stage]]:
    groups: dict[str | None, list[Stage]] = {}
    for stage in stages:
        groups[stage.key] = groups[stage.skip.source] if stage.skip else []
        groups[stage.key].append(stage)
    return [groups[stage.key] for stage in stages if not stage.skip]


class TilePlacement:
    """A memory that holds every tile's contents at once is resident, and is loaded only once."""

    def __init__(self, program: Program, parameters: Parameters, goal: Goal, ddr_base: int = 0):
        self.program, self.goal = program, goal
        self.lowering = Lowering(program, parameters.lanes)
        self.capacity = Capacity(
            lanes=parameters.lanes,
            table_words=parameters.table_words,
            lane_neurons=parameters.lane_neurons,
            lanes_per_sampler=parameters.lanes_per_sampler,
            units=parameters.neuron_units,
            unit_neurons=parameters.unit_neurons,
            neuron_rows=parameters.neuron_rows,
        )
        stages = self.lowering.fixed_stages()
        tilings, costs = {}, []
        for joined in _joined_by_skips(stages):
            tiling, cost = choose_tiling(joined, self.capacity, goal)
            tilings.update(dict.fromkeys(joined, tiling))
            costs.append(cost)
        self.stages: Tiled = {s: cut_into_tiles(s, tilings[s], self.capacity, goal) for s in stages}
        self.cost = Cost.added(costs)
        self.contents = contents_of(tile for tiles in self.stages.values() for tile in tiles)
        self.capacities = {
            Op.LOAD_TABLES: parameters.table_words,
            Op.LOAD_NEURONS: parameters.neuron_rows,
            Op.LOAD_DELAYS: parameters.delay_sources // DELAYS_PER_WORD,
        }
        # The stages that only some jobs have take turns in this much of each memory.
        self._spare = {
            Op.LOAD_TABLES: parameters.lanes * FLAT_SLOTS,
            Op.LOAD_NEURONS: parameters.lanes // parameters.neuron_units * FLAT_SLOTS,
            Op.LOAD_DELAYS: 0,
        }
        self._check_delays(parameters.delay_sources)
        self.resident = {op for op in self.capacities if self._settle(op)}
        self.ddr_end = self._place_in_ddr(ddr_base)

    @property
    def tables(self) -> list[WeightTable]:
        return [content for content in self.contents if isinstance(content, WeightTable)]

    def transient(self, stages: Sequence[Stage]) -> Tiled:
        """The tiles of flat stages that only some jobs have."""
        capacity = self.capacity._replace(
            table_words=self._spare[Op.LOAD_TABLES], neuron_rows=self._spare[Op.LOAD_NEURONS]
        )
        tiled = {}
        for stage in stages:
            tiling, _ = choose_tiling([stage], capacity, _BATCH)
            tiled[stage] = cut_into_tiles(stage, tiling, capacity, _BATCH)
            for content in contents_of(tiled[stage]):
                content.address = self.capacities[content.OP] - self._spare[content.OP]
        return tiled

    def _check_delays(self, sources: int) -> None:
        for stage, tiles in self.stages.items():
            words = sum(delays.size for delays in tiles[0].delays.values())
            if words > self.capacities[Op.LOAD_DELAYS]:
                raise cannot_hold(
                    f"{words * DELAYS_PER_WORD:,} sources reach {stage.name!r} with delays of "
                    f"their own, and it was built with delay_sources={sources:,}"
                )

    def _settle(self, op: Op) -> bool:
        contents = [content for content in self.contents if content.OP is op]
        if sum(content.size for content in contents) + self._spare[op] > self.capacities[op]:
            return False
        address = 0
        for content in contents:
            content.address = address
            address += content.size
        return True

    def _place_in_ddr(self, address: int) -> int:
        for table in self.tables:
            table.ddr_base = address
            address += table.ddr_words
        if address >> PLACE.widths["base"]:
            raise cannot_hold(f"its tables take {address * 8 >> 20:,} MiB of DDR")
        return address


def place_program(
    program: Program, parameters: Parameters, on_chip: float | None
) -> list[TilePlacement]:
    """The placement for batches. Without `on_chip`, a second may leave tables in DDR for frames."""
    _SUPPORT.check(program.graph.populations)
    if on_chip is not None:
        goal = _BATCH if on_chip == 1 else Goal(on_chip, _FRAME.steps_per_load)
        return [TilePlacement(program, parameters, goal)]
    placement = TilePlacement(program, parameters, _BATCH)
    if Op.LOAD_TABLES in placement.resident:
        return [placement]
    spare = TilePlacement(program, parameters, _FRAME, placement.ddr_end)
    small = spare.ddr_end - placement.ddr_end <= _LARGEST_SPARE_COPY
    return (
        [placement, spare]
        if small and spare.cost.total(1) < placement.cost.total(1)
        else [placement]
    )


def choose_placement(
    placements: Sequence[TilePlacement], samples: int, steps: int, exits_from: int | None
) -> TilePlacement:
    if exits_from is not None:
        steps = min(steps, max(_EXIT_STEPS, exits_from))
    return min(placements, key=lambda placement: placement.cost.total(samples * steps))
