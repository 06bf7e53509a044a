"""One loaded bitstream, at the level of its registers."""

import secrets
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pynq_snn.common.extras import require
from pynq_snn.errors import HardwareError, SnnError
from pynq_snn.fpga import interface
from pynq_snn.fpga.chips import ChipFamily
from pynq_snn.fpga.design import Design
from pynq_snn.fpga.driver import block_design
from pynq_snn.fpga.driver.buffers import BoardBuffer
from pynq_snn.fpga.driver.clock import set_clock
from pynq_snn.fpga.driver.host import Host
from pynq_snn.fpga.interface import CONTROL, PORTS, REGISTERS, SCALARS, Action, Fault

# The time limit of resets and identity reads, which normally take microseconds.
_HANDSHAKE_SECONDS = 0.5
_REBUILD = "rebuild it with `make bitstream`, or install a bundle made for this release"


class Bitstream(NamedTuple):
    """A .bit, with its .hwh beside it, and the design that it is meant to hold."""

    path: Path
    design: Design
    # A bound on how many times more cycles than modelled it takes.
    slowdown: int = 1


def reset_fabric(host: Host, chips: ChipFamily) -> bool:
    """Reset the DMA, whose reset output resets the kernel. Returns whether both have stopped."""
    dma = _registers(host, chips, block_design.DMA)
    kernel = _registers(host, chips, block_design.KERNEL)
    dma.write(block_design.DMA_CONTROL, block_design.DMA_RESET)
    return host.poll(
        lambda: not dma.read(block_design.DMA_CONTROL) & block_design.DMA_RESET, _HANDSHAKE_SECONDS
    ) and host.poll(lambda: bool(kernel.read(CONTROL) & interface.IDLE), _HANDSHAKE_SECONDS)


def download(host: Host, path: Path) -> Any:
    """Have pynq load a bitstream, and leave the clocks to us."""
    with host.programming():
        overlay = require("pynq").Overlay(str(path), download=False, device=host.device)
        overlay.clock_dict = {}
        overlay.download()
    return overlay


def _registers(host: Host, chips: ChipFamily, name: str) -> Any:
    address = block_design.addresses(chips)[name]
    return require("pynq").MMIO(address, block_design.ADDRESS_RANGE, device=host.device)


def _halves(address: int) -> tuple[int, int]:
    return address & 0xFFFF_FFFF, address >> 32


