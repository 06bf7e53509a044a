"""The settings of a run: the network's own, with the caller's changes, and warnings of them."""

from collections.abc import Mapping
from typing import Any

from pynq_snn.errors import warn
from pynq_snn.network import Graph, Model, Settings
from pynq_snn.runtime.expected_loss import check_expected_loss
from pynq_snn.runtime.jobs import saved_settings
from pynq_snn.runtime.spike_timing import check_timing
from pynq_snn.snn.compiler.folding import check_foldable, full_fold
from pynq_snn.snn.compiler.program import chosen_psp, may_use_psp, psp_can_skip


def run_settings(network: Model, changes: Mapping[str, Any]) -> Settings:
    saved = saved_settings(network)
    if isinstance(changes.get("fold"), str) and changes["fold"] == "auto":
        changes = {**changes, **_automatic_fold(network, changes)}
    settings = saved.changed(changes)
    if settings.fold > 1:
        check_foldable(network.graph)
        _check_fold_drops_nothing(saved, settings, changes)
    check_timing(network, settings)
    if changes.get("propagation") == "psp":
        _check_psp_has_work(network, settings)
    check_expected_loss(network, settings)
    return settings


def _automatic_fold(network: Model, changes: Mapping[str, Any]) -> dict[str, int]:
    """The network's own fold if it has one, and else one step with counts as large as they go."""
    if network.settings.fold > 1:
        return {"fold": network.settings.fold}
    fold = full_fold(check_foldable(network.graph))
    is_series = changes.get("encoding", network.settings.encoding) == "spikes"
    keeps_steps = is_series or fold == 1 or "steps" in changes
    return {"fold": fold} if keeps_steps else {"fold": fold, "steps": 1}


def _check_fold_drops_nothing(
    saved: Settings, settings: Settings, changes: Mapping[str, Any]
) -> None:
    dropped = {}
    if settings.propagation != saved.propagation and "propagation" not in changes:
        dropped["PSP"] = "--propagation psp"
    if settings.early_exit != saved.early_exit and "early_exit" not in changes:
        dropped["early exit"] = f"--early-exit {saved.early_exit:g}"
    if dropped:
        warn(
            f"--fold turns off the network's saved {' and '.join(dropped)}, tuned for unfolded "
            f"steps; to prevent that, leave it out or add {' '.join(dropped.values())}"
        )


def _check_psp_has_work(network: Model, settings: Settings) -> None:
    graph = network.graph
    if not isinstance(graph, Graph):
        return
    projections = range(len(graph.projections))
    chosen = {k: psp for k in projections if (psp := chosen_psp(graph, k, settings))}
    if any(psp_can_skip(graph.projections[k], psp.clusters) for k, psp in chosen.items()):
        return
    if chosen:
        cause = "each of its clusters holds one synapse, which is always sent; lower --clusters"
    elif any(may_use_psp(graph, index, settings.fed_as) for index in projections):
        cause = "the network keeps every projection DET, as convert does where PSP cannot pay"
    elif any(may_use_psp(graph, index, "regular") for index in projections):
        cause = (
            "direct input and read-outs stay DET, and it has nothing else; try --encoding regular"
        )
    else:
        cause = "no projection here can be probabilistic"
    warn(f"--propagation psp has no effect: {cause}")
