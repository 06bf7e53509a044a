"""Each framework's rule for firing, and how it is written with the engines' neuron."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pynq_snn.conversion.nir.circuit import CircuitNode, Floats
from pynq_snn.conversion.nir.signals import SpikeSignal
from pynq_snn.network.populations import Reset

# A subtraction delayed by a step is an immediate one of threshold / decay, which must be finite.
_SMALLEST_DECAY = 2.0**-12


@dataclass(frozen=True, eq=False, kw_only=True)
class Firing:
    """When a neuron fires, and how its membrane potential is reset."""

    threshold: Floats
    at_threshold: bool = False
    max_count: int = 1
    reset: Reset = "value"
    reset_value: Floats | float = 0.0
    floor: Floats | float = -math.inf
    # The next three are snnTorch's. The subtraction comes in the step after the spike.
    subtracts_late: bool = False
    # The membrane potential is also 0 at the end of the step after a spike.
    rests_after_spike: bool = False
    # A neuron that is still above its threshold after a reset needs twice that in the next step.
    doubles_threshold: bool = False
    # Its counts are the digits of a real value, not spikes.
    is_digit: bool = False
    # A later digit makes up for its error.
    is_rough: bool = False

    @property
    def never_resets(self) -> bool:
        return self.reset == "subtract" and not np.any(self.reset_value)


def for_engines(
    node: CircuitNode, potential: SpikeSignal, firing: Firing
) -> tuple[SpikeSignal, Firing]:
    """The same spikes, from an immediate reset and a positive threshold."""
    if firing.subtracts_late:
        *earlier, last = potential.filters
        last = replace(last, decay=np.maximum(last.decay, _SMALLEST_DECAY))
        potential = replace(potential, filters=(*earlier, last))
        firing = replace(firing, reset_value=firing.reset_value / last.decay, subtracts_late=False)
    shift = np.maximum(-firing.threshold, 0)
    subtracts = firing.reset == "subtract"
    if (subtracts and np.min(firing.reset_value) < 0) or (
        firing.max_count > 1 and firing.threshold.min() <= 0
    ):
        raise node.error(
            "has a threshold that is not positive, so it cannot be subtracted or counted: "
            "reset it to a value instead (for a NIR file, --dialect nir with --reset zero)"
        )
    return potential.plus(shift), replace(
        firing,
        threshold=firing.threshold + shift,
        reset_value=firing.reset_value if subtracts else firing.reset_value + shift,
        floor=firing.floor + shift,
    )
