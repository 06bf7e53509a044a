"""What the network takes in: spike counts, 8-bit images, or real values in a known range."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pynq_snn.conversion.nir.circuit import Circuit, CircuitNode, Floats, Shape, ShapeError
from pynq_snn.conversion.nir.scales import Traffic
from pynq_snn.conversion.nir.signals import SpikeSignal
from pynq_snn.data.axes import arrange, as_numbers
from pynq_snn.data.events import Recordings, is_events
from pynq_snn.errors import ConversionError, DataError, warn
from pynq_snn.network import Input, Model, Preprocessing, Settings
from pynq_snn.network.inputs import MAX_INPUT_COUNT, InputKind

BYTE = 255
# The weights leave room for this count; the input then takes what the overflow proof allows.
_RESERVED_COUNT = 63
_CALIBRATION_HEADROOM = 2.0
# Standardised data hardly ever lies further from 0.
_ASSUMED_RANGE = 8.0
IMAGE_ENCODINGS = ("regular", "bernoulli", "latency")
_EXPORTED_FIELDS = (
    "kind",
    "max_count",
    "spike_count",
    "full_scale",
    "signed",
    "gain",
    "offset",
    "latency_window",
    "channels_last",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class InputPlan:
    """The input, before the first layer's weights settle how finely it can be rounded."""

    kind: InputKind = "counts"
    # The largest magnitude in the data.
    extent: float = _RESERVED_COUNT
    # For pixels that arrive normalised: the data's values for black and white, for each input.
    black_and_white: tuple[Floats, Floats] | None = None
    encoding: str = "spikes"
    steps: int | None = None
    preprocessing: Preprocessing | None = None
    # The input and settings that `export_nir` recorded.
    exported: tuple[Input, Settings] | None = None

    @property
    def settings(self) -> Settings:
        usual = self.exported[1] if self.exported else Settings(encoding="spikes", steps=None)
        steps = {} if self.steps is None else {"steps": self.steps}
        return usual.changed({"encoding": self.encoding, **steps})

    def preprocess(self, signal: SpikeSignal) -> SpikeSignal:
        if self.black_and_white:
            black, white = self.black_and_white
            signal = signal.scaled((white - black) / BYTE).plus(black)
        if self.preprocessing is None:
            return signal
        gain, offset = self.gain_and_offset(signal.shape)
        return signal.scaled(gain).plus(offset)

    def gain_and_offset(self, shape: Shape) -> tuple[Floats, Floats]:
        """The preprocessing, for each input."""
        given = self.preprocessing or Preprocessing()
        holder = CircuitNode("input", "Input", {"mean": given.mean, "std": given.std})
        try:
            mean, std = (_by_channel(holder, key, shape) for key in holder.fields)
        except ShapeError:
            raise ConversionError(
                f"--mean and --std need one value, or one for each channel of {shape}"
            ) from None
        return given.scale / std, -mean / std

    def traffic(self, gain: float) -> Traffic:
        if self.kind == "counts":
            return Traffic(self.extent, 1.0)
        largest = self.extent * gain
        return Traffic(math.ceil(largest), largest / (1 if self.kind == "pixels" else 2))

    def gain(self, headroom: float, largest_weight: int) -> float:
        """Counts per unit of data, where largest count × largest weight may reach `headroom`.

        Input and weights get about as many bits each. A power of two keeps whole numbers exact.
        """
        if self.kind != "real":
            return 1.0
        full_scale = min(
            max(4 * math.sqrt(headroom), headroom / largest_weight, BYTE), MAX_INPUT_COUNT
        )
        return 2.0 ** math.floor(math.log2(full_scale / self.extent))

    def build(self, shape: Shape, gain: float) -> Input:
        if self.exported:
            return replace(self.exported[0], shape=shape)
        largest = int(self.traffic(gain).largest)
        source = Input(shape, kind=self.kind, max_count=largest, preprocessing=self.preprocessing)
        if self.black_and_white:
            black, white = (
                each[0] if np.ptp(each) == 0 else each.reshape(shape)
                for each in self.black_and_white
            )
            per_unit = BYTE / (white - black)
            return replace(source, kind="real", gain=per_unit, offset=-black * per_unit)
        if self.kind == "real":
            return replace(source, full_scale=largest, signed=True, gain=gain)
        # A rate-coded image drives a network of spike counts with single spikes.
        return replace(source, spike_count=1 if self.kind == "counts" else largest)


_PIXELS = InputPlan(kind="pixels", extent=BYTE, encoding="direct")


def describe_input(model: Model) -> dict[str, Any]:
    """The metadata from which `exported_plan` restores the input of an exported network."""
    fields = {key: getattr(model.graph.input, key) for key in _EXPORTED_FIELDS}
    fields |= {"encoding": model.settings.encoding, "steps": model.settings.steps}
    return {key: value for key, value in fields.items() if value is not None}


