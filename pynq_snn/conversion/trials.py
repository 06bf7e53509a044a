"""Trial runs on the calibration data.

Nothing here depends on the backend or on time, so a conversion can be repeated anywhere.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.analysis.scores import score_error
from pynq_snn.conversion.ann.graph import Floats
from pynq_snn.conversion.calibrated import CalibratedAnn
from pynq_snn.conversion.calibration import MOST_SAMPLES
from pynq_snn.engine.isa import available_isas
from pynq_snn.errors import warn
from pynq_snn.network import Graph, Input, Model
from pynq_snn.runtime import Result, Runner
from pynq_snn.runtime.expected_loss import without_measurements
from pynq_snn.snn.compiler import compile_graph

# Scores this close to the float model's cost about 0.1 point of accuracy.
GOOD_ERROR = 0.03
POOR_ERROR = 0.25
# Twice the work must cut the error to this fraction, or something else is its cause.
WORTHWHILE = 0.85

# The work of one trial, in multiplications.
_WORK = 2.5e10
_MOST_WORK = 4 * _WORK
_WORK_PER_NEURON = 100
_FEWEST_STEPS = 16
_FEWEST_SAMPLES = 2
_MOST_CHANGED_CLASSES = 0.1


def open_runner(model: Model, steps: int) -> Runner:
    """A runner on this computer, which takes samples as integers that were fitted already."""
    source: Input = model.graph.input
    plain = replace(source, kind="real", gain=1.0, offset=0.0, channels_last=False)
    graph = replace(model.graph, input=plain)  # type: ignore[type-var]
    backend: Any = "cpu" if available_isas() else "reference"
    bare = replace(model, graph=graph, notes=without_measurements(model.notes))
    return Runner(bare, backend=backend, steps=steps, fold=model.settings.fold)


def run(model: Model, integers: NDArray[Any], steps: int, **keywords: Any) -> Result:
    with open_runner(model, steps) as runner:
        return runner.run(integers, **keywords)


def with_settings(model: Model, **settings: Any) -> Model:
    """These settings alone change: none implies another, as it may for a run."""
    return replace(model, settings=replace(model.settings, **settings))


def check_classes(predictions: NDArray[Any], calibrated: CalibratedAnn, remedy: str) -> None:
    """For codes that keep the order of scores but not their size, on the first samples."""
    count = len(predictions)
    changed = np.count_nonzero(predictions != calibrated.scores[:count].argmax(axis=1))
    if changed > max(1, _MOST_CHANGED_CLASSES * count):
        warn(
            f"{changed} of {count} calibration samples get another class than the float model "
            f"gives them; {remedy}"
        )


@dataclass(frozen=True, eq=False)
class Trials:
    """Runs spiking networks on the first calibration samples."""

    calibrated: CalibratedAnn
    progress: Callable[[int], object] | None = None

    def samples_for(self, steps: float, most: int = MOST_SAMPLES) -> int:
        count = max(int(_WORK / (steps * self.work_per_step)), _FEWEST_SAMPLES)
        return min(count, most, self.calibrated.held_out)

    def affordable_steps(self, steps: int) -> int:
        """A large network is tried for fewer steps than it runs, which shows more noise."""
        most = int(_MOST_WORK / (_FEWEST_SAMPLES * self.work_per_step))
        return min(steps, max(most, _FEWEST_STEPS))

    @property
    def work_per_step(self) -> int:
        ann = self.calibrated.ann
        neurons = sum(math.prod(layer.shape) for layer in ann.layers)
        return ann.multiplications + _WORK_PER_NEURON * neurons

    def result(self, model: Model, count: int | None = None, **keywords: Any) -> Result:
        """A run under the model's own settings."""
        steps = model.settings.steps or 1
        integers = self.calibrated.integers[: count or self.samples_for(steps)]
        return run(model, integers, steps, progress=self.progress, **keywords)

    def error(self, values: Floats, expected: Floats) -> float:
        """`expected` may go on beyond the samples of `values`."""
        return score_error(values, expected[: len(values)], self.calibrated.scores)

    def described(self, result: Result) -> str:
        """How far a run lies from the float model, for the network's notes."""
        scores = self.calibrated.scores
        if result.has_values:
            error = self.error(result.values, scores)
            found = f"the scores differ from the float model's by {error:.1%} of their spread"
        else:
            same = np.count_nonzero(result.predictions == scores[: len(result)].argmax(axis=1))
            found = f"{same} of {len(result)} get the float model's class"
        return f"{len(scores):,} samples; {found}"

    def history(self, model: Model, count: int) -> tuple[Floats, float]:
        """The read-out after each step, (samples, steps, outputs), and an early-exit margin of 1.

        Both are sums over the steps, in the float model's units.
        """
        graph = model.graph
        assert isinstance(graph, Graph)
        as_run = compile_graph(graph, replace(model.settings, propagation="det")).as_run(model)
        assert as_run.score_unit
        scale, name = as_run.score_unit.scale, graph.output.name
        potentials = self.result(model, count, record_potentials=name).potentials[name]
        return potentials * np.float32(scale), as_run.graph.margin_unit * scale
