"""The tables of probabilistic spike propagation."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pynq_snn.errors import SettingsError
from pynq_snn.network import Psp
from pynq_snn.network.psp import StoredRule
from pynq_snn.network.psp_methods import METHODS, count_above, exact, levels_below
from pynq_snn.snn.compiler.rules import SortedLists, list_order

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

    @property
    def bins(self) -> int:
        return self.psp.bins

    @property
    def independent(self) -> bool:
        return self.psp.draws == "independent"

    @cached_property
    def levels(self) -> np.ndarray:
        """int16 (rows, columns), from 0 to the number of bins."""
        method, weights = self.psp.method, self.weights
        if isinstance(method, StoredRule):
            self._check_suits(method)
        levels = np.zeros(weights.shape, dtype=np.int16)
        for block in _blocks(weights, self.clusters * self.bins):
            if isinstance(method, str) and METHODS[method].rule is exact:
                # This rule asks only for each list's largest magnitude, which spares the sorting.
                largest = _per_synapse(self.wmax[block], self.cluster_of[block])
                levels[block] = levels_below(np.abs(weights[block]), largest, self.bins)
            else:
                lists = SortedLists(weights, self.cluster_of, self.clusters, block)
                levels[lists.synapses] = lists.levels(method, self.bins)
        return levels

    @cached_property
    def checksum(self) -> int:
        """The CRC-32 of what a rule is shown: the weights, and then their clusters."""
        checksum = 0
        for table, dtype in ((self.weights, "<i2"), (self.cluster_of, "u1")):
            for block in _blocks(table):
                checksum = zlib.crc32(table[block].astype(dtype).tobytes(), checksum)
        return checksum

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
            indices[block] = list_order(self.weights[block], self.cluster_of[block])
        return indices

    def _check_suits(self, rule: StoredRule) -> None:
        if rule.bins != self.bins:
            made_for = f"{rule.bins} bins, not {self.bins}"
        elif (rule.checksum, rule.levels.shape) == (self.checksum, self.weights.shape):
            return
        elif rule.clusters != self.psp.clusters:
            made_for = f"--clusters {rule.clusters}, not {self.psp.clusters}"
        else:
            made_for = "other weights (pruning, rounding, a fold or an encoding changes them)"
        raise SettingsError(
            f"the rule {rule.name!r} is stored only as levels, which were made for {made_for}; "
            "give its function again from Python, or choose a built-in method"
        )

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
    for block in _blocks(weights, clusters):
        wmax[block] = _largest(np.abs(weights[block]), cluster_of[block], clusters)
    return Tables(psp, clusters, weights, cluster_of, wmax)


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
