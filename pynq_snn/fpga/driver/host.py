"""What the driver needs of the computer that the FPGA is in, and how a real board gives it."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, Protocol

from pynq_snn.common.extras import require
from pynq_snn.errors import BackendError, HardwareError
from pynq_snn.fpga.boards import board_names, load_board
from pynq_snn.fpga.design import Design
from pynq_snn.fpga.driver.system import System

# pynq keeps its active device, its clocks and its cache in globals.
PYNQ_GLOBALS = threading.RLock()

THIS_SYSTEM = System(Path("/"))

_LOCK = Path("/run/pynq_snn.lock")
# A short start is caught by spinning. After that, sleeping costs a fiftieth of the wait at most.
_SPIN_SECONDS = 0.005
_SLEEP_FRACTION = 0.02


class Host(Protocol):
    """A real board or an emulated one."""

    @property
    def device(self) -> Any:
        """A `pynq.Device`."""

    @property
    def system(self) -> System: ...

    @property
    def lock_path(self) -> Path: ...

    def programming(self) -> AbstractContextManager[None]:
        """Surrounds the loading of a bitstream."""

    def stamp(self) -> str:
        """Changes when any process has pynq load another bitstream. It touches no register."""

    def poll(self, ready: Callable[[], bool], seconds: float) -> bool:
        """Wait for `ready`, for this long at most."""

    def costs(self, design: Design, seconds: float) -> dict[str, float]:
        """Figures of the start that has just ended, `seconds` after it began."""

    def diagnosis(self) -> Exception | None:
        """Why the kernel has stalled, where that can be known."""


def on_a_board() -> bool:
    return bool(THIS_SYSTEM.names())


def is_root() -> bool:
    return os.geteuid() == 0


def detect_board() -> str | None:
    """Which known board this computer is, by the name in its PYNQ image."""
    for said in THIS_SYSTEM.names():
        matches = [
            (len(name), board)
            for board in board_names()
            for name in load_board(board).image_names
            if name.lower() in said.lower()
        ]
        if matches:
            # A user's "Pynq-Z2-Plus" is not our "Pynq-Z2".
            return max(matches)[1]
    return None


def refuse_remote() -> None:
    if os.environ.get("PYNQ_REMOTE_DEVICES"):
        raise BackendError(
            "PYNQ.remote is not supported: it would put the driver's partial writes to a buffer at "
            "the wrong offset. Run on the board itself, or unset $PYNQ_REMOTE_DEVICES"
        )


class RealHost:
    def __init__(self) -> None:
        if not is_root():
            raise BackendError(
                "the FPGA needs root: use Jupyter or a shell from `sudo -i`, or the cpu backend"
            )
        self.lock_path, self.system = _LOCK, THIS_SYSTEM
        self._pynq = require("pynq")
        if not self.system.is_pynq_image and hasattr(self._pynq.ps, "ON_TARGET"):
            raise HardwareError(
                f"pynq {self._pynq.__version__} reaches the FPGA only on a PYNQ image, whose "
                "device tree has chosen/pynq_board. On a Kria, use the pynq 3.0.1 of Kria-PYNQ"
            )
        self.device = self._open_device()
        # 3.0.1 has its own name for the file. Reading it through 3.0.1 would hash the .bit.
        folder = Path(require("pynq.pl_server.global_state").STATE_DIR)
        self._state_files = [folder / f"global_pl_state{tag}.json" for tag in ("", "_")]

    def _open_device(self) -> Any:
        import asyncio

        # pynq asks for an event loop. Other threads have none, nor has any after `asyncio.run`.
        try:
            asyncio.get_event_loop()
        except RuntimeError:
            asyncio.set_event_loop(asyncio.new_event_loop())
        try:
            with PYNQ_GLOBALS:
                return self._pynq.Device.active_device
        except (RuntimeError, OSError) as error:
            advice = (
                "Check that pynq can load its own base overlay, or restart the board"
                if "XILINX_XRT" in os.environ
                else "It needs XILINX_XRT in the environment, which plain `sudo` drops: use "
                "Jupyter, or a shell from `sudo -i`"
            )
            raise HardwareError(f"pynq finds no FPGA ({error}). {advice}") from error

    @contextmanager
    def programming(self) -> Iterator[None]:
        with PYNQ_GLOBALS:
            # The last overlay's AXI ports must be closed while pynq still has its record of them.
            self.device.shutdown()
            # Forgets cached metadata, with which pynq would also leave its state file unchanged.
            self._pynq.PL.reset()
            yield

    def stamp(self) -> str:
        for path in self._state_files:
            try:
                status = path.stat()
            except OSError:
                continue
            return f"{status.st_ino}:{status.st_mtime_ns}:{status.st_size}"
        return "none"

    def poll(self, ready: Callable[[], bool], seconds: float) -> bool:
        start = time.monotonic()
        while True:
            # Read before `ready`, so that a process that was suspended does not see a stall.
            waited = time.monotonic() - start
            if ready():
                return True
            if waited > seconds:
                return False
            if waited > _SPIN_SECONDS:
                time.sleep(waited * _SLEEP_FRACTION)

    def costs(self, design: Design, seconds: float) -> dict[str, float]:
        return {"measured_cycles": seconds * design.clock_hertz, "measured_seconds": seconds}

    def diagnosis(self) -> Exception | None:
        return None
