"""The same neurons with their membrane potentials in other units."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pynq_snn.common.fields import INT32_MIN
from pynq_snn.network import Graph, Input, Population, Projection
from pynq_snn.network.populations import PARAMETER_RANGES
from pynq_snn.network.projections import MAX_WEIGHT_BITS, largest_weight


def from_input(graph: Graph) -> set[int]:
    """The projections that carry the input's own counts, directly or through max pools."""
    origins = (graph.origin(projection.source) for projection in graph.projections)
    return {index for index, origin in enumerate(origins) if isinstance(origin, Input)}


def rescaled(
    graph: Graph, names: Collection[str], factor: float, *, but: Collection[int] = ()
) -> Graph:
    """Multiply these populations' parameters and weights, and round, but for some projections."""
    populations = [
        _scaled_population(p, factor) if p.name in names and isinstance(p, Population) else p
        for p in graph.populations
    ]
    projections = [
        scaled_projection(p, factor) if p.target in names and index not in but else p
        for index, p in enumerate(graph.projections)
    ]
    return Graph(graph.input, populations, projections)


def scaled_projection(projection: Projection, factor: float) -> Projection:
    weights = np.rint(projection.weights * float(factor))
    if factor > 1:
        return replace(projection, weights=weights, bits=MAX_WEIGHT_BITS)
    fits_a_byte = np.abs(weights).max() <= largest_weight(8)
    return replace(projection, weights=weights, bits=min(projection.bits, 8 if fits_a_byte else 16))


def _scaled_population(population: Population, factor: float) -> Population:
    scaled = {
        name: np.rint(getattr(population, name) * float(factor))
        for name in PARAMETER_RANGES
        if not name.endswith("_decay") and getattr(population, name) is not None
    }
    scaled["threshold"] = np.maximum(scaled["threshold"], 1)
    if np.array_equal(population.reset_value, population.threshold):
        scaled["reset_value"] = scaled["threshold"]
    unbounded = population.floor == INT32_MIN
    scaled["floor"] = np.where(unbounded, INT32_MIN, np.maximum(scaled["floor"], INT32_MIN))
    return replace(population, **scaled)
