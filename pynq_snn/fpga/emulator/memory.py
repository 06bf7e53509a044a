"""An emulated board's contiguous memory. The processor and the fabric each see their own copy."""

from dataclasses import dataclass

import numpy as np

from pynq_snn.fpga.emulator.faults import Faults, Injected
from pynq_snn.fpga.interface import WORD_BYTES

JUNK = np.uint64(0xDEAD_BEEF_0BAD_F00D)

_PAGE_BYTES = 4096


@dataclass(eq=False)
class Allocation:
    address: int
    cpu: np.ndarray
    ddr: np.ndarray


class ContiguousMemory:
    def __init__(self, faults: Faults, first_address: int, capacity: int) -> None:
        self._first_address = first_address
        self.capacity = capacity
        self.blocks: dict[int, Allocation] = {}
        # Blocks that the kernel or the DMA may touch at any moment.
        self._pinned: set[Allocation] = set()
        self._faults = faults

    def allocate(self, size: int) -> Allocation:
        """The first gap that fits, so memory fragments as it does on a board."""
        address = self._first_address
        for start, block in sorted(self.blocks.items()):
            if address + size <= start:
                break
            address = start + -(-block.ddr.nbytes // _PAGE_BYTES) * _PAGE_BYTES
        full = address + size > self._first_address + self.capacity
        if self._faults.triggers(Injected.ALLOCATION) or full:
            raise RuntimeError("Allocate failed")
        words = -(-size // WORD_BYTES)
        block = Allocation(address, np.zeros(words, np.uint64), np.full(words, JUNK))
        self.blocks[address] = block
        return block

    def free(self, block: Allocation) -> None:
        if block in self._pinned:
            # This may run in a finalizer, so it is only recorded.
            self._faults.violation("freed a buffer while the kernel was running")
        del self.blocks[block.address]

    def synchronise(self, block: Allocation, offset: int, size: int, *, to_ddr: bool) -> None:
        if self._faults.triggers(Injected.COPY_INTERRUPT):
            raise KeyboardInterrupt
        if self.blocks.get(block.address) is not block:
            raise self._faults.violation("used a buffer that it had freed")
        if block in self._pinned:
            raise self._faults.violation("touched a buffer that the running kernel uses")
        source, target = (block.cpu, block.ddr) if to_ddr else (block.ddr, block.cpu)
        part = slice(offset, offset + size)
        target.view(np.uint8)[part] = source.view(np.uint8)[part]

    def window(self, address: int, words: int) -> np.ndarray:
        """The DDR copy of a buffer, as the kernel or the DMA sees it. Pins it until `unpin`."""
        for block in list(self.blocks.values()):
            first, misaligned = divmod(address - block.address, WORD_BYTES)
            if 0 <= first < block.ddr.size and first + words <= block.ddr.size and not misaligned:
                self._pinned.add(block)
                return block.ddr[first : first + words]
        raise self._faults.violation(f"gave the fabric {words} words at {address:#x}, in no buffer")

    def unpin(self) -> None:
        self._pinned.clear()
