"""Turns a caller's arguments into the checked fields of a job."""

import math
import operator
from collections.abc import Iterable

import numpy as np

from pynq_snn.common import limits
from pynq_snn.errors import DataError, SettingsError
from pynq_snn.network import INPUT, AnyGraph, Graph, Model, Settings

# Names of populations, one name, or True for all of them.
Recorded = bool | str | Iterable[str]

# No two 32-bit scores lie this far apart, nor two sums of them over a run's steps.
_UNREACHABLE_MARGIN = 1 << 32
_UNREACHABLE_SUM_MARGIN = _UNREACHABLE_MARGIN * limits.MAX_STEPS


def saved_settings(network: Model) -> Settings:
    """The first thing asked of a network, so it is here that anything else is refused."""
    if not isinstance(network, Model):
        raise SettingsError(
            f"give a network, not a {type(network).__name__}: pynq_snn.load opens a file or a "
            "name, and pynq_snn.Network takes a graph"
        )
    return network.settings


def margin_in_scores(graph: AnyGraph, settings: Settings) -> int | None:
    if settings.early_exit is None:
        return None
    sums = isinstance(graph, Graph) and graph.score == "sum"
    largest = _UNREACHABLE_SUM_MARGIN if sums else _UNREACHABLE_MARGIN
    return math.ceil(min(settings.early_exit * graph.margin_unit, largest))


def sample_number(first_index: int) -> int:
    try:
        number = operator.index(first_index)
    except TypeError:
        number = -1
    if number < 0:
        raise SettingsError(f"first_index must be a whole number from 0, not {first_index!r}")
    return number & 0xFFFFFFFF


def recorded_nodes(graph: AnyGraph, wanted: Recorded, *, potentials: bool) -> tuple[int, ...]:
    if wanted is False or wanted is None:
        return ()
    known = [name for name in graph.node_names if not (potentials and name == INPUT)]
    if isinstance(wanted, Iterable) and not isinstance(wanted, str):
        names: list[object] = list(wanted)
    else:
        names = [*known] if wanted is True else [wanted]
    for name in names:
        if name not in known:
            raise SettingsError(f"cannot record {name!r}; choose from {', '.join(known)}")
    return tuple(node for node, name in enumerate(graph.node_names) if name in names)


def series_steps(series: np.ndarray) -> int:
    if not 1 <= series.shape[1] <= limits.MAX_STEPS:
        raise DataError(
            f"the data has {series.shape[1]:,} steps, and a run takes 1 to {limits.MAX_STEPS:,}; "
            "feed a longer series to a stream in pieces"
        )
    return series.shape[1]
