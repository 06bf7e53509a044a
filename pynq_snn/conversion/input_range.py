"""The network's input, as the calibration data shows it: 8-bit pixels or real values."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.conversion.ann.graph import Ann, Floats, Layer
from pynq_snn.conversion.ann_options import AnnOptions
from pynq_snn.data.axes import pieces
from pynq_snn.errors import DataError, SettingsError, warn
from pynq_snn.network import Input, Preprocessing
from pynq_snn.network.inputs import MAX_INPUT_COUNT

_WHITE = 255
# Smaller flat inputs, and dimmer data, are more often measurements than pictures.
_FEWEST_PIXELS = 256
_DIMMEST_WHITE = 128
# No one divides values from 0 to 1 by more than this.
_WIDEST_STD = 16
_REAL_FULL_SCALE = 4095
# Room for values beyond those in the calibration data, as a fraction of their range.
_REAL_MARGIN = 0.5
# Features whose ranges differ by less than this can share a gain.
_ALIKE_RANGES = 4


def describe_input(ann: Ann, data: NDArray[Any], options: AnnOptions) -> Input:
    """The input for channels-first calibration data."""
    axes = (0, *range(2, data.ndim))
    low, high = (extreme(axis=axes).astype(np.float64) for extreme in (data.min, data.max))
    if not np.isfinite([low, high]).all():
        raise DataError("the calibration data holds NaN or infinity; remove those samples")
    kind = options.input_kind or _likely_kind(data, low.min(), high.max(), options)
    scale = options.scale or (1 / _WHITE if kind == "pixels" and not ann.takes_bytes else 1.0)
    mean, std = (_for_channels(name, getattr(options, name), ann) for name in ("mean", "std"))
    _check_preprocessing(ann, kind, high.max(), options)
    pixels = Input(
        ann.input_shape,
        preprocessing=Preprocessing(scale, mean, std),
        channels_last=ann.channels_last or options.channels == "last",
    )
    if kind == "pixels":
        if options.input_range is not None:
            raise SettingsError(
                "--input-range is for real values, and the calibration data was taken for 8-bit "
                "pixels; add --input-kind real, and any --scale that the model needs"
            )
        return pixels
    margin = _REAL_MARGIN * np.where(high > low, high - low, np.maximum(np.abs(high), 1.0))
    # Where 0 can be the lowest value it stays silent, as it is in most data.
    low = np.where((low >= 0) & (low <= margin), 0.0, low - margin)
    low, high = _widened(low, high + margin, options.input_range)
    if ann.trained_levels and (fine := _fine_gain(ann, pixels, low, high)) is not None:
        return replace(
            pixels, kind="real", full_scale=MAX_INPUT_COUNT, gain=fine[0], offset=fine[1]
        )
    gain = _REAL_FULL_SCALE / (high - low)
    return replace(pixels, kind="real", full_scale=_REAL_FULL_SCALE, gain=gain, offset=-low * gain)


def _widened(low: Floats, high: Floats, wanted: Floats | None) -> tuple[Floats, Floats]:
    if wanted is None:
        return low, high
    bounds = wanted.ravel() * [-1, 1] if wanted.size == 1 else wanted.ravel()
    if bounds.size not in (2, 2 * low.size) or (bounds[0::2] >= bounds[1::2]).any():
        raise SettingsError(
            "--input-range takes a positive magnitude, or a lowest and then a highest value: one "
            f"pair, or one for each of the input's {low.size} channels or features"
        )
    return np.minimum(low, bounds[0::2]), np.maximum(high, bounds[1::2])


def _fine_gain(ann: Ann, source: Input, low: Floats, high: Floats) -> tuple[Floats, Floats] | None:
    """A gain and offset under which the input's rounding hardly moves a trained level."""
    most = (MAX_INPUT_COUNT - 1) / (high - low)
    first = ann.layers[0]
    if (
        isinstance(first, Layer)
        and first.rounding
        and first.links[0].pointwise
        and first.links[0].depthwise
    ):
        # With an odd number of counts to a level of its own quantiser, both round alike.
        factor, shift = model_input(replace(source, full_scale=1))
        weights, bias = first.links[0].weights.ravel(), first.bias.reshape(len(low), -1)[:, 0]
        parts = np.ceil(most / (factor * weights) / 2) * 2 - 3
        if (parts >= 1).all():
            gain, origin = parts * factor * weights, parts * (shift * weights + bias)
            return gain, origin - np.floor(low * gain + origin)
    if most.max() > _ALIKE_RANGES * most.min():
        return None
    # One gain for all leaves the first weights the small integers that they are.
    gain = 2 ** np.floor(np.log2(most.min(keepdims=True)))
    return gain, -np.floor(low * gain)


