"""A program on a kernel: its tables, and the passes that run it."""

from collections.abc import Sequence

import numpy as np

from pynq_snn.network.sbs import STATE_BITS
from pynq_snn.sbs.compiler import Program
from pynq_snn.sbs.overlay.buffers import BufferMap
from pynq_snn.sbs.overlay.commands import PASS
from pynq_snn.sbs.overlay.parameters import SbsParameters
from pynq_snn.sbs.overlay.tiling import PopulationTile, TiledLayer, tile_program

# Bounds, in cycles, on a pipeline's depth with a burst's latency, and on moving one word.
_SLOWEST_START, _SLOWEST_WORD = 256, 4


def as_words(values: np.ndarray, dtype: str, width: int) -> np.ndarray:
    """Each row of `values`, padded with zeros to `width` items that fill whole words."""
    padded = np.zeros((len(values), width), dtype=dtype)
    padded[:, : values.shape[1]] = values
    return padded.view("<u8")


class Mapping:
    def __init__(self, program: Program, parameters: SbsParameters) -> None:
        self.program = program
        self.parameters = parameters
        self.layers = tile_program(program, parameters)
        tables = [self._table(layer) for layer in self.layers]
        self._weight_bases = np.cumsum([0, *map(len, tables)]).tolist()
        self.tables = np.concatenate(tables)

    def passes(self, buffers: BufferMap, numbers: Sequence[int]) -> np.ndarray:
        """The commands that run these layers."""
        words = [
            word
            for number in numbers
            for tile in self.layers[number].tiles
            for word in self._pass(buffers, number, tile)
        ]
        return np.array(words, dtype=np.uint64)

    def max_cycles(self, numbers: Sequence[int], steps: int) -> int:
        """A bound for one sample, as if no two units ever worked at once."""
        starts = words = 0
        for layer in (self.layers[number] for number in numbers):
            stage, tiles = layer.stage, len(layer.tiles)
            spikes = stage.populations * stage.spikes_received
            source_words = sum(tile.source_words for tile in layer.tiles)
            row_words = layer.groups * self.parameters.lanes // 8
            fetches = spikes if layer.weight_rows and not layer.stationary else 0
            starts += 16 * tiles + steps * (tiles * (stage.spikes_received + 4) + fetches)
            words += tiles * layer.stationary * layer.sources * row_words
            words += (
                stage.populations * stage.cells * (stage.channels + 1) * (not layer.receives_spikes)
            )
            words += (steps + 1) * (spikes * row_words + 2 * stage.populations * layer.pairs)
            words += (steps if layer.receives_spikes else 1) * source_words
        return starts * _SLOWEST_START + words * _SLOWEST_WORD

    def _table(self, layer: TiledLayer) -> np.ndarray:
        if not layer.weight_rows:
            return np.zeros(0, dtype=np.uint64)
        graph = self.program.graph
        # To the kernel, narrow linear weights are 8-bit ones, and logarithmic ones are floats.
        shift = {"linear": 8 - graph.weight_bits, "float": 0, "log": 1}[graph.weight_format]
        width = layer.groups * self.parameters.lanes
        return as_words(layer.stage.codes << shift, "u1", width).reshape(-1)

    def _pass(self, buffers: BufferMap, number: int, tile: PopulationTile) -> list[int]:
        layer = self.layers[number]
        stage = layer.stage
        if layer.receives_spikes:
            source = buffers.spikes[number - 1]
        else:
            source = buffers.states[number - 1] if number else 0
        return PASS.pack(
            rule=stage.rule,
            draws_own=stage.draws_own,
            independent=self.program.independent,
            floats=self.program.graph.weight_format != "linear",
            stationary=layer.stationary,
            reads_input=number == 0,
            sends=number in buffers.spikes,
            records=number in buffers.records,
            has_scores=layer is self.layers[-1],
            neurons=stage.neurons,
            share=((1 << STATE_BITS) - 1) // stage.neurons,
            populations=tile.populations,
            first_population=tile.first,
            cells=stage.cells,
            channels=stage.channels,
            sources=layer.sources,
            slot_bits=layer.slot_bits,
            **layer.walk(tile),
            source_base=source + tile.place // 2,
            source_words=tile.source_words,
            source_stride=stage.source[1] * stage.source[2],
            state_base=buffers.states[number] + tile.first * layer.pairs,
            spike_base=buffers.spikes.get(number, 0) + tile.first,
            spike_stride=stage.populations,
            record_base=buffers.records.get(number, 0) + tile.first * layer.pairs,
            record_stride=buffers.state_words[number],
            weight_base=self._weight_bases[number],
            rate_base=number * buffers.rate_words,
            input_base=buffers.input_base,
            key_base=buffers.map_words + number,
            input_stride=buffers.input_stride,
            work_stride=buffers.work_stride,
            result_stride=buffers.result_stride,
        )
