"""The tables of probabilistic spike propagation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pynq_snn.network import Psp
from pynq_snn.network.psp_methods import METHODS, count_above

# Rows are handled in blocks of about this many synapses, to bound the temporary arrays.
_BLOCK = 1 << 18


@dataclass(frozen=True, eq=False)
class Tables:
    """A projection's tables, with a row for each source channel and a column for each synapse.

    Columns run over (kernel row, kernel column, target channel in the group). The definition is
    `cluster_of`, `wmax` and `levels`: a synapse is sent when its cluster's bin is below its level.
    `sorted_indices` and `histogram` list the same synapses.
    """

    psp: Psp
    clusters: int
    weights: np.ndarray  # int16 (rows, columns)
    cluster_of: np.ndarray  # uint8 (rows, columns), often a broadcast view
    wmax: np.ndarray  # int16 (rows, clusters)
    levels: np.ndarray  # int16 (rows, columns), from 0 to the number of bins

    @property
    def bins(self) -> int:
        return self.psp.bins

    @property
    def independent(self) -> bool:
        return self.psp.draws == "independent"

    @cached_property
    def applied(self) -> np.ndarray:
        """int16 (rows, columns): sign(w) × wmax, which a synapse receives when it is sent."""
        applied = np.sign(self.weights)
        for block in _blocks(self.weights):
            applied[block] *= _per_synapse(self.wmax[block], self.cluster_of[block])
        return applied

    @cached_property
    def lengths(self) -> np.ndarray:
        """int32 (rows, clusters): each cluster's non-zero synapses."""
        return self._count_above(self.weights != 0, 1)[:, :, 0]

    @cached_property
    def histogram(self) -> np.ndarray:
        """int32 (rows, clusters, bins): the termination point, or how many synapses a bin sends."""
        return self._count_above(self.levels, self.bins)

    @cached_property
    def sorted_indices(self) -> np.ndarray:
        """int32 (rows, columns): each row's columns, cluster after cluster, by falling magnitude.

        Cluster c has `lengths[row, c]` entries, and bin b sends its first `histogram[row, c, b]`.
        Zero weights belong to no list, and fill the end of the row.
        """
        indices = np.empty(self.weights.shape, dtype=np.int32)
        for block in _blocks(self.weights):
            indices[block] = _list_order(self.weights[block], self.cluster_of[block])
        return indices

    def _count_above(self, values: np.ndarray, limit: int) -> np.ndarray:
        counts = np.empty((len(values), self.clusters, limit), dtype=np.int32)
        for block in _blocks(values, self.clusters * limit):
            lists = _list_numbers(self.cluster_of[block], self.clusters)
            found = count_above(lists, values[block], len(lists) * self.clusters, limit)
            counts[block] = found.reshape(-1, self.clusters, limit)
        return counts


def build_tables(kernel: np.ndarray, groups: int, psp: Psp) -> Tables:
    """Build the tables of a kernel of shape (source channels, ky, kx, target channels / groups)."""
    weights = kernel.reshape(len(kernel), -1)
    clusters, cluster_of = _assign_clusters(kernel, groups, psp)
    wmax = np.zeros((len(weights), clusters), dtype=np.int16)
    levels = np.empty(weights.shape, dtype=np.int16)
    approximate = METHODS[psp.method].approximate
    for block in _blocks(weights, clusters * psp.bins):
        magnitudes = np.abs(weights[block])
        wmax[block] = _largest(magnitudes, cluster_of[block], clusters)
        if approximate:
            levels[block] = _levels_by_rank(
                weights[block], cluster_of[block], clusters, psp.bins, approximate
            )
        else:
            largest = _per_synapse(wmax[block], cluster_of[block])
            levels[block] = _exact_levels(magnitudes, largest, psp.bins)
    return Tables(psp, clusters, weights, cluster_of, wmax, levels)


def _assign_clusters(kernel: np.ndarray, groups: int, psp: Psp) -> tuple[int, np.ndarray]:
    rows, height, width, per_group = kernel.shape
    if psp.clusters == "sign":
        return 2, (kernel < 0).reshape(rows, -1).view(np.uint8)
    channels = np.arange(groups * per_group).reshape(groups, per_group)
    of_group = np.tile((channels % psp.clusters).astype(np.uint8), (1, height * width))
    if groups == 1:
        return psp.clusters, np.broadcast_to(of_group, (rows, of_group.size))
    return psp.clusters, np.repeat(of_group, rows // groups, axis=0)


def _blocks(table: np.ndarray, extra_per_row: int = 0) -> Iterator[slice]:
    rows = max(1, _BLOCK // (table.shape[1] + extra_per_row))
    return (slice(start, start + rows) for start in range(0, len(table), rows))


def _per_synapse(per_cluster: np.ndarray, cluster_of: np.ndarray) -> np.ndarray:
    return per_cluster.ravel()[_list_numbers(cluster_of, per_cluster.shape[1])]


def _list_numbers(cluster_of: np.ndarray, clusters: int) -> np.ndarray:
    """For each synapse, the number of its (row, cluster) list."""
    return clusters * np.arange(len(cluster_of), dtype=np.intp)[:, None] + cluster_of


def _largest(magnitudes: np.ndarray, cluster_of: np.ndarray, clusters: int) -> np.ndarray:
    largest = np.zeros((len(magnitudes), clusters), dtype=np.int16)
    shared = cluster_of.strides[0] == 0
    for cluster in np.unique(cluster_of[0] if shared else cluster_of):
        if shared:
            members = magnitudes[:, cluster_of[0] == cluster]
        else:
            members = np.where(cluster_of == cluster, magnitudes, 0)
        largest[:, cluster] = members.max(axis=1)
    return largest


def _list_order(weights: np.ndarray, cluster_of: np.ndarray) -> np.ndarray:
    keys = (cluster_of.astype(np.int32) << 16) - np.abs(weights)
    keys[weights == 0] = np.iinfo(np.int32).max
    return np.argsort(keys, axis=1, kind="stable")


def _exact_levels(magnitudes: np.ndarray, wmax: np.ndarray, bins: int) -> np.ndarray:
    """How many bins have |w| > (bin + 1/2) / K × wmax. Lists need not be sorted for this."""
    wmax = np.maximum(wmax.astype(np.int32), 1)
    return (2 * bins * magnitudes.astype(np.int32) + (wmax - 1)) // (2 * wmax)


def _levels_by_rank(
    weights: np.ndarray,
    cluster_of: np.ndarray,
    clusters: int,
    bins: int,
    approximate: Callable[[np.ndarray, int], np.ndarray],
) -> np.ndarray:
    order = _list_order(weights, cluster_of)
    row, place = np.nonzero(np.take_along_axis(weights, order, axis=1))
    column = order[row, place]
    lists = row * clusters + cluster_of[row, column]
    lengths = np.bincount(lists, minlength=len(weights) * clusters)
    rank = np.arange(len(lists)) - (np.cumsum(lengths) - lengths)[lists]
    longest = max(1, int(lengths.max()))
    magnitudes = np.zeros((len(lengths), longest), dtype=np.int16)
    magnitudes[lists, rank] = np.abs(weights[row, column])
    ends = approximate(magnitudes, bins)
    # A rank's level is the number of bins whose termination point lies beyond it.
    of_rank = count_above(np.arange(len(ends))[:, None], ends, len(ends), longest)
    levels = np.zeros(weights.shape, dtype=np.int16)
    levels[row, column] = of_rank[lists, rank]
    return levels
