"""The passes of one kind of job, and where they keep things in the work and results buffers."""

import math
from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

from pynq_snn.engine.job import Job
from pynq_snn.fpga.workload import Sizes
from pynq_snn.snn.compiler import Program
from pynq_snn.snn.overlay.commands import FEED, PLACE, VALUES_PER_WORD, Clock, Form, When
from pynq_snn.snn.overlay.mapping.geometry import ceil_div
from pynq_snn.snn.overlay.mapping.placement import Tiled, TilePlacement, contents_of
from pynq_snn.snn.overlay.mapping.segments import EventList, reads_of
from pynq_snn.snn.overlay.mapping.stages import SCORES, Stage, node_key, spikes_key
from pynq_snn.snn.overlay.mapping.tiles import Tile

# Bounds, in words, on what one sample takes in one start, and on commands that repeat in it.
_SAMPLE_WORDS, _REPEATED_WORDS = 1 << 20, 1 << 16
# A stream's queues cannot depend on the length of a call, so its chunks have a fixed bound.
_STREAM_CHUNK = 16
# With early exit: the shortest chunk worth saving the state for, and the chunks in a start.
_EXIT_CHUNK, _EXIT_CHUNKS = 4, 8
_ALL_STEPS = (1 << PLACE.widths["mask"]) - 1


class JobKind(NamedTuple):
    """All that the commands depend on. Registers carry the rest of a job."""

    steps: int
    # With early exit, the first step at which a sample can end.
    exits_from: int | None
    record_spikes: tuple[int, ...]
    record_potentials: tuple[int, ...]
    streams: bool

    @staticmethod
    def of(program: Program, job: Job, streams: bool) -> "JobKind":
        possible = program.graph.output_size > 1 and job.min_steps < job.steps
        may_exit = possible and job.margin is not None and job.margin < 1 << 32
        recorded = tuple(job.record_spikes), tuple(job.record_potentials)
        return JobKind(job.steps, job.min_steps if may_exit else None, *recorded, streams)


class BufferRegion(NamedTuple):
    """Words of each sample's share of a buffer: a row for each step, or one for all."""

    offset: int
    row: int = 0
    clock: Clock = Clock.START
    mask: int = _ALL_STEPS

    def at(self, column: int) -> "BufferRegion":
        return self._replace(offset=self.offset + column)


