"""The options of the integrate-and-fire kernel. A bitstream is built from one set of them."""

from dataclasses import dataclass

from pynq_snn.errors import SettingsError
from pynq_snn.fpga.boards import load_board
from pynq_snn.fpga.options import KernelOptions, Ranges
from pynq_snn.snn.overlay import commands

PRESETS = ("default", "bringup")

_RANGES: Ranges = {
    "lanes": (1, 32, 1),
    "table_words": (commands.BANK_WORDS, 1 << 15, commands.BANK_WORDS),
    "uram_tables": (0, 1, 1),
    "lane_neurons": (16, 4096, None),
    "lanes_per_sampler": (1, 8, None),
    "neuron_units": (1, 32, 1),
    "unit_neurons": (256, 1 << 14, None),
    "neuron_rows": (256, 4096, None),
    "delay_sources": (1024, 1 << 20, None),
    "bypass_depth": (1, 8, 1),
    "queue_depth": (2, 512, 1),
}


@dataclass(frozen=True, kw_only=True)
class Parameters(KernelOptions):
    lanes: int
    # For each lane: 64-bit words of tables, and neurons in a tile.
    table_words: int
    lane_neurons: int
    # 1 keeps the tables in UltraRAM, and 0 in block RAM.
    uram_tables: int
    # The lanes that take turns with the logic that finds a sorted list's termination point.
    lanes_per_sampler: int
    # The units that step the lanes' neurons. For each: neurons in a tile, and sets of parameters.
    neuron_units: int
    unit_neurons: int
    neuron_rows: int
    # The sources with a delay of their own that one population can have.
    delay_sources: int
    # The iterations for which a write to an accumulator may stay invisible.
    bypass_depth: int
    # Entries in each lane's queues.
    queue_depth: int

    KERNEL = "snn"
    RANGES = _RANGES
    MANUAL_PORTS = ("tables",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lanes % self.neuron_units:
            raise SettingsError(
                f"hardware parameters: lanes ({self.lanes}) must be a multiple of neuron_units "
                f"({self.neuron_units})"
            )
        if self.uram_tables and (
            self.table_words % commands.URAM_BANK_WORDS or not load_board(self.board).urams
        ):
            raise SettingsError(
                "hardware parameters: uram_tables needs a part with UltraRAM, and table_words in "
                f"multiples of {commands.URAM_BANK_WORDS}"
            )

    def definitions(self) -> str:
        return commands.definitions(self.lanes, self.neuron_units, self.uram_tables)


def load_parameters(
    board: str | None = None, preset: str = "default", **changes: int
) -> Parameters:
    return Parameters.load(board, preset, changes)
