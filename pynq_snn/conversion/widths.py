"""Which layers are worth 16-bit weights."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from pynq_snn.analysis.scores import score_error
from pynq_snn.conversion.ann.graph import INPUT, Ann, Layer
from pynq_snn.conversion.calibrated import CalibratedAnn, samples_within

_WORK = 2e10
_FEWEST_SAMPLES = 2
_MOST_SAMPLES = 64
# Real input has 12 bits, so on a CPU its products are wide already. The overlay still pays.
_COST_IF_INPUT_IS_WIDE = 0.5


class Widening(NamedTuple):
    """Some layers with wide weights, the rounding error left, and the time, where 1 is none's."""

    layers: frozenset[int]
    error: float
    time: float


def rounding_by_layer(calibrated: CalibratedAnn, quantised: Ann) -> dict[int, float]:
    """For each trained layer, the scores' error if it alone has its rounded weights."""
    ann = calibrated.ann
    trained = [at for at, layer in enumerate(ann.layers) if _trained_multiplications(layer)]
    count = samples_within(ann, _WORK / max(len(trained), 1), _FEWEST_SAMPLES, _MOST_SAMPLES)
    count = min(count, calibrated.held_out)
    samples, errors = calibrated.samples[:count], {}
    for at in trained:
        layers = (*ann.layers[:at], quantised.layers[at], *ann.layers[at + 1 :])
        scores = replace(ann, layers=layers).scores(samples)
        errors[at] = score_error(scores, calibrated.pruned_scores[:count], calibrated.scores)
    return errors


def widenings(calibrated: CalibratedAnn, quantised: Ann) -> Iterator[Widening]:
    """From no wide layer to all, first those that remove the most error for their time.

    A product with a 16-bit weight takes twice as long, on the C engine as on the overlay.
    """
    ann, errors = calibrated.ann, rounding_by_layer(calibrated, quantised)
    costs = {at: _trained_multiplications(ann.layers[at]) / ann.multiplications for at in errors}
    for at in costs:
        if INPUT in ann.layers[at].sources and calibrated.input.kind == "real":
            costs[at] *= _COST_IF_INPUT_IS_WIDE
    order = sorted(errors, key=lambda at: -(errors[at] ** 2) / costs[at])
    for count in range(len(order) + 1):
        wide, narrow = order[:count], order[count:]
        error = math.hypot(*(errors[at] for at in narrow))
        yield Widening(frozenset(wide), error, 1 + sum(costs[at] for at in wide))


def _trained_multiplications(layer: object) -> int:
    if not isinstance(layer, Layer):
        return 0
    fan_in = sum(link.weights[0].size for link in layer.links if not link.structural)
    return fan_in * math.prod(layer.shape)
