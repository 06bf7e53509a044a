"""Times contenders, each at its best, and reports them."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pynq_snn.common.text import Table

Clock = Callable[[], float]

_ROUNDS = 3


class Setup(NamedTuple):
    """One way to run a contender."""

    note: str
    batch: int
    predict: Callable[[np.ndarray], np.ndarray]
    # The same samples, if it takes them in a form of its own.
    prepared: np.ndarray | None = None

    def run(self, samples: np.ndarray) -> np.ndarray:
        if self.prepared is not None:
            samples = self.prepared[: len(samples)]
        starts = range(0, len(samples), self.batch)
        return np.concatenate([self.predict(samples[k : k + self.batch]) for k in starts])


class Timing(NamedTuple):
    note: str
    per_second: float
    predictions: np.ndarray


def seconds(work: Callable[[], object], clock: Clock = time.process_time) -> float:
    """On one thread, CPU time leaves out other programs' turns."""
    start = clock()
    work()
    return clock() - start


def fastest(setups: Iterable[Setup], samples: np.ndarray) -> Setup:
    """Tries each on one batch."""

    def per_sample(setup: Setup) -> float:
        batch = samples[: setup.batch]
        return min(seconds(lambda: setup.predict(batch)) for _ in range(_ROUNDS)) / len(batch)

    return min(setups, key=per_sample)


def race(
    entries: Mapping[str, tuple[Setup, int]],
    samples: np.ndarray,
    clock: Clock = time.process_time,
    rounds: int = _ROUNDS,
) -> dict[str, Timing]:
    """Each entry's best time on its number of samples. Taking turns evens out a busy machine."""
    best: dict[str, Timing] = {}
    for _ in range(rounds):
        for name, (setup, count) in entries.items():
            start = clock()
            predictions = setup.run(samples[:count])
            timing = Timing(setup.note, len(predictions) / (clock() - start), predictions)
            if name not in best or timing.per_second > best[name].per_second:
                best[name] = timing
    return best


def speed_table(timings: Mapping[str, Timing], labels: np.ndarray) -> Table:
    """Accuracy is on the samples that every entry ran, so that it can be compared."""
    shared = min(len(timing.predictions) for timing in timings.values())
    rows = [
        (
            name,
            timing.note,
            f"{timing.per_second:,.0f}",
            f"{len(timing.predictions):,}",
            f"{np.mean(timing.predictions[:shared] == labels[:shared]):.2%}",
        )
        for name, timing in timings.items()
    ]
    return Table(rows, ("engine", "set-up", "samples/s", "timed on", f"accuracy on {shared:,}"))


def ratio_table(timings: Mapping[str, Timing], pairs: Sequence[tuple[str, str]]) -> Table:
    rows = [
        (ours, theirs, f"{timings[ours].per_second / timings[theirs].per_second:,.1f}x")
        for ours, theirs in pairs
    ]
    return Table(rows, ("this", "against", "ratio"))


def fastest_of(timings: Mapping[str, Timing], names: Iterable[str]) -> str:
    return max(names, key=lambda name: timings[name].per_second)
