"""Round real-valued layers into a graph of integers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pynq_snn.common.fields import INT32_MAX, INT32_MIN
from pynq_snn.conversion.nir.circuit import Floats, Shape
from pynq_snn.conversion.nir.firing import Firing
from pynq_snn.conversion.nir.operators import Conv
from pynq_snn.conversion.nir.scales import ScaledLayer, Traffic, WeightBlock
from pynq_snn.network import (
    Convolution,
    Dense,
    Identity,
    Pooling,
    Population,
    Projection,
    Psp,
    decay_factor,
)

# Files hold float32, so a threshold this close to a whole number is that number.
_FLOAT32_ROUNDING = 3e-7


def round_layer(
    scaled: ScaledLayer, traffic: Mapping[str, Traffic]
) -> tuple[Population, list[Projection], float]:
    """A population, the projections into it, and the scale of its first neuron."""
    layer, group_scales = scaled.layer, scaled.scales(traffic)
    scales = group_scales / scaled.profile
    parameters = {
        "bias": np.rint(layer.bias * scales),
        "current_decay": decay_factor(layer.current_decay),
        "potential_decay": decay_factor(layer.potential_decay),
        "initial_current": np.rint(layer.initial_current * scales),
        "initial_potential": np.rint(layer.initial_potential * scales),
        "floor": np.maximum(np.rint(layer.floor * scales), INT32_MIN),
    }
    rule: dict[str, Any] = {"max_count": 0, "score": layer.score}
    if layer.firing:
        parameters |= _firing_parameters(layer.firing, scales)
        rule = {"max_count": layer.firing.max_count, "reset": layer.firing.reset}
    else:
        parameters["threshold"] = np.clip(np.rint(layer.unit * scales), 1, INT32_MAX)
    rule |= {name: _compact(values, layer.shape) for name, values in parameters.items()}
    projections = [
        _projection(block, layer.name, scaled.rounded(block, group_scales))
        for block in scaled.blocks
    ]
    return Population(layer.name, layer.shape, **rule), projections, float(scales[0])


def _firing_parameters(firing: Firing, scales: Floats) -> dict[str, Floats]:
    exact = firing.threshold * scales
    slack = np.minimum(exact * _FLOAT32_ROUNDING, 0.25)
    # The engines fire at the threshold, so a strict comparison needs the next integer.
    threshold = np.ceil(exact - slack) if firing.at_threshold else np.floor(exact + slack) + 1
    return {
        "threshold": np.maximum(threshold, 1),
        "reset_value": np.rint(firing.reset_value * scales),
    }


def _projection(block: WeightBlock, target: str, rows: Floats) -> Projection:
    term, kernel = block.term, block.term.operator
    ends = term.source, target
    common: dict[str, Any] = {
        "bits": block.bits,
        "delays": _compact(term.delays, term.delays.shape),
    }
    # The noise of PSP would swamp a digit's lower places.
    psp = None if block.carries_digits else Psp()
    if not block.is_shared:
        return Dense(*ends, rows, psp=psp, **common)
    if not isinstance(kernel, Conv):
        return Identity(*ends, rows[:, 0], **common)
    if kernel.pools:
        return Pooling(*ends, rows[:, 0], window=kernel.window, **common)
    weights = rows.reshape(kernel.weights.shape)
    return Convolution(
        *ends, weights, window=kernel.window, groups=kernel.groups, psp=psp, **common
    )


def _compact(values: Any, shape: Shape) -> Any:
    """One value, or one for each channel, where the neurons agree."""
    values = np.ravel(values)
    if (values == values[0]).all():
        return values[0]
    rows = values.reshape(shape[0], -1)
    return rows[:, 0] if (rows == rows[:, :1]).all() else values
