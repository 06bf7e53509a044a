"""The calibration data, under each reading that is tried for a module."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.conversion.calibration import MOST_SAMPLES, as_samples, random_subset
from pynq_snn.conversion.modules.calling import Call
from pynq_snn.conversion.nir.arranging import engine_shape
from pynq_snn.conversion.nir.circuit import Floats
from pynq_snn.conversion.nir.inputs import BYTE, IMAGE_ENCODINGS, InputPlan, plan_input
from pynq_snn.data import Dataset
from pynq_snn.data.axes import arrange
from pynq_snn.data.uneven import UnevenSeries
from pynq_snn.errors import DataError, SnnWarning, warn

# Event recordings are binned until they hold about this many values.
_BINNED_VALUES = 1 << 26
# Fewer values than this may lie on the grid of 8-bit images by chance.
_FEWEST_LEVELS = 64


def as_array(calibration: Any) -> NDArray[Any]:
    data = calibration.samples if isinstance(calibration, Dataset) else calibration
    if isinstance(data, UnevenSeries):
        count = min(max(_BINNED_VALUES // math.prod(data.shape[1:]), 1), MOST_SAMPLES)
        return np.stack([data[k] for k in random_subset(np.arange(len(data)), count).tolist()])
    samples = as_samples(data, "the calibration data")
    if samples.ndim < 2 or not samples.size:
        raise DataError(
            f"the calibration data needs an axis of samples, but has shape {samples.shape}"
        )
    return samples


@dataclass(frozen=True)
class Samples:
    array: NDArray[Any]
    encoding: str | None
    # The other keywords of `plan_input`.
    options: dict[str, Any]

    @property
    def may_be_series(self) -> bool:
        has_steps = self.array.ndim > 2 and self.array.shape[1] > 1
        return self.encoding == "spikes" or (self.encoding is None and has_steps)

    @property
    def may_be_held(self) -> bool:
        return self.encoding != "spikes"

    @property
    def becomes_spikes(self) -> bool:
        """Whether the network encodes the data, so that the module must be given spikes."""
        return self.encoding in IMAGE_ENCODINGS

    def arranged(self, samples: NDArray[Any], call: Call) -> NDArray[Any]:
        return arrange(samples, engine_shape(call.shape), series=call.is_series)

    def plan(self, call: Call, samples: NDArray[Any] | None = None) -> InputPlan:
        samples = self.array if samples is None else samples
        encoding = self.encoding or ("spikes" if call.is_series else "direct")
        options = dict(self.options)
        if call.is_series and options["scale"] is None and self._is_8_bit:
            options["scale"] = 1 / BYTE
            warn("took the series for 8-bit images, and scaled it by 1/255; --scale sets that")
        calibration = self.arranged(samples, call)
        plan = plan_input(
            engine_shape(call.shape), calibration=calibration, encoding=encoding, **options
        )
        images = (calibration[:, 0] if call.is_series else calibration)[:MOST_SAMPLES]
        is_open = plan.kind == "real" and options["input_range"] is None
        is_still = not call.is_series or (calibration[:, 0] == calibration[:, -1]).all()
        if is_open and is_still and (ends := _black_and_white(images)):
            # As pixels they are exact, and leave the weights more bits.
            plan = replace(plan, kind="pixels", extent=BYTE, black_and_white=ends)
        return replace(plan, encoding=encoding)

    def for_module(self, samples: NDArray[Any], call: Call, plan: InputPlan) -> Floats:
        gain, offset = plan.gain_and_offset(call.shape)
        leading = samples.shape[: 1 + call.is_series]
        flat = self.arranged(samples, call).reshape(*leading, -1).astype(np.float32)
        return (flat * np.float32(gain) + np.float32(offset)).reshape(*leading, *call.shape)

    def liveliest(self, call: Call) -> Floats:
        """The sample that is likeliest to make every layer fire, of the first few."""
        few = self.array[:16]
        sample = few[[np.abs(few.reshape(len(few), -1)).sum(axis=1).argmax()]]
        with warnings.catch_warnings():
            # They are given once the right reading is known.
            warnings.simplefilter("ignore", SnnWarning)
            values = self.for_module(sample, call, self.plan(call, few if few.any() else None))[0]
        return values / max(values.max(), 1) if self.becomes_spikes else values

    @property
    def _is_8_bit(self) -> bool:
        return self.array.dtype == np.uint8 and self.array.max() > 0.9 * BYTE


def _black_and_white(images: NDArray[Any]) -> tuple[Floats, Floats] | None:
    """For each input, if these are 8-bit images after a normalisation of each channel."""
    channels = images.shape[1] if images.ndim > 2 else 1
    values = images.reshape(len(images), channels, -1).astype(np.float64)
    black, white = (extreme(values, axis=(0, 2), keepdims=True) for extreme in (np.min, np.max))
    if (black == white).any():
        return None
    levels = (values - black) / (white - black) * BYTE
    whole = np.rint(levels)
    if np.abs(levels - whole).max() > 1e-3 or len(np.unique(whole)) < _FEWEST_LEVELS:
        return None
    return np.repeat(black, values.shape[2]), np.repeat(white, values.shape[2])
