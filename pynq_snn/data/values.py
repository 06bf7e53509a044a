"""Turning samples into the integers that a network's input takes."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.data.axes import Channels, Shape, arrange, as_numbers, pieces
from pynq_snn.errors import DataError, warn
from pynq_snn.network import Input

NOT_PIXELS = "--pixel-max is for pixels, which this network or encoding does not take"

_FOR_REAL_VALUES = "For real values, convert the model with --input-range or --calibration"
_RAW = "Give raw pixels: the network applies its own mean and std"

_BYTE = np.dtype(np.uint8)
_BYTE_MAX = 255
_IMAGE_VALUES = 64  # a smaller input may well hold only 0 and 1 on a scale to 255
_ROUNDING = 1e-4  # how far float32 arithmetic may leave a value from the one that was meant
_OVERSHOOT = 500  # resampling may leave a value this fraction of the brightest below black
_DIM = 16  # fractions that stay below full scale / 16 are more likely on another scale


def fit(
    data: object,
    input: Input,
    *,
    series: bool,
    pixel_max: float | None = None,
    channels: Channels | None = None,
    columns: Sequence[str] | None = None,
) -> NDArray[Any]:
    """Return C-contiguous uint8 or int16 of shape (samples, size) or (samples, steps, size).

    Bytes that already fit are not copied. Without `pixel_max`, the scale of floating-point
    pixels is inferred from all the data, so fit a data set whole and split it afterwards.
    `columns` names the input's values in a warning.
    """
    if not series and pixel_max is None and channels is None:
        frame = as_frame(data, input)
        if frame is not None:
            return frame
    channels = channels or ("last" if input.channels_last else None)
    array = arrange(data, input.shape, series=series, channels=channels)
    if takes_pixels(input, series):
        whole = to_pixels(array, pixel_max, full_scale=input.full_scale, signed=input.signed)
    elif pixel_max is not None:
        raise DataError(NOT_PIXELS)
    elif input.kind == "real" and (not series or input.max_count == input.full_scale):
        whole = _quantised(array, input, columns)
    else:
        whole = _counts(array, input.max_count if series else input.full_scale, input.signed)
    return whole.reshape(*array.shape[: 1 + series], input.size)


def as_frame(data: object, input: Input) -> NDArray[Any] | None:
    """A short cut to what `fit` returns, for one sample that needs no error or warning."""
    if type(data) is not np.ndarray:
        return None
    is_interleaved = _frame_forms(input.shape, input.channels_last).get(data.shape)
    if is_interleaved is None:
        return None
    frame = data.reshape(-1, input.shape[0]).T if is_interleaved else data
    if input.kind != "real":
        fits = data.dtype == _BYTE and input.full_scale >= _BYTE_MAX
        return frame.ravel()[None] if fits else None
    if data.dtype.kind != "f":
        return None
    with np.errstate(all="ignore"):
        scaled = _scaled(frame.astype(np.float64).reshape(input.shape), input)
        fits = -input.full_scale * input.signed <= scaled.min() and scaled.max() <= input.full_scale
    return scaled.astype(_dtype(input.full_scale, input.signed)).ravel()[None] if fits else None


def takes_pixels(input: Input, series: bool) -> bool:
    """Whether data for this input is on a scale from black to white."""
    return input.kind == "pixels" and not series


@functools.lru_cache(maxsize=64)
def _frame_forms(shape: Shape, channels_last: bool) -> dict[Shape, bool]:
    """The usual shapes of one frame, and whether each has its channels interleaved."""
    size = math.prod(shape)
    side = math.isqrt(size)
    depth, *plane = shape if len(shape) == 3 else (1, side, side)
    if depth * math.prod(plane) != size:
        forms = {shape: False}
    elif depth == 1:
        forms = dict.fromkeys([(size,), (*plane,), (1, *plane), (*plane, 1)], False)
    elif depth not in plane and 1 not in plane:
        forms = {(size,): channels_last, shape: False, (*plane, depth): True}
    else:
        forms = {}
    return forms | {(1, *form): is_interleaved for form, is_interleaved in forms.items()}


def to_pixels(
    data: object, pixel_max: float | None = None, *, full_scale: int = 255, signed: bool = False
) -> NDArray[Any]:
    """Return whole pixels up to `full_scale`, in the data's shape. `pixel_max` stands for white."""
    array = np.atleast_1d(as_numbers(data))
    low, high = _extremes(array)
    if pixel_max is None:
        # Standardised digits span -0.42 to 2.8, which would round to pixels from 0 to 3.
        if not signed and low < -max(high, 1) / _OVERSHOOT:
            raise DataError(f"the data spans {low:g} to {high:g}, but pixels start at 0. {_RAW}")
        pixel_max = _guess_white(array, max(high, -low), full_scale)
    elif not 0 < pixel_max < math.inf:
        raise DataError(f"--pixel-max must be a positive number, not {pixel_max}")
    gain, lowest = full_scale / pixel_max, -full_scale * signed
    if low * gain < lowest - 0.5 or high * gain >= full_scale + 0.5:
        fix = _RAW if low < 0 and not signed else "Pass the value of white with --pixel-max"
        raise DataError(
            f"the data spans {low:g} to {high:g}, but pixels lie from {lowest / gain:g} to "
            f"{pixel_max:g}. {fix}"
        )
    dtype = _dtype(full_scale, signed)
    if gain == 1 and array.dtype.kind != "f":
        return _cast(array, dtype)
    return _mapped(array, dtype, lambda piece: np.rint(piece * gain).clip(lowest, full_scale))


