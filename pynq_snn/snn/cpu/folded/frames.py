"""Where a node's counts lie in a frame, and where a link's windows lie in them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pynq_snn.network import Window

# As in native/folded/engine.h.
BLOCK = 16
CELL_GROUP = 8
RUN = 64


def round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple


def distinct_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that differ, in the order of their first use, and which of them each row is."""
    numbers: dict[bytes, int] = {}
    row_of = [numbers.setdefault(row.tobytes(), len(numbers)) for row in table]
    rows = np.frombuffer(b"".join(numbers), dtype=table.dtype)
    return rows.reshape(-1, *table.shape[1:]), np.array(row_of, dtype=np.uint32)


@dataclass(frozen=True)
class CountLayout:
    """One step of one sample's counts, channels last. A cell has `depth` slots."""

    channels: int
    height: int
    width: int
    depth: int

    @property
    def cells(self) -> int:
        return self.height * self.width

    @property
    def slots(self) -> int:
        return round_up(self.cells * self.depth, BLOCK)

    @cached_property
    def slot_of(self) -> np.ndarray:
        """For neurons in their usual order: channels first."""
        cells = np.arange(self.cells, dtype=np.uint32) * np.uint32(self.depth)
        return (np.arange(self.channels, dtype=np.uint32)[:, None] + cells).reshape(-1)

    def flattened(self) -> "CountLayout":
        """The same slots as one cell, which is how a dense projection reads them."""
        return CountLayout(self.slots, 1, 1, self.slots)


@dataclass(frozen=True)
class Windows:
    """A window's positions over a source frame, once that has the border of zeros it needs."""

    window: Window
    source: CountLayout
    target: CountLayout

    def span(self, axis: int) -> int:
        return (self.window.kernel[axis] - 1) * self.window.dilation[axis] + 1

    @cached_property
    def padded_size(self) -> tuple[int, int]:
        def length(axis: int, sources: int, targets: int) -> int:
            reached = (targets - 1) * self.window.stride[axis] + self.span(axis)
            return max(self.window.padding[axis] + sources, reached)

        source, target = self.source, self.target
        return length(0, source.height, target.height), length(1, source.width, target.width)

    @property
    def has_border(self) -> bool:
        return math.prod(self.padded_size) > self.source.cells

    @property
    def row_pitch(self) -> int:
        return self.padded_size[1] * self.source.depth

    @property
    def frame_pitch(self) -> int:
        return round_up(self.padded_size[0] * self.row_pitch, BLOCK)

    @property
    def corner(self) -> int:
        top, left = self.window.padding[:2]
        return top * self.row_pitch + left * self.source.depth

    def origins(self, batch: int) -> np.ndarray:
        """The first slot of each cell's window, through a batch and a group of cells more."""
        sample, y, x = np.ogrid[:batch, : self.target.height, : self.target.width]
        rows, columns = self.window.stride
        slots = (
            sample * self.frame_pitch + y * rows * self.row_pitch + x * columns * self.source.depth
        )
        return np.pad(slots.reshape(-1), (0, CELL_GROUP), mode="edge").astype(np.uint32)

    def tap_offsets(self) -> np.ndarray:
        """(kernel rows, kernel columns): each tap's first slot within a window."""
        ky, kx = np.ogrid[: self.window.kernel[0], : self.window.kernel[1]]
        rows, columns = self.window.dilation
        return (ky * rows * self.row_pitch + kx * columns * self.source.depth).astype(np.uint32)

    def spans(self) -> np.ndarray:
        """uint32 (cells, spans, 3): the `struct snn_span` of each window, in the unpadded frame."""
        window, source = self.window, self.source
        kernel_rows, kernel_columns = window.kernel
        run = kernel_columns if window.dilation[1] == 1 else 1
        y, x, ky, kx = np.ogrid[
            : self.target.height, : self.target.width, :kernel_rows, :kernel_columns:run
        ]
        row = y * window.stride[0] + ky * window.dilation[0] - window.padding[0]
        left = x * window.stride[1] + kx * window.dilation[1] - window.padding[1]
        on_map = (row >= 0) & (row < source.height)
        start, stop = (
            (row * source.width + column.clip(0, source.width)) * on_map * (source.depth // BLOCK)
            for column in (left, left + run)
        )
        to_row = (ky * kernel_columns + kx - row * source.width - left) * source.depth % (1 << 16)
        fields = [field.astype(np.uint32) for field in (start, stop, to_row)]
        return np.stack([*fields[:2], fields[2] << 16], axis=-1)
