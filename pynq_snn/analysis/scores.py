"""How far one set of scores lies from another, and whether they are a classifier's."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]

# An output that hardly varies is measured against this fraction of the one that varies most.
_STILLEST_OUTPUT = 1e-4
# A classifier's scores share a unit, so none varies this many times as much as another.
_UNLIKE_SPREADS = 16
_COMMONEST_CLASS = 0.9
# Softmax training moves scores against each other, so their sum varies less than they do.
_OPPOSED = 0.3
# A few outputs take turns to be the largest whatever they mean, so they must be opposed somewhat.
_FEW_OUTPUTS = 8
_SOMEWHAT_OPPOSED = 0.65


def spreads(scores: Floats) -> Floats:
    """How much each output varies between samples. None is 0."""
    deviations = scores.std(axis=0, dtype=np.float64)
    floor = _STILLEST_OUTPUT * deviations.max() or np.abs(scores).max() or 1.0
    return np.maximum(deviations, floor)


def score_error(found: Floats, expected: Floats, usual: Floats) -> float:
    """The root mean square error of scores, where 1 is how much each varies in `usual`."""
    return math.sqrt(np.square((found - expected) / spreads(usual)).mean())


def softmax(scores: Floats) -> Floats:
    powers = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return powers / powers.sum(axis=-1, keepdims=True)


def are_class_scores(scores: Floats) -> bool:
    """Whether (samples, outputs) look like logits. In doubt they do not, which is the stricter."""
    samples, outputs = scores.shape
    if outputs < 2:
        return False
    if outputs == 2 and not scores[:, 0].any():
        return True  # one sigmoid, imported as (0, logit)
    spread = spreads(scores)
    is_confident = softmax(scores).max(axis=1).mean() > 0.45 + 0.5 / outputs
    if spread.max() > _UNLIKE_SPREADS * spread.min() or not is_confident:
        return False
    together = scores.sum(axis=1).var() / np.square(spread).sum()
    if outputs <= _FEW_OUTPUTS and together > _SOMEWHAT_OPPOSED:
        return False
    wins = np.bincount(scores.argmax(axis=1))
    take_turns = np.count_nonzero(wins) >= min(outputs, samples / 8) / 2
    return bool(together < _OPPOSED or (take_turns and wins.max() < _COMMONEST_CLASS * samples))
