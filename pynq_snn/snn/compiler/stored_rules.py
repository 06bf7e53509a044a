"""A user's rule, turned into levels that need no code."""

from dataclasses import replace
from typing import Any, TypeVar

from pynq_snn.network import Graph, Model, Settings
from pynq_snn.network.psp import Psp, StoredRule, is_own_rule, method_name
from pynq_snn.snn.compiler.program import checked_levels, chosen_psp, compile_graph
from pynq_snn.snn.compiler.tables import build_tables

Net = TypeVar("Net", bound=Model)


def has_own_rule(model: Model) -> bool:
    projections = model.graph.projections if isinstance(model.graph, Graph) else ()
    choices = [model.settings, *(getattr(each, "psp", None) for each in projections)]
    return any(each and is_own_rule(each.method) for each in choices)


def with_stored_rules(model: Net) -> Net:
    """The same network, with each function replaced by its levels under the network's settings."""
    if not has_own_rule(model):
        return model
    graph, settings = model.graph, model.settings
    plain = replace(settings, method=None) if is_own_rule(settings.method) else settings
    if not isinstance(graph, Graph):
        return replace(model, settings=plain)
    if settings.propagation != "psp":
        settings = settings.changed({"propagation": "psp"})
    # The compiler may rescale weights, and a rule is shown those that run.
    program = compile_graph(graph, replace(settings, method=Psp.method))
    projections: list[Any] = list(graph.projections)
    for index, (projection, synapses) in enumerate(zip(projections, program.synapses, strict=True)):
        if not (own := getattr(projection, "psp", None)):
            continue
        psp = _psp_to_store(graph, index, settings)
        if psp and is_own_rule(psp.method):
            tables = build_tables(synapses.weights, synapses.groups, psp)
            method: Any = StoredRule(
                name=method_name(psp.method),
                clusters=psp.clusters,
                bins=psp.bins,
                checksum=tables.checksum,
                levels=checked_levels(tables, graph.projection_names[index]),
            )
        else:
            # A function here belongs to a projection that is never probabilistic.
            method = Psp.method if callable(own.method) else own.method
        projections[index] = replace(projection, psp=replace(own, method=method))
    return replace(model, graph=replace(graph, projections=projections), settings=plain)


def _psp_to_store(graph: Graph, index: int, settings: Settings) -> Psp | None:
    """A later run may feed spikes where the input is now direct, or drop the settings' method."""
    spiking = replace(settings, encoding="bernoulli", steps=1)
    psp = chosen_psp(graph, index, spiking)
    if psp and isinstance(psp.method, str):
        own = chosen_psp(graph, index, replace(spiking, method=None))
        return own if own and callable(own.method) else psp
    return psp
