"""A network's speed on a board, worked out from its mapping without running the kernel."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pynq_snn.fpga.workload import MAX_BATCH, Sizes, batch_size


class Activity(NamedTuple):
    """A run, as far as its speed depends on more than the network."""

    steps: int
    # With early exit, the first step at which a sample can end, and where typical ones do.
    exits_from: int | None = None
    ends: Sequence[int] = ()
    # By node, the share of its neurons that send an event in a step.
    firing: Sequence[float] = ()
    # None is a long run.
    samples: int | None = None
    # Where the figures come from, to follow "modelled".
    basis: str = "for any input"
    # The most samples in a batch.
    batch: int | None = None

    def live(self, steps: ArrayLike) -> np.ndarray:
        """The share of the samples that run each of these steps."""
        return np.mean(np.subtract.outer(self.ends or [self.steps], steps) > 0, axis=0)


def speed_facts(
    cycles_of: Callable[[int, float], Mapping[str, float]],
    sizes_of: Callable[[int], Sizes],
    activity: Activity,
    hertz: float,
) -> dict[str, Any]:
    """`cycles_of` gives each layer's cycles for a batch of so many samples, with this share of what
    only a run's first batch loads."""
    total = activity.samples or math.inf
    batch = batch_size(sizes_of, int(min(total, activity.batch or activity.samples or MAX_BATCH)))
    layers = {name: cycles / batch for name, cycles in cycles_of(batch, batch / total).items()}
    return {
        "images_per_second": hertz / sum(layers.values()),
        "batch": batch,
        "frame_seconds": sum(cycles_of(1, 0).values()) / hertz,
        "limiting_layer": max(layers, key=layers.__getitem__),
        "cycles": {name: round(cycles) for name, cycles in layers.items()},
        "basis": activity.basis,
    }


def speed_rows(speed: Mapping[str, Any]) -> list[tuple[str, str]]:
    rate, slowest = speed["images_per_second"], speed["limiting_layer"]
    return [
        (
            "Speed",
            f"{_two_digits(rate)} samples/s in batches of {speed['batch']:,}, and "
            f"{_two_digits(1000 * speed['frame_seconds'])} ms for one alone",
        ),
        ("Modelled", speed["basis"]),
        ("Limited by", f"{slowest}, with {share_of(speed, slowest)} of the time"),
    ]


def share_of(speed: Mapping[str, Any], layer: str) -> str:
    return f"{speed['cycles'][layer] / max(1, sum(speed['cycles'].values())):.0%}"


def _two_digits(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.10g}"
