"""Judging a regressor by its error, where a classifier is judged by its classes."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pynq_snn.analysis.scores import are_class_scores, score_error
from pynq_snn.data.axes import as_numbers
from pynq_snn.errors import DataError, warn
from pynq_snn.network import Model
from pynq_snn.runtime import Result

Task = Literal["classification", "regression"]

# Outputs that are not trained against each other come this near a tie, this often.
_NEAR_TIE = 0.2
_OFTEN = 0.07


def outputs_of(result: Result) -> np.ndarray:
    return result.values if result.has_values else result.scores / result.steps[:, None]


def likely_task(network: Model, reference: Result, labels: Any) -> Task:
    """Labels settle it where they can. A guess that is in doubt is announced."""
    outputs, unit = network.graph.output_size, network.score_unit
    if outputs == 1:
        return "regression"
    if labels is not None:
        return "regression" if _are_targets(labels, reference.scores.shape) else "classification"
    # Only a network that was converted from an ANN has scores that can be told for logits.
    if network.classes or not (unit and unit.per_step):
        return "classification"
    if not are_class_scores(reference.values):
        warn(
            "the outputs do not look like class scores, so their error is what counts; "
            "for a classifier, give labels or --task classification"
        )
        return "regression"
    gaps = np.diff(np.sort(reference.values)[:, -2:]).ravel()
    if np.mean(gaps < _NEAR_TIE * np.median(gaps)) > _OFTEN:
        warn("took the network for a classifier; if its values matter, pass --task regression")
    return "classification"


def _are_targets(labels: Any, shape: tuple[int, ...]) -> bool:
    """Whether there is a number for each output, and the rows are not one-hot or probabilities."""
    if not hasattr(labels, "shape"):
        labels = np.asarray(labels, object)
    if tuple(labels.shape) != shape:
        return False
    rows = as_numbers(labels.tolist(), "the labels")
    return bool(rows.min() < 0 or not np.allclose(rows.sum(axis=1), 1, atol=0.02))


def as_targets(labels: Any, shape: tuple[int, ...]) -> np.ndarray:
    targets = as_numbers(labels, "the labels").astype(np.float64)
    if targets.shape[:1] != shape[:1] or targets.size != shape[0] * shape[1]:
        raise DataError(f"a regressor's labels need shape {shape}, not {targets.shape}")
    if not np.isfinite(targets).all():
        raise DataError("the labels hold NaN or infinity; remove those samples")
    return targets.reshape(shape)


@dataclass(frozen=True, eq=False)
class ErrorBudget:
    """How far the error may grow beyond the reference's, in percent of the targets' spread."""

    reference: np.ndarray
    targets: np.ndarray
    max_loss: float

    def error(self, outputs: np.ndarray) -> float:
        return score_error(outputs, self.targets, self.targets)

    def loss(self, outputs: np.ndarray) -> float:
        return 100 * (self.error(outputs) - self.error(self.reference))

    def allows(self, outputs: np.ndarray) -> bool:
        return self.loss(outputs) <= self.max_loss