class Fabric:
    """Making one programs the FPGA, and checks its identity before anything else is written."""

    def __init__(self, host: Host, bitstream: Bitstream) -> None:
        self.bitstream = bitstream
        self._host = host
        self._chips = bitstream.design.board.chips
        self._overlay = self._program()
        self.stamp = host.stamp()
        self._kernel = _registers(host, self._chips, block_design.KERNEL)
        self._dma = _registers(host, self._chips, block_design.DMA)
        self._written: dict[int, int] = {}
        # Kept in a register that runs do not use. If it is gone, the FPGA was reprogrammed.
        self._mark = secrets.randbits(31) | 1 << 31
        self._sending = self._ended = False
        self._began = 0.0
        self._check_identity()
        self._write(REGISTERS["question"], self._mark)
        self._start_dma()

    @property
    def replaced(self) -> bool:
        """Whether pynq has loaded something else. If so, to touch a register may hang the board."""
        return self._host.stamp() != self.stamp or not self._overlay.is_loaded()

    @property
    def intact(self) -> bool:
        """Whether all is as we left it. pynq keeps no record of loading the same file again."""
        return not self.replaced and self._kernel.read(REGISTERS["question"]) == self._mark

    def launch(
        self, scalars: Mapping[str, int], buffers: Mapping[str, BoardBuffer], commands: BoardBuffer
    ) -> None:
        values = {**dict.fromkeys(SCALARS, 0), **scalars}
        values |= {"action": Action.RUN, "question": self._mark}
        for port in PORTS:
            values[port.name], high = _halves(buffers[port.buffer].address)
            self._write(REGISTERS[port.name] + 4, high)
        for name, value in values.items():
            self._write(REGISTERS[name], value)
        self._sending, self._ended = values["command_words"] > 0, False
        if self._sending:
            self._send(commands, values["command_words"])
        self._began = time.perf_counter()
        self._kernel.write(CONTROL, interface.START)

    def finish(self, seconds: float) -> dict[str, float]:
        """Wait for the kernel and the DMA, and return what the start cost."""
        ended = self._host.poll(lambda: self._done() or bool(self._dma_error()), seconds)
        elapsed = time.perf_counter() - self._began
        if error := self._dma_error():
            raise self._failure(f"the DMA reported {error} while it read the commands")
        if not ended:
            raise self._failure(f"the kernel has stalled: it did not end in {seconds:.3g} seconds")
        if reply := self._kernel.read(REGISTERS[interface.REPLY]):
            names = [str(fault.name).lower().replace("_", " ") for fault in Fault if reply & fault]
            raise self._failure(f"the kernel reported a fault: {', '.join(names) or hex(reply)}")
        if not self._host.poll(self._dma_idle, _HANDSHAKE_SECONDS):
            raise self._failure("the DMA has stalled: the kernel ended, and commands are left")
        return self._host.costs(self.bitstream.design, elapsed)

    def finishes_soon(self) -> bool:
        """Give a start that was interrupted a moment to end by itself."""
        return self._host.poll(lambda: self._done() and self._dma_idle(), _HANDSHAKE_SECONDS)

    def _program(self) -> Any:
        path, design, _ = self.bitstream
        try:
            if faults := block_design.description_faults(
                path.with_suffix(".hwh").read_bytes(), design
            ):
                raise HardwareError(f"{path.name} is the wrong design: {faults[0]}; {_REBUILD}")
            crystal_hertz = self._host.system.crystal_hertz(design.board)
            overlay = download(self._host, path)
            set_clock(self._host.device, design, crystal_hertz)
        except SnnError:
            raise
        except Exception as error:
            raise HardwareError(
                f"pynq could not load {path} ({type(error).__name__}: {error}). It must be built "
                "for this board, and pynq must be able to write to the current folder"
            ) from error
        # The logic was running while its clock changed, so reset it.
        if not reset_fabric(self._host, self._chips):
            raise HardwareError(f"the overlay does not come out of reset; {_REBUILD}")
        return overlay

    def _check_identity(self) -> None:
        path, design, _ = self.bitstream
        self._write(REGISTERS["action"], Action.IDENTIFY)
        for question, (name, wanted) in enumerate(design.identity.items()):
            self._write(REGISTERS["question"], question)
            self._ended = False
            self._kernel.write(CONTROL, interface.START)
            if not self._host.poll(self._done, _HANDSHAKE_SECONDS):
                raise self._failure("the kernel does not answer a request for its identity")
            if (found := self._kernel.read(REGISTERS[interface.REPLY])) != wanted:
                raise HardwareError(
                    f"{path.name} is a wrong or stale bitstream: the FPGA's {name} is {found}, "
                    f"and the driver expects {wanted}; {_REBUILD}"
                )

    def _start_dma(self) -> None:
        self._dma.write(block_design.DMA_CONTROL, block_design.DMA_RUN)
        if not self._host.poll(
            lambda: not self._dma.read(block_design.DMA_STATUS) & block_design.DMA_HALTED,
            _HANDSHAKE_SECONDS,
        ):
            raise self._failure("the DMA does not start")

    def _send(self, commands: BoardBuffer, words: int) -> None:
        """Start the DMA. pynq's own class waits with no limit, and in 3.0 has 32-bit addresses."""
        low, high = _halves(commands.address)
        self._dma.write(block_design.DMA_SOURCE, low)
        if self._chips.address_bits > 32:
            self._dma.write(block_design.DMA_SOURCE + 4, high)
        self._dma.write(block_design.DMA_LENGTH, int(words) * interface.WORD_BYTES)

    def _write(self, offset: int, value: int) -> None:
        value = int(value) & 0xFFFF_FFFF
        if self._written.get(offset) != value:
            # Dropped first, so that Ctrl-C cannot leave a stale value in the cache.
            self._written.pop(offset, None)
            self._kernel.write(offset, value)
            self._written[offset] = value

    def _done(self) -> bool:
        # The bit clears when it is read.
        self._ended = self._ended or bool(self._kernel.read(CONTROL) & interface.DONE)
        return self._ended

    def _dma_idle(self) -> bool:
        return not self._sending or bool(
            self._dma.read(block_design.DMA_STATUS) & block_design.DMA_IDLE
        )

    def _dma_error(self) -> str:
        status = self._dma.read(block_design.DMA_STATUS)
        return " and ".join(name for bit, name in block_design.DMA_ERRORS.items() if status & bit)

    def _state(self) -> str:
        control, status = self._kernel.read(CONTROL), self._dma.read(block_design.DMA_STATUS)
        return f"kernel control {control:#x}, DMA status {status:#x}"

    def _failure(self, what: str) -> HardwareError:
        cause = self._host.diagnosis()
        error = HardwareError(
            f"{what} ({cause or self._state()}). The next run loads the overlay afresh; if this "
            "happens again, run `pynq-snn doctor`"
        )
        error.__cause__ = cause
        return error
