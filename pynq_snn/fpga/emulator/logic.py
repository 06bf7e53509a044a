"""A configured FPGA as the bus sees it: the registers of the kernel and of the DMA."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import replace
from functools import partial

import numpy as np

from pynq_snn.fpga import interface
from pynq_snn.fpga.driver import block_design
from pynq_snn.fpga.emulator.faults import Faults, Injected
from pynq_snn.fpga.emulator.kernel import KernelError, NativeKernel, RunReport
from pynq_snn.fpga.emulator.memory import JUNK, ContiguousMemory
from pynq_snn.fpga.interface import PORTS, REGISTERS, SCALARS, WORD_BYTES, Action

_SOURCE, _SOURCE_HIGH, _LENGTH = 0x18, 0x1C, 0x28
_SLAVE_ERROR = 0x20
_POLL_SECONDS = 0.05
_NO_WORDS = np.zeros(0, np.uint64)
_WRITABLE = set(block_design.kernel_registers().values()) - {REGISTERS[interface.REPLY]}


class Dma:
    """The memory-to-stream channel of an AXI DMA in simple mode."""

    def __init__(self, memory: ContiguousMemory, faults: Faults) -> None:
        self.words = _NO_WORDS
        self.stalled = False
        self._memory, self._faults = memory, faults
        self.registers = {block_design.DMA_STATUS: block_design.DMA_HALTED}

    def write(self, offset: int, value: int) -> None:
        registers, status = self.registers, self.registers[block_design.DMA_STATUS]
        if offset not in (block_design.DMA_CONTROL, _SOURCE, _SOURCE_HIGH, _LENGTH):
            raise self._faults.violation(f"wrote to the DMA at the unknown offset {offset:#x}")
        registers[offset] = value
        if offset == block_design.DMA_CONTROL and not status & sum(block_design.DMA_ERRORS):
            running = status & ~block_design.DMA_HALTED
            registers[block_design.DMA_STATUS] = (
                running if value & block_design.DMA_RUN else block_design.DMA_HALTED
            )
        elif offset == _LENGTH and not status & block_design.DMA_HALTED:
            self._begin(registers.get(_SOURCE, 0) | registers.get(_SOURCE_HIGH, 0) << 32, value)

    def take(self, count: int) -> None:
        """The kernel has read this many words."""
        self.words = self.words[count:]
        if count and not self.words.size:
            self.registers[block_design.DMA_STATUS] |= block_design.DMA_IDLE

    def _begin(self, address: int, size: int) -> None:
        if self.words.size or not 0 < size <= block_design.DMA_MAX_BYTES or size % WORD_BYTES:
            raise self._faults.violation(
                f"started a transfer of {size} bytes that the DMA cannot make"
            )
        self.words = self._memory.window(address, size // WORD_BYTES)
        failed = self._faults.triggers(Injected.DMA_ERROR)
        self.stalled = failed or self._faults.triggers(Injected.DMA_STALL)
        self.registers[block_design.DMA_STATUS] = (_SLAVE_ERROR | block_design.DMA_HALTED) * failed


class Logic:
    """The kernel runs only in `elapse`, so a driver that does not wait reads no results."""

    def __init__(self, kernel: NativeKernel, memory: ContiguousMemory, faults: Faults) -> None:
        self.kernel = kernel
        self.report: RunReport | None = None
        self._timing = kernel.timing
        self._names = {a: n for n, a in block_design.addresses(kernel.design.board.chips).items()}
        self._memory, self._faults = memory, faults
        self._reset()

    def _reset(self) -> None:
        self.dma = Dma(self._memory, self._faults)
        self.failure: KernelError | None = None
        self._registers: dict[int, int] = {}
        self._buffers: dict[str, np.ndarray] = {}
        self._busy = self._done = self._stalled = False
        self._memory.unpin()

    def read(self, address: int) -> int:
        name, offset = self._decode(address)
        if name == block_design.DMA:
            return self.dma.registers.get(offset, 0)
        if offset != interface.CONTROL:
            return self._registers.get(offset, 0)
        done, self._done = self._done, False
        return (interface.START if self._busy else interface.IDLE) | interface.DONE * done

    def write(self, address: int, value: int) -> None:
        name, offset = self._decode(address)
        if name == block_design.DMA:
            if offset != block_design.DMA_CONTROL or not value & block_design.DMA_RESET:
                self.dma.write(offset, value)
            elif self._busy and self._faults.triggers(Injected.RESET_STALL):
                self.dma.registers[offset] = value
            else:
                self._reset()
        elif self._busy:
            raise self._faults.violation("wrote to the registers of a running kernel")
        elif offset == interface.CONTROL and value == interface.START:
            self._start()
        elif offset in _WRITABLE:
            self._registers[offset] = value
        else:
            raise self._faults.violation(f"wrote {value:#x} to the kernel at offset {offset:#x}")

    def elapse(self, cycles: int) -> None:
        """Let a kernel that has been started work for this long. One that needs longer stalls."""
        if not self._busy or self._stalled:
            return
        scalars = {name: self._registers.get(REGISTERS[name], 0) for name in SCALARS}
        if scalars["action"] == Action.RUN and self._faults.triggers(Injected.INTERRUPT):
            raise KeyboardInterrupt
        self._stalled = True
        if scalars["action"] != Action.RUN:
            report: RunReport | None = self.kernel.run(scalars)
        elif self.dma.stalled or self._faults.triggers(Injected.KERNEL_STALL):
            self._buffers["work"][:] = self._buffers["results"][:] = JUNK
            return
        else:
            report = self._simulate(scalars, cycles)
        if report:
            self.report = report
            self._registers[REGISTERS[interface.REPLY]] = report.reply
            self.dma.take(report.words_read)
            self._busy, self._done, self._stalled = False, True, False
            if not self.dma.words.size:
                self._memory.unpin()

    def _decode(self, address: int) -> tuple[str, int]:
        offset = address % block_design.ADDRESS_RANGE
        if address - offset not in self._names:
            raise self._faults.violation(f"used the address {address:#x}, where nothing answers")
        return self._names[address - offset], offset

    def _start(self) -> None:
        if self._argument(REGISTERS["action"]) == Action.RUN:
            for name in SCALARS:
                self._argument(REGISTERS[name])
            addresses: dict[str, int] = {}
            for port in PORTS:
                offset = REGISTERS[port.name]
                address = self._argument(offset) | self._argument(offset + 4) << 32
                if addresses.setdefault(port.buffer, address) != address:
                    raise self._faults.violation(f"gave the {port.buffer} buffer two addresses")
            self._buffers = {
                name: self._memory.window(address, self._argument(REGISTERS[f"{name}_words"]))
                for name, address in addresses.items()
            }
        self._busy = True

    def _argument(self, offset: int) -> int:
        if offset not in self._registers:
            raise self._faults.violation(f"started the kernel without setting register {offset:#x}")
        return self._registers[offset]

    def _simulate(self, scalars: dict[str, int], cycles: int) -> RunReport | None:
        limit = min(cycles, self._timing.cycle_limit)
        self.kernel.timing = replace(self._timing, cycle_limit=limit)
        run = partial(self.kernel.run, scalars, self.dma.words, self._buffers)
        try:
            return _interruptibly(run, self.kernel.cancel)
        except KernelError as error:
            self.failure = error
            return None


def _interruptibly(run: Callable[[], RunReport], cancel: Callable[[], None]) -> RunReport:
    """Native code runs in another thread, so that this one can take a Ctrl-C."""
    future: Future[RunReport] = Future()

    def work() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(run())
            except Exception as error:
                future.set_exception(error)

    try:
        threading.Thread(target=work, name="pynq_snn kernel").start()
        # A signal that another thread receives would not end an endless wait.
        while not wait([future], _POLL_SECONDS).done:
            pass
    finally:
        while not (future.cancel() or future.done()):
            cancel()
            wait([future], _POLL_SECONDS)
    return future.result()
