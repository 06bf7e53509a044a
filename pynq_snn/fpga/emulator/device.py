"""A `pynq.Device` whose registers, DMA and memory are emulated. Importing this imports pynq."""

import math
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from pynq_snn.common.extras import require
from pynq_snn.fpga.boards import PLL_HERTZ
from pynq_snn.fpga.driver.clock import (
    CRYSTAL_HERTZ,
    FCLK0,
    IO_PLL,
    MULTIPLIER_SHIFT,
    SLCR,
    SLCR_BYTES,
)
from pynq_snn.fpga.emulator.faults import Faults, Injected
from pynq_snn.fpga.emulator.kernel import NativeKernel
from pynq_snn.fpga.emulator.logic import Logic
from pynq_snn.fpga.emulator.memory import Allocation, ContiguousMemory

pynq = require("pynq")


class _BufferObject:
    """Stands for XRT's, which every view of a buffer holds, and which unmaps it when it dies."""

    def __init__(self, allocation: Allocation) -> None:
        self.allocation = allocation


class EmulatedBuffer(pynq.buffer.PynqBuffer):  # type: ignore[name-defined]
    def freebuffer(self) -> None:
        # As with XRT, only the array that was allocated has a `memory`, and its views do not.
        if memory := self.__dict__.pop("memory", None):
            memory.free(self.bo.allocation)
            survivor = weakref.ref(self.__dict__.pop("bo"))
            if survivor():
                self.device.faults.violation("freed a buffer that a view will unmap a second time")


class EmulatedDevice(pynq.Device):  # type: ignore[name-defined]
    def __init__(self, board: str, memory_bytes: int) -> None:
        super().__init__("pynq_snn emulator")
        self.capabilities = {"REGISTER_RW": True}
        self.arch = "armv7l"
        self.faults = Faults()
        self.memory = ContiguousMemory(self.faults, memory_bytes)
        # What each .bit holds, by its path. Any other file is somebody else's design.
        self.bitstreams: dict[str, Callable[[], NativeKernel]] = {}
        self.logic: Logic | None = None
        self.downloads = 0
        self._slcr = bytearray(SLCR_BYTES)
        self._crystal_hertz = CRYSTAL_HERTZ[board]
        self.set_pll(PLL_HERTZ)

    def set_pll(self, hertz: float) -> None:
        """As the boot loader does."""
        control = round(hertz / self._crystal_hertz) << MULTIPLIER_SHIFT
        self.write_registers(SLCR + IO_PLL, control.to_bytes(4, "little"))
        self._pll_hertz = hertz

    @property
    def clock_hertz(self) -> float:
        control = int.from_bytes(self.read_registers(SLCR + FCLK0, 4), "little")
        return self._pll_hertz / ((control >> 8 & 63) * (control >> 20 & 63))

    def get_bitfile_metadata(self, bitfile_name: str, partial: bool = False) -> Any:
        metadata = require("pynqmetadata.frontends").Metadata
        parser = require("pynq.metadata.runtime_metadata_parser").RuntimeMetadataParser
        return parser(metadata(input=bitfile_name.removesuffix(".bit") + ".hwh"))

    def download(self, bitstream: Any, parser: Any = None) -> None:
        if self.faults.triggers(Injected.PROGRAMMING):
            raise OSError("the FPGA manager refused the bitstream")
        self.configure(bitstream.bitfile_name)
        self.downloads += 1
        self.post_download(bitstream, parser)

    def configure(self, path: str) -> None:
        """Program the fabric, which wipes its registers and memories, without telling pynq."""
        self.logic = None
        self.memory.unpin()
        if path in self.bitstreams:
            self.logic = Logic(self.bitstreams[path](), self.memory, self.faults)

    def read_registers(self, address: int, length: int) -> bytes:
        if 0 <= address - SLCR < SLCR_BYTES:
            return bytes(self._slcr[address - SLCR :][:length])
        return self._logic(length).read(address).to_bytes(4, "little")

    def write_registers(self, address: int, data: bytes) -> None:
        if 0 <= address - SLCR < SLCR_BYTES:
            self._slcr[address - SLCR : address - SLCR + len(data)] = data
        else:
            self._logic(len(data)).write(address, int.from_bytes(data, "little"))

    def allocate(self, shape: tuple[int, ...], dtype: Any, **options: Any) -> EmulatedBuffer:
        block = self.memory.allocate(math.prod(shape) * np.dtype(dtype).itemsize)
        buffer = EmulatedBuffer(
            shape,
            dtype,
            buffer=block.cpu,
            device=self,
            device_address=block.address,
            bo=_BufferObject(block),
        )
        buffer.memory = self.memory
        return buffer

    def flush(self, bo: _BufferObject, offset: int, pointer: int, size: int) -> None:
        self.memory.synchronise(bo.allocation, offset, size, to_ddr=True)

    def invalidate(self, bo: _BufferObject, offset: int, pointer: int, size: int) -> None:
        self.memory.synchronise(bo.allocation, offset, size, to_ddr=False)

    def _logic(self, length: int) -> Logic:
        if self.logic is None or length != 4:
            raise self.faults.violation("used a register that the loaded design does not have")
        return self.logic
