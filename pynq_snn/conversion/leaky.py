"""Turns a rate-coded network's neurons into leaky ones.

After Han, Li, Zheng and Zhang, "Hardware Implementation of Spiking Neural Networks on FPGA".
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from pynq_snn.common.fields import Fields
from pynq_snn.errors import ConversionError, SettingsError
from pynq_snn.network import NO_DECAY, Graph, Model, Population, decay_factor

LeakyReset = Literal["subtract", "value"]


@dataclass(frozen=True, kw_only=True)
class Leak:
    """How the membrane potential leaks. Building one checks the options."""

    # The time constant of an exponential leak, in steps.
    tau: float | None = None
    # A constant leak towards zero, in thresholds per step.
    leak: float | None = None
    reset: LeakyReset = "subtract"

    def __post_init__(self) -> None:
        fields = Fields(self, "leaky conversion", SettingsError)
        fields.real("tau", 1.0, optional=True)
        fields.real("leak", 0.0, optional=True)
        fields.choice("reset", get_args(LeakyReset))
        if self.leak is not None and self.leak >= 1:
            raise fields.fail(f"leak is a fraction of the threshold below 1, not {self.leak:g}")

    def __str__(self) -> str:
        parts = [f"time constant {self.tau:g} steps"] if self.tau else []
        parts += [f"leak {self.leak:g} thresholds a step"] if self.leak else []
        return ", ".join([*parts, "reset to 0" if self.reset == "value" else "subtractive reset"])

    def apply(self, population: Population) -> Population:
        """The same neurons with this leak, and a bias that makes up for it on average.

        An active neuron's membrane potential averages half its threshold, which fixes the loss.
        """
        threshold = population.threshold.astype(np.float64)
        kept = math.exp(-1 / self.tau) if self.tau else 1.0
        leak = np.ceil((self.leak or 0.0) * threshold)
        return replace(
            population,
            potential_decay=decay_factor(kept),
            leak=leak,
            bias=population.bias + np.rint((1 - kept) * threshold / 2 + leak),
            reset=self.reset,
            reset_value=None,
        )


def make_leaky(
    model: Model,
    *,
    tau: float | None = None,
    leak: float | None = None,
    reset: LeakyReset = "subtract",
) -> Model:
    """Give every neuron that fires a leak and a reset. The read-out keeps all that it receives."""
    rule, graph = Leak(tau=tau, leak=leak, reset=reset), model.graph
    if not isinstance(graph, Graph) or not all(map(_integrates, graph.populations)):
        raise ConversionError("only rate-coded integrate-and-fire neurons can be made leaky")
    populations = [
        rule.apply(p) if isinstance(p, Population) and p.fires else p for p in graph.populations
    ]
    return replace(
        model,
        graph=replace(graph, populations=populations),
        notes={**model.notes, "neurons": str(rule)},
    )


def _integrates(node: object) -> bool:
    return not isinstance(node, Population) or (
        node.reset == "subtract"
        and bool((node.potential_decay == NO_DECAY).all())
        and not node.leak.any()
    )
