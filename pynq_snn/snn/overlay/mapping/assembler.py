"""Writes the command stream of one start."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pynq_snn.engine.draws import ORDINAL_STEP
from pynq_snn.fpga.workload import Words
from pynq_snn.snn.overlay import commands
from pynq_snn.snn.overlay.commands import (
    COMMAND,
    NEURON,
    PASS,
    PLACE,
    Area,
    Form,
    Op,
    When,
    reciprocal,
)
from pynq_snn.snn.overlay.mapping.geometry import PER_WORD, ceil_div
from pynq_snn.snn.overlay.mapping.packing import (
    pack_biases,
    pack_delays,
    pack_pixels,
    pack_rows,
    pack_table,
)
from pynq_snn.snn.overlay.mapping.schedule import BufferRegion, Schedule
from pynq_snn.snn.overlay.mapping.segments import Read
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
                command = COMMAND.pack(
                    op=Op.PASS, lanes=tile.piece.lanes, count=len(schedule.reads[tile])
                )
                yield _words(command + PASS.pack(may_exit=may_exit, **span, **fields))
                yield rest
            if may_exit:
                yield self._exit_check(span)

    def _exit_check(self, span: dict[str, int]) -> Words:
        schedule = self._schedule
        words = COMMAND.pack(op=Op.CHECK_EXIT, count=schedule.potential_words[schedule.scores_key])
        regions = {
            Area.EXIT_STEP: schedule.exit_step,
            Area.POTENTIALS: schedule.potentials[schedule.scores_key],
        }
        words += PASS.pack(**span)
        return _words(words + [word for area in Area for word in self._result(regions.get(area))])

    def _result(self, region: BufferRegion | None) -> list[int]:
        return _place(region, self._schedule.result_words)

    def _events(self, key: str, offset: int = 0) -> list[int]:
        if queue := self._schedule.queues.get(key):
            return _place(queue.at(offset), *self._persistent)
        region = self._schedule.lists.get(key)
        return _place(region and region.at(offset), *self._scratch)

    def _skip(self, skip: Feed | None, tile_number: int) -> list[int]:
        if not skip or not skip.source:
            return _NOWHERE
        counts_at = self._schedule.event_lists[skip.source].counts_at
        return self._events(skip.source, counts_at[tile_number])

    def _passes(self) -> Iterator[tuple[Tile, dict[str, int], Words]]:
        """For each tile, the fields of its `PASS` but for the steps, and the records after it."""
        schedule = self._schedule
        for stage, tiles in schedule.stages.items():
            emits = stage.key in schedule.queues or stage.key in schedule.lists
            events, potentials = schedule.event_lists[stage.key], schedule.potentials.get(stage.key)
            for number, tile in enumerate(tiles):
                state = schedule.states.get(tile)
                fields = {
                    "emits": emits,
                    "marks": events.marks,
                    "first_mark": events.first_marks[tile],
                    "counts_at": events.counts_at[number],
                    "adds_skip": stage.skip is not None,
                    "state_planes": sum(1 << plane for plane in stage.planes) if state else 0,
                    "records": schedule.recorded.get(stage.key, When.NEVER),
                }
                words = self._events(stage.key) + _place(state, *self._persistent)
                words += self._skip(stage.skip, number) + self._result(schedule.exit_step)
                words += self._result(schedule.reports.at(schedule.report_columns[tile]))
                words += self._result(potentials)
                for read in schedule.reads[tile]:
                    words += self._feed(tile, read)
                words += _tile(tile, events.blocks[tile])
                rest = [_words(words), pack_pixels(tile.piece), pack_biases(tile.piece)]
                yield tile, fields, np.concatenate(rest)
                potentials = potentials and potentials.at(tile.piece.plane_words)

    def _value_words(self, piece: TileNeurons) -> range:
        """Those of the input that reach a tile of its flat stage."""
        first, words = piece.origin[1], self._schedule.input_words
        stop = ceil_div(first + piece.extent[1], commands.VALUES_PER_WORD)
        return range(min(first // commands.VALUES_PER_WORD, words), min(stop, words))

    def _feed(self, tile: Tile, read: Read) -> list[int]:
        schedule, piece, feed = self._schedule, tile.piece, read.table.feed
        if feed.source is None:
            words = self._value_words(piece)
            region = BufferRegion(words.start, schedule.input_words * schedule.series)
            place, limit, marks = _place(region, schedule.input_stride), len(words), 0
        else:
            events = schedule.event_lists[feed.source]
            place, limit, marks = self._events(feed.source), events.neurons, events.marks
        source = commands.SOURCE.pack(
            origin=feed.origin,
            when=feed.when,
            limit=limit,
            delays=sum(1 << delay for delay in feed.delays),
            stream_step=(feed.stream + 1) * ORDINAL_STEP % (1 << 32),
            first_mark=read.first,
            stop_mark=read.stop,
            marks=marks,
        )
        geometry = self._filter(tile, feed) + _geometry(piece, read.table)
        return place + geometry + source + _walk(piece, feed) + _lookup(piece, read.table)

    def _filter(self, tile: Tile, feed: Feed) -> list[int]:
        delays = tile.delays.get(feed.synapses.index)
        return commands.FILTER.pack(
            origin=feed.origin,
            full_scale=self._schedule.placement.program.graph.input.full_scale,
            mixed_delays=delays is not None,
            delay_base=delays.address * commands.DELAYS_PER_WORD if delays else 0,
            takes_tally=feed.form == Form.MAXIMA,
            first_word=self._value_words(tile.piece).start if feed.source is None else 0,
        )


def _tile(tile: Tile, segment_blocks: int) -> list[int]:
    piece, stage, tiling = tile.piece, tile.piece.stage, tile.piece.tiling
    width = stage.shape[2]
    rows, columns = (size // block for size, block in zip(piece.extent, tiling.block, strict=True))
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
        segment=segment_blocks * tiling.slots * piece.share,
        cut_column=columns,
        cut_from=rows * piece.grid[1] * tiling.slots * piece.share,
        label=piece.origin[0] * width + piece.origin[1],
        label_right=tiling.block[1],
        label_down=tiling.block[0] * width,
    )


def _axis(piece: TileNeurons, feed: Feed, axis: int, cell_records: int) -> list[int]:
    field = piece.receptive_fields(feed)[axis]
    wraps = piece.tiling.interleaved and piece.tiling.block[axis] > 1
    return commands.AXIS.pack(
        shift=field.shift % (1 << 32),
        period=field.period,
        reciprocal=reciprocal(field.period),
        taps=field.taps,
        cut=field.span - (field.taps - 1) * field.period,
        # Lanes that wrap back reach the last block from the one after it.
        blocks=piece.grid[axis] + wraps,
        cell_records=cell_records,
        stride_shift=feed.synapses.window.stride[axis].bit_length() - 1 if wraps else 0,
    )


def _geometry(piece: TileNeurons, table: WeightTable) -> list[int]:
    feed, slots = table.feed, piece.tiling.slots
    _, height, width = feed.synapses.source_shape
    vertical, horizontal = piece.receptive_fields(feed)
    words = commands.SHAPE.pack(
        height=height,
        height_reciprocal=reciprocal(height),
        width=width,
        width_reciprocal=reciprocal(width),
        first_channel=table.channels.start,
        channels=len(table.channels),
        channel_records=vertical.span * horizontal.span,
        channel_shift=(PER_WORD[feed.form].bit_length() - 1) * table.diagonal,
        slot_mask=(1 << (slots - 1).bit_length()) - 1,
    )
    return words + _axis(piece, feed, 0, horizontal.span) + _axis(piece, feed, 1, 1)


def _walk(piece: TileNeurons, feed: Feed) -> list[int]:
    vertical, horizontal = piece.receptive_fields(feed)
    return commands.WALK.pack(
        right_records=horizontal.period, down_records=vertical.period * horizontal.span
    )


def _lookup(piece: TileNeurons, table: WeightTable) -> list[int]:
    split, tables, tiling = table.split, table.feed.synapses.tables, piece.tiling
    bursts, longest = split.bursts(piece.lanes)
    (rows, row_rest), (columns, column_rest) = map(divmod, piece.extent, tiling.block)
    return commands.LOOKUP.pack(
        form=table.feed.form,
        histogram=split.histogram,
        head=split.head,
        tail=split.tail,
        staged=split.staged,
        head_base=table.address if table.size else 0,
        bursts=bursts,
        longest_burst=longest - 1,
        diagonal=table.diagonal,
        bins=tables.bins if tables else 0,
        independent=bool(tables and tables.independent),
        ddr_base=table.ddr_base,
        ddr_stride=split.off_chip * piece.lanes,
        right_sums=tiling.stride,
        down_sums=tiling.stride * piece.grid[1],
        rows=rows,
        row_rest=row_rest,
        columns=columns,
        column_rest=column_rest,
    )
