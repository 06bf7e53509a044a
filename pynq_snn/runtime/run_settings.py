"""The settings of a run: the network's own, with the caller's changes, and warnings of them."""

from collections.abc import Mapping
from typing import Any

from pynq_snn.network import Model, Settings
from pynq_snn.runtime.jobs import saved_settings
from pynq_snn.runtime.spike_timing import check_timing
from pynq_snn.snn.compiler.folding import check_foldable, full_fold


def run_settings(network: Model, changes: Mapping[str, Any]) -> Settings:
    saved = saved_settings(network)
    if isinstance(changes.get("fold"), str) and changes["fold"] == "auto":
        changes = {**changes, **_automatic_fold(network, changes)}
    settings = saved.changed(changes)
    if settings.fold > 1:
        check_foldable(network.graph)
    check_timing(network, settings)
    return settings


def _automatic_fold(network: Model, changes: Mapping[str, Any]) -> dict[str, int]:
    """The network's own fold if it has one, and else one step with counts as large as they go."""
    if network.settings.fold > 1:
        return {"fold": network.settings.fold}
    fold = full_fold(check_foldable(network.graph))
    is_series = changes.get("encoding", network.settings.encoding) == "spikes"
    keeps_steps = is_series or fold == 1 or "steps" in changes
    return {"fold": fold} if keeps_steps else {"fold": fold, "steps": 1}
