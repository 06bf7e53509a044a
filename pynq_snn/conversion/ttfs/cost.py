"""What a network would cost on the accelerator of Srivatsa and others, "You Only Spike Once"."""

import math
from typing import NamedTuple

from pynq_snn.errors import SettingsError
from pynq_snn.network import Dense, Graph, Model, Projection
from pynq_snn.runtime import Result

# One processing element, from section V and table II of Srivatsa et al.
_NEURONS_PER_ELEMENT = 256
_WEIGHT_BYTES_PER_ELEMENT = 40 * 1024
# Their table I, per neuron: the slope and the potential are 16 bits wide.
_STATE_BYTES = 2


class YosoCost(NamedTuple):
    """Modelled by the rules of Srivatsa et al. Accesses and bytes are means per inference."""

    processing_elements: int
    reads: float
    writes: float
    bytes_read: float
    bytes_written: float

    def __str__(self) -> str:
        return (
            f"{self.processing_elements} processing elements; per inference, {self.reads:,.0f} "
            f"reads ({self.bytes_read:,.0f} bytes) and {self.writes:,.0f} writes "
            f"({self.bytes_written:,.0f} bytes)"
        )


def is_fully_connected(model: Model) -> bool:
    """Whether each population has one dense projection: YOSO maps nothing else."""
    graph = model.graph
    return (
        isinstance(graph, Graph)
        and all(isinstance(projection, Dense) for projection in graph.projections)
        and [p.target for p in graph.projections] == [p.name for p in graph.populations]
    )


def fewest_elements(projection: Projection) -> int:
    """The processing elements that hold a layer's neurons and weights."""
    weight_bytes = projection.weights.size * math.ceil(projection.bits / 8)
    by_neurons = len(projection.weights) / _NEURONS_PER_ELEMENT
    return math.ceil(max(by_neurons, weight_bytes / _WEIGHT_BYTES_PER_ELEMENT))


def yoso_cost(model: Model, result: Result) -> YosoCost:
    """The cost of the run that gave `result`.

    A spike reads a weight and a slope, and writes the slope, for every neuron of the next layer,
    zero weights included. A step reads each neuron's slope and potential, and writes the latter.
    """
    graph = model.graph
    if not isinstance(graph, Graph) or not is_fully_connected(model):
        raise SettingsError("the YOSO accelerator maps only chains of fully connected layers")
    elements, synapses, weight_bytes = 0, 0.0, 0.0
    for projection, counters in zip(graph.projections, result.counters.values(), strict=True):
        targets, width = len(projection.weights), math.ceil(projection.bits / 8)
        elements += fewest_elements(projection)
        reached = float(counters.spikes.mean()) * targets
        synapses += reached
        weight_bytes += reached * width
    neuron_steps = sum(population.size for population in graph.populations) * result.mean_steps
    return YosoCost(
        processing_elements=elements,
        reads=2 * (synapses + neuron_steps),
        writes=synapses + neuron_steps,
        bytes_read=weight_bytes + _STATE_BYTES * (synapses + 2 * neuron_steps),
        bytes_written=_STATE_BYTES * (synapses + neuron_steps),
    )
