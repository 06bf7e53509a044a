"""What an error in the scores is expected to cost, without labels.

A trial can afford few samples, and few of those change their class. So the errors of the samples
that ran are added to the float scores of all the others, which shows far more close decisions.
"""

import numpy as np

from pynq_snn.analysis.scores import are_class_scores, score_error, softmax
from pynq_snn.conversion.ann.graph import Floats
from pynq_snn.runtime.expected_loss import Unit

_MOST_PAIRS = 8000
_MOST_VALUES = 1 << 22
# A model that doubts its own answers loses little by another. It is taken to lose at least this.
_LEAST_LOSS_PER_CHANGE = 1 / 6
_LEAST_SLOPE = 0.05


class LossEstimate:
    """Points of accuracy for a classifier, and else the error in percent of the spread."""

    def __init__(self, scores: Floats) -> None:
        self._scores = scores.astype(np.float32)
        self.unit: Unit = "points" if are_class_scores(scores) else "error"

    def of_values(self, values: Floats) -> float:
        """`values` are a spiking network's scores for the first samples."""
        if self.unit == "error":
            return 100 * score_error(values, self._scores[: len(values)], self._scores)
        others, histories = self._on_other_samples(values[:, None])
        return self._points(others, histories[:, 0].argmax(axis=1))

    def of_early_exit(self, history: Floats, margins: list[float]) -> list[float]:
        """`history` holds the read-out's sums after each step, in the unit of the margins."""
        others = None
        if self.unit == "points":
            others, history = self._on_other_samples(history)
        best_two = np.partition(history, -2, axis=2)[:, :, -2:]
        leads = best_two[:, :, 1] - best_two[:, :, 0]
        leads[:, -1] = np.inf
        losses = []
        for margin in margins:
            last = (leads >= margin).argmax(axis=1)
            values = history[np.arange(len(last)), last] / (last[:, None] + 1)
            if others is None:
                losses.append(self.of_values(values))
            else:
                losses.append(self._points(others, values.argmax(axis=1)))
        return losses

    def harmful_error(self, values: Floats, expected: Floats) -> float:
        """The error but for what cannot change a class: a common offset, and a common factor."""
        if self.unit == "points":
            slope, rest = _split(values[:, None], expected)
            values = expected + rest[:, 0] / slope
        return score_error(values, expected, self._scores)

    def _on_other_samples(self, history: Floats) -> tuple[Floats, Floats]:
        """Some calibration samples, and their scores with the errors of those that ran."""
        count, total = len(history), len(self._scores)
        slopes, errors = _split(history, self._scores[:count])
        pairs = np.arange(max(count, min(_MOST_PAIRS, _MOST_VALUES // history[0].size)))
        others = pairs % total
        # Each pass over the samples pairs them with other errors.
        ran = (pairs + pairs // total) % count
        return others, self._scores[others, None] * slopes[:, None] + errors[ran]

    def _points(self, samples: Floats, predictions: Floats) -> float:
        """The float model's own probabilities stand in for the labels."""
        chances = softmax(self._scores[samples])
        lost = chances.max(axis=1) - chances[np.arange(len(samples)), predictions]
        changed = predictions != chances.argmax(axis=1)
        return 100 * float(max(lost.mean(), _LEAST_LOSS_PER_CHANGE * changed.mean()))


def _split(history: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """For each step, the multiple of the expected scores that it holds, and what is left."""
    found = (history - history.mean(axis=2, keepdims=True)).astype(np.float32)
    wanted = (expected - expected.mean(axis=1, keepdims=True)).astype(np.float32)
    slopes = np.einsum("stk,sk->t", found, wanted) / (np.square(wanted).sum() or 1.0)
    slopes = np.maximum(slopes, _LEAST_SLOPE)
    return slopes, found - wanted[:, None] * slopes[:, None]
