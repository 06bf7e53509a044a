"""Cuts each layer into tiles of populations that fit the kernel's RAMs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pynq_snn.errors import BackendError
from pynq_snn.sbs.compiler import Program, Rule, Stage
from pynq_snn.sbs.overlay.commands import CELL_BITS
from pynq_snn.sbs.overlay.parameters import SbsParameters


def words_for(values: int, per_word: int = 2) -> int:
    return -(-values // per_word)


class PopulationTile(NamedTuple):
    first: int
    populations: int
    # The half-word of the source at which its first window starts, and the words that it reads.
    place: int
    source_words: int


class TiledLayer:
    """One stage on one kernel. Raises `BackendError` if even one population does not fit."""

    def __init__(self, stage: Stage, parameters: SbsParameters, *, first: bool) -> None:
        self.stage = stage
        self._parameters = parameters
        # A population's rows of lanes, and its words in DDR.
        self.groups = words_for(stage.neurons, parameters.lanes)
        self.pairs = words_for(stage.neurons)
        self.sources = stage.cells * stage.channels
        self.slot_bits = (self.sources - 1).bit_length() if stage.draws_own else 0
        self.receives_spikes = not stage.draws_own and stage.rule is not Rule.MEAN
        # Half-words from one cell of the source to the next. States are padded to whole words.
        padded = stage.channels if first else 2 * words_for(stage.channels)
        self.pitch = 2 if self.receives_spikes else padded
        self.weight_rows = len(stage.matrix) * self.groups
        self.stationary = 0 < self.weight_rows <= parameters.weight_rows
        self.tiles = tuple(self._cut())

    def walk(self, tile: PopulationTile) -> dict[str, int]:
        """The fields of a pass that lead from window to window, and from cell to cell."""
        stage, width = self.stage, self.stage.source[2]
        columns, (down, right) = stage.shape[2], stage.stride
        cells = {
            "window_right": right,
            "window_down": down * width - (columns - 1) * right,
            "cell_right": 1,
            "cell_down": width - (stage.kernel[1] - 1),
        }
        return {
            "first_place": tile.place % 2,
            "first_column": tile.first % columns,
            "columns": columns,
            "kernel_columns": stage.kernel[1],
            **{name: step * self.pitch % (1 << CELL_BITS) for name, step in cells.items()},
        }

    def _cut(self) -> Iterator[PopulationTile]:
        parameters = self._parameters
        windows = self.stage.windows.astype(np.int64)
        starts, ends = windows[:, 0] * self.pitch, ((windows[:, -1] + 1) * self.pitch + 1) // 2
        self._require("state_rows", self.groups, "a population")
        self._require("source_words", int((ends - starts // 2).max()), "the rows under a window")
        most = parameters.state_rows // self.groups
        if self.stage.draws_own:
            self._require("window_entries", 1 << self.slot_bits, "a window's running totals")
            most = min(most, parameters.window_entries >> self.slot_bits)
        first = 0
        while first < len(starts):
            base = int(starts[first]) // 2
            reach = ends[first : first + most] - base
            count = int(np.searchsorted(reach, parameters.source_words, side="right"))
            yield PopulationTile(first, count, int(starts[first]), int(reach[count - 1]))
            first += count

    def _require(self, option: str, needed: int, what: str) -> None:
        held = getattr(self._parameters, option)
        if needed > held:
            buildable = needed <= SbsParameters.RANGES[option][1]
            raise BackendError(
                f"layer {self.stage.name!r} does not fit the {self._parameters.board} overlay: "
                f"{option} is {held:,}, and {what} would need {needed:,}; use the cpu backend"
                + f", or build a bitstream with more {option}"
                * buildable
            )


def tile_program(program: Program, parameters: SbsParameters) -> list[TiledLayer]:
    return [TiledLayer(stage, parameters, first=n == 0) for n, stage in enumerate(program.stages)]
