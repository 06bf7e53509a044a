"""How a quantised model rounds to whole numbers."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pynq_snn.conversion.linear_maps import Floats

# Where a value goes that lies halfway. "outward" is away from zero.
Ties = Literal["even", "up", "down", "outward", "inward"]


@dataclass(frozen=True)
class Rounding:
    """To the nearest level. Levels count from 0, which stands for the model's integer `lowest`."""

    ties: Ties = "even"
    lowest: int = 0

    def takes_tie(self, levels: Floats) -> NDArray[np.bool_]:
        """Whether a value half a level below each of these is rounded up to it."""
        integers = levels + self.lowest
        if self.ties == "even":
            return integers % 2 == 0
        if self.ties in ("up", "down"):
            return np.full(np.shape(levels), self.ties == "up")
        return (integers > 0) == (self.ties == "outward")

    def apply(self, values: Floats) -> Floats:
        nearest = np.rint(values)
        if (tied := np.abs(values - nearest) == 0.5).any():
            above = np.ceil(values)
            return np.where(tied, above - ~self.takes_tie(above), nearest)
        return nearest
