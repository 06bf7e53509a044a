"""Contiguous memory that the fabric can reach."""

import traceback
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from pynq_snn.common.extras import require
from pynq_snn.errors import HardwareError
from pynq_snn.fpga.interface import WORD_BYTES
from pynq_snn.fpga.workload import Sizes, Words

# Enough for the tables and commands of a few networks, which then swap without a copy.
_MAX_CONSTANTS = 12
# No image has more. pynq 3.0 would wrap a size beyond 32 bits, and allocate too little.
_MAX_BYTES = 1 << 30

_P = ParamSpec("_P")
_Result = TypeVar("_Result")


class OutOfBoardMemory(HardwareError):
    """The operating system has no contiguous block of the size asked for."""


def _leaves_no_view(method: Callable[_P, _Result]) -> Callable[_P, _Result]:
    """Keeps views of a buffer out of tracebacks, which a notebook holds on to after Ctrl-C.

    A view keeps XRT's buffer object alive. If that outlives `freebuffer`, it unmaps the address a
    second time, when another buffer may lie there.
    """

    @wraps(method)
    def guarded(*arguments: _P.args, **keywords: _P.kwargs) -> _Result:
        try:
            return method(*arguments, **keywords)
        except BaseException as error:
            traceback.clear_frames(error.__traceback__)
            raise

    return guarded


class BoardBuffer:
    """64-bit words from `pynq.allocate`, reached only by copying in and out.

    No view of the mapping leaves this class: pynq unmaps it on `free`, whatever still points at it.
    """

    def __init__(self, device: Any, words: int) -> None:
        self.words = max(int(words), 1)
        try:
            if self.words * WORD_BYTES > _MAX_BYTES:
                raise MemoryError("more than a board has")
            self._array = require("pynq").allocate((self.words,), "<u8", target=device)
        except (RuntimeError, MemoryError, OverflowError, OSError) as error:
            raise OutOfBoardMemory(
                f"the board cannot allocate {self.words * WORD_BYTES:,} bytes of contiguous memory "
                f"({error}). Close other programs that use the FPGA (see CmaFree in "
                "/proc/meminfo), run or record fewer steps at once, or use the cpu backend"
            ) from None
        self.address = int(self._array.device_address)

    @_leaves_no_view
    def write(self, offset: int, words: Words) -> None:
        """Copy `words` in, and push them past the processor's caches."""
        if words.size:
            part = self._part(offset, words.size)
            np.asarray(part)[:] = words.reshape(-1)
            part.flush()

    @_leaves_no_view
    def read(self, offset: int, count: int) -> Words:
        """A copy of what the kernel wrote."""
        if not count:
            return np.zeros(0, np.uint64)
        part = self._part(offset, count)
        part.invalidate()
        return np.array(part, np.uint64)

    def free(self) -> None:
        array, self._array = self._array, None
        if array is not None:
            array.freebuffer()

    def _part(self, offset: int, count: int) -> Any:
        if self._array is None or offset < 0 or offset + count > self.words:
            raise HardwareError(f"words {offset} to {offset + count} lie outside a live buffer")
        return self._array[offset : offset + count]


class BufferPool:
    """A board's buffers, which all networks share. Change it only while the kernel is idle."""

    def __init__(self, device: Any) -> None:
        self._device = device
        self._scratch: dict[str, BoardBuffer] = {}
        # By the array's id, least recently used first. Holding the array keeps its id unique.
        self._constants: dict[int, tuple[Words, BoardBuffer]] = {}

    def __getitem__(self, name: str) -> BoardBuffer:
        return self._scratch[name]

    @property
    def empty(self) -> bool:
        return not self._scratch and not self._constants

    def reserve(self, sizes: Sizes, *, spare_inputs: bool) -> None:
        """Have "inputs", "work" and "results", and for overlapping batches "spare"."""
        wanted = {"work": sizes.work, "results": sizes.results, "inputs": sizes.inputs}
        if spare_inputs:
            wanted["spare"] = sizes.inputs
        for name, words in wanted.items():
            if name in self._scratch and self._scratch[name].words < words:
                self._scratch.pop(name).free()
        for name, words in wanted.items():
            if name not in self._scratch:
                self._scratch[name] = BoardBuffer(self._device, words)

    def constant(self, words: Words) -> BoardBuffer:
        """A buffer that holds an array which never changes."""
        entry = self._constants.pop(id(words), None)
        if entry is None:
            if len(self._constants) >= _MAX_CONSTANTS:
                self._constants.pop(next(iter(self._constants)))[1].free()
            entry = words, BoardBuffer(self._device, words.size)
            entry[1].write(0, words)
        self._constants[id(words)] = entry
        return entry[1]

    def free(self) -> None:
        while self._scratch:
            self._scratch.popitem()[1].free()
        while self._constants:
            self._constants.popitem()[1][1].free()
