"""The driver, on the real `pynq` package. It runs any kernel's `Workload`."""

import os
from collections.abc import Callable
from functools import cache

from pynq_snn.errors import BackendError, SettingsError, warn
from pynq_snn.fpga.boards import board_names, search_folders
from pynq_snn.fpga.driver import host
from pynq_snn.fpga.driver.bundle import bundle_paths, find_bundle
from pynq_snn.fpga.driver.engine import BoardEngine
from pynq_snn.fpga.driver.shared import SharedFpga
from pynq_snn.fpga.workload import P_co, ParameterLoader, Workload


def has_bitstream(kernel: str, board: str | None = None) -> bool:
    """Whether this computer is a board with this kernel. `board` serves if its image names none."""
    board = host.detect_board() or board
    return bool(host.on_a_board() and board and bundle_paths(board, kernel))


def board_present(kernel: str = "snn", board: str | None = None) -> bool:
    """Whether this computer is a board, with a bitstream of this kernel that we may load."""
    if not has_bitstream(kernel, board):
        return False
    if not host.is_root():
        warn("the FPGA needs root (Jupyter, or `sudo -i`), so this runs on the board's CPU")
    return host.is_root()


def open_workload(
    load: ParameterLoader[P_co], make: Callable[[P_co], Workload], *, board: str | None = None
) -> BoardEngine:
    """Map a network with the parameters of this board's bundle, and load that bundle."""
    board = _this_board(board)
    kernel = load(board).design.kernel
    bundle = find_bundle(board, kernel)
    if bundle is None:
        places = " or ".join(str(folder / board) for folder in search_folders())
        raise BackendError(
            f"there is no bitstream for the {board}: {kernel}.zip is not in {places}. Build one "
            f"with `make bitstream BOARD={board} KERNEL={kernel}` and install it with `pynq-snn "
            "overlay install`, or use the cpu backend, which gives the same results"
        )
    workload = make(bundle.parameters(load))
    with host.PYNQ_GLOBALS:
        fpga = _fpga_of(os.getpid())
    return BoardEngine(fpga, bundle.unpack(workload.design), workload)


def _this_board(asked: str | None) -> str:
    host.refuse_remote()
    if not host.on_a_board():
        raise BackendError(
            "the fpga backend needs a board that runs PYNQ, and this computer is not one; the "
            "emulator and cpu backends give the same results here"
        )
    found = host.detect_board()
    if asked and found and asked != found:
        raise SettingsError(f"this board is a {found}, not a {asked}; leave out the board")
    if not (board := asked or found):
        raise SettingsError(
            f"this PYNQ image names no known board ({host.THIS_SYSTEM.names()[0]}). If it is one "
            f"of {', '.join(board_names())}, name that as the board; if not, describe it as "
            "docs/boards.md shows"
        )
    return board


@cache
def _fpga_of(process: int) -> SharedFpga:
    return SharedFpga(host.RealHost())
