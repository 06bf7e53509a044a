"""Connections between populations."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from pynq_snn.common import limits
from pynq_snn.common.fields import Fields, Shape, Values, map_shape
from pynq_snn.network.psp import Psp
from pynq_snn.network.window import Window

MAX_DELAY = 15
MIN_WEIGHT_BITS = 2
MAX_WEIGHT_BITS = 16

_DEFAULT_PSP = Psp()


def largest_weight(bits: int) -> int:
    return (1 << (bits - 1)) - 1


@dataclass(frozen=True, eq=False)
class Projection:
    """What the four kinds of projection share. Weights are kept as a read-only int16 array."""

    source: str
    target: str
    weights: Values
    _: KW_ONLY
    bits: int = 8
    # Steps from a spike to its arrival: one value, or one per source neuron.
    delays: Values = 0

    def __post_init__(self) -> None:
        fields = self._fields()
        fields.text("source")
        fields.text("target")
        fields.whole("bits", MIN_WEIGHT_BITS, MAX_WEIGHT_BITS)
        largest = largest_weight(self.bits)
        fields.integers("weights", -largest, largest, np.int16)
        fields.integers("delays", 0, MAX_DELAY, np.uint8)

    @property
    def name(self) -> str:
        """Such as "input->hidden"."""
        return f"{self.source}->{self.target}"

    def check_shapes(self, source: Shape, target: Shape) -> None:
        """Raise NetworkError unless the projection joins populations of these shapes."""
        if self.delays.size not in (1, np.prod(source)):
            raise self._fields().fail(
                f"{self.delays.size} delays for a source of shape {source}; "
                "give one, or one per source neuron"
            )
        self._check_weights(source, target)

    def _check_weights(self, source: Shape, target: Shape) -> None:
        raise self._fields().fail("use Dense, Convolution, Pooling or Identity")

    def _fields(self) -> Fields:
        return Fields(self, f"{type(self).__name__} {self.name!r}")

    def _expect_weights(self, *shapes: Shape) -> None:
        if self.weights.shape not in shapes:
            raise self._fields().fail(f"weights have shape {self.weights.shape}, not {shapes[0]}")

    def _expect_target(self, target: Shape, produced: Shape) -> None:
        if map_shape(target) != produced:
            raise self._fields().fail(f"it gives shape {produced}, but its target has {target}")


@dataclass(frozen=True, eq=False, kw_only=True)
class Dense(Projection):
    """Joins every neuron of the source to every neuron of the target.

    Attributes:
        source: The name of a population, or "input".
        target: The name of a population.
        weights: Integers of shape (targets, sources).
        bits: The weights' width with their sign, from 2 to 16.
        delays: The steps from a spike to its arrival, up to 15: one value, or one for each source
            neuron.
        psp: How it propagates in a PSP run. None keeps it deterministic.
    """

    psp: Psp | None = _DEFAULT_PSP

    def __post_init__(self) -> None:
        super().__post_init__()
        self._fields().instance("psp", Psp, optional=True)

    def _check_weights(self, source: Shape, target: Shape) -> None:
        self._expect_weights((int(np.prod(target)), int(np.prod(source))))


@dataclass(frozen=True, eq=False, kw_only=True)
class Convolution(Projection):
    """A kernel that all positions of a feature map share.

    Attributes:
        source: The name of a population, or "input".
        target: The name of a population.
        weights: Integers of shape (target channels, source channels / groups, height, width).
        bits: The weights' width with their sign, from 2 to 16.
        delays: The steps from a spike to its arrival, up to 15: one value, or one for each source
            neuron.
        window: The kernel's size, stride, padding and dilation.
        groups: The number of groups of channels that are convolved separately.
        psp: How it propagates in a PSP run. None keeps it deterministic.
    """

    window: Window
    groups: int = 1
    psp: Psp | None = _DEFAULT_PSP

    def __post_init__(self) -> None:
        super().__post_init__()
        fields = self._fields()
        fields.instance("window", Window)
        fields.whole("groups", 1, limits.MAX_NEURONS)
        fields.instance("psp", Psp, optional=True)

    def _check_weights(self, source: Shape, target: Shape) -> None:
        channels, height, width = map_shape(source)
        if channels % self.groups or target[0] % self.groups:
            raise self._fields().fail(
                f"{self.groups} groups must divide both {channels} and {target[0]} channels"
            )
        self._expect_weights((target[0], channels // self.groups, *self.window.kernel))
        self._expect_target(target, (target[0], *self.window.output_size(height, width)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Pooling(Projection):
    """Average or sum pooling. It stays deterministic in a PSP run.

    Attributes:
        source: The name of a population, or "input".
        target: The name of a population.
        weights: One integer, or one for each channel, for every cell of the window.
        bits: The weights' width with their sign, from 2 to 16.
        delays: The steps from a spike to its arrival, up to 15: one value, or one for each source
            neuron.
        window: The cells that each output adds up.
    """

    window: Window
    bits: int = 16

    def __post_init__(self) -> None:
        super().__post_init__()
        self._fields().instance("window", Window)

    def _check_weights(self, source: Shape, target: Shape) -> None:
        channels, height, width = map_shape(source)
        self._expect_weights((channels,), (1,), ())
        self._expect_target(target, (channels, *self.window.output_size(height, width)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Identity(Projection):
    """Joins each neuron to the one in the same place, as a skip connection does.

    Attributes:
        source: The name of a population, or "input".
        target: The name of a population.
        weights: One integer, or one for each channel.
        bits: The weights' width with their sign, from 2 to 16.
        delays: The steps from a spike to its arrival, up to 15: one value, or one for each source
            neuron.
    """

    bits: int = 16

    def _check_weights(self, source: Shape, target: Shape) -> None:
        self._expect_weights(source[:1], (1,), ())
        self._expect_target(target, map_shape(source))