def is_black_or_white(array: NDArray[Any], full_scale: int) -> bool:
    """Whether whole-number images hold only 0 and 1, and so may be binary or nearly black."""
    are_images = full_scale > 1 and math.prod(array.shape[1:]) >= _IMAGE_VALUES
    return are_images and array.dtype.kind in "iu" and array[0].max() <= 1 and array.max() == 1


def is_dim(pixels: NDArray[Any], full_scale: int) -> bool:
    """Whether images are so dark that they may be on a smaller scale, such as 0 to 16."""
    are_images = full_scale >= _BYTE_MAX and math.prod(pixels.shape[1:]) >= _IMAGE_VALUES
    return are_images and 0 < pixels.max() <= math.ceil(full_scale / _DIM)


def only_zero_and_one(full_scale: int) -> str:
    return (
        f"the pixels are only 0 and 1, so they may run from 0 to 1 or from 0 to {full_scale}. "
        f"Pass --pixel-max 1 or --pixel-max {full_scale}"
    )


def _guess_white(array: NDArray[Any], high: float, full_scale: int) -> float:
    """The value that stands for white, where the data leaves little doubt."""
    if array.dtype.kind == "b":
        return 1
    if array.dtype.kind != "f" or full_scale == 1 or high <= 0:
        if is_black_or_white(array, full_scale):
            warn(only_zero_and_one(full_scale))
        return full_scale
    is_whole = _fraction(array, _ROUNDING * min(high, 1)) is None
    if high <= 1 + _ROUNDING:
        if is_whole:
            raise DataError(only_zero_and_one(full_scale))
        warn("the pixels are fractions, so 1 was taken as white; --pixel-max says otherwise")
        return 1
    if not is_whole and high < full_scale / _DIM:
        raise DataError(
            f"the pixels are fractions up to {high:g}, so they may run from 0 to 1 or from 0 to "
            f"{full_scale}. Pass the value that stands for white with --pixel-max"
        )
    return full_scale


def _scaled(values: NDArray[np.float64], input: Input) -> NDArray[np.float64]:
    scaled = values * input.gain
    scaled += input.offset
    return np.rint(scaled, out=scaled)


def _quantised(array: NDArray[Any], input: Input, columns: Sequence[str] | None) -> NDArray[Any]:
    _extremes(array)  # which refuses NaN
    top, lowest = input.full_scale, -input.full_scale * input.signed
    clipped = 0

    def quantise(piece: NDArray[np.float64]) -> NDArray[np.float64]:
        nonlocal clipped
        scaled = _scaled(piece, input)
        if lowest <= scaled.min() and scaled.max() <= top:
            return scaled
        clipped += np.count_nonzero((scaled < lowest) | (scaled > top))
        return scaled.clip(lowest, top)

    whole = _mapped(array, _dtype(top, input.signed), quantise, len(input.shape))
    if clipped:
        warn(
            f"{clipped:,} of {array.size:,} values were clipped to the range of the network's "
            f"input. {_worst_clipping(array, input, columns)}. To widen the range, convert the "
            "model again with --input-range"
        )
    return whole


