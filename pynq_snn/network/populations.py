"""Groups of neurons."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from pynq_snn.common.fields import INT32_MAX, INT32_MIN, Fields, Shape, Values, fields_in_use
from pynq_snn.errors import BackendError, NetworkError, SnnError
from pynq_snn.network.window import Window

DECAY_BITS = 23
NO_DECAY = 1 << DECAY_BITS
MAX_NEURON_COUNT = 255
NEVER = INT32_MAX

Reset = Literal["subtract", "value", "once"]
Score = Literal["last", "sum", "max"]

# Each per-neuron parameter, with its range.
PARAMETER_RANGES = {
    "threshold": (1, INT32_MAX),
    "bias": (-INT32_MAX, INT32_MAX),
    "current_decay": (0, NO_DECAY),
    "potential_decay": (0, NO_DECAY),
    "leak": (0, INT32_MAX),
    "floor": (INT32_MIN, INT32_MAX),
    "reset_value": (INT32_MIN, INT32_MAX),
    "initial_current": (INT32_MIN, INT32_MAX),
    "initial_potential": (INT32_MIN, INT32_MAX),
    "ramp": (INT32_MIN, INT32_MAX),
}


def decay_factor(kept: ArrayLike) -> np.ndarray:
    """The integer decay that keeps a fraction, from 0 to 1, of a value in each step."""
    fraction = np.asarray(kept, dtype=np.float64)
    if not ((fraction >= 0) & (fraction <= 1)).all():
        raise NetworkError("a decay must keep a fraction from 0 to 1")
    return np.rint(fraction * NO_DECAY).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Population:
    """Neurons with a synaptic current i and a membrane potential v. In each step:

        s = bias + sum of count × weight over arriving events
        i = saturate(decay(i, current_decay) + s)       or ramp, from step `opens` on
        v = max(floor, saturate(leak(decay(v, potential_decay)) + i))
        if v >= threshold: fire min(v // threshold, max_count), then reset

    The defaults give integrate-and-fire neurons that subtract their threshold. A parameter is one
    value, one per channel or one per neuron, kept as an int32 array that broadcasts to `shape`.
    Currents and potentials are in the units of the weights.

    Attributes:
        name: By which projections and recordings refer to it.
        shape: A number of neurons, or (channels, rows, columns).
        threshold: The membrane potential at which a neuron fires. A read-out's is the unit of
            early-exit margins.
        bias: Added to the current in every step.
        current_decay: The share of the current that a step keeps, from `decay_factor`. By default
            none.
        potential_decay: The same, for the membrane potential. By default all.
        leak: How far the membrane potential moves towards 0 in each step.
        floor: The lowest membrane potential.
        reset: After a spike, "subtract" `reset_value`, take that "value", or fire only "once".
        reset_value: The amount subtracted per spike (by default the threshold), or the value
            taken (by default 0).
        max_count: The most spikes in one step, up to 255. A read-out has 0: it never fires, and
            its membrane potential is the score.
        initial_current: Before the first step.
        initial_potential: Before the first step.
        opens: The first step in which neurons may fire.
        closes: The step from which they no longer may.
        ramp: If given, the constant current from step `opens` on, for time-to-first-spike coding.
        score: What a read-out scores: its "last" membrane potential, or the "sum" or the "max"
            over the steps.
    """

    name: str
    shape: Shape
    _: KW_ONLY
    threshold: Values
    bias: Values = 0
    current_decay: Values = 0
    potential_decay: Values = NO_DECAY
    leak: Values = 0
    floor: Values = INT32_MIN
    reset: Reset = "subtract"
    reset_value: Values = None
    max_count: int = 1
    initial_current: Values = 0
    initial_potential: Values = 0
    opens: int = 0
    closes: int = NEVER
    ramp: Values = None
    score: Score = "last"

    def __post_init__(self) -> None:
        fields = Fields(self, f"population {self.name!r}")
        fields.text("name")
        fields.shape()
        fields.choice("reset", get_args(Reset))
        fields.choice("score", get_args(Score))
        fields.whole("max_count", 0, MAX_NEURON_COUNT)
        fields.whole("opens", 0, NEVER)
        fields.whole("closes", self.opens, NEVER)
        if self.reset_value is None:
            fields.store("reset_value", self.threshold if self.reset == "subtract" else 0)
        for name, (low, high) in PARAMETER_RANGES.items():
            if name != "ramp" or self.ramp is not None:
                fields.integers(name, low, high, np.int32, self.shape)
        if self.reset == "subtract" and self.reset_value.min() < 0:
            raise fields.fail("the amount subtracted, reset_value, must not be negative")
        if not self.fires and self.threshold.min() != self.threshold.max():
            raise fields.fail("a read-out has one scale, so give it one threshold")
        if self.fires and self.score != "last":
            raise fields.fail("only a read-out has a score to choose; give it max_count=0")

    @property
    def size(self) -> int:
        """The number of neurons."""
        return math.prod(self.shape)

    @property
    def fires(self) -> bool:
        """False for a read-out."""
        return self.max_count > 0

    def per_neuron(self, parameter: str) -> np.ndarray:
        """A parameter as a flat int32 array with one value per neuron."""
        return np.broadcast_to(getattr(self, parameter), self.shape).reshape(-1)


@dataclass(frozen=True, eq=False)
class MaxPool:
    """Emits, in each step, the rise in the largest running total of its source in each window.

    Attributes:
        name: By which projections and recordings refer to it.
        shape: The (channels, rows, columns) that the window gives.
        source: The name of the input or of an earlier population. It needs no projection.
        window: The cells that each output covers.
    """

    name: str
    shape: Shape
    _: KW_ONLY
    source: str
    window: Window

    def __post_init__(self) -> None:
        fields = Fields(self, f"max pool {self.name!r}")
        fields.text("name")
        fields.shape()
        fields.text("source")
        fields.instance("window", Window)

    @property
    def size(self) -> int:
        """The number of outputs."""
        return math.prod(self.shape)

    @property
    def fires(self) -> bool:
        """Always True."""
        return True


@dataclass(frozen=True)
class NeuronSupport:
    """The neuron fields that an engine or exporter implements. It refuses any other that is in use,
    so a field added to the model cannot be ignored."""

    implementer: str
    # Separated by spaces, and without `name` and `shape`.
    fields: str
    error: type[SnnError] = BackendError

    def check(self, populations: Iterable[Population | MaxPool]) -> None:
        implemented = {"name", "shape", *self.fields.split()}
        for population in populations:
            for field in fields_in_use(population):
                if field not in implemented:
                    raise self.error(
                        f"{self.implementer} does not implement the neuron field {field!r}, which "
                        f"population {population.name!r} sets; leave that field at its default"
                    )
