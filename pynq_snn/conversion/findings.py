"""What is wrong with a conversion, in words that name the remedy."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.conversion.calibrated import CalibratedAnn
from pynq_snn.conversion.coded_network import CodedNetwork
from pynq_snn.conversion.comparison import Comparison, LayerAgreement
from pynq_snn.conversion.trials import GOOD_ERROR, WORTHWHILE
from pynq_snn.conversion.widths import rounding_by_layer
from pynq_snn.network import Graph, Settings

# A layer diverges where its error passes this fraction of its spread.
DIVERGENCE = 0.2

_NOTICEABLE = 2.5 * GOOD_ERROR
_NOTICEABLE_ROUNDING = 1.5 * GOOD_ERROR
# Beyond this error the spikes may not have reached the output, so the error need not be falling.
_NO_SIGNAL = 0.5
_OFTEN_SATURATED = 0.02
_OFTEN_SILENT = 0.1
_OTHER_SPREAD = 3
# Of the input's values, the fraction that may lie outside the calibration's range.
_STRAYS = 0.01


def first_diverging(layers: tuple[LayerAgreement, ...]) -> LayerAgreement | None:
    errors = ((x, max(x.spiking_error or 0, x.quantised_error or 0)) for x in layers)
    return next((layer for layer, error in errors if error > DIVERGENCE), None)


def divergence(layer: LayerAgreement, settings: Settings) -> str:
    rounding, spiking = layer.quantised_error or 0.0, layer.spiking_error or 0.0
    if rounding > spiking / 2:
        cause = "its weights are too coarse; use more --weight-bits, or a smaller --prune"
    elif (layer.saturated or 0.0) > _OFTEN_SATURATED:
        cause = (
            f"{layer.saturated:.0%} of its active neurons fire as fast as they can; calibrate on "
            "data like this, or raise --percentile or --max-count"
        )
    elif settings.propagation == "psp":
        cause = "its spikes are too few or too noisy; use more --steps or --clusters, or DET"
    elif settings.fold > 1:
        cause = "its counts are too small; use a larger --fold, or give it with more --steps"
    else:
        cause = "it has too few spikes; use more --steps, or a higher --rate"
    return f"{layer.name!r} is the first layer that diverges: {cause}"


def weight_rounding(
    comparison: Comparison, coded: CodedNetwork, calibrated: CalibratedAnn
) -> Iterator[str]:
    """Small errors in many layers add up, though none of the layers diverges."""
    output = comparison.layers[-1]
    error = output.quantised_error or 0.0
    if coded.quantised is None or error <= max(
        _NOTICEABLE_ROUNDING, (output.spiking_error or 0) / 2
    ):
        return
    by_layer = rounding_by_layer(calibrated, coded.quantised)
    if math.hypot(*by_layer.values()) < error / 2:
        if calibrated.ann is not calibrated.original:
            yield f"pruning alone moves the scores by {error:.0%} of their spread; lower --prune"
        return
    worst = sorted(by_layer, key=lambda at: -by_layer[at])
    names = [
        repr(calibrated.ann.layers[at].name)
        for at in worst[:3]
        if by_layer[at] > by_layer[worst[0]] / 2
    ]
    yield (
        f"rounding the weights alone moves the scores by {error:.0%} of their spread, most of all "
        f"in {', '.join(names)}; no steps remove that, so use more --weight-bits"
    )


def silent_outputs(comparison: Comparison, graph: Graph) -> Iterator[str]:
    result = comparison.result
    counters = zip(graph.projections, result.counters.values(), strict=True)
    arrived = sum(c.spikes for projection, c in counters if projection.target == graph.output.name)
    silent = ~result.scores.any(axis=1) if graph.output_fires else np.equal(arrived, 0)
    # Some samples leave the float model's last hidden layer as good as silent too.
    wrong = result.predictions != comparison.scores.argmax(axis=1)
    if (silent & wrong).any() or silent.mean() > _OFTEN_SILENT:
        yield (
            f"the output is silent for {silent.sum():,} of {len(result):,} samples, so their "
            "scores say nothing about them; use more --steps, and check the input's range"
        )
    elif not graph.output_fires:
        stuck = (np.ptp(result.scores, axis=0) == 0) & (np.ptp(comparison.scores, axis=0) > 0)
        if stuck.any():
            yield (
                f"{stuck.sum():,} of {stuck.size:,} outputs are silent, from output "
                f"{stuck.argmax()} on: they ignore the input, where the float model's do not; "
                "use more --weight-bits or --steps"
            )


def too_few_steps(comparison: Comparison, fold: int) -> Iterator[str]:
    errors, output = comparison.errors_by_step, comparison.layers[-1]
    if errors is None:
        return
    steps, rounding = len(errors), output.quantised_error or 0.0
    falling = steps == 1 or errors[-1] < WORTHWHILE * errors[steps // 2 - 1]
    clipped = any((layer.saturated or 0.0) > _OFTEN_SATURATED for layer in comparison.layers)
    waiting = errors[-1] > _NO_SIGNAL and not clipped
    if errors[-1] > np.hypot(_NOTICEABLE, 1.5 * rounding) and (falling or waiting):
        yield (
            f"too few steps: after {steps}, the scores still differ from the float model's by "
            f"{errors[-1]:.0%} of their spread; try --steps {4 * steps}"
            + f" --fold {fold}"
            * (fold > 1)
        )


def other_range(values: NDArray[Any], calibration: NDArray[Any]) -> Iterator[str]:
    """Both are the input's integers, (samples, inputs)."""
    mean, spread = calibration.mean(), calibration.std(dtype=np.float32) or 1.0
    low, high = calibration.min() - 0.1 * spread, calibration.max() + 0.1 * spread
    strays = np.count_nonzero((values < low) | (values > high)) / values.size
    # Features may differ in their means by more than any of them varies.
    usual = calibration.mean(axis=0, dtype=np.float32)
    away = [np.sqrt(np.square(x - usual).mean()) for x in (values, calibration)]
    ratio = values.std(dtype=np.float32) / spread
    if strays > _STRAYS:
        problem = f"{strays:.0%} of its values lie outside that range"
    elif abs(values.mean() - mean) > (1.5 if len(values) < 16 else 1) * spread:
        problem = f"it is much {'higher' if values.mean() > mean else 'lower'} on average"
    elif ratio < 1 / _OTHER_SPREAD or (len(values) > 1 and _narrow(values, calibration)):
        problem = "it varies far less"
    elif away[0] > _OTHER_SPREAD * away[1] > 0:
        problem = "it varies far more"
    else:
        return
    yield (
        f"the input's range does not match the calibration's: {problem}. Give data in the same "
        "units as the calibration data, or calibrate on data like this"
    )


def _narrow(values: NDArray[Any], calibration: NDArray[Any]) -> bool:
    return bool(_OTHER_SPREAD * values.std(axis=0).mean() < calibration.std(axis=0).mean())
