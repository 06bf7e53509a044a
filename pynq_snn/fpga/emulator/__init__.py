"""The driver and the real `pynq` package on an emulated board."""

import os
from collections.abc import Callable
from functools import lru_cache

from pynq_snn.errors import BackendError, FileError, HardwareError, warn
from pynq_snn.fpga.boards import Board
from pynq_snn.fpga.design import Design
from pynq_snn.fpga.driver.bundle import find_bundle
from pynq_snn.fpga.driver.engine import BoardEngine
from pynq_snn.fpga.driver.fabric import Bitstream
from pynq_snn.fpga.driver.host import PYNQ_GLOBALS, detect_board
from pynq_snn.fpga.driver.shared import SharedFpga
from pynq_snn.fpga.emulator.kernel import Timing
from pynq_snn.fpga.workload import BATCH_BYTES, P_co, ParameterLoader, Workload


def open_workload(
    load: ParameterLoader[P_co], make: Callable[[P_co], Workload], *, board: str | None = None
) -> BoardEngine:
    return emulate(make(adopted_parameters(load, board)))


def adopted_parameters(load: ParameterLoader[P_co], board: str | None = None) -> P_co:
    """Those of the board's bundle, if it has one, and else its defaults."""
    defaults = load(board or detect_board())
    try:
        bundle = find_bundle(defaults.design.board.name, defaults.design.kernel)
        return bundle.parameters(load) if bundle else defaults
    except (FileError, HardwareError) as error:
        warn(f"the board's default parameters stand in for its bundle's: {error}")
        return defaults


def emulate(
    workload: Workload,
    *,
    timing: Timing | None = None,
    sanitize: bool = False,
    memory_bytes: int | None = None,
) -> BoardEngine:
    """Networks with the same board and settings share one FPGA, as they would a real one."""
    if os.name != "posix":
        raise BackendError("the emulator needs Linux or macOS; on Windows, run it under WSL")
    design = workload.design
    memory_bytes = memory_bytes or design.board.contiguous_bytes
    with PYNQ_GLOBALS:
        fpga, build = _shared_fpga(os.getpid(), design.board, timing, sanitize, memory_bytes)
    return BoardEngine(
        fpga, build(design), workload, batch_bytes=min(memory_bytes // 2, BATCH_BYTES)
    )


@lru_cache(maxsize=8)
def _shared_fpga(
    process: int, board: Board, timing: Timing | None, sanitize: bool, memory_bytes: int
) -> tuple[SharedFpga, Callable[[Design], Bitstream]]:
    from pynq_snn.fpga.emulator.host import EmulatedHost

    host = EmulatedHost(board, memory_bytes=memory_bytes, timing=timing, sanitize=sanitize)
    return SharedFpga(host), host.build
