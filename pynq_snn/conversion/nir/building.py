"""From a circuit and one set of rules to a model."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pynq_snn.conversion.nir import arranging
from pynq_snn.conversion.nir.circuit import Circuit
from pynq_snn.conversion.nir.dialects import Rules
from pynq_snn.conversion.nir.inputs import BYTE, InputPlan
from pynq_snn.conversion.nir.layers import SpikingLayers
from pynq_snn.conversion.nir.neurons import Discretiser
from pynq_snn.conversion.nir.resting import with_rest_after_spike
from pynq_snn.conversion.nir.rounding import round_layer
from pynq_snn.conversion.nir.scales import ScaledLayer, Traffic
from pynq_snn.conversion.nir.tracing import Shapes, trace
from pynq_snn.errors import NetworkError
from pynq_snn.network import INPUT, Graph, Model, Population, Projection, ScoreUnit, Settings
from pynq_snn.network.projections import largest_weight
from pynq_snn.snn.compiler import compile_graph

# The spikes in a step for which state is sized, where a neuron may fire many.
_USUAL_BURST = 4


@dataclass(frozen=True, eq=False)
class ModelBuilder:
    """All that stays the same while rules are tried."""

    circuit: Circuit
    shapes: Shapes
    plan: InputPlan
    weight_bits: int

    def build(self, rules: Rules) -> tuple[Model, list[str]]:
        """The model, and what makes these rules implausible for it."""
        discretiser = Discretiser(rules)
        network = self._layers(discretiser)
        traffic = {name: _traffic(network, name) for name in network.layers}
        gain = self._input_gain(network, traffic)
        traffic[INPUT] = self.plan.traffic(gain)
        populations: list[Population] = []
        projections: list[Projection] = []
        for layer in network.layers.values():
            layer.terms = [
                replace(term, gain=term.gain / gain) if term.source == INPUT else term
                for term in layer.terms
            ]
            scaled = ScaledLayer(layer, network, self.weight_bits)
            population, incoming, scale = round_layer(scaled, traffic)
            parts = [population]
            if layer.firing and layer.firing.rests_after_spike:
                parts, incoming = with_rest_after_spike(population, incoming)
            populations += parts
            projections += incoming
        graph = Graph(self.plan.build(network.input_shape, gain), populations, projections)
        if self.plan.kind == "counts" and not self.plan.exported:
            graph = _with_largest_input_count(graph)
        unit = None if graph.output_fires else ScoreUnit(1 / scale, per_step=False)
        model = Model(graph, self.plan.settings, _notes(rules, graph), score_unit=unit)
        return model, discretiser.implausible

    def _layers(self, discretiser: Discretiser) -> SpikingLayers:
        is_counts = self.plan.kind == "counts"
        network, fuser = trace(
            self.circuit,
            self.shapes,
            discretiser,
            preprocess=self.plan.preprocess,
            input_is_counts=is_counts,
        )
        if not is_counts:
            arranging.amplify_spikes_beside_input(network, fuser)
        arranging.put_in_order(network, fuser)
        arranging.choose_shapes(network)
        return network

    def _input_gain(self, network: SpikingLayers, traffic: dict[str, Traffic]) -> float:
        """Share the first layers' 32 bits between the input's precision and the weights'."""
        largest, extent = largest_weight(self.weight_bits), self.plan.extent
        headroom = math.inf
        for layer in network.layers.values():
            terms = [term for term in layer.terms if term.source == INPUT]
            if terms and self.plan.kind == "real":
                alone = ScaledLayer(replace(layer, terms=terms), network, self.weight_bits)
                state = alone.state_limit({**traffic, INPUT: Traffic(extent, extent / 2)})
                weights = alone.weight_limit()
                ratios = state[np.isfinite(weights)] / weights[np.isfinite(weights)]
                headroom = min(headroom, float(ratios.min(initial=math.inf)) * extent * largest)
        return self.plan.gain(headroom, largest)


def _traffic(network: SpikingLayers, name: str) -> Traffic:
    layer = network.layers[name]
    count = layer.firing.max_count if layer.firing else 0
    is_amplifier = layer.is_integer and count < BYTE
    return Traffic(count, count if is_amplifier else min(count, _USUAL_BURST))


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


def _notes(rules: Rules, graph: Graph) -> dict[str, str]:
    notes = {"source": "NIR", "dialect": rules.name, "dt": f"{rules.dt:g}", "reset": rules.reset}
    if rules.resets_late:
        notes["reset"] += ", in the step after the spike"
    if rules.is_own_export:
        notes["reset"] = "as the file states for each node"
    if rules.v_min > -math.inf:
        notes["v_min"] = f"{rules.v_min:g}"
    if rules.norm_input is not None:
        notes["norm_input"] = "yes" if rules.norm_input else "no"
    if graph.input.kind == "real":
        step = 1 / float(graph.input.gain.flat[0])
        notes["input_range"] = f"±{graph.input.full_scale * step:g} in steps of {step:g}"
    return notes
