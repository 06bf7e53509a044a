"""Populations and projections in real numbers: the last form before rounding."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from pynq_snn.conversion.nir.circuit import Floats, Shape
from pynq_snn.conversion.nir.firing import Firing
from pynq_snn.conversion.nir.operators import Conv, Matrix
from pynq_snn.conversion.nir.signals import SpikeSignal
from pynq_snn.errors import ConversionError
from pynq_snn.network.populations import Score

# 1 GB in double precision, and far more than a board holds.
_MAX_DENSE_WEIGHTS = 1 << 27


@dataclass(frozen=True, eq=False)
class Term:
    """Spikes delayed for each source, then weighted (None is one to one), then scaled by target."""

    source: str
    delays: NDArray[np.int64]
    operator: Matrix | Conv | None
    gain: Floats
    # How many steps of `delays` belong to an inverse filter. A cycle needs one more than these.
    correction_steps: int = 0

    @staticmethod
    def one_to_one(source: str, size: int) -> Term:
        return Term(source, np.zeros(size, np.int64), None, np.ones(size))

    @property
    def is_shared(self) -> bool:
        """Whether the neurons of a channel have the same weights."""
        return not isinstance(self.operator, Matrix)

    @property
    def is_local(self) -> bool:
        """Whether a source reaches only its own channel, which makes the term cheap."""
        return self.operator is None or self.operator.depthwise

    @property
    def largest_weight(self) -> float:
        weight = 1.0 if self.operator is None else np.abs(self.operator.weights).max()
        return float(weight * np.abs(self.gain).max())

    def weighted(self, operator: Matrix | Conv) -> Term:
        return replace(self, operator=operator, gain=np.ones(operator.targets))

    def matrix(self) -> Floats:
        """All weights, (targets, sources), with the gain in them."""
        if isinstance(self.operator, Matrix):
            return self.operator.weights * self.gain[:, None]
        self.check_dense_size(self.gain.size)
        if self.operator is None:
            return np.diag(self.gain)
        return self.operator.matrix(self.operator.source_shape) * self.gain[:, None]

    def check_dense_size(self, targets: int) -> None:
        if targets * self.delays.size > _MAX_DENSE_WEIGHTS:
            raise ConversionError(
                f"the nodes after {self.source!r} do not combine into one shared kernel, and "
                f"would need {targets * self.delays.size:,} separate weights; the limit is "
                f"{_MAX_DENSE_WEIGHTS:,}: put a neuron node between them"
            )


@dataclass(eq=False, kw_only=True)
class SpikingLayer:
    """A population. One without a firing rule is the read-out."""

    name: str
    shape: Shape
    terms: list[Term] = field(default_factory=list)
    firing: Firing | None
    bias: Floats | float = 0.0
    current_decay: Floats | float = 0.0
    potential_decay: Floats | float = 1.0
    initial_current: Floats | float = 0.0
    initial_potential: Floats | float = 0.0
    # Its numbers are whole already, and are to be kept as they are.
    is_integer: bool = False
    floor: Floats | float = -math.inf
    # What a read-out's early-exit margin is measured in.
    unit: float = 1.0
    score: Score = "last"

    @property
    def is_digit(self) -> bool:
        return self.firing is not None and self.firing.is_digit

    @staticmethod
    def of(
        name: str, potential: SpikeSignal, firing: Firing | None, is_integer: bool
    ) -> SpikingLayer:
        """The neurons that hold a signal's filters. Its paths are not yet terms."""
        *currents, last = potential.filters
        return SpikingLayer(
            name=name,
            shape=potential.shape,
            firing=firing,
            bias=potential.bias,
            current_decay=currents[0].decay if currents else 0.0,
            initial_current=currents[0].initial if currents else 0.0,
            potential_decay=last.decay,
            initial_potential=last.initial,
            is_integer=is_integer,
            floor=firing.floor if firing else -math.inf,
        )

    @staticmethod
    def relay(name: str, shape: Shape, term: Term, max_count: int) -> SpikingLayer:
        """Emits the sum that it receives. What exceeds `max_count` follows in later steps."""
        firing = Firing(
            threshold=np.ones(term.gain.size),
            at_threshold=True,
            max_count=max_count,
            reset="subtract",
            reset_value=1.0,
        )
        return SpikingLayer(name=name, shape=shape, terms=[term], firing=firing, is_integer=True)


@dataclass(eq=False)
class SpikingLayers:
    """A whole network. `layers` is in no order until it is sorted."""

    input_shape: Shape
    layers: dict[str, SpikingLayer] = field(default_factory=dict)
    output: str = ""
    # The steps for which it was trained, where a sample is held for a known number.
    steps: int | None = None

    def shape_of(self, name: str) -> Shape:
        return self.layers[name].shape if name in self.layers else self.input_shape
