"""A `pynq.Device` whose registers, DMA and memory are emulated. Importing this imports pynq."""

import math
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from pynq_snn.common.extras import require
from pynq_snn.fpga.boards import Board
from pynq_snn.fpga.emulator.faults import Faults, Injected
from pynq_snn.fpga.emulator.kernel import NativeKernel
from pynq_snn.fpga.emulator.logic import Logic
from pynq_snn.fpga.emulator.memory import Allocation, ContiguousMemory
from pynq_snn.fpga.emulator.processors import UltraScale, processor_of
from pynq_snn.fpga.interface import HP_PORTS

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
    def __init__(self, board: Board, memory_bytes: int) -> None:
        super().__init__("pynq_snn emulator")
        self.capabilities = {"REGISTER_RW": True}
        self.processor = processor_of(board)
        self.arch = self.processor.arch
        self.faults = Faults()
        self.memory = ContiguousMemory(self.faults, self.processor.first_buffer, memory_bytes)
        # What each .bit holds, by its path. Any other file is somebody else's design.
        self.bitstreams: dict[str, Callable[[], NativeKernel]] = {}
        self.logic: Logic | None = None
        self.downloads = 0

    @property
    def clock_hertz(self) -> float:
        return self.processor.clock_hertz

    def get_bitfile_metadata(self, bitfile_name: str, partial: bool = False) -> Any:
        metadata = require("pynqmetadata.frontends").Metadata
        parser = require("pynq.metadata.runtime_metadata_parser").RuntimeMetadataParser
        return parser(metadata(input=bitfile_name.removesuffix(".bit") + ".hwh"))

    def download(self, bitstream: Any, parser: Any = None) -> None:
        if self.faults.triggers(Injected.PROGRAMMING):
            raise OSError("the FPGA manager refused the bitstream")
        self.configure(bitstream.bitfile_name)
        if self.logic and isinstance(self.processor, UltraScale):
            self._check_port_widths(parser)
        self.downloads += 1
        self.post_download(bitstream, parser)

    def configure(self, path: str) -> None:
        """Program the fabric, which wipes its registers and memories, without telling pynq."""
        self.logic = None
        self.memory.unpin()
        if path in self.bitstreams:
            self.logic = Logic(self.bitstreams[path](), self.memory, self.faults)

    def read_registers(self, address: int, length: int) -> bytes:
        if address in self.processor.registers:
            return self.processor.registers[address].to_bytes(length, "little")
        return self._logic(address, length).read(address).to_bytes(4, "little")

    def write_registers(self, address: int, data: bytes) -> None:
        if address in self.processor.registers:
            self.processor.registers[address] = int.from_bytes(data, "little")
        else:
            self._logic(address, len(data)).write(address, int.from_bytes(data, "little"))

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

    def _check_port_widths(self, parser: Any) -> None:
        """pynq sets an UltraScale+'s ports from these parameters. They boot at 128 bits."""
        settings = parser.ip_dict[parser.ps_name]["parameters"]
        for port in HP_PORTS.values():
            if settings.get(f"C_SAXIGP{port + 2}_DATA_WIDTH") != "64":
                raise self.faults.violation(f"left HP{port} at another width than the fabric's")

    def _logic(self, address: int, length: int) -> Logic:
        if address not in self.processor.fabric_window:
            raise self.faults.violation(f"used the address {address:#x}, outside the fabric")
        if not self.clock_hertz:
            raise self.faults.violation("used a register of a fabric that has no clock")
        if self.logic is None or length != 4:
            raise self.faults.violation("used a register that the loaded design does not have")
        return self.logic