def _worst_clipping(array: NDArray[Any], input: Input, columns: Sequence[str] | None) -> str:
    """Names the feature or channel that goes furthest beyond its range."""
    axes = tuple(range(array.ndim - len(input.shape)))
    spans = np.array([array.min(axis=axes), array.max(axis=axes)], np.float64).reshape(2, -1)
    gain, offset = (np.broadcast_to(x, input.shape).ravel() for x in (input.gain, input.offset))
    bounds = np.array([[-input.full_scale * input.signed], [input.full_scale]])
    scaled = spans * gain + offset
    at = int(np.abs(scaled - scaled.clip(*bounds)).max(axis=0).argmax())
    channel = at // (input.size // input.shape[0])
    if columns and len(columns) == input.size:
        name = f"The column {columns[at]!r}"
    elif len(input.shape) == 1:
        name = f"Feature {at}, counting from 0,"
    else:
        name, spans = f"Channel {channel}", spans.reshape(2, input.shape[0], -1)
    values = spans[:, at] if spans.ndim == 2 else spans[:, channel]
    low, high = np.sort((bounds.ravel() - offset[at]) / (gain[at] or 1.0))
    return f"{name} spans {values.min():g} to {values.max():g}, and takes {low:.4g} to {high:.4g}"


def _counts(array: NDArray[Any], top: int, signed: bool) -> NDArray[Any]:
    low, high = _extremes(array)
    if array.dtype.kind == "f" and (fraction := _fraction(array, 0)) is not None:
        raise DataError(
            f"spike counts are whole numbers, but the data holds {fraction:g}. {_FOR_REAL_VALUES}"
        )
    if low < -top * signed or high > top:
        raise DataError(
            f"the data spans {low:g} to {high:g}, but the network's input takes counts from "
            f"{-top * signed} to {top}" + (f". {_FOR_REAL_VALUES}" if low < 0 else "")
        )
    return _cast(array, _dtype(top, signed))


def _dtype(top: int, signed: bool) -> np.dtype[Any]:
    return np.dtype(np.int16) if signed or top > _BYTE_MAX else _BYTE


def _cast(array: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Convert values that are known to fit. Bytes suit every input, so they stay bytes."""
    return np.require(array, _BYTE if array.dtype == _BYTE else dtype, ["C", "A"])


def _extremes(array: NDArray[Any]) -> tuple[float, float]:
    if not array.size:
        raise DataError(f"the data is empty: its shape is {array.shape}")
    with np.errstate(all="ignore"):
        low, high = float(array.min()), float(array.max())
    if not (math.isfinite(low) and math.isfinite(high)):
        sample = next(
            n for n, one in enumerate(array) if not np.abs(one).max() <= np.finfo(np.float64).max
        )
        raise DataError(f"sample {sample} holds {'NaN' if math.isnan(low) else 'infinity'}")
    return low, high


def _fraction(array: NDArray[Any], tolerance: float) -> float | None:
    """The first value that is not whole."""
    for index in _parts(array, 1):
        piece = array[index].astype(np.float64)
        fractions = piece[np.abs(piece - np.rint(piece)) > tolerance]
        if fractions.size:
            return float(fractions[0])
    return None


def _parts(array: NDArray[Any], whole_axes: int) -> Iterator[tuple[int | slice, ...]]:
    """Indices that cover an array in small pieces, splitting a long series by its steps too."""
    for rows in pieces(array):
        if rows.stop - rows.start == 1 and array.ndim > whole_axes + 1:
            yield from ((rows.start, steps) for steps in pieces(array[rows.start]))
        else:
            yield (rows,)


def _mapped(
    array: NDArray[Any],
    dtype: np.dtype[Any],
    convert: Callable[[NDArray[np.float64]], NDArray[np.float64]],
    whole_axes: int = 1,
) -> NDArray[Any]:
    """Convert in double precision, piece by piece, so that only the result takes memory."""
    result = np.empty(array.shape, dtype)
    with np.errstate(over="ignore"):
        for index in _parts(array, whole_axes):
            result[index] = convert(array[index].astype(np.float64))
    return result
