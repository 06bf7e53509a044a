"""Direct input for a network that was built for input spikes."""

import operator
from dataclasses import replace

import numpy as np

from pynq_snn.common.fields import INT32_MIN
from pynq_snn.errors import NetworkError, SettingsError
from pynq_snn.network import Graph, Input, MaxPool, Model, Population, Projection
from pynq_snn.network.populations import PARAMETER_RANGES
from pynq_snn.network.projections import MAX_WEIGHT_BITS

_REMEDY = "convert the model with --encoding direct, or run it with another encoding"


def direct_gain(source: Input) -> int:
    """How many times larger direct input's counts are than those the network was built for."""
    if source.max_count >= source.full_scale:
        return 1
    gain, remainder = divmod(source.full_scale, source.max_count)
    if remainder:
        raise SettingsError(
            f"direct input needs a full scale ({source.full_scale}) that is a multiple of the "
            f"input's largest count ({source.max_count}); {_REMEDY}"
        )
    return gain


def for_direct_input(graph: Graph) -> Graph:
    """The same network, with the populations that the input feeds in units that much finer."""
    gain = direct_gain(graph.input)
    if gain == 1:
        return graph
    from_input = _from_input(graph)
    fed = {p.target for p, direct in zip(graph.projections, from_input, strict=True) if direct}
    try:
        return Graph(
            replace(graph.input, max_count=graph.input.full_scale),
            [_scaled_population(p, gain) if p.name in fed else p for p in graph.populations],
            [
                _scaled_projection(p, gain) if p.target in fed and not direct else p
                for p, direct in zip(graph.projections, from_input, strict=True)
            ],
        )
    except NetworkError as error:
        raise SettingsError(
            f"direct input needs the first layer scaled by {gain}, which does not fit ({error}); "
            f"{_REMEDY}"
        ) from error


def in_units_of_run(model: Model, encoding: str) -> Model:
    """The model whose score unit and margin suit a run, in which the output may be scaled too."""
    graph, unit = model.graph, model.score_unit
    if encoding != "direct" or not isinstance(graph, Graph) or graph.output_fires:
        return model
    into_output = [p.target == graph.output.name for p in graph.projections]
    gain = direct_gain(graph.input)
    if gain == 1 or not any(map(operator.and_, into_output, _from_input(graph))):
        return model
    finer = unit and replace(unit, scale=unit.scale / gain)
    return replace(model, graph=for_direct_input(graph), score_unit=finer)


def _from_input(graph: Graph) -> list[bool]:
    return [isinstance(graph.origin(p.source), Input) for p in graph.projections]


def _scaled_population(population: Population | MaxPool, gain: int) -> Population:
    assert isinstance(population, Population)
    scaled = {
        name: getattr(population, name).astype(np.int64) * gain
        for name in PARAMETER_RANGES
        if not name.endswith("_decay") and getattr(population, name) is not None
    }
    scaled["floor"] = np.maximum(scaled["floor"], INT32_MIN)
    return replace(population, **scaled)


def _scaled_projection(projection: Projection, gain: int) -> Projection:
    return replace(
        projection, weights=projection.weights.astype(np.int64) * gain, bits=MAX_WEIGHT_BITS
    )
