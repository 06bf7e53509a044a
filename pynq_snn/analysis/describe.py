"""What a network is made of, as data and as tables."""

from dataclasses import asdict
from typing import Any

import numpy as np

from pynq_snn.common.text import Table
from pynq_snn.network import NO_DECAY, Graph, Input, MaxPool, Model, Population
from pynq_snn.snn.compiler.program import chosen_psp


def describe(model: Model) -> dict[str, Any]:
    """Plain data, ready for JSON."""
    graph = model.graph
    if isinstance(graph, Graph):
        populations = [_describe_population(node) for node in graph.populations]
        projections = [_describe_projection(model, k) for k in range(len(graph.projections))]
    else:
        from pynq_snn.sbs.describe import describe_layers

        populations, projections = describe_layers(graph)
    return {
        "input": _describe_input(graph.input),
        "neurons": sum(population["neurons"] for population in populations),
        "weights": sum(projection["weights"] for projection in projections),
        "populations": populations,
        "projections": projections,
        "settings": asdict(model.settings),
        "notes": dict(model.notes),
    }


def network_tables(model: Model) -> list[Table]:
    facts = describe(model)
    settings = {name: value for name, value in facts["settings"].items() if value is not None}
    summary = {
        "input": facts["input"],
        "neurons": facts["neurons"],
        "weights": facts["weights"],
        "settings": settings,
    }
    return [
        Table([(name, as_cell(value)) for name, value in [*summary.items(), *model.notes.items()]]),
        records_table(facts["populations"], "population"),
        records_table(facts["projections"], "projection"),
    ]


def records_table(records: list[dict[str, Any]], subject: str = "name") -> Table:
    keys = list(records[0]) if records else []
    header = [subject if key == "name" else key.replace("_", " ") for key in keys]
    return Table([[as_cell(record[key]) for key in keys] for record in records], header)


def as_cell(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key.replace('_', ' ')} {as_cell(item)}" for key, item in value.items())
    if isinstance(value, tuple):
        return "x".join(map(str, value))
    if isinstance(value, list):
        return "/".join(map(as_cell, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:.4g}"
    return "-" if value is None else str(value)


def _describe_input(source: Input) -> dict[str, Any]:
    facts: dict[str, Any] = {
        "shape": source.shape,
        "kind": source.kind,
        "max_count": source.max_count,
    }
    if source.signed:
        facts["signed"] = True
    if source.preprocessing:
        facts["scale"] = source.preprocessing.scale
        facts["mean"] = source.preprocessing.mean.reshape(-1).tolist()
        facts["std"] = source.preprocessing.std.reshape(-1).tolist()
    return facts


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
        return "read-out"
    if node.reset == "once":
        return "TTFS"
    if node.current_decay.any():
        return "current-based LIF"
    return "LIF" if node.leak.any() or (node.potential_decay != NO_DECAY).any() else "IF"


def _describe_projection(model: Model, index: int) -> dict[str, Any]:
    graph = model.graph
    assert isinstance(graph, Graph)
    projection = graph.projections[index]
    psp = chosen_psp(graph, index, model.settings.changed({"propagation": "psp"}))
    return {
        "name": graph.projection_names[index],
        "kind": type(projection).__name__.lower(),
        "weights": projection.weights.size,
        "non_zero": int(np.count_nonzero(projection.weights)),
        "bits": projection.bits,
        "max_delay": int(projection.delays.max()),
        "psp": asdict(psp) if psp else None,
    }