def model_input(source: Input) -> tuple[Floats, Floats]:
    """The (a, b) of each channel with which the model's input is `a × x / full_scale + b`."""
    preprocessing = source.preprocessing or Preprocessing()
    per_value = preprocessing.scale / source.gain.ravel() / preprocessing.std
    shift = -source.offset.ravel() * per_value - preprocessing.mean / preprocessing.std
    channels = np.ones(source.shape[0])
    return channels * per_value * source.full_scale, channels * shift


def _check_preprocessing(ann: Ann, kind: str, high: float, options: AnnOptions) -> None:
    """Announce the usual slips, each of which leaves the model with a nearly constant input."""
    divides = options.scale is not None and _is_usual(options.scale)
    large = np.max(options.mean) > 1 or np.min(options.std) > _WIDEST_STD
    if divides and kind == "pixels" and ann.takes_bytes:
        warn("the model takes pixels from 0 to 255 as they are, so it should need no --scale")
    elif divides and kind == "real" and 0 < high <= 1:
        warn(
            "the calibration data reaches only 1, and --scale divides it by 255; if it was "
            "divided already, pass --pixel-max 1"
        )
    elif large and options.scale is None and kind == "pixels" and not ann.takes_bytes:
        warn(
            "--mean and --std apply after the pixels are scaled to 0 to 1; if they are meant for "
            "0 to 255, pass --scale 1"
        )


def _is_usual(scale: float) -> bool:
    return math.isclose(scale, 1 / _WHITE, rel_tol=1e-2)


def _for_channels(name: str, values: Floats, ann: Ann) -> Floats:
    values, channels = values.ravel(), ann.input_shape[0]
    if (values == values[:1]).all() and values.size:
        return values[:1]
    if values.size != channels:
        raise SettingsError(
            f"{name} has {values.size} values, but the model's input, of shape {ann.input_shape}, "
            f"takes one, or one for each of its {channels} channels"
        )
    return values


def _likely_kind(data: NDArray[Any], low: float, high: float, options: AnnOptions) -> str:
    pictures = min(data.shape[2:], default=0) > 1 or math.prod(data.shape[1:]) >= _FEWEST_PIXELS
    if options.pixel_max is not None:
        return "pixels"
    if data.dtype == np.uint8 and (pictures or high >= _DIMMEST_WHITE):
        if options.scale is None and (not pictures or high < _DIMMEST_WHITE):
            warn(
                f"the calibration data, bytes up to {high:g}, was taken for 8-bit pixels and "
                "scaled by 1/255; if the model takes the values as they are, pass --scale 1"
            )
        return "pixels"
    if not pictures or low < 0 or high > _WHITE:
        return "real"
    if high > 1:
        return "pixels" if high >= _DIMMEST_WHITE and _are_whole(data, 1) else "real"
    # Pixels that were divided by 255 already, unless a scale says what to do with these values.
    usual_scale = options.scale is None or _is_usual(options.scale)
    return "pixels" if usual_scale and _are_whole(data, _WHITE) else "real"


def _are_whole(data: NDArray[Any], factor: int) -> bool:
    scaled = (data[piece].astype(np.float32) * factor for piece in pieces(data))
    return all(np.abs(values - np.rint(values)).max() < 0.01 for values in scaled)
