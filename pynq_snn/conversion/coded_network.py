"""What a coding makes of a calibrated float graph."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from pynq_snn.conversion.ann.graph import Ann, Floats
from pynq_snn.network import Model

Decoder = Callable[[int, NDArray[Any]], Floats]


@dataclass(frozen=True, eq=False)
class CodedNetwork:
    """A spiking network, with what the report needs to compare it with the float graph.

    Each float layer has a population of the same name. `quantised` is the float graph with the
    rounded weights. `decode` takes a hidden layer's position and its recorded spikes, (samples,
    steps, neurons), and gives the activations that they stand for, (samples, neurons).
    """

    model: Model
    quantised: Ann | None = None
    decode: Decoder | None = None
