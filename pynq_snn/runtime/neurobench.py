"""The complexity metrics of Yik and others, "NeuroBench: A Framework for Benchmarking
Neuromorphic Computing Algorithms and Systems"."""

import math
from dataclasses import dataclass

import numpy as np

from pynq_snn.common.fields import fields_in_use
from pynq_snn.engine.job import Outcome
from pynq_snn.network import Convolution, Dense, Graph, MaxPool, Population
from pynq_snn.network.populations import PARAMETER_RANGES
from pynq_snn.snn.accesses import AccessTally
from pynq_snn.snn.compiler import Synapses

# Of a neuron's parameter or state, and of a float32.
_WORD_BYTES = 4


@dataclass(frozen=True, kw_only=True)
class NeuroBenchMetrics:
    """NeuroBench's complexity metrics. Operations are means per sample, over all its steps."""

    footprint: int
    """Bytes of weights, neuron parameters and state."""
    float_footprint: int
    """Bytes of the same values as float32, as NeuroBench counts a PyTorch model."""
    connection_sparsity: float
    """The fraction of dense and convolution weights that are zero."""
    activation_sparsity: float
    """The fraction of neuron steps without a spike."""
    effective_acs: float
    """Accumulations: synaptic updates in steps whose input is binary."""
    effective_macs: float
    """Multiply-accumulates: synaptic updates in the other steps."""
    dense_operations: float
    """Synaptic operations if no zero weight or silent neuron were skipped."""


def neurobench_metrics(graph: Graph, outcome: Outcome, tally: AccessTally) -> NeuroBenchMetrics:
    weights = zeros = 0
    acs = macs = dense = 0.0
    for index, projection in enumerate(graph.projections):
        # Pooling and skips are no connection layers to NeuroBench.
        if not isinstance(projection, Dense | Convolution):
            continue
        counted = tally.projections[index]
        weights += projection.weights.size
        zeros += projection.weights.size - int(np.count_nonzero(projection.weights))
        # Engines sum direct input once, where NeuroBench sees it in every step.
        repeats = outcome.steps if counted.synapses.held else 1
        effective = float(np.mean(outcome.updates[:, index] * repeats))
        macs += effective * counted.in_multiplying_steps
        acs += effective * (1 - counted.in_multiplying_steps)
        dense += _connections(counted.synapses) * float(outcome.steps.mean())
    words = sum(map(_words, graph.populations))
    weight_bytes = sum(p.weights.size * math.ceil(p.bits / 8) for p in graph.projections)
    return NeuroBenchMetrics(
        footprint=_WORD_BYTES * words + weight_bytes,
        float_footprint=_WORD_BYTES * (words + sum(p.weights.size for p in graph.projections)),
        connection_sparsity=zeros / max(1, weights),
        activation_sparsity=(tally.neuron_steps - tally.neuron_events) / max(1, tally.neuron_steps),
        effective_acs=acs,
        effective_macs=macs,
        dense_operations=dense,
    )


def _connections(synapses: Synapses) -> int:
    """Pairs of a source and a target, zero weights included."""
    one_map = np.empty((1, *synapses.source_shape[1:]), dtype=bool)
    cells = sum(one_map[tap.cells].size for tap in synapses.taps)
    return cells * synapses.source_shape[0] * synapses.per_group


def _words(neurons: Population | MaxPool) -> int:
    """The parameters that are in use, and the state."""
    if isinstance(neurons, MaxPool):
        return neurons.size
    used = PARAMETER_RANGES.keys() & fields_in_use(neurons)
    if np.array_equal(neurons.reset_value, neurons.threshold):
        used.discard("reset_value")
    parameters = (getattr(neurons, name) for name in used)
    states = 2 if neurons.current_decay.any() else 1
    return states * neurons.size + sum(p.size if np.ptp(p) else 1 for p in parameters)
