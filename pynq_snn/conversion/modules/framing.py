"""Cuts an operation on whole tensors into one frame for each step of the first sample."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from pynq_snn.conversion.modules.frames import (
    CONSTANT,
    OTHER_SAMPLE,
    ROOT,
    Frame,
    Ids,
    Shadows,
    Tensor,
    groups,
)
from pynq_snn.conversion.nir.circuit import Floats, Shape


class Framing:
    """Each method registers the frames that `build` makes, and returns the result's ids."""

    def __init__(self, shadows: Shadows) -> None:
        self._shadows = shadows
        # The submodule that is running.
        self.place = ROOT

    def _elementwise(
        self, out: Tensor, operands: Sequence[Any], build: Callable[..., Frame]
    ) -> Ids:
        """`build` gets a frame, or else constants, for each operand. It runs for each step."""
        shadows = self._shadows
        tensors = [
            torch.as_tensor(each, dtype=None if torch.is_tensor(each) else torch.float64)
            for each in operands
        ]
        tensors = [each.expand(out.shape) for each in tensors]
        traced = {
            k: shadows.ids(each).ravel() for k, each in enumerate(tensors) if shadows.has(each)
        }
        is_other = np.logical_or.reduce([ids == OTHER_SAMPLE for ids in traced.values()])
        result = np.where(is_other, OTHER_SAMPLE, CONSTANT)
        ours = np.flatnonzero(np.logical_or.reduce([ids > 0 for ids in traced.values()]))
        keys = np.zeros(len(ours), np.int64)
        for ids in traced.values():
            keys = (keys << 31) + shadows.numbers(ids[ours]) + 1
        for positions in (ours[group] for group in groups(keys)):
            leading = next(ids for ids in traced.values() if ids[positions[0]] > 0)
            # In the order of the leading frame, and once, even if it was repeated over the steps.
            _, unique, inverse = np.unique(
                leading[positions], return_index=True, return_inverse=True
            )
            columns: list[Any] = [
                traced[k][positions]
                if k in traced and traced[k][positions].any()
                else _at(each, positions)
                for k, each in enumerate(tensors)
            ]
            if any(each.ndim and (each[unique][inverse] != each).any() for each in columns):
                unique = inverse = np.arange(len(positions))
            source = shadows.frame(shadows.numbers(leading[positions[:1]])[0])
            shape = source.shape if source.size == len(unique) else (len(unique),)
            parts = [
                shadows.parts(each[unique], shape, self.place)[0]
                if each.dtype == np.int64
                else each[unique]
                if each.ndim
                else each
                for each in columns
            ]
            result[positions] = shadows.register(build(*parts))[inverse]
        return result.reshape(out.shape)

    def _by_row(self, out: Tensor, x: Tensor, build: Callable[[Frame], Frame]) -> Ids:
        """For an operation that treats each index of the first axis alone."""
        shadow = self._shadows.of(x)
        result = np.empty(out.shape, np.int64)
        for row, ids in enumerate(shadow.numpy()):
            if ids.max() > 0:
                frame = self._shadows.gather(ids.astype(np.int64), x[row], ids.shape, self.place)
                result[row] = self._shadows.register(build(frame)).reshape(out.shape[1:])
            else:
                result[row] = ids.min()
        return result

    def _reduced(
        self, out: Tensor, x: Tensor, axes: Any, build: Callable[[Ids, Tensor, Shape], Frame]
    ) -> Ids:
        """`build` gets the ids and values with a row for each result, and the results' shape."""
        axes = range(x.ndim) if axes in (None, []) else np.atleast_1d(axes).tolist()
        moved = tuple(axes), tuple(range(-len(axes), 0))
        values = x.movedim(*moved).reshape(out.numel(), -1)
        ids = self._shadows.of(x).movedim(*moved).reshape(values.shape).numpy().astype(np.int64)
        result, highest = ids.min(axis=1), ids.max(axis=1)
        ours = np.flatnonzero(highest > 0)
        numbers = self._shadows.numbers(highest[ours])
        for group in groups(numbers):
            rows, source = ours[group], self._shadows.frame(numbers[group[0]])
            shape = source.shape if source.size == len(rows) else (len(rows),)
            result[rows] = self._shadows.register(build(ids[rows], values[rows], shape))
        return result.reshape(out.shape)


def as_floats(tensor: Tensor) -> Floats:
    return tensor.detach().double().numpy()


def _at(constant: Tensor, positions: Ids) -> Floats:
    if not any(constant.stride()):
        return as_floats(constant[(0,) * constant.ndim])
    return constant.detach().numpy().flat[positions].astype(np.float64)
