"""When to stop: every step count and early-exit margin, judged from one recorded run."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from pynq_snn.network import Graph
from pynq_snn.runtime import Runner
from pynq_snn.snn.scoring import running_scores

# A batch records about this many scores.
_RECORDED_SCORES = 1 << 22
_SLICE_VALUES = 1 << 25
_STEP_RATIO = 0.8
# Margins of 1, 1.25, 1.5 and 1.75 times a power of two are exact in binary, and print short.
_MARGINS = [quarters * 2.0**power for power in range(-7, 11) for quarters in (4, 5, 6, 7)]


class Stopping(NamedTuple):
    """The settings that say how long a sample runs."""

    steps: int
    early_exit: float | None = None
    min_steps: int = 1
    fold: int = 1


@dataclass(frozen=True, eq=False)
class Trace:
    """Each sample's prediction and its lead in score units, after each step: (samples, steps)."""

    predictions: np.ndarray
    leads: np.ndarray
    unit: int

    def exits(self, margin: float, min_steps: int) -> np.ndarray:
        """The steps that each sample takes under early exit."""
        ends = self.leads >= math.ceil(margin * self.unit)
        ends[:, : min_steps - 1] = False
        ends[:, -1] = True
        return ends.argmax(axis=1) + 1

    def predictions_after(self, steps: np.ndarray | int) -> np.ndarray:
        return self.predictions[np.arange(len(self.predictions)), steps - 1]


def samples_at_once(samples: Any) -> int:
    """How many to take in one slice: event recordings grow large once they are binned."""
    return max(2, _SLICE_VALUES // math.prod(samples.shape[1:]))


def record_trace(
    runner: Runner,
    graph: Graph,
    samples: Any,
    steps: int,
    progress: Callable[[int], object] | None = None,
) -> Trace:
    """Run every sample for all its steps, and keep what early exit would look at."""
    name = graph.output.name
    batch = min(max(2, _RECORDED_SCORES // (steps * graph.output_size)), samples_at_once(samples))
    predictions, leads = [], []
    for start in range(0, len(samples), batch):
        run = partial(
            runner.run, samples[start : start + batch], first_index=start, progress=progress
        )
        if graph.output_fires:
            counts = run(record_spikes=name).spikes[name]
            scores = counts.cumsum(axis=1, dtype=np.int64)
        else:
            scores = running_scores(run(record_potentials=name).potentials[name], graph.score)
        best_two = np.partition(scores, -2, axis=2)[:, :, -2:].astype(np.int64)
        predictions.append(scores.argmax(axis=2).astype(np.int32))
        leads.append(best_two[:, :, 1] - best_two[:, :, 0])
    return Trace(np.concatenate(predictions), np.concatenate(leads), graph.margin_unit)


@dataclass(frozen=True, eq=False)
class LossBudget:
    """How far predictions may fall behind those of the reference run, in percentage points."""

    reference: np.ndarray
    labels: np.ndarray | None
    max_loss: float
    standard_errors: float

    def loss(self, predictions: np.ndarray) -> float:
        """The fall in accuracy or, without labels, the share of predictions that changed."""
        broken, fixed = self._changes(predictions)
        return 100 * (broken - fixed) / len(predictions)

    def allows(self, predictions: np.ndarray) -> bool:
        broken, fixed = self._changes(predictions)
        # Among many candidates some do well by luck, so ignore a gain and add a margin.
        bound = max(broken - fixed, 0) + self.standard_errors * math.sqrt(broken + fixed)
        return 100 * bound <= self.max_loss * len(predictions) + 1e-9

    def _changes(self, predictions: np.ndarray) -> tuple[int, int]:
        truth = self.reference if self.labels is None else self.labels
        was, now = self.reference == truth, predictions == truth
        return int(np.count_nonzero(was & ~now)), int(np.count_nonzero(now & ~was))


class ExitRule(NamedTuple):
    """A way to stop that keeps within the budget."""

    mean_steps: float
    stopping: Stopping


def step_ladder(steps: int) -> list[int]:
    """Step counts, falling from `steps` to 1."""
    ladder = [steps]
    while ladder[-1] > 1:
        ladder.append(int(ladder[-1] * _STEP_RATIO))
    return ladder


def allowed_steps(trace: Trace, budget: LossBudget, ladder: Sequence[int]) -> list[int]:
    """The top of a falling ladder, down to the first count that loses too much.

    Stopping at the first failure keeps the search from a count that passes by luck.
    """
    return list(takewhile(lambda steps: budget.allows(trace.predictions_after(steps)), ladder))


def exit_rules(trace: Trace, budget: LossBudget, limits: Sequence[int]) -> Iterator[ExitRule]:
    """For each step limit and minimum, the margins down to the first that loses too much."""
    useful = [m for m in _MARGINS if 1 <= m * trace.unit <= trace.leads.max()]
    margins = [m for m in reversed(useful) if trace.unit > 1 or m.is_integer()]
    longest = trace.leads.shape[1]
    for min_steps in sorted({1, *(max(1, longest * n // 16) for n in (1, 2, 4, 8, 12))}):
        open_limits = [steps for steps in limits if steps > min_steps]
        for margin in margins:
            if not open_limits:
                break
            exits = trace.exits(margin, min_steps)
            taken = {steps: np.minimum(exits, steps) for steps in open_limits}
            open_limits = [s for s in taken if budget.allows(trace.predictions_after(taken[s]))]
            for steps in open_limits:
                yield ExitRule(float(taken[steps].mean()), Stopping(steps, margin, min_steps))


def shortlist(trace: Trace, budget: LossBudget, ladder: Sequence[int]) -> list[Stopping]:
    """The shortest allowed run without early exit, and the shortest on average with it."""
    limits = allowed_steps(trace, budget, ladder)
    if not limits:
        return []
    rules = exit_rules(trace, budget, limits)
    best = min(rules, key=lambda rule: rule.mean_steps, default=None)
    return [Stopping(limits[-1]), *([best.stopping] if best else [])]
