"""Sorted lists, and the checked levels that a rule gives them, be it built in or a user's."""

import numpy as np

from pynq_snn.errors import SettingsError
from pynq_snn.network.psp import Method, StoredRule, method_name
from pynq_snn.network.psp_methods import METHODS, Rule


def list_order(weights: np.ndarray, cluster_of: np.ndarray) -> np.ndarray:
    """Each row's columns, cluster after cluster, by falling magnitude. Zero weights come last."""
    keys = (cluster_of.astype(np.int32) << 16) - np.abs(weights)
    keys[weights == 0] = np.iinfo(np.int32).max
    return np.argsort(keys, axis=1, kind="stable")


class SortedLists:
    """Some rows of a table. Each array has an entry for each non-zero weight, list after list."""

    def __init__(
        self, weights: np.ndarray, cluster_of: np.ndarray, clusters: int, rows: slice
    ) -> None:
        order = list_order(weights[rows], cluster_of[rows])
        row, place = np.nonzero(np.take_along_axis(weights[rows], order, axis=1))
        self.synapses = row + rows.start, order[row, place]
        self._cluster = cluster_of[self.synapses]
        self._magnitudes = np.abs(weights[self.synapses]).astype(np.int64)
        self._list = row * clusters + self._cluster
        lengths = np.bincount(self._list)
        self._rank = np.arange(len(row)) - (np.cumsum(lengths) - lengths)[self._list]

    def levels(self, method: Method, bins: int) -> np.ndarray:
        if not len(self._rank):
            return self._rank
        if isinstance(method, StoredRule):
            levels = method.levels[self.synapses]
        elif isinstance(method, str):
            levels = self._all_at_once(METHODS[method].rule, bins)
        else:
            levels = self._one_by_one(method, bins)
        rises = np.append(False, levels[1:] > levels[:-1]) & (self._rank > 0)
        faults = {
            f"a level must lie from 0 to the bins, {bins}": (levels < 0) | (levels > bins),
            "a level must be a whole number, so round it": levels != np.rint(levels),
            "a level must not rise along the list, whose head is what a spike reaches": rises,
        }
        for fault, is_faulty in faults.items():
            if is_faulty.any():
                at = int(is_faulty.argmax())
                raise self._error(method, at, f"{levels[at]:g} to rank {self._rank[at]}", fault)
        return levels

    def _all_at_once(self, rule: Rule, bins: int) -> np.ndarray:
        padded = np.zeros((self._list[-1] + 1, self._rank.max() + 1), dtype=np.int16)
        padded[self._list, self._rank] = self._magnitudes
        return np.asarray(rule(padded, bins))[self._list, self._rank]

    def _one_by_one(self, rule: Rule, bins: int) -> np.ndarray:
        levels = np.empty(len(self._rank))
        starts = np.flatnonzero(self._rank == 0).tolist()
        for start, end in zip(starts, [*starts[1:], len(levels)], strict=True):
            returned = rule(self._magnitudes[start:end], bins)
            found = np.asarray(returned)
            is_numeric = found.dtype.kind in "biuf"
            if not is_numeric or found.shape != (end - start,):
                gave = f"the shape {found.shape}" if is_numeric else f"{returned!r:.40}"
                fault = f"it must return a number for each of the {end - start} magnitudes"
                raise self._error(rule, start, gave, fault)
            levels[start:end] = found
        return levels

    def _error(self, method: Method, at: int, gave: str, fault: str) -> SettingsError:
        where = f"source {self.synapses[0][at]}, cluster {self._cluster[at]}"
        return SettingsError(f"the rule {method_name(method)!r} gave {gave} in {where}; {fault}")
