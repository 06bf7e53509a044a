"""Folded steps: one step that does the work of several, with counts that much larger.

After Panchapakesan, Fang and Li, "SyncNN: Evaluating and Accelerating Spiking Neural Networks on
FPGAs".
"""

from dataclasses import replace

import numpy as np

from pynq_snn.common.fields import INT32_MAX, fields_in_use
from pynq_snn.errors import SettingsError
from pynq_snn.network import AnyGraph, Graph, Population
from pynq_snn.network.populations import MAX_NEURON_COUNT
from pynq_snn.network.projections import MAX_WEIGHT_BITS, largest_weight
from pynq_snn.snn.compiler.rescaling import from_input, rescaled, scaled_projection

# A neuron that uses any other field depends on when its input arrives, not only on how much.
_RATE_CODED = {
    *("name", "shape", "threshold", "bias", "max_count"),
    *("initial_potential", "floor", "reset_value"),
}
# Rounding a threshold of this size changes it by less than 1%.
_FINE_THRESHOLD = 64


def obstacle_to_folding(graph: AnyGraph) -> str | None:
    """Why a graph cannot run folded, or None if it can."""
    if not isinstance(graph, Graph):
        return "this is a Spike-by-Spike network"
    for neurons in graph.populations:
        if not isinstance(neurons, Population):
            continue
        if timed := [name for name in fields_in_use(neurons) if name not in _RATE_CODED]:
            return f"population {neurons.name!r} sets {timed[0]}"
        if neurons.fires and (neurons.reset_value != neurons.threshold).any():
            return f"population {neurons.name!r} does not subtract its threshold"
    delayed = [projection.name for projection in graph.projections if projection.delays.any()]
    return f"projection {delayed[0]!r} has delays" if delayed else None


def check_foldable(graph: AnyGraph) -> Graph:
    if obstacle := obstacle_to_folding(graph):
        raise SettingsError(
            f"only rate-coded integrate-and-fire neurons can run folded, and {obstacle}; "
            "leave out --fold"
        )
    assert isinstance(graph, Graph)
    return graph


def full_fold(graph: Graph) -> int:
    """The largest fold at which no count is clipped that the unfolded steps could carry."""
    counts = (p.max_count for p in graph.populations if isinstance(p, Population))
    return MAX_NEURON_COUNT // max([1, *counts])


def folded(graph: Graph, fold: int) -> tuple[Graph, int]:
    """The graph whose step stands for `fold` steps, and how much coarser its output's unit is.

    Input and biases weigh `fold` times as much. Where it can, a population that the input feeds
    divides everything else instead, so that the input's counts and weights stay narrow.
    """
    direct = from_input(check_foldable(graph))
    fed = {graph.projections[index].target for index in direct}
    divided = {name for name in fed if _can_divide(graph, name, direct, fold)}
    coarse = rescaled(graph, divided, 1 / fold, but=direct)
    populations = [
        replace(
            new,
            bias=old.bias if old.name in divided else old.bias.astype(np.int64) * fold,
            max_count=min(old.max_count * fold, MAX_NEURON_COUNT),
        )
        if isinstance(old, Population) and isinstance(new, Population)
        else new
        for old, new in zip(graph.populations, coarse.populations, strict=True)
    ]
    projections = [
        scaled_projection(p, fold) if index in direct and p.target not in divided else p
        for index, p in enumerate(coarse.projections)
    ]
    return Graph(graph.input, populations, projections), fold if graph.output.name in divided else 1


def _can_divide(graph: Graph, name: str, direct: set[int], fold: int) -> bool:
    """Whether dividing is nearly exact, or multiplying would not fit."""
    neurons = graph.node(name)
    assert isinstance(neurons, Population)
    incoming = {k: p for k, p in enumerate(graph.projections) if p.target == name}
    largest = {k: int(np.abs(p.weights).max()) for k, p in incoming.items()}
    fits = int(np.abs(neurons.bias).max()) * fold <= INT32_MAX and all(
        largest[k] * fold <= largest_weight(MAX_WEIGHT_BITS) for k in direct & incoming.keys()
    )
    threshold = neurons.threshold
    is_fine = np.median(threshold) >= _FINE_THRESHOLD * fold or not (threshold % fold).any()
    # Weights from other neurons would be rounded too.
    return not fits or bool(is_fine and incoming.keys() <= direct)