class Schedule:
    """A start runs whole chunks, and a chunk runs every tile's pass over the same steps."""

    def __init__(self, placement: TilePlacement, job_kind: JobKind) -> None:
        self.placement, self.job_kind = placement, job_kind
        graph = placement.program.graph
        output = len(graph.populations)
        # A stream's scores cover one call, so the host adds up its output's spikes.
        self.sums_scores = job_kind.streams and graph.output_fires
        self.scores_key = SCORES if graph.output_fires else node_key(output)
        if self.sums_scores:
            self.scores_key = spikes_key(output)
        self.stages = self._stages({*job_kind.record_spikes, *[output] * self.sums_scores})
        self.tiles = [tile for tiles in self.stages.values() for tile in tiles]
        self.event_lists = {stage.key: EventList(tiles) for stage, tiles in self.stages.items()}
        self.reads = {tile: reads_of(tile, self.event_lists) for tile in self.tiles}
        self.input_words = ceil_div(graph.input.size, VALUES_PER_WORD)
        self.series = placement.program.encoding == "spikes"

        self.recorded = {self.scores_key: When.LAST_OF_PASS}
        every_step = [*map(spikes_key, job_kind.record_spikes)]
        every_step += map(node_key, job_kind.record_potentials)
        every_step += [self.scores_key] * (self.sums_scores or job_kind.exits_from is not None)
        self.recorded.update(dict.fromkeys(every_step, When.EVERY_STEP))
        self.potential_words = {
            stage.key: sum(tile.piece.plane_words for tile in tiles)
            for stage, tiles in self.stages.items()
            if stage.key in self.recorded
        }
        self.report_columns: dict[Tile, int] = {}
        self.report_words = 0
        for tile in self.tiles:
            self.report_columns[tile] = self.report_words
            self.report_words += len(self.reads[tile]) + 1

        self._longest_delays, self._backward_delay = self._delays()
        self._scratch, self._scratch_words = self._share_lists()
        self.chunk, self.steps_per_start = self._choose_steps()
        self._lay_out_work()
        self._lay_out_results()

    def sizes(self, samples: int) -> Sizes:
        return Sizes(
            inputs=samples * self.input_stride,
            work=samples * (self.persistent_words + self.scratch_words),
            results=samples * self.result_words,
            state=samples * self.persistent_words * self.job_kind.streams,
        )

    def status_column(self, tile: Tile) -> int:
        return self.report_columns[tile] + len(self.reads[tile])

    @property
    def input_stride(self) -> int:
        return self.input_words * (self.steps_per_start if self.series else 1)

    @property
    def bias_words(self) -> int:
        return sum(tile.piece.plane_words for tile in self.tiles if tile.piece.stage.own_biases)

    @cached_property
    def worst_step_cycles(self) -> int:
        """More than a step of one sample can take: every source fires, and every burst is slow."""
        burst, cycles = 256, 0
        for tile in self.tiles:
            piece = tile.piece
            cycles += 16 * burst + 16 * piece.neurons * piece.lanes
            for table, _, _ in self.reads[tile]:
                feed, split = table.feed, table.split
                access = 1 + 8 * split.head + piece.tiling.slots * (feed.form == Form.SORTED)
                if split.off_chip:
                    access += (2 + piece.lanes) * burst + 4 * split.off_chip * piece.lanes
                cells = math.prod(field.span for field in piece.receptive_fields(feed))
                blocks = math.prod(size + 1 for size in piece.grid)
                cycles += len(table.channels) * cells * blocks * access
                cycles += len(feed.delays) * 2 * (2 * burst + math.prod(feed.synapses.source_shape))
        return cycles

    def _stages(self, recorded_nodes: set[int]) -> Tiled:
        lowering = self.placement.lowering
        first = [lowering.input_stage(self.job_kind.steps)] if lowering.input_follows_steps else []
        last = [lowering.recorder(node) for node in sorted(recorded_nodes)]
        fixed = {
            stage: tiles
            for stage, tiles in self.placement.stages.items()
            if not (stage.key == SCORES and self.sums_scores)
        }
        return self.placement.transient(first) | fixed | self.placement.transient(last)

    def _delays(self) -> tuple[dict[str, int], int]:
        """The longest delay after each stage that has any, and the shortest that runs backwards."""
        longest: dict[str, int] = defaultdict(int)
        backward, earlier = _ALL_STEPS, set()
        for stage in self.stages:
            for feed in stage.feeds:
                if feed.source is not None and feed.delays[-1]:
                    longest[feed.source] = max(longest[feed.source], feed.delays[-1])
                    if feed.source not in earlier:
                        backward = min(backward, feed.delays[0])
            earlier.add(stage.key)
        return dict(longest), backward

    def _list_words(self, stage: Stage) -> int:
        return self.event_lists[stage.key].words

    def _share_lists(self) -> tuple[dict[Stage, int], int]:
        """Offsets in a step's row for lists without delays, which reuse those of finished ones."""
        last_use = {key: index for index, s in enumerate(self.stages) for key in s.sources}
        offsets: dict[Stage, int] = {}
        live: list[Stage] = []
        for index, stage in enumerate(self.stages):
            if stage.key not in last_use or stage.key in self._longest_delays:
                continue
            live = sorted((s for s in live if last_use[s.key] >= index), key=offsets.__getitem__)
            offset = 0
            for other in live:
                if offset + self._list_words(stage) <= offsets[other]:
                    break
                offset = offsets[other] + self._list_words(other)
            offsets[stage] = offset
            live.append(stage)
        return offsets, max([0, *(offset + self._list_words(s) for s, offset in offsets.items())])

    def _choose_steps(self) -> tuple[int, int]:
        job_kind = self.job_kind
        kept = self.report_words + self.input_words * self.series
        kept += sum(
            words
            for key, words in self.potential_words.items()
            if self.recorded[key] == When.EVERY_STEP
        )
        queued = sum(2 * self._list_words(s) for s in self.stages if s.key in self._longest_delays)
        fitting = max(1, _SAMPLE_WORDS // (kept + queued + self._scratch_words))
        chunk = min(job_kind.steps, self._backward_delay, fitting)
        if job_kind.streams:
            chunk = min(chunk, _STREAM_CHUNK)
        chunks = ceil_div(job_kind.steps, chunk)
        if job_kind.exits_from is not None:
            shortest = max(_EXIT_CHUNK, job_kind.exits_from, job_kind.steps // _EXIT_CHUNKS)
            chunk = min(chunk, shortest)
            chunks = _EXIT_CHUNKS

        loaded = [c for c in contents_of(self.tiles) if c.OP not in self.placement.resident]
        repeated = 32 * sum(content.size for content in loaded)
        repeated += 2 * self.report_words * sum(record.words for record in FEED)
        repeated += self.bias_words + sum(tile.piece.lanes for tile in self.tiles)
        chunks = min(chunks, _REPEATED_WORDS // repeated, _SAMPLE_WORDS // 4 // (chunk * kept))
        return chunk, min(job_kind.steps, chunk * max(1, chunks))

    def _lay_out_work(self) -> None:
        """State and the circular queues of delayed events last from chunk to chunk."""
        job_kind, offset = self.job_kind, 0
        self.states: dict[Tile, BufferRegion] = {}
        if job_kind.streams or self.chunk < job_kind.steps:
            for tile in self.tiles:
                self.states[tile] = BufferRegion(offset)
                offset += len(tile.piece.stage.planes) * tile.piece.plane_words
        self.queues: dict[str, BufferRegion] = {}
        for stage in self.stages:
            if delay := self._longest_delays.get(stage.key):
                steps = min(job_kind.steps, self.chunk + delay)
                if job_kind.streams:
                    steps = min(_STREAM_CHUNK, self._backward_delay) + delay
                slots = 1 << (steps - 1).bit_length()
                self.queues[stage.key] = BufferRegion(
                    offset, self._list_words(stage), Clock.RUN, slots - 1
                )
                offset += slots * self._list_words(stage)
        self.persistent_words = offset
        self.lists = {
            stage.key: BufferRegion(column, self._scratch_words, Clock.PASS)
            for stage, column in self._scratch.items()
        }
        self.scratch_words = self._scratch_words * self.chunk

    def _lay_out_results(self) -> None:
        self.exit_step = BufferRegion(0)
        self.reports = BufferRegion(1, self.report_words)
        offset = 1 + self.report_words * self.steps_per_start
        self.potentials: dict[str, BufferRegion] = {}
        for key, words in self.potential_words.items():
            every_step = self.recorded[key] == When.EVERY_STEP
            self.potentials[key] = BufferRegion(offset, words * every_step)
            offset += words * (self.steps_per_start if every_step else 1)
        self.result_words = offset
