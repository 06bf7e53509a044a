"""What a network is made of, as data and as tables."""

from typing import Any

from pynq_snn.common.text import Table
from pynq_snn.errors import for_caller
from pynq_snn.network import AnyGraph, Input, Model, Settings
from pynq_snn.network.psp import as_facts
from pynq_snn.runtime.expected_loss import without_measurements
from pynq_snn.runtime.families import family_of
from pynq_snn.snn.compiler.folding import check_foldable, full_fold, obstacle_to_folding


def describe(model: Model) -> dict[str, Any]:
    """Plain data, ready for JSON."""
    graph = model.graph
    populations, projections = family_of(graph).describe(graph, model.settings)
    return {
        "input": _describe_input(graph.input),
        "neurons": sum(population["neurons"] for population in populations),
        "weights": sum(projection["weights"] for projection in projections),
        "populations": populations,
        "projections": projections,
        "settings": as_facts(model.settings),
        "notes": without_measurements(model.notes),
    }


def network_tables(model: Model) -> list[Table]:
    facts = describe(model)
    settings = {
        name: value
        for name, value in facts["settings"].items()
        if value is not None and "fold" not in name
    }
    summary = {
        "input": facts["input"],
        "neurons": facts["neurons"],
        "weights": facts["weights"],
        "settings": settings,
        "runs": how_it_runs(model.graph, model.settings),
    }
    return [
        Table(
            [(name, as_cell(value)) for name, value in [*summary.items(), *facts["notes"].items()]]
        ),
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


def how_it_runs(graph: AnyGraph, settings: Settings) -> str:
    """Folded or not, and what else there is."""
    if settings.fold > 1:
        unfolded = settings.changed({"fold": 1}).steps
        over_time = f"; PSP, early exit and recordings take {unfolded} unfolded steps"
        return f"folded, {settings.fold} steps in each" + over_time * bool(unfolded)
    is_plain = settings.propagation == "det" and settings.early_exit is None
    is_slow = is_plain and settings.encoding in ("regular", "direct") and settings.steps != 1
    if is_slow and not obstacle_to_folding(graph) and full_fold(check_foldable(graph)) > 1:
        return for_caller("unfolded; --fold auto is far faster")
    return "unfolded"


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
