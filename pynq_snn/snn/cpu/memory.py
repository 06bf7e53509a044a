"""Describes the C engine's structures as plain Python, and builds them through cffi.

A description is a dict for a struct, a list for an array of structs, an array for constant data
that all workers share, and a `Scratch` for memory that each worker has to itself.
"""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from pynq_snn.snn.cpu.extension import extension

Struct = dict[str, Any]

_CACHE_LINE = 64


@dataclass(frozen=True)
class Scratch:
    """Memory that the engine writes before it reads, unless it is `zeroed`."""

    bytes: int
    # How many of the first bytes are state, which a stream keeps between calls.
    kept: int = 0
    # Scratch areas with one name are never in use at the same time, and so share their memory.
    shared_as: str | None = None
    zeroed: bool = False


def state(size: int) -> Scratch:
    return Scratch(size, kept=size)


def allocate(size: int) -> Any:
    ffi, lib = extension().ffi, extension().lib
    # Whole lines, so that no two threads write to one.
    size = max(1, -(-size // _CACHE_LINE)) * _CACHE_LINE
    pointer = size <= sys.maxsize and lib.snn_allocate(size)
    if not pointer:
        raise MemoryError
    return ffi.gc(pointer, lib.snn_free)


def aligned(array: np.ndarray) -> np.ndarray:
    """A copy that starts on a cache line."""
    memory = extension().ffi.buffer(allocate(array.nbytes), array.nbytes)
    copy = np.frombuffer(memory, dtype=array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


class Worker:
    """A `struct snn_worker`, with all the memory that it points to."""

    def __init__(self, description: Struct) -> None:
        self._ffi = ffi = extension().ffi
        self._owned: list[Any] = [description]
        self._regions: list[tuple[Any, int]] = []
        sizes: dict[str, int] = {}
        _find_shared(description, sizes)
        self._shared = {name: allocate(size) for name, size in sizes.items()}
        self.pointer = self._pointer(ffi.typeof("struct snn_worker *"), [description])
        regions = ffi.new("struct snn_region[]", self._regions)
        self._owned.append(regions)
        self.pointer.regions, self.pointer.region_count = regions, len(regions)
        self.state_bytes = sum(size for _, size in self._regions)

    def _value(self, ctype: Any, description: Any) -> Any:
        if ctype.kind == "struct":
            types = dict(ctype.fields)
            return {
                name: self._value(types[name].type, value)
                for name, value in description.items()
                if value is not None
            }
        return self._pointer(ctype, description) if ctype.kind == "pointer" else description

    def _pointer(self, ctype: Any, description: Scratch | np.ndarray | list[Struct]) -> Any:
        ffi = self._ffi
        if isinstance(description, np.ndarray):
            memory = ffi.from_buffer(description)
        elif isinstance(description, Scratch):
            name = description.shared_as
            memory = self._shared[name] if name else allocate(description.bytes)
            if description.zeroed:
                np.frombuffer(ffi.buffer(memory, description.bytes), np.uint8).fill(0)
            if description.kept:
                self._regions.append((memory, description.kept))
        else:
            size = len(description) * ffi.sizeof(ctype.item)
            memory = allocate(size)
            ffi.memmove(memory, bytes(size), size)
            for place, item in enumerate(description):
                ffi.cast(ctype, memory)[place] = self._value(ctype.item, item)
        self._owned.append(memory)
        return ffi.cast(ctype, memory)


def _find_shared(description: Any, sizes: dict[str, int]) -> None:
    if isinstance(description, Scratch) and description.shared_as:
        sizes[description.shared_as] = max(sizes.get(description.shared_as, 0), description.bytes)
    elif isinstance(description, dict | list):
        for item in description.values() if isinstance(description, dict) else description:
            _find_shared(item, sizes)
