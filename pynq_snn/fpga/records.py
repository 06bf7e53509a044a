"""Bit fields that Python packs and C++ unpacks, from one definition."""

from collections.abc import Mapping
from enum import Enum

import numpy as np

from pynq_snn.errors import BackendError


class Record:
    """Named unsigned fields of at most 32 bits, laid out so that none straddles a 64-bit word."""

    def __init__(self, name: str, /, **widths: int) -> None:
        self.name = name
        self.widths = widths
        self._places: dict[str, tuple[int, int]] = {}
        used: list[int] = []
        for field, width in widths.items():
            word = next((w for w, bits in enumerate(used) if bits + width <= 64), len(used))
            if word == len(used):
                used.append(0)
            self._places[field] = (word, used[word])
            used[word] += width
        self.words = len(used)

    def pack(self, **values: int) -> list[int]:
        """The record's words. Fields that are left out are 0."""
        words = [0] * self.words
        for field, value in values.items():
            if not 0 <= value < 1 << self.widths[field]:
                raise BackendError(
                    f"the overlay cannot hold this network: its {self.name.lower()} field "
                    f"{field!r} would be {value:,}, beyond {self.widths[field]} bits; "
                    "use the cpu backend"
                )
            word, shift = self._places[field]
            words[word] |= int(value) << shift
        return words

    def pack_arrays(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """Many records, with their words on a new last axis. Negative values wrap."""
        shape = np.broadcast_shapes(*(array.shape for array in values.values()))
        words = np.zeros((*shape, self.words), dtype=np.uint64)
        for field, array in values.items():
            word, shift = self._places[field]
            bits = array.astype(np.int64) & np.int64((1 << self.widths[field]) - 1)
            words[..., word] |= bits.astype(np.uint64) << np.uint64(shift)
        return words

    def declaration(self) -> str:
        """A C++ struct, its size in words, and the functions that unpack and pack it."""
        name = self.name
        lines = [f"constexpr int k{name}Words = {self.words};", f"struct {name} {{"]
        lines += [f"  uint32_t {field};" for field in self.widths]
        lines += ["};", f"inline void unpack(const uint64_t words[{self.words}], {name}& to) {{"]
        lines += ["#pragma HLS INLINE"]
        for field, (word, shift) in self._places.items():
            mask = (1 << self.widths[field]) - 1
            lines.append(f"  to.{field} = uint32_t(words[{word}] >> {shift}) & {mask:#x}u;")
        lines += ["}", f"inline void pack(const {name}& from, uint64_t words[{self.words}]) {{"]
        lines += ["#pragma HLS INLINE"]
        lines += [f"  words[{word}] = 0;" for word in range(self.words)]
        for field, (word, shift) in self._places.items():
            mask = (1 << self.widths[field]) - 1
            lines.append(f"  words[{word}] |= uint64_t(from.{field} & {mask:#x}u) << {shift};")
        return "\n".join([*lines, "}"])


def constant_name(name: str) -> str:
    return "k" + name.title().replace("_", "")


def declare_constants(**values: int) -> str:
    return "\n".join(
        f"constexpr uint32_t {constant_name(name)} = {value}u;" for name, value in values.items()
    )


def declare_enum(members: type[Enum]) -> str:
    """`Fault.SHORT_STREAM` becomes `kFaultShortStream`."""
    return declare_constants(**{f"{members.__name__}_{m.name}": m.value for m in members})
