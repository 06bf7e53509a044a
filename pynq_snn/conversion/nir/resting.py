"""snnTorch's delayed zero reset in Synaptic, RLeaky and RSynaptic, from the engines' neurons.

There, the membrane potential is 0 at the end of the step after a spike, whatever arrives in it.
A large forcing input makes the neuron fire again in that step, which resets it, and a gate
population hides that second spike.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pynq_snn.conversion.nir.operators import channel_values
from pynq_snn.conversion.nir.scales import FORCING_INPUT
from pynq_snn.errors import ConversionError
from pynq_snn.network import NO_DECAY, Identity, Population, Projection
from pynq_snn.network.populations import MAX_NEURON_COUNT
from pynq_snn.network.projections import MAX_WEIGHT_BITS, largest_weight


def with_rest_after_spike(
    population: Population, incoming: list[Projection]
) -> tuple[list[Population], list[Projection]]:
    """The gate comes last and keeps the population's name, so other layers read true spikes."""
    name, shape = population.name, population.shape
    core, forcing = f"{name} (potential)", f"{name} (kick)"
    decays = channel_values(population.per_neuron("current_decay") / NO_DECAY, shape[0])
    if decays is None or population.max_count > 1:
        raise ConversionError(
            f"node {name!r} has several spikes in a step, or several synaptic time constants in "
            "a channel, which snnTorch's late zero reset cannot have here: "
            "use --reset zero-immediate"
        )
    strength = _forcing_weights(decays)
    populations = [
        Population(forcing, shape, threshold=1, max_count=MAX_NEURON_COUNT),
        replace(population, name=core),
        Population(name, shape, threshold=1, potential_decay=0, reset="value"),
    ]
    projections: list[Projection] = [replace(projection, target=core) for projection in incoming]
    projections += [
        Identity(core, name, 1),
        Identity(name, name, -1, delays=1),
        Identity(name, forcing, MAX_NEURON_COUNT, delays=1),
        Identity(forcing, core, strength),
    ]
    if decays.any():
        # A step later, cancel what is left of the forcing input in the synaptic current.
        projections.append(Identity(forcing, core, -np.rint(strength * decays), delays=1))
    return populations, projections


def _forcing_weights(decays: np.ndarray) -> np.ndarray:
    """Strong weights whose decayed value is nearest to a whole number, so that it cancels."""
    candidates = np.arange(FORCING_INPUT // MAX_NEURON_COUNT + 1, largest_weight(MAX_WEIGHT_BITS))
    distinct, which = np.unique(decays, return_inverse=True)
    best = [np.abs(np.rint(candidates * kept) - candidates * kept).argmin() for kept in distinct]
    return candidates[best][which]
