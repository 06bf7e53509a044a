"""The options of the Spike-by-Spike kernel. A bitstream is built from one set of them."""

from dataclasses import dataclass

from pynq_snn.fpga.options import KernelOptions, Ranges
from pynq_snn.sbs.overlay import commands

_RANGES: Ranges = {
    "lanes": (8, 64, None),
    "state_rows": (2, 1 << (commands.TILE_BITS - 1), 1),
    "weight_rows": (2, 1 << 16, 1),
    "source_words": (2, 1 << (commands.CELL_BITS - 2), None),
    "window_entries": (2, 1 << (commands.CELL_BITS - 1), None),
    "queue_depth": (2, 1024, 1),
}


@dataclass(frozen=True, kw_only=True)
class SbsParameters(KernelOptions):
    # Neurons updated in each cycle.
    lanes: int
    # Rows of a state, or of a weight, for each lane.
    state_rows: int
    weight_rows: int
    # Words for the part of the source that a tile receives from.
    source_words: int
    # Running totals, for populations that draw their own spikes.
    window_entries: int
    # Entries in the queues of spikes.
    queue_depth: int

    KERNEL = "sbs"
    RANGES = _RANGES

    def definitions(self) -> str:
        return commands.definitions(self.lanes)


def load_parameters(
    board: str | None = None, preset: str = "default", **changes: int
) -> SbsParameters:
    return SbsParameters.load(board, preset, changes)
