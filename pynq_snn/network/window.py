"""The sliding window of a convolution or a pool."""

from dataclasses import dataclass

from pynq_snn.common.fields import Fields

_MAX_EXTENT = 1 << 15


@dataclass(frozen=True)
class Window:
    """The sliding window of a convolution or a pool. A one-dimensional window has one row.

    Output (y, x) sees the cells (y × stride - top + ky × dilation, and likewise for x).

    Attributes:
        kernel: Its (rows, columns).
        stride: The (rows, columns) from one window to the next.
        padding: The empty cells at the (top, left, bottom, right).
        dilation: The (rows, columns) from one tap of the kernel to the next.
    """

    kernel: tuple[int, int]
    stride: tuple[int, int] = (1, 1)
    padding: tuple[int, int, int, int] = (0, 0, 0, 0)
    dilation: tuple[int, int] = (1, 1)

    def __post_init__(self) -> None:
        fields = Fields(self, "window")
        for name in ("kernel", "stride", "dilation"):
            fields.wholes(name, 2, 1, _MAX_EXTENT)
        fields.wholes("padding", 4, 0, _MAX_EXTENT)

    def output_size(self, height: int, width: int) -> tuple[int, int]:
        """The output's height and width. Cells that no whole window reaches are dropped."""
        return self._outputs(0, height), self._outputs(1, width)

    def _outputs(self, axis: int, length: int) -> int:
        padded = length + self.padding[axis] + self.padding[axis + 2]
        span = (self.kernel[axis] - 1) * self.dilation[axis] + 1
        return max(0, (padded - span) // self.stride[axis] + 1)

    def overlap(self, axis: int, tap: int, length: int) -> tuple[slice, slice]:
        """Along an axis, the source cells that a kernel tap reads, and the outputs they reach."""
        stride = self.stride[axis]
        offset = tap * self.dilation[axis] - self.padding[axis]
        first = max(0, -(offset // stride))
        stop = min(self._outputs(axis, length), (length - 1 - offset) // stride + 1)
        if stop <= first:
            return slice(0, 0), slice(0, 0)
        cells = slice(first * stride + offset, (stop - 1) * stride + offset + 1, stride)
        return cells, slice(first, stop)

    def taps(self, height: int, width: int) -> list["Tap"]:
        """Every kernel position that meets the map."""
        rows = [self.overlap(0, ky, height) for ky in range(self.kernel[0])]
        columns = [self.overlap(1, kx, width) for kx in range(self.kernel[1])]
        return [
            Tap(ky, kx, (..., row_cells, column_cells), (..., row_outputs, column_outputs))
            for ky, (row_cells, row_outputs) in enumerate(rows)
            if row_outputs.stop
            for kx, (column_cells, column_outputs) in enumerate(columns)
            if column_outputs.stop
        ]


@dataclass(frozen=True)
class Tap:
    """A kernel position, with indices into any array whose last axes are rows and columns."""

    ky: int
    kx: int
    cells: tuple
    outputs: tuple
