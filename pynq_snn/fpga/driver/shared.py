"""Exclusive use of the FPGA, and recovery to a known state after a fault."""

import atexit
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pynq_snn.errors import HardwareError, SnnError, warn
from pynq_snn.fpga.driver import lock
from pynq_snn.fpga.driver.buffers import BufferPool
from pynq_snn.fpga.driver.fabric import Bitstream, Fabric, reset_fabric
from pynq_snn.fpga.driver.host import Host

# Keeps each FPGA whose kernel may be running, and so its buffers, from the garbage collector.
_RUNNING: set["SharedFpga"] = set()


class SharedFpga:
    """One FPGA, which all of a process's networks share.

    No buffer is freed while `running` is set. It is cleared only when the kernel is seen to end,
    or is reset, or is replaced by another bitstream.
    """

    def __init__(self, host: Host, *, wait_seconds: float = 2.0) -> None:
        self.host = host
        self.memory = BufferPool(host.device)
        # The workload whose last start ended well, and whose tables are therefore still on chip.
        self.resident: object = None
        self._wait_seconds = wait_seconds
        self._fabric: Fabric | None = None
        self._trusted = False
        self._process = os.getpid()
        self._lock = threading.RLock()
        self._in_use = self._release_wanted = False

    @property
    def running(self) -> bool:
        return self in _RUNNING

    @running.setter
    def running(self, value: bool) -> None:
        (_RUNNING.add if value else _RUNNING.discard)(self)

    @contextmanager
    def use(self, bitstream: Bitstream) -> Iterator[Fabric]:
        """The FPGA, for this thread alone, idle, and with this bitstream in it."""
        if os.getpid() != self._process:
            raise HardwareError(
                "a forked process cannot use its parent's FPGA; open the network again"
            )
        with self._lock:
            if self._in_use:
                raise HardwareError("a progress callback cannot run a network on the same board")
            try:
                self._in_use = True
                with lock.hold(self.host.lock_path, self._wait_seconds) as note:
                    fabric = self._prepare(bitstream, note)
                    try:
                        yield fabric
                    except BaseException as error:
                        # The first error says more than a failure to recover from it.
                        with suppress(HardwareError):
                            self._stop_kernel(
                                faulty=self.running and isinstance(error, HardwareError)
                            )
                        raise
                    finally:
                        if not self.running:
                            note.write("")
            finally:
                self._in_use = False
        if self._release_wanted:
            self.release()

    def release(self) -> None:
        """Free the buffers, now or when the board is next idle. Safe to call from a finalizer."""
        self._release_wanted = True
        if os.getpid() != self._process or not self._lock.acquire(blocking=False):
            return
        try:
            if self._in_use:
                return
            with suppress(SnnError):
                if self.running:
                    with lock.hold(self.host.lock_path, 0):
                        self._stop_kernel(faulty=True)
                self._release_wanted, self.resident = False, None
                self.memory.free()
        finally:
            self._lock.release()

    def _prepare(self, bitstream: Bitstream, note: lock.Note) -> Fabric:
        board = bitstream.design.board
        if not self._fabric or self._fabric.bitstream.path != bitstream.path:
            self.host.system.require_chip(board)
        if self.running:
            self._stop_kernel(faulty=True)
        elif note.text == self.host.stamp():
            # A process was killed, and the kernel that it started may still be running.
            self._trusted = False
            reset_fabric(self.host, board.chips)
        fabric = self._fabric
        if fabric and self._trusted and not fabric.intact:
            self._trusted = False
            warn("another program has reprogrammed the FPGA, so the overlay is loaded again")
        if not (fabric and self._trusted and fabric.bitstream.path == bitstream.path):
            self._trusted, self.resident = False, None
            # XRT may refuse a new design while buffers of the old one live.
            self.memory.free()
            self._fabric = fabric = Fabric(self.host, bitstream)
            self._trusted = True
        note.write(fabric.stamp)
        return fabric

    def _stop_kernel(self, *, faulty: bool) -> None:
        """Stop the kernel by waiting, or failing that by a reset, or failing that by a reload."""
        fabric = self._fabric
        if not (self.running and fabric):
            return
        trusted, self._trusted, self.resident = self._trusted, False, None
        if fabric.replaced:
            pass
        elif not faulty and fabric.finishes_soon():
            self._trusted = trusted
        elif not reset_fabric(self.host, fabric.bitstream.design.board.chips):
            try:
                self._fabric = Fabric(self.host, fabric.bitstream)
            except HardwareError as error:
                raise HardwareError(
                    f"neither a reset nor a reload stops the kernel ({error}). Its buffers stay "
                    "allocated; restart the board"
                ) from error
        self.running = False


@atexit.register
def _stop_kernels() -> None:
    for fpga in list(_RUNNING):
        fpga.release()
