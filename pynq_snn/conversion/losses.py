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
# With fewer, a factor for each sample would explain most of any error, so all share one.
_FEWEST_CLASSES = 5


class LossEstimate:
    """Points of accuracy for a classifier, and else the error in percent of the spread."""

    def __init__(self, scores: Floats) -> None:
        self._scores = scores.astype(np.float32)
        self._order = np.argsort(scores, axis=1, kind="stable")
        self._ranks = np.argsort(self._order, axis=1)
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
            values = expected + (rest / slope)[:, 0]
        return score_error(values, expected, self._scores)

    def _on_other_samples(self, history: Floats) -> tuple[Floats, Floats]:
        """Some calibration samples, and their scores with the errors of those that ran."""
        count, total = len(history), len(self._scores)
        slopes, errors = _split(history, self._scores[:count])
        pairs = np.arange(max(count, min(_MOST_PAIRS, _MOST_VALUES // history[0].size)))
        others = pairs % total
        # Each pass over the samples pairs them with other errors.
        ran = (pairs + pairs // total) % count
        # The winner's error goes to the winner, the runner-up's to the runner-up, and so on.
        by_rank = np.take_along_axis(errors, self._order[:count, None], axis=2)
        moved = np.take_along_axis(by_rank[ran], self._ranks[others, None], axis=2)
        return others, self._scores[others, None] * slopes[ran] + moved

    def _points(self, samples: Floats, predictions: Floats) -> float:
        """The float model's own probabilities stand in for the labels."""
        chances = softmax(self._scores[samples])
        lost = chances.max(axis=1) - chances[np.arange(len(samples)), predictions]
        changed = predictions != chances.argmax(axis=1)
        return 100 * float(max(lost.mean(), _LEAST_LOSS_PER_CHANGE * changed.mean()))


def _split(history: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """For each sample and step, the multiple of the expected scores that it holds, and the rest."""
    found = (history - history.mean(axis=2, keepdims=True)).astype(np.float32)
    wanted = (expected - expected.mean(axis=1, keepdims=True)).astype(np.float32)[:, None]
    products, squares = ((x * wanted).sum(axis=2, keepdims=True) for x in (found, wanted))
    if found.shape[2] < _FEWEST_CLASSES:
        products, squares = (np.broadcast_to(x.sum(axis=0), x.shape) for x in (products, squares))
    slopes = np.maximum(products / np.maximum(squares, 1e-30), _LEAST_SLOPE)
    return slopes, found - wanted * slopes
