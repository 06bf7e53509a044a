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
from pynq_snn.snn.overlay.mapping.plan import Plan, Tiled, contents_of
from pynq_snn.snn.overlay.mapping.stages import SCORES, Stage, node_key, spikes_key
from pynq_snn.snn.overlay.mapping.tiles import Tile

# Bounds, in words, on what one sample takes in one start, and on commands that repeat in it.
_SAMPLE_WORDS, _REPEATED_WORDS = 1 << 20, 1 << 16
# A stream's queues cannot depend on the length of a call, so its chunks have a fixed bound.
_STREAM_CHUNK = 16
# With early exit: the shortest chunk that repays saving the state, and the chunks in a start.
_JUDGED_CHUNK, _JUDGED_CHUNKS = 4, 8
_ALL_STEPS = (1 << PLACE.widths["mask"]) - 1


class Request(NamedTuple):
    """All that the commands depend on. Registers carry the rest of a job."""

    steps: int
    # With early exit, the first step at which a sample can end.
    judged_from: int | None
    record_spikes: tuple[int, ...]
    record_potentials: tuple[int, ...]
    streams: bool

    @staticmethod
    def of(program: Program, job: Job, streams: bool) -> "Request":
        possible = program.graph.output_size > 1 and job.min_steps < job.steps
        judged = possible and job.margin is not None and job.margin < 1 << 32
        recorded = tuple(job.record_spikes), tuple(job.record_potentials)
        return Request(job.steps, job.min_steps if judged else None, *recorded, streams)


class Region(NamedTuple):
    """Words of each sample's share of a buffer: a row for each step, or one for all."""

    offset: int
    row: int = 0
    clock: Clock = Clock.START
    mask: int = _ALL_STEPS

    def at(self, column: int) -> "Region":
        return self._replace(offset=self.offset + column)


