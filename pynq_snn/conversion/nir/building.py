"""From layers in real numbers, or from a circuit and one set of rules, to a model."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from pynq_snn.conversion.nir.arranging import leading_digit_weight, with_digits_split
from pynq_snn.conversion.nir.circuit import Circuit
from pynq_snn.conversion.nir.dialects import Rules
from pynq_snn.conversion.nir.inputs import BYTE, InputPlan
from pynq_snn.conversion.nir.layers import SpikingLayer, SpikingLayers
from pynq_snn.conversion.nir.neurons import Discretiser
from pynq_snn.conversion.nir.resting import with_rest_after_spike
from pynq_snn.conversion.nir.rounding import round_layer
from pynq_snn.conversion.nir.scales import USUAL_BURST, ScaledLayer, Traffic
from pynq_snn.conversion.nir.tracing import Shapes, trace
from pynq_snn.errors import ConversionError, NetworkError
from pynq_snn.network import INPUT, Graph, Model, Population, Projection, ScoreUnit, Settings
from pynq_snn.network.projections import MAX_WEIGHT_BITS, MIN_WEIGHT_BITS, largest_weight
from pynq_snn.snn.compiler import compile_graph


@dataclass(frozen=True, eq=False)
class ModelBuilder:
    """All that stays the same while rules are tried."""

    circuit: Circuit
    shapes: Shapes
    plan: InputPlan
    weight_bits: int
    vote: int = 1

    def build(self, rules: Rules) -> tuple[Model, Discretiser]:
        """The model, and the discretiser, which lists what was implausible or assumed."""
        discretiser = Discretiser(rules)
        network = trace(self.circuit, self.shapes, discretiser, self.plan, self.vote)
        model = to_model(network, self.plan, self.weight_bits)
        return replace(model, notes=_notes(rules) | dict(model.notes)), discretiser


def checked_bits(weight_bits: int | None) -> int:
    if weight_bits is None:
        return MAX_WEIGHT_BITS
    if (
        not isinstance(weight_bits, Integral)
        or not MIN_WEIGHT_BITS <= weight_bits <= MAX_WEIGHT_BITS
    ):
        raise ConversionError(
            f"--weight-bits must be from {MIN_WEIGHT_BITS} to {MAX_WEIGHT_BITS}, not {weight_bits}"
        )
    return int(weight_bits)


def checked_vote(vote: int | None) -> int:
    if vote is not None and (not isinstance(vote, Integral) or vote < 1):
        raise ConversionError(f"--vote is the number of outputs for each class, not {vote!r}")
    return int(vote or 1)


def to_model(network: SpikingLayers, plan: InputPlan, weight_bits: int) -> Model:
    """Scale and round the layers."""
    traffic = {name: _traffic(layer) for name, layer in network.layers.items()}
    gain = _input_gain(network, traffic, plan, weight_bits)
    traffic[INPUT] = plan.traffic(gain)
    populations: list[Population] = []
    projections: list[Projection] = []
    for layer in network.layers.values():
        terms = [
            replace(term, gain=term.gain / gain) if term.source == INPUT else term
            for term in layer.terms
        ]
        if not (layer.firing and layer.firing.is_rough):
            terms = with_digits_split(terms, network)
        scaled = ScaledLayer(replace(layer, terms=terms), network, weight_bits)
        population, incoming, scale = round_layer(scaled, traffic)
        parts = [population]
        if layer.firing and layer.firing.rests_after_spike:
            parts, incoming = with_rest_after_spike(population, incoming)
        populations += parts
        projections += incoming
    graph = Graph(plan.build(network.input_shape, gain), populations, projections)
    if plan.kind == "counts" and not plan.exported:
        graph = _with_largest_input_count(graph)
    notes = {}
    if plan.kind == "real":
        step = 1 / float(graph.input.gain.flat[0])
        notes["input_range"] = f"±{graph.input.full_scale * step:g} in steps of {step:g}"
    unit = None if graph.output_fires else ScoreUnit(1 / scale, per_step=False)
    return Model(graph, plan.settings, notes, score_unit=unit)


def _input_gain(
    network: SpikingLayers, traffic: dict[str, Traffic], plan: InputPlan, weight_bits: int
) -> float:
    """Share the first layers' 32 bits between the input's precision and the weights'."""
    largest, extent = largest_weight(weight_bits), plan.extent
    headroom = math.inf
    for layer in network.layers.values():
        terms = [term for term in layer.terms if term.source == INPUT]
        if terms and plan.kind == "real":
            alone = ScaledLayer(replace(layer, terms=terms), network, weight_bits)
            state = alone.state_limit({**traffic, INPUT: Traffic(extent, extent / 2)})
            weights = alone.weight_limit()
            if not layer.is_digit and (digits := leading_digit_weight(layer.terms, network)):
                state = np.minimum(state, largest / digits)
            ratios = state[np.isfinite(weights)] / weights[np.isfinite(weights)]
            headroom = min(headroom, float(ratios.min(initial=math.inf)) * extent * largest)
    return plan.gain(headroom, largest)


def _traffic(layer: SpikingLayer) -> Traffic:
    count = layer.firing.max_count if layer.firing else 0
    is_amplifier = layer.is_integer and count < BYTE
    return Traffic(count, count if is_amplifier or layer.is_digit else min(count, USUAL_BURST))


def _with_largest_input_count(graph: Graph) -> Graph:
    for count in (BYTE, BYTE // 2):
        if count > graph.input.max_count:
            generous = replace(graph, input=replace(graph.input, max_count=count))
            try:
                compile_graph(generous, Settings(encoding="spikes"))
            except NetworkError:
                continue
            return generous
    return graph


def _notes(rules: Rules) -> dict[str, str]:
    notes = {"source": "NIR", "dialect": rules.name, "dt": f"{rules.dt:g}", "reset": rules.reset}
    if rules.resets_late:
        notes["reset"] += ", in the step after the spike"
    notes["reset"] += "".join(f"; {name}: {reset}" for name, reset in rules.node_resets)
    if rules.is_own_export:
        notes["reset"] = "as the file states for each node"
    if rules.v_min > -math.inf:
        notes["v_min"] = f"{rules.v_min:g}"
    if rules.norm_input is not None:
        notes["norm_input"] = "yes" if rules.norm_input else "no"
    return notes
