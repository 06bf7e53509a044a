"""ONNX tensors, as linear sums whose neurons are laid out along the tensor's axes.

Each element of a tensor holds the number of a neuron. Transposing, reshaping and concatenating
only move those numbers, and the next operator with weights finds out where they went.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common.fields import Shape, map_shape
from pynq_snn.conversion.ann.onnx.builder import LayerBuilder, LinearSum, same_per_channel
from pynq_snn.conversion.ann.onnx.refusal import MisreadInputError, UnsupportedError
from pynq_snn.conversion.linear_maps import Floats, LinearMap
from pynq_snn.network import Window

Index = NDArray[np.intp]

_MAX_MATRIX = 1 << 25


@dataclass(frozen=True, eq=False)
class Tensor:
    """`index` has the tensor's shape for one sample, and names each neuron of `parts` once."""

    parts: tuple[LinearSum, ...]
    index: Index

    @staticmethod
    def of(total: LinearSum, shape: Shape) -> "Tensor":
        return Tensor((total,), np.arange(total.size).reshape(shape))

    def spans(self) -> Iterator[tuple[LinearSum, slice]]:
        """Each part, with its neurons' numbers."""
        start = 0
        for part in self.parts:
            yield part, slice(start, start + part.size)
            start += part.size

    def by_neuron(self, values: Floats) -> Floats:
        """Values that broadcast to the tensor, flat and in the order of its neurons."""
        result = np.empty(self.index.size, values.dtype)
        result[self.index] = values
        return result


def channels_of(tensor: Tensor, order: Index) -> Index | None:
    """If each map of `order` is one whole channel of the tensor's parts, their numbers."""
    if any(part.shape[1:] != order.shape[1:] for part in tensor.parts):
        return None
    area = math.prod(order.shape[1:])
    channels = order[:, 0, 0] // area
    whole = order.reshape(-1, area) == channels[:, None] * area + np.arange(area)
    return channels if whole.all() else None


