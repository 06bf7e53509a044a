"""What a network takes in."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Literal, get_args

from pynq_snn.common import limits
from pynq_snn.common.fields import Fields, Shape, Values

INPUT = "input"
MAX_INPUT_COUNT = 32767

InputKind = Literal["pixels", "real", "counts"]


@dataclass(frozen=True, eq=False)
class Preprocessing:
    """The original model's input, `(pixel × scale - mean) / std`.

    It is only a record: the weights and biases already include it.

    Attributes:
        scale: Multiplies the data.
        mean: One value, or one for each channel.
        std: One value, or one for each channel.
    """

    scale: float = 1.0
    mean: Values = 0.0
    std: Values = 1.0

    def __post_init__(self) -> None:
        fields = Fields(self, "preprocessing")
        fields.real("scale")
        fields.reals("mean")
        fields.reals("std")


@dataclass(frozen=True, eq=False)
class Input:
    """The source named "input". Data becomes integers up to `full_scale`, by its `kind`.

    A series (the `spikes` encoding) holds whole counts up to `max_count`, unless the input is
    `real` with `max_count == full_scale`; then it is scaled like any real value.

    Attributes:
        shape: Of one sample, or of one step of a series, with channels first.
        kind: "pixels" are rounded, and an error outside 0 to `full_scale`. "real" values become
            `rint(value × gain + offset)`, and clipping is reported. "counts" must be whole.
        max_count: The largest magnitude of an event's count.
        spike_count: The count of a spike from the regular, Bernoulli or latency encoding. 0 takes
            `max_count`.
        full_scale: The largest integer, which fires in every step. At most 32,767.
        signed: Whether the integers go down to `-full_scale`.
        gain: For real values: one number, one for each channel or one for each input.
        offset: Likewise.
        latency_window: The steps over which latency encoding spreads its spikes. None is the
            whole run.
        preprocessing: A record of the original model's.
        channels_last: Whether the original model took its channels last, which settles data that
            could be either.
    """

    shape: Shape
    _: KW_ONLY
    kind: InputKind = "pixels"
    max_count: int = 1
    spike_count: int = 0
    full_scale: int = 255
    signed: bool = False
    gain: Values = 1.0
    offset: Values = 0.0
    latency_window: int | None = None
    preprocessing: Preprocessing | None = None
    channels_last: bool = False

    def __post_init__(self) -> None:
        fields = Fields(self, "input")
        fields.shape()
        fields.choice("kind", get_args(InputKind))
        fields.whole("max_count", 1, MAX_INPUT_COUNT)
        if self.spike_count == 0:
            fields.store("spike_count", self.max_count)
        fields.whole("spike_count", 1, self.max_count)
        fields.whole("full_scale", 1, MAX_INPUT_COUNT)
        fields.instance("signed", bool)
        fields.reals("gain", self.shape)
        fields.reals("offset", self.shape)
        fields.whole("latency_window", 1, limits.MAX_STEPS, optional=True)
        fields.instance("preprocessing", Preprocessing, optional=True)
        fields.instance("channels_last", bool)

    @property
    def name(self) -> str:
        """Always "input"."""
        return INPUT

    @property
    def size(self) -> int:
        """The number of inputs."""
        return math.prod(self.shape)
