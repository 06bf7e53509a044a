"""Writes the command stream of one start."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pynq_snn.engine.draws import ORDINAL_STEP
from pynq_snn.fpga.workload import Words
from pynq_snn.snn.overlay import commands
from pynq_snn.snn.overlay.commands import COMMAND, NEURON, PASS, PLACE, Form, Op, When, reciprocal
from pynq_snn.snn.overlay.mapping.geometry import ReceptiveField
from pynq_snn.snn.overlay.mapping.packing import pack_biases, pack_delays, pack_rows, pack_table
from pynq_snn.snn.overlay.mapping.schedule import BufferRegion, Schedule
from pynq_snn.snn.overlay.mapping.stages import Feed
from pynq_snn.snn.overlay.mapping.tiles import Content, Delays, Rows, Tile, TileNeurons, WeightTable

_NOWHERE = PLACE.pack()


class Commands(NamedTuple):
    whole: Words
    # Without the loads of resident memories.
    resident: Words


def load_command(content: Content, ddr: Words) -> Words:
    """The command that loads it. What a table keeps in DDR is written to `ddr`."""
    if isinstance(content, WeightTable):
        words, lanes, count = pack_table(content, ddr), content.piece.lanes, content.split.loaded
    elif isinstance(content, Rows):
        words, lanes, count = pack_rows(content), content.piece.lanes, content.size * NEURON.words
    else:
        assert isinstance(content, Delays)
        words, lanes, count = pack_delays(content), 1, content.size
    command = COMMAND.pack(op=content.OP, lanes=lanes, address=content.address, count=count)
    return np.concatenate([_words(command if count else []), words])


def assemble(schedule: Schedule, loads: Mapping[Content, Words], stream_samples: int) -> Commands:
    """`loads` has the command for each content. `stream_samples` is 0 but for a stream."""
    resident = [c for c in schedule.placement.contents if c.OP in schedule.placement.resident]
    pieces = [*(loads[c] for c in resident)]
    setup = sum(map(len, pieces))
    pieces += _Assembler(schedule, stream_samples).chunks(loads, set(resident))
    whole = np.concatenate(pieces)
    return Commands(whole, whole[setup:])


def _words(values: list[int]) -> Words:
    return np.array(values, dtype=np.uint64)


def _place(region: BufferRegion | None, sample_stride: int, base: int = 0) -> list[int]:
    if region is None:
        return _NOWHERE
    return PLACE.pack(
        base=base + region.offset,
        sample_stride=sample_stride,
        clock=region.clock,
        step_stride=region.row,
        mask=region.mask,
    )


class _Assembler:
    def __init__(self, schedule: Schedule, stream_samples: int) -> None:
        self._schedule = schedule
        self._sizes = {stage.key: stage.size for stage in schedule.stages}
        persistent, scratch = schedule.persistent_words, schedule.scratch_words
        # A sample's words lie together, but a stream's persistent words come before all others.
        if stream_samples:
            self._persistent, self._scratch = (
                (persistent, 0),
                (scratch, persistent * stream_samples),
            )
        else:
            self._persistent, self._scratch = (
                (persistent + scratch, 0),
                (persistent + scratch, persistent),
            )

    def chunks(self, loads: Mapping[Content, Words], resident: set[Content]) -> Iterator[Words]:
        schedule = self._schedule
        passes = list(self._passes())
        may_exit = schedule.job_kind.exits_from is not None
        transient = {
            content: load_command(content, _words([]))
            for tile in schedule.tiles
            for content in tile.contents
            if content not in loads
        }
        present: list[Content] = []
        for offset in range(0, schedule.steps_per_start, schedule.chunk):
            span = {"step_offset": offset, "steps": schedule.chunk}
            for tile, fields, rest in passes:
                for content in tile.contents:
                    if content not in resident and content not in present:
                        yield transient[content] if content in transient else loads[content]
                present = tile.contents
                command = COMMAND.pack(op=Op.PASS, lanes=tile.piece.lanes, count=len(tile.tables))
                yield _words(command + PASS.pack(may_exit=may_exit, **span, **fields))
                yield rest
            if may_exit:
                yield self._exit_check(span)

    def _exit_check(self, span: dict[str, int]) -> Words:
        schedule = self._schedule
        words = COMMAND.pack(op=Op.CHECK_EXIT, count=schedule.potential_words[schedule.scores_key])
        words += PASS.pack(**span) + self._result(schedule.exit_step)
        return _words(words + self._result(schedule.potentials[schedule.scores_key]))

    def _result(self, region: BufferRegion | None) -> list[int]:
        return _place(region, self._schedule.result_words)

    def _events(self, key: str) -> list[int]:
        if key in self._schedule.queues:
            return _place(self._schedule.queues[key], *self._persistent)
        return _place(self._schedule.lists.get(key), *self._scratch)

    def _passes(self) -> Iterator[tuple[Tile, dict[str, int], Words]]:
        """For each tile, the fields of its `PASS` but for the steps, and the records after it."""
        schedule = self._schedule
        for stage, tiles in schedule.stages.items():
            emits = stage.key in schedule.queues or stage.key in schedule.lists
            potentials = schedule.potentials.get(stage.key)
            for tile in tiles:
                state = schedule.states.get(tile)
                fields = {
                    "emits": emits,
                    "appends": emits and tile is not tiles[0],
                    "state_planes": sum(1 << plane for plane in stage.planes) if state else 0,
                    "records": schedule.recorded.get(stage.key, When.NEVER),
                }
                words = _tile(tile) + self._events(stage.key) + _place(state, *self._persistent)
                words += self._result(schedule.exit_step)
                words += self._result(schedule.reports.at(schedule.report_columns[tile]))
                words += self._result(potentials)
                for table in tile.tables:
                    words += self._filter(tile, table.feed) + _geometry(tile.piece, table)
                    words += self._source(table.feed) + _walk(tile.piece, table.feed)
                    words += _lookup(table)
                yield tile, fields, np.concatenate([_words(words), pack_biases(tile.piece)])
                potentials = potentials and potentials.at(tile.piece.plane_words)

    def _source(self, feed: Feed) -> list[int]:
        schedule = self._schedule
        if feed.source is None:
            place = _place(
                BufferRegion(0, schedule.input_words * schedule.series), schedule.input_stride
            )
            limit = schedule.input_words
        else:
            place, limit = self._events(feed.source), self._sizes[feed.source]
        return place + commands.SOURCE.pack(
            origin=feed.origin,
            when=feed.when,
            limit=limit,
            delays=sum(1 << delay for delay in feed.delays),
            stream_step=(feed.stream + 1) * ORDINAL_STEP % (1 << 32),
        )

    def _filter(self, tile: Tile, feed: Feed) -> list[int]:
        delays = tile.delays.get(feed.synapses.index)
        return commands.FILTER.pack(
            origin=feed.origin,
            full_scale=self._schedule.placement.program.graph.input.full_scale,
            mixed_delays=delays is not None,
            delay_base=delays.address * commands.DELAYS_PER_WORD if delays else 0,
            takes_tally=feed.form == Form.MAXIMA,
        )


def _tile(tile: Tile) -> list[int]:
    piece, stage, tiling = tile.piece, tile.piece.stage, tile.piece.tiling
    width = stage.shape[2]
    drain = commands.DRAIN.pack(
        clears=not stage.has_constant_input,
        slots=tiling.slots,
        stride=tiling.stride,
        neurons=piece.neurons,
    )
    return drain + commands.TILE.pack(
        kind=stage.kind,
        max_count=stage.max_count,
        fixed_count=stage.fixed_count,
        ramps="ramp" in stage.parameters,
        tally=stage.tally,
        own_rows=stage.own_rows,
        own_biases=stage.own_biases,
        opens=stage.opens,
        closes=stage.closes,
        first_row=tile.rows.address,
        share=piece.share,
        slots=tiling.slots * piece.share,
        width=piece.grid[1],
        neurons=piece.neurons * piece.share,
        label=piece.origin[0] * width + piece.origin[1],
        label_right=tiling.block[1],
        label_down=tiling.block[0] * width,
    )


def _axis(field: ReceptiveField, blocks: int, cell_records: int, block_sums: int) -> list[int]:
    return commands.AXIS.pack(
        shift=field.shift % (1 << 32),
        period=field.period,
        reciprocal=reciprocal(field.period),
        taps=field.taps,
        cut=field.span - (field.taps - 1) * field.period,
        blocks=blocks,
        cell_records=cell_records,
        block_sums=block_sums,
    )


def _geometry(piece: TileNeurons, table: WeightTable) -> list[int]:
    _, height, width = table.feed.synapses.source_shape
    vertical, horizontal = piece.receptive_fields(table.feed)
    words = commands.SHAPE.pack(
        height=height,
        height_reciprocal=reciprocal(height),
        width=width,
        width_reciprocal=reciprocal(width),
        first_channel=table.channels.start,
        channels=len(table.channels),
        channel_records=vertical.span * horizontal.span,
    )
    words += _axis(vertical, piece.grid[0], horizontal.span, piece.tiling.stride * piece.grid[1])
    return words + _axis(horizontal, piece.grid[1], 1, piece.tiling.stride)


def _walk(piece: TileNeurons, feed: Feed) -> list[int]:
    vertical, horizontal = piece.receptive_fields(feed)
    return commands.WALK.pack(
        right_records=horizontal.period,
        down_records=vertical.period * horizontal.span,
        right_sums=piece.tiling.stride,
        down_sums=piece.tiling.stride * piece.grid[1],
    )


def _lookup(table: WeightTable) -> list[int]:
    split, tables = table.split, table.feed.synapses.tables
    return commands.LOOKUP.pack(
        form=table.feed.form,
        histogram=split.histogram,
        head=split.head,
        tail=split.tail,
        staged=split.staged,
        head_base=table.address if table.size else 0,
        together=table.together,
        bins=tables.bins if tables else 0,
        independent=bool(tables and tables.independent),
        ddr_base=table.ddr_base,
        ddr_stride=split.off_chip * table.piece.lanes,
    )