def exported_plan(circuit: Circuit, shape: Shape) -> InputPlan | None:
    metadata = circuit.own_metadata().fields
    if not metadata:
        return None
    fields = {key: v.item() if isinstance(v, np.generic) else v for key, v in metadata.items()}
    try:
        source = Input(shape, **{key: fields[key] for key in _EXPORTED_FIELDS if key in fields})
        settings = Settings(encoding=fields.get("encoding", "spikes"), steps=fields.get("steps"))
    except ValueError as error:
        raise ConversionError(f"the graph's metadata from pynq_snn is damaged: {error}") from error
    return InputPlan(
        extent=source.max_count, encoding=settings.encoding, exported=(source, settings)
    )


def plan_input(
    shape: Shape,
    *,
    calibration: Any,
    input_range: float | None,
    scale: float | None,
    mean: ArrayLike | None,
    std: ArrayLike | None,
    encoding: str | None,
) -> InputPlan:
    for flag, value in (("--input-range", input_range), ("--scale", scale)):
        if value is not None and not 1e-30 < value < 1e30:
            raise ConversionError(f"{flag} must be a positive number, not {value}")
    if encoding in IMAGE_ENCODINGS:
        if any(option is not None for option in (input_range, scale, mean, std)):
            raise ConversionError(
                f"--encoding {encoding} sends pixels as spikes, which take no --input-range, "
                "--scale, --mean or --std. For a model that takes the values, use --encoding direct"
            )
        return InputPlan()
    if calibration is not None:
        plan = _calibrated(calibration, shape, encoding)
    elif input_range is None and _are_pixels(scale, encoding):
        plan = _PIXELS
    else:
        plan = InputPlan()
    if input_range is not None:
        plan = replace(plan, kind="real", extent=input_range)
    if plan.kind == "pixels" and scale is None:
        scale = 1 / BYTE
        warn(
            "took the data for 8-bit images, and the model's input for pixel / 255; --scale sets it"
        )
    if scale is None and mean is None and std is None:
        return plan
    given = Preprocessing(scale or 1.0, 0.0 if mean is None else mean, 1.0 if std is None else std)
    if (given.std <= 0).any():
        raise ConversionError("--std must be positive")
    if plan.kind == "counts" and calibration is None:
        extent = float(_ASSUMED_RANGE * given.std.max() + np.abs(given.mean).max()) / given.scale
        warn(f"assumed real-valued data within ±{extent:g}; --input-range or --calibration sets it")
        plan = replace(plan, kind="real", extent=extent)
    return replace(plan, preprocessing=given)


def is_one_vector_each(data: NDArray[Any], shape: Shape) -> bool:
    """Whether samples have no axis of steps."""
    try:
        arrange(data, shape)
    except DataError:
        return False
    return True


def _are_pixels(scale: float | None, encoding: str | None) -> bool:
    if scale is None:
        return encoding == "direct"
    return encoding != "spikes" and math.isclose(scale, 1 / BYTE, rel_tol=1e-3)


def _calibrated(data: Any, shape: Shape, encoding: str | None) -> InputPlan:
    if isinstance(data, Recordings) or is_events(data):
        return InputPlan()
    values = as_numbers(data, "the calibration data")
    is_held = encoding == "direct" if encoding else is_one_vector_each(values, shape)
    arrange(values, shape, series=not is_held)
    low, high = float(values.min()), float(values.max())
    if not (math.isfinite(low) and math.isfinite(high)):
        raise DataError("the calibration data holds NaN or infinity")
    if low == high == 0:
        raise DataError("the calibration data is all zeros, which gives no range")
    is_whole = values.dtype.kind != "f" or bool((values == np.rint(values)).all())
    if is_whole and low >= 0 and high <= BYTE:
        if not is_held:
            return InputPlan(extent=min(max(_CALIBRATION_HEADROOM * high, _RESERVED_COUNT), BYTE))
        if high > BYTE / 2:
            return _PIXELS
    if is_held and encoding is None:
        warn(
            "took each row of the data for a sample that is held for every step; "
            "if the rows are the steps of one series, pass --encoding spikes"
        )
    extent = _CALIBRATION_HEADROOM * max(high, -low)
    return InputPlan(kind="real", extent=extent, encoding="direct" if is_held else "spikes")


def _by_channel(holder: CircuitNode, key: str, shape: Shape) -> Any:
    values = holder.array(key)
    if len(shape) > 1 and values.size == shape[0]:
        return np.repeat(values.ravel(), math.prod(shape[1:]))
    return holder.spread(key, shape)
