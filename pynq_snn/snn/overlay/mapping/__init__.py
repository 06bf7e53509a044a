"""Maps a program onto the integrate-and-fire kernel.

stages -> tiling -> tiles -> placement -> schedule -> assembler. `packing` makes the tables' words
and `results` reads the results buffer. docs/hardware.md explains the terms.
"""

from pynq_snn.fpga.workload import Workload
from pynq_snn.snn.compiler import Program
from pynq_snn.snn.overlay.mapping.describe import describe_mapping, mapping_tables
from pynq_snn.snn.overlay.mapping.workload import MappedProgram
from pynq_snn.snn.overlay.parameters import Parameters

__all__ = ["describe_mapping", "map_program", "mapping_tables"]


def map_program(
    program: Program, parameters: Parameters, on_chip: float | None = None, steps: int = 1
) -> Workload:
    """`on_chip` is the share of each row or list to keep in BRAM. None chooses for each job.

    A network is refused if one sample, run for `steps`, would not fit the board.
    """
    return MappedProgram(program, parameters, on_chip, steps)
