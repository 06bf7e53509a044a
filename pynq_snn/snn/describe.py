"""The rows of `inspect` for an integrate-and-fire graph."""

from typing import Any

import numpy as np

from pynq_snn.network import NO_DECAY, Graph, MaxPool, Population, Settings
from pynq_snn.network.psp import as_facts
from pynq_snn.snn.compiler.program import chosen_psp

Records = list[dict[str, Any]]


def describe_layers(graph: Graph, settings: Settings) -> tuple[Records, Records]:
    """One record for each population, and one for each projection."""
    populations = [_describe_population(node) for node in graph.populations]
    projections = [_describe_projection(graph, settings, k) for k in range(len(graph.projections))]
    return populations, projections


def _describe_population(node: Population | MaxPool) -> dict[str, Any]:
    fires = isinstance(node, Population) and node.fires
    return {
        "name": node.name,
        "kind": _neuron_kind(node),
        "shape": node.shape,
        "neurons": node.size,
        "reset": node.reset if isinstance(node, Population) and fires else None,
        "max_count": node.max_count if isinstance(node, Population) and fires else None,
    }


def _neuron_kind(node: Population | MaxPool) -> str:
    if isinstance(node, MaxPool):
        return f"max pool of {node.source}"
    if not node.fires:
        return "read-out" if node.score == "last" else f"read-out, {node.score} over time"
    if node.reset == "once":
        return "TTFS"
    if node.current_decay.any():
        return "current-based LIF"
    return "LIF" if node.leak.any() or (node.potential_decay != NO_DECAY).any() else "IF"


def _describe_projection(graph: Graph, settings: Settings, index: int) -> dict[str, Any]:
    projection = graph.projections[index]
    psp = chosen_psp(graph, index, settings.changed({"propagation": "psp"}))
    return {
        "name": graph.projection_names[index],
        "kind": type(projection).__name__.lower(),
        "weights": projection.weights.size,
        "non_zero": int(np.count_nonzero(projection.weights)),
        "bits": projection.bits,
        "max_delay": int(projection.delays.max()),
        "psp": as_facts(psp) if psp else None,
    }
