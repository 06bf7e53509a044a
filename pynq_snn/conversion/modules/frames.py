"""Where every number in a running module comes from.

A frame is the values that one operation gives for the first sample in one step. Each of its values
has an id, and each tensor has a shadow that holds the ids of its values. Views share a shadow as
they share memory, so it does not matter how a module lays out its steps and samples.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import torch
from numpy.typing import NDArray
from torch.utils.weak import WeakIdKeyDictionary

from pynq_snn.conversion.nir.circuit import CircuitNode, Shape
from pynq_snn.errors import ConversionError

Ids = NDArray[np.int64]
Tensor = Any
Kind = Literal[
    "input", "spikes", "membrane",  # sources
    "scale", "add", "select", "dense", "convolution", "late",  # linear
    "max_pool", "relu", "product", "largest", "squash",
]  # fmt: skip

# Ids from 1 are the first sample's values. Those below OTHER_SAMPLE stand for a fault.
CONSTANT = 0
OTHER_SAMPLE = -1
# Stands in where no submodule did the work.
ROOT = CircuitNode("forward", "the module's own code", noun="method")


class LayoutError(ConversionError):
    """The module ran, but did not take the input's axes for what they were meant to be."""


@dataclass(eq=False)
class Frame:
    kind: Kind
    shape: Shape
    operands: tuple[Frame, ...] = ()
    # What the kind needs: weights, a window, or a source's population.
    data: tuple[Any, ...] = ()
    # The submodule that computed it.
    place: CircuitNode = ROOT
    # The first and the last step that it depends on. Held input belongs to no step.
    span: tuple[int, int] | None = None
    # The last population that it depends on, in the order in which they first ran, from 1.
    depth: int = 0

    def __post_init__(self) -> None:
        self.shape = tuple(map(int, self.shape))
        if spans := [each.span for each in self.operands if each.span]:
            self.span = min(first for first, _ in spans), max(last for _, last in spans)
        self.depth = max([self.depth, *(each.depth for each in self.operands)])

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Shadows:
    def __init__(self) -> None:
        self._storages = WeakIdKeyDictionary()
        self._frames: list[Frame] = []
        self._starts = np.ones(1, np.int64)
        self._faults: list[ConversionError] = []

    def has(self, tensor: Any) -> bool:
        is_dense = isinstance(tensor, torch.Tensor) and not tensor.is_sparse
        return is_dense and tensor.untyped_storage() in self._storages

    def of(self, tensor: Tensor) -> Tensor:
        """The shadow, in float64, which every operation that moves values accepts."""
        if not self.has(tensor):
            return torch.zeros((), dtype=torch.float64).expand(tensor.shape)
        shadow = self._storages[tensor.untyped_storage()]
        return shadow.as_strided(tensor.shape, tensor.stride(), tensor.storage_offset())

    def ids(self, tensor: Tensor) -> Ids:
        return self.of(tensor).numpy().astype(np.int64)

    def write(self, tensor: Tensor, ids: Any) -> None:
        storage = tensor.untyped_storage()
        if storage not in self._storages:
            size = storage.nbytes() // tensor.element_size()
            self._storages[storage] = torch.zeros(size, dtype=torch.float64)
        self.of(tensor).numpy()[...] = ids

    def write_first_sample(self, tensor: Tensor, frame: Frame) -> None:
        self.write(tensor, OTHER_SAMPLE)
        self.write(tensor[0], self.register(frame).reshape(tensor.shape[1:]))

    def register(self, frame: Frame) -> Ids:
        """New ids for the frame's values."""
        count = len(self._frames)
        if count + 1 == len(self._starts):
            self._starts = np.resize(self._starts, 2 * count + 2)
        start = self._starts[count]
        self._frames.append(frame)
        self._starts[count + 1] = start + frame.size
        return np.arange(start, start + frame.size)

    def numbers(self, ids: Ids) -> Ids:
        """The number of each id's frame, or -1."""
        return np.searchsorted(self._starts[: len(self._frames)], ids, side="right") - 1

    def frame(self, number: int) -> Frame:
        return self._frames[number]

    def fault(self, error: ConversionError) -> int:
        """An id for values that cannot be imported. The error is raised only if they are used."""
        self._faults.append(error)
        return OTHER_SAMPLE - len(self._faults)

    def check(self, ids: Ids) -> None:
        if (lowest := int(ids.min(initial=0))) < OTHER_SAMPLE:
            raise self._faults[OTHER_SAMPLE - lowest - 1]

    def gather(self, ids: Ids, values: Tensor, shape: Shape, place: CircuitNode) -> Frame:
        """A frame of this shape, where each value is the sum of one row of these ids."""
        parts = self.parts(ids, shape, place)
        total = parts[0] if len(parts) == 1 else Frame("add", shape, tuple(parts), place=place)
        constant = ids.reshape(math.prod(shape), -1) == CONSTANT
        if constant.any():
            offset = (values.detach().double().numpy().reshape(constant.shape) * constant).sum(1)
            if offset.any():
                return Frame("scale", shape, (total,), (np.ones(()), offset), place)
        return total

    def parts(self, ids: Ids, shape: Shape, place: CircuitNode) -> list[Frame]:
        """What each frame gives to `gather`."""
        self.check(ids)
        if ids.min() == OTHER_SAMPLE:
            raise LayoutError(f"{place} mixes the samples of a batch")
        flat, size = ids.ravel(), math.prod(shape)
        first = int(self.numbers(flat[:1])[0])
        is_one = first >= 0 and flat.size == size == self._frames[first].size
        if is_one and (flat == np.arange(size) + self._starts[first]).all():
            return [self._frames[first]]
        numbers, parts = self.numbers(flat), []
        for positions in groups(numbers):
            if (number := numbers[positions[0]]) >= 0:
                source = self._frames[number]
                rows, columns = (
                    positions // (flat.size // size),
                    flat[positions] - self._starts[number],
                )
                is_whole = len(rows) == size == source.size and (rows == columns).all()
                select = Frame("select", shape, (source,), (rows, columns, source.shape), place)
                parts.append(source if is_whole and (np.diff(rows) > 0).all() else select)
        return parts


def groups(keys: Ids) -> list[Ids]:
    """The positions that hold each key."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if keys.size else []
