"""Fewer or coarser weights for a finished network, to see how much its accuracy tolerates."""

from dataclasses import replace

import numpy as np

from pynq_snn.errors import SettingsError
from pynq_snn.network import Convolution, Dense, Graph, Model, Projection
from pynq_snn.network.projections import largest_weight


def coarsened(model: Model, bits: int | None, prune: float) -> Model:
    """Zero the smallest fraction of each trained projection, and round the rest to `bits`.

    Weights keep their units, so thresholds and biases stay as they are.
    """
    if bits is None and not prune:
        return model
    graph = model.graph
    if not isinstance(graph, Graph):
        raise SettingsError("bits and prune apply to integrate-and-fire networks only")
    projections = [
        _coarsened(p, bits or p.bits, prune) if isinstance(p, Dense | Convolution) else p
        for p in graph.projections
    ]
    return replace(model, graph=replace(graph, projections=projections))


def _coarsened(projection: Projection, bits: int, prune: float) -> Projection:
    weights = projection.weights.reshape(len(projection.weights), -1).copy()
    if prune:
        smallest = np.argsort(np.abs(weights), axis=None, kind="stable")
        weights.flat[smallest[: int(prune * weights.size)]] = 0
    # Each target has a scale of its own, as the converter would give it.
    step = np.maximum(np.abs(weights).max(axis=1, keepdims=True) / largest_weight(bits), 1.0)
    rounded = np.rint(np.rint(weights / step) * step)
    return replace(projection, weights=rounded.reshape(projection.weights.shape))