class TensorBuilder(LayerBuilder):
    """Linear operations on whole tensors.

    While `guessing` the input's layout, an operation that needs a dense matrix only to move
    neurons about raises MisreadInputError, and the tracer tries the next layout.
    """

    def __init__(self, input_shape: Shape, *, guessing: bool) -> None:
        super().__init__(input_shape)
        self.guessing = guessing

    def gathered(self, tensor: Tensor, order: Index) -> LinearSum:
        """One sum that has the named neurons, in a (channels, height, width) order."""
        if len(tensor.parts) == 1 and np.array_equal(order.ravel(), np.arange(tensor.index.size)):
            [part] = tensor.parts
            if part.shape == order.shape:
                return part
            if all(link.dense for link in part.links) and not part.pools:
                return replace(part, bias=part.bias.reshape(order.shape))
        channels = channels_of(tensor, order)
        if channels is not None:
            return self._with_channels(tensor, channels)
        matrix = self.empty_matrix(order.shape, tensor)
        matrix[np.arange(order.size), order.ravel()] = 1.0
        total = self.dense(tensor, matrix)
        return replace(total, bias=total.bias.reshape(order.shape))

    def empty_matrix(self, shape: Shape, tensor: Tensor) -> Floats:
        """Zeros for a dense map from the tensor: the last resort, for small tensors."""
        if self.guessing:
            raise MisreadInputError(shape)
        if math.prod(shape) * tensor.index.size > _MAX_MATRIX:
            raise UnsupportedError(
                "it treats the positions of a large feature map differently, or mixes them with "
                "its channels, which a shared kernel cannot do",
                "Move that step into the preprocessing, or after a pooling layer",
            )
        return np.zeros((math.prod(shape), tensor.index.size))

    def dense(self, tensor: Tensor, matrix: Floats) -> LinearSum:
        """The product of a matrix whose columns are in the order of the tensor's neurons."""
        return self.summed(
            [self.mapped(part, LinearMap(matrix[:, span])) for part, span in tensor.spans()]
        )

    def multiplied(self, tensor: Tensor, factors: Floats) -> Tensor:
        flat = tensor.by_neuron(factors)
        maps = [(part, flat[span].reshape(part.shape)) for part, span in tensor.spans()]
        if all(same_per_channel(values) for _, values in maps):
            return replace(tensor, parts=tuple(self.scaled(p, v[:, 0, 0]) for p, v in maps))
        matrix = self.empty_matrix(flat.shape, tensor)
        np.fill_diagonal(matrix, flat)
        return Tensor((self.dense(tensor, matrix),), tensor.index)

    def offset(self, tensor: Tensor, offsets: Floats) -> Tensor:
        flat = tensor.by_neuron(offsets)
        parts = [self.shifted(p, flat[span].reshape(p.shape)) for p, span in tensor.spans()]
        return replace(tensor, parts=tuple(parts))

    def added(self, first: Tensor, second: Tensor) -> Tensor:
        # The tensor that is most like one feature map sets the order of the sum's neurons.
        if _likeness(second) > _likeness(first):
            first, second = second, first
        planes = {part.shape[1:] for part in first.parts}
        shape = (-1, *(planes.pop() if len(planes) == 1 else (1, 1)))
        orders = [first.by_neuron(tensor.index).reshape(shape) for tensor in (first, second)]
        totals = [self.gathered(first, orders[0]), self.gathered(second, orders[1])]
        return Tensor((self.summed(totals),), first.index)

    def rearranged(self, tensor: Tensor, index: Index) -> Tensor:
        """The tensor under a new index, which may leave neurons out or repeat them."""
        used, ranks = np.unique(index, return_inverse=True)
        if used.size == index.size == tensor.index.size:
            return replace(tensor, index=index)
        if used.size == index.size and (total := self._cropped(tensor, used)) is not None:
            return Tensor((total,), ranks.reshape(index.shape))
        order = index.reshape(index.shape[1:] if index.ndim == 4 and len(index) == 1 else -1)
        total = self.gathered(tensor, order.reshape(map_shape(order.shape)))
        return Tensor.of(total, index.shape)

    def _cropped(self, tensor: Tensor, used: Index) -> LinearSum | None:
        """The used neurons, if they are some channels on an even grid of rows and columns."""
        plane = tensor.parts[0].shape[1:]
        if any(part.shape[1:] != plane for part in tensor.parts):
            return None
        shape = (tensor.index.size // math.prod(plane), *plane)
        channels, rows, columns = map(np.unique, np.unravel_index(used, shape))
        even = all(np.unique(np.diff(cells)).size <= 1 for cells in (rows, columns))
        if channels.size * rows.size * columns.size != used.size or not even:
            return None
        total = self.gathered(tensor, np.arange(tensor.index.size).reshape(shape)[channels])
        if (rows.size, columns.size) == plane:
            return total
        (height, down), (width, across) = _crop_axis(rows, plane[0]), _crop_axis(columns, plane[1])
        weights = np.zeros((channels.size, 1, height, width))
        weights[:, 0, rows[0], columns[0]] = 1.0
        window = Window((height, width), (down, across))
        return self.mapped(total, LinearMap(weights, window, channels.size))

    def _with_channels(self, tensor: Tensor, channels: Index) -> LinearSum:
        totals, start = [], 0
        for part in tensor.parts:
            picks = channels[:, None] == np.arange(start, start + part.shape[0])
            if picks.any():
                totals.append(self.mapped(part, LinearMap(picks[:, :, None, None] * 1.0)))
            start += part.shape[0]
        return self.summed(totals)


def _likeness(tensor: Tensor) -> tuple[int, int]:
    return math.prod(tensor.parts[0].shape[1:]), -len(tensor.parts)


def _crop_axis(cells: Index, length: int) -> tuple[int, int]:
    """The shortest kernel, and its stride, that stops at just these cells."""
    stride = int(cells[1] - cells[0]) if cells.size > 1 else length
    return max(int(cells[0]) + 1, length - cells.size * stride + 1), stride
