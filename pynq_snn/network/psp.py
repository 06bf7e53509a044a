"""The choices behind probabilistic spike propagation."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal, get_args

import numpy as np

from pynq_snn.common.fields import Fields, Values
from pynq_snn.errors import SettingsError
from pynq_snn.network.psp_methods import METHODS, Rule

Draws = Literal["low-discrepancy", "independent"]
Clusters = int | Literal["sign"]

MAX_CLUSTERS = 256
MAX_BINS = 256


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredRule:
    """The levels that a user's rule gave one projection. A file holds these, and no code."""

    name: str
    clusters: Clusters
    bins: int
    # Of the weights and the clusters that the rule was shown.
    checksum: int
    # (source channels, synapses of each), as in the compiler's tables.
    levels: Values = field(repr=False)

    def __post_init__(self) -> None:
        check = Fields(self, "stored rule")
        check.text("name")
        _check_clusters_and_bins(check, self.clusters)
        check.whole("checksum", 0, (1 << 32) - 1)
        check.integers("levels", 0, self.bins, np.int16)


# A name in `METHODS`, a user's rule, or what a file keeps of one.
Method = str | Rule | StoredRule


@dataclass(frozen=True, kw_only=True)
class Psp:
    """How a projection propagates in a run with `propagation="psp"`.

    Attributes:
        clusters: How many lists each source's synapses are split into, by target channel, up to
            256; or "sign" for one of each sign, as in Nallathambi and Chandrachoodan (2020).
        bins: The levels that a random draw can take, up to 256.
        method: How a list's termination point is found: "histogram", "scan", "binary-search",
            "random-index", "weight-transform" or "piecewise-linear". Or a function
            `(magnitudes, bins) -> levels`, which is given each cluster's non-zero magnitudes in
            falling order, and gives each a level from 0 to `bins`, never rising.
        draws: "low-discrepancy" or "independent" random numbers.
    """

    clusters: Clusters = 16
    bins: int = 32
    method: Method = "histogram"
    draws: Draws = "low-discrepancy"

    def __post_init__(self) -> None:
        check = Fields(self, "PSP", SettingsError)
        _check_clusters_and_bins(check, self.clusters)
        if not (
            is_own_rule(self.method) or (isinstance(self.method, str) and self.method in METHODS)
        ):
            raise check.fail(
                f"method must be one of {', '.join(METHODS)}, or a function, not {self.method!r}"
            )
        check.choice("draws", get_args(Draws))


def is_own_rule(method: object) -> bool:
    return callable(method) or isinstance(method, StoredRule)


def method_name(method: Method) -> str:
    if isinstance(method, str):
        return method
    if isinstance(method, StoredRule):
        return method.name
    function = getattr(method, "func", method)  # a partial has no name of its own
    return getattr(function, "__name__", type(function).__name__)


def as_facts(choices: Any) -> dict[str, Any]:
    """The fields of a `Psp` or of `Settings`, as plain data."""
    facts = {each.name: getattr(choices, each.name) for each in fields(choices)}
    if is_own_rule(method := facts["method"]):
        held_as = "a function" if callable(method) else "stored levels"
        facts["method"] = f"{method_name(method)} ({held_as})"
    return facts


def _check_clusters_and_bins(check: Fields, clusters: object) -> None:
    if not (isinstance(clusters, str) and clusters == "sign"):
        check.whole("clusters", 1, MAX_CLUSTERS)
    check.whole("bins", 1, MAX_BINS)
