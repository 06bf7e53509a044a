"""Arranging an array's axes as a network's input has them, whatever its values."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from pynq_snn.errors import DataError, warn

Channels = Literal["first", "last"]
Shape = tuple[int, ...]

_PIECE_VALUES = 1 << 18
_COLOURS = 3
_COLOURS_AND_ALPHA = 4


def as_numbers(data: object, what: str = "the data") -> NDArray[Any]:
    """Return an array, a nested list or a tensor as an array of real numbers."""
    if hasattr(data, "detach"):  # a PyTorch tensor, which may track gradients or be on a GPU
        tensor = data.detach().cpu()
        data = tensor.float() if "bfloat" in str(tensor.dtype) else tensor
    elif isinstance(data, list | tuple) and data and hasattr(data[0], "detach"):
        data = [as_numbers(item, what) for item in data]
    if np.ma.is_masked(data):
        raise DataError(f"{what} has masked values. Fill them in first")
    try:
        array = np.asarray(data)
        if array.dtype.kind == "O":  # as a table with columns of several types gives
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError, RuntimeError) as error:
        raise DataError(f"{what} is not an array of numbers: {error}") from error
    if array.dtype.kind not in "buif":
        raise DataError(f"{what} must hold real numbers, not {array.dtype}")
    return array


def pieces(array: NDArray[Any]) -> Iterator[slice]:
    """Split the first axis so that temporary copies stay small."""
    rows = max(1, _PIECE_VALUES // max(1, math.prod(array.shape[1:])))
    for start in range(0, len(array), rows):
        yield slice(start, start + rows)


def arrange(
    data: object, shape: Shape, *, series: bool = False, channels: Channels | None = None
) -> NDArray[Any]:
    """Return the data as (samples, *shape), or (samples, steps, *shape) for a series.

    The result has its channels first, keeps its type, and is a view wherever it can be.
    `channels` settles their place where shapes cannot: in flat rows, or for a flat input.
    """
    if channels not in (None, "first", "last"):
        raise DataError(f"channels must be 'first' or 'last', not {channels!r}")
    array, shape = as_numbers(data), tuple(shape)
    if array.size == 0:
        raise DataError(f"the data is empty: its shape is {array.shape}")
    leading = 2 if series else 1
    # One sample has no batch axis. That reading wins only if it is exact or the only one.
    readings = [(array, False), (array[np.newaxis], True)]
    if array.shape[leading - 1 :] == shape:
        readings.reverse()
    for batch, alone in readings:
        if batch.ndim < leading:
            continue
        if len(shape) == 1:
            arranged = _as_vectors(batch, leading, shape[0], channels, alone)
        else:
            arranged = _as_maps(batch, leading, shape, channels)
        if arranged is not None:
            return arranged
    wanted = ", ".join(["samples", *["steps"] * series, *map(str, shape)])
    raise DataError(
        f"the data has shape {array.shape}, but the network takes ({wanted}): "
        f"{math.prod(shape):,} values for each {'step' if series else 'sample'}"
    )


def squeezed(shape: Shape) -> Shape:
    """Drop the axes of length 1."""
    return tuple(length for length in shape if length != 1)


def _as_maps(
    batch: NDArray[Any], leading: int, shape: Shape, channels: Channels | None
) -> NDArray[Any] | None:
    front, given = batch.shape[:leading], squeezed(batch.shape[leading:])
    depth, *plane = shape
    depths = [depth]
    if leading == 1 and depth in (1, _COLOURS) and min(plane) > 1:
        depths += [1, _COLOURS, _COLOURS_AND_ALPHA]
    for found in depths:
        flat = given == (found * math.prod(plane),) and found in (depth, 1)
        first = given == squeezed((found, *plane))
        last = given == squeezed((*plane, found))
        if first and last and batch.shape[leading:] == (*plane, found) != (found, *plane):
            first = False  # only the axes of length 1 tell the two apart
        if (last and not first) or ((last or flat) and channels == "last"):
            maps = np.moveaxis(batch.reshape(*front, *plane, found), -1, leading)
        elif first or flat:
            maps = batch.reshape(*front, found, *plane)
        else:
            continue
        return maps if found == depth else _with_depth(maps, depth)
    return None


def _as_vectors(
    batch: NDArray[Any], leading: int, size: int, channels: Channels | None, alone: bool
) -> NDArray[Any] | None:
    front, given = batch.shape[:leading], squeezed(batch.shape[leading:])
    is_stack = len(given) == 3
    last = is_stack and given[-1] <= _COLOURS_AND_ALPHA < given[0]
    if alone and len(given) > 1:
        # Without this, two rows of 392 values would pass for one sample of 784.
        plane = given[:-1] if last else given[-2:]
        if plane[0] != plane[1] or (is_stack and not last and given[0] > _COLOURS):
            return None
    maps = batch.reshape(*front, *given)
    if math.prod(given) == size:
        if last and channels is None:
            warn(
                "the network's input is flat, so the data's channels were put first. If it was "
                "trained on rows with interleaved channels, flatten the data so, "
                "or pass --channels last"
            )
        if last and channels != "last":
            maps = np.moveaxis(maps, -1, leading)
        elif is_stack and not last and channels == "last":
            maps = np.moveaxis(maps, leading, -1)
        return maps.reshape(*front, size)
    if is_stack and leading == 1 and not (alone and not last):
        maps = np.moveaxis(maps, -1, 1) if last else maps
        if maps.shape[1] in (_COLOURS, _COLOURS_AND_ALPHA) and maps[0, 0].size == size:
            return _with_depth(maps, 1).reshape(*front, size)
    return None


def _with_depth(maps: NDArray[Any], depth: int) -> NDArray[Any]:
    """Turn grey into RGB, or take grey or RGB back out of the form in which it was saved."""
    if maps.shape[1] == _COLOURS_AND_ALPHA:
        alpha = maps[:, -1]
        if not alpha.min() == alpha.max() > 0:
            raise DataError(
                f"the data has 4 channels and the network {depth}, and the fourth is not an "
                "opaque alpha channel. Blend the images with a background first"
            )
        maps = maps[:, :_COLOURS]
    if depth == 1:
        for piece in pieces(maps):
            if not np.array_equal(maps[piece, 1:], maps[piece, :-1], equal_nan=True):
                raise DataError(
                    "the data is in colour, but the network takes one channel. "
                    "Convert it to grey; for image files, pass --grey"
                )
        return maps[:, :1]
    return np.broadcast_to(maps, (len(maps), depth, *maps.shape[2:]))


def samples_first(data: object, shape: Shape | None, series: bool) -> NDArray[Any]:
    """(samples, steps, inputs...) from (steps, samples, inputs...), as frameworks hold a series."""
    if not series:
        raise DataError("--time-first is for a series, which needs --encoding spikes")
    array = as_numbers(data)
    is_batch = array.ndim > 2 and (shape is None or math.prod(array.shape[2:]) == math.prod(shape))
    return array.swapaxes(0, 1) if is_batch else array