class Layout:
    """A start runs whole chunks, and a chunk runs every tile's pass over the same steps."""

    def __init__(self, plan: Plan, request: Request) -> None:
        self.plan, self.request = plan, request
        graph = plan.program.graph
        output = len(graph.populations)
        # A stream's scores cover one call, so the host adds up its output's spikes.
        self.sums_scores = request.streams and graph.output_fires
        self.scores_key = SCORES if graph.output_fires else node_key(output)
        if self.sums_scores:
            self.scores_key = spikes_key(output)
        self.stages = self._stages({*request.record_spikes, *[output] * self.sums_scores})
        self.tiles = [tile for tiles in self.stages.values() for tile in tiles]
        self.input_words = ceil_div(graph.input.size, VALUES_PER_WORD)
        self.series = plan.program.encoding == "spikes"

        self.recorded = {self.scores_key: When.LAST_OF_PASS}
        every_step = [*map(spikes_key, request.record_spikes)]
        every_step += map(node_key, request.record_potentials)
        every_step += [self.scores_key] * (self.sums_scores or request.judged_from is not None)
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
            self.report_words += len(tile.tables) + 1

        self._longest_delays, self._backward_delay = self._delays()
        self._passing, self._passing_words = self._share_lists()
        self.chunk, self.steps_per_start = self._choose_steps()
        self._lay_out_work()
        self._lay_out_results()

    def sizes(self, samples: int) -> Sizes:
        return Sizes(
            inputs=samples * self.input_stride,
            work=samples * (self.lasting_words + self.passing_words),
            results=samples * self.result_words,
            state=samples * self.lasting_words * self.request.streams,
        )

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
            for table in tile.tables:
                feed, split = table.feed, table.split
                visit = split.head + piece.tiling.slots * (feed.form == Form.SORTED)
                if split.off_chip:
                    bursts = 2 + (piece.lanes >> table.together)
                    visit += bursts * burst + 4 * split.off_chip * piece.lanes
                cycles += split.records * math.prod(piece.grid) * visit
                cycles += len(feed.delays) * 2 * (burst + math.prod(feed.synapses.source_shape))
        return cycles

    def _stages(self, recorded_nodes: set[int]) -> Tiled:
        lowering = self.plan.lowering
        first = [lowering.input_stage(self.request.steps)] if lowering.input_follows_steps else []
        last = [lowering.recorder(node) for node in sorted(recorded_nodes)]
        fixed = {
            stage: tiles
            for stage, tiles in self.plan.stages.items()
            if not (stage.key == SCORES and self.sums_scores)
        }
        return self.plan.visiting(first) | fixed | self.plan.visiting(last)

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

    def _share_lists(self) -> tuple[dict[Stage, int], int]:
        """Offsets in a step's row for lists without delays, which reuse those of finished ones."""
        last_use = {f.source: index for index, s in enumerate(self.stages) for f in s.feeds}
        offsets: dict[Stage, int] = {}
        live: list[Stage] = []
        for index, stage in enumerate(self.stages):
            if stage.key not in last_use or stage.key in self._longest_delays:
                continue
            live = sorted((s for s in live if last_use[s.key] >= index), key=offsets.__getitem__)
            offset = 0
            for other in live:
                if offset + stage.size + 1 <= offsets[other]:
                    break
                offset = offsets[other] + other.size + 1
            offsets[stage] = offset
            live.append(stage)
        return offsets, max([0, *(offset + s.size + 1 for s, offset in offsets.items())])

    def _choose_steps(self) -> tuple[int, int]:
        request = self.request
        kept = self.report_words + self.input_words * self.series
        kept += sum(
            words
            for key, words in self.potential_words.items()
            if self.recorded[key] == When.EVERY_STEP
        )
        queued = sum(2 * s.size for s in self.stages if s.key in self._longest_delays)
        affordable = max(1, _SAMPLE_WORDS // (kept + queued + self._passing_words))
        chunk = min(request.steps, self._backward_delay, affordable)
        if request.streams:
            chunk = min(chunk, _STREAM_CHUNK)
        chunks = ceil_div(request.steps, chunk)
        if request.judged_from is not None:
            shortest = max(_JUDGED_CHUNK, request.judged_from, request.steps // _JUDGED_CHUNKS)
            chunk = min(chunk, shortest)
            chunks = _JUDGED_CHUNKS

        loaded = [c for c in contents_of(self.tiles) if c.OP not in self.plan.resident]
        repeated = 32 * sum(content.size for content in loaded)
        repeated += 2 * self.report_words * sum(record.words for record in FEED)
        repeated += self.bias_words
        chunks = min(chunks, _REPEATED_WORDS // repeated, _SAMPLE_WORDS // 4 // (chunk * kept))
        return chunk, min(request.steps, chunk * max(1, chunks))

    def _lay_out_work(self) -> None:
        """State and the circular queues of delayed events last from chunk to chunk."""
        request, offset = self.request, 0
        self.states: dict[Tile, Region] = {}
        if request.streams or self.chunk < request.steps:
            for tile in self.tiles:
                self.states[tile] = Region(offset)
                offset += len(tile.piece.stage.planes) * tile.piece.plane_words
        self.queues: dict[str, Region] = {}
        for stage in self.stages:
            if delay := self._longest_delays.get(stage.key):
                steps = min(request.steps, self.chunk + delay)
                if request.streams:
                    steps = min(_STREAM_CHUNK, self._backward_delay) + delay
                slots = 1 << (steps - 1).bit_length()
                self.queues[stage.key] = Region(offset, stage.size + 1, Clock.RUN, slots - 1)
                offset += slots * (stage.size + 1)
        self.lasting_words = offset
        self.lists = {
            stage.key: Region(column, self._passing_words, Clock.PASS)
            for stage, column in self._passing.items()
        }
        self.passing_words = self._passing_words * self.chunk

    def _lay_out_results(self) -> None:
        self.verdict = Region(0)
        self.reports = Region(1, self.report_words)
        offset = 1 + self.report_words * self.steps_per_start
        self.potentials: dict[str, Region] = {}
        for key, words in self.potential_words.items():
            every_step = self.recorded[key] == When.EVERY_STEP
            self.potentials[key] = Region(offset, words * every_step)
            offset += words * (self.steps_per_start if every_step else 1)
        self.result_words = offset
