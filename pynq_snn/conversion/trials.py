"""Trial runs on the calibration data, and the default number of steps that they suggest."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.conversion.ann.graph import Floats
from pynq_snn.conversion.calibrated import CalibratedAnn, samples_within
from pynq_snn.engine.isa import available_isas
from pynq_snn.errors import warn
from pynq_snn.network import Input, Model
from pynq_snn.runtime import Result, Runner

# Scores this close to the float model's cost about 0.1 point of accuracy.
GOOD_ERROR = 0.03
# Doubling the steps must cut the error to this fraction, or something else is its cause.
WORTHWHILE = 0.85

_LADDER = (4, 8, 16, 32, 64, 128, 256)
_WORK = 4e8
_FEWEST_SAMPLES = 2
_MOST_SAMPLES = 128
# An output that hardly varies is measured against this fraction of the one that varies most.
_STILLEST_OUTPUT = 1e-4
_MOST_CHANGED_CLASSES = 0.1


def open_runner(model: Model, steps: int) -> Runner:
    """A runner on this computer, which takes samples as integers that were fitted already."""
    source: Input = model.graph.input
    plain = replace(source, kind="real", gain=1.0, offset=0.0, channels_last=False)
    graph = replace(model.graph, input=plain)  # type: ignore[type-var]
    backend: Any = "cpu" if available_isas() else "reference"
    return Runner(replace(model, graph=graph), backend=backend, steps=steps)


def run(model: Model, integers: NDArray[Any], steps: int, **keywords: Any) -> Result:
    with open_runner(model, steps) as runner:
        return runner.run(integers, **keywords)


def score_error(found: Floats, expected: Floats, usual: Floats) -> float:
    """The root mean square error of scores, where 1 is how much each varies in `usual`."""
    spreads = usual.std(axis=0, dtype=np.float64)
    floor = _STILLEST_OUTPUT * spreads.max() or np.abs(usual).max() or 1.0
    return math.sqrt(np.square((found - expected) / np.maximum(spreads, floor)).mean())


def check_classes(predictions: NDArray[Any], calibrated: CalibratedAnn, remedy: str) -> None:
    """For codes that keep the order of scores but not their size, on the first samples."""
    count = len(predictions)
    changed = np.count_nonzero(predictions != calibrated.scores[:count].argmax(axis=1))
    if changed > max(1, _MOST_CHANGED_CLASSES * count):
        warn(
            f"{changed} of {count} calibration samples get another class than the float model "
            f"gives them; {remedy}"
        )


class Trials:
    """A spiking network's scores on the first calibration samples, beside a float network's.

    Nothing here depends on the backend or on time, so a conversion can be repeated anywhere.
    """

    def __init__(
        self,
        model: Model,
        calibrated: CalibratedAnn,
        progress: Callable[[int], object] | None = None,
    ) -> None:
        self._model, self._calibrated, self._progress = model, calibrated, progress
        self.count = samples_within(calibrated.ann, _WORK, _FEWEST_SAMPLES, _MOST_SAMPLES)
        self._values: dict[int, Floats] = {}

    def values(self, steps: int) -> Floats:
        if steps not in self._values:
            integers = self._calibrated.integers[: self.count]
            self._values[steps] = run(self._model, integers, steps, progress=self._progress).values
        return self._values[steps]

    def error(self, steps: int, expected: Floats) -> float:
        return score_error(self.values(steps), expected[: self.count], self._calibrated.scores)

    def enough_steps(self, expected: Floats) -> int:
        """The fewest steps that give good scores, or beyond which they hardly improve."""
        chosen, best = 0, math.inf
        for steps in _LADDER:
            error = self.error(steps, expected)
            # Far from the answer, spikes may not have reached the output yet.
            if best < 10 * GOOD_ERROR and error > WORTHWHILE * best:
                break
            chosen, best = steps, error
            if best <= GOOD_ERROR:
                break
        return chosen
