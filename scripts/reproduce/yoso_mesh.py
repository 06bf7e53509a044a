"""A cost model of YOSO's accelerator: placement on its mesh, packets, hops and cycles.

docs/papers.md lists what Srivatsa et al. leave open, and what is assumed here in its place.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

import pynq_snn
from pynq_snn.conversion.ttfs.cost import fewest_elements, is_fully_connected

COLUMNS, ROWS = 6, 7
HERTZ = 120e3
# A neuron's update reads and writes one single-port SRAM.
CYCLES_PER_NEURON = 2

Place = tuple[int, int]


class MeshCost(NamedTuple):
    """All but the placement are means for one inference."""

    # For each layer, where its processing elements are, in the order of forwarding.
    placement: list[list[Place]]
    packets: float
    hops: float
    cycles: float

    @property
    def frames_per_second(self) -> float:
        return HERTZ / self.cycles


def hops(source: Place, target: Place) -> int:
    """Under x-y routing, a packet takes a shortest path."""
    return abs(source[0] - target[0]) + abs(source[1] - target[1])


def place(elements: Sequence[int]) -> list[list[Place]]:
    """The layers follow each other along a snake, in a block that is as square as can be."""
    total = sum(elements)
    if total > COLUMNS * ROWS:
        raise pynq_snn.SettingsError(
            f"this network needs {total} processing elements, and the mesh has {COLUMNS * ROWS}"
        )
    width = min(COLUMNS, math.isqrt(total - 1) + 1)
    rows_and_offsets = (divmod(index, width) for index in range(total))
    snake = [(width - 1 - x if y % 2 else x, y) for y, x in rows_and_offsets]
    return [snake[start:end] for start, end in pairwise([0, *np.cumsum(elements)])]


def fill_mesh(elements: Sequence[int], sizes: Sequence[int], packets: Sequence[float]) -> list[int]:
    """Give each spare element to the layer whose elements have the most work."""
    counts = list(elements)
    for _ in range(COLUMNS * ROWS - sum(counts)):
        divisible = [k for k, size in enumerate(sizes) if counts[k] < size]
        if divisible:
            counts[max(divisible, key=lambda k: packets[k] * math.ceil(sizes[k] / counts[k]))] += 1
    return counts


def mesh_cost(network: pynq_snn.Network, data: np.ndarray, *, whole_mesh: bool = False) -> MeshCost:
    """On the fewest processing elements, or on all of them."""
    graph = network.graph
    if not (isinstance(graph, pynq_snn.Graph) and is_fully_connected(network)):
        raise pynq_snn.SettingsError("the mesh takes only chains of fully connected layers")
    senders = [projection.source for projection in graph.projections]
    recorded = network.run(data, record_spikes=senders, early_exit=None).spikes
    # What each layer receives: (samples, steps, senders).
    arriving = [recorded[name] != 0 for name in senders]
    samples, steps, _ = arriving[0].shape
    sizes = [population.size for population in graph.populations]
    elements = [fewest_elements(projection) for projection in graph.projections]
    if whole_mesh:
        elements = fill_mesh(elements, sizes, [a.sum() / samples + steps for a in arriving])
    placement = place(elements)

    packets = travelled = 0.0
    # When the layer before has finished each step. The input is there from the start.
    ready = np.zeros((samples, steps))
    sources = placement[0][:1]
    for spikes, size, chain in zip(arriving, sizes, placement, strict=True):
        shares = np.array_split(spikes, len(sources), axis=2)
        # Each sender adds a packet that ends the step.
        sent = [share.sum() / samples + steps for share in shares]
        distances = [hops(source, chain[0]) for source in sources]
        packets += sum(sent) * len(chain)
        travelled += np.dot(sent, distances) + sum(sent) * (len(chain) - 1)
        work = (spikes.sum(axis=2) + 1) * CYCLES_PER_NEURON * math.ceil(size / len(chain))
        ready = _finish_times(ready + max(distances) + len(chain) - 1, work)
        sources = chain
    return MeshCost(placement, packets, float(travelled), float(ready[:, -1].mean()))


def _finish_times(ready: np.ndarray, work: np.ndarray) -> np.ndarray:
    """A layer starts a step once its packets have come, and its last step is over."""
    busy = work.cumsum(axis=1)
    return busy + np.maximum.accumulate(ready - (busy - work), axis=1)
