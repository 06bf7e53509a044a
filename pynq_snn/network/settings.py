"""The run settings: with the network and its input, they fix the result."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, get_args

from pynq_snn.common import limits
from pynq_snn.common.fields import Fields
from pynq_snn.common.options import check_names
from pynq_snn.errors import SettingsError
from pynq_snn.network.psp import Clusters, Draws, Method, Psp

Encoding = Literal["regular", "bernoulli", "latency", "direct", "spikes"]
Propagation = Literal["det", "psp"]

DEFAULT_STEPS = 32
MAX_FOLD = 255
MAX_SEED = (1 << 32) - 1


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a network runs. These are saved with it, and a run may change any by keyword.

    Attributes:
        steps: Time steps for each sample. None, with the "spikes" encoding, is the data's length.
        encoding: How the input becomes spikes: "regular" or "bernoulli" rates, one spike by
            "latency", "direct" input of the values in every step, or "spikes" for a series.
        propagation: "det" sends a spike over every synapse, and "psp" over a random share of them.
        early_exit: Ends a sample once its best score leads the next by this margin, in read-out
            thresholds or in spikes. None runs every step.
        min_steps: The steps before an early exit is allowed.
        seed: Keys all random draws, from 0 to 2**32 - 1.
        clusters: If given, replaces `Psp.clusters` in every probabilistic projection.
        bins: The same, for `Psp.bins`.
        method: The same, for `Psp.method`.
        draws: The same, for `Psp.draws`.
        fold: How many steps each step stands for, up to 255. 1 is an unfolded run.
        unfolded_steps: The steps that a folded network takes when a run unfolds it.
    """

    steps: int | None = DEFAULT_STEPS
    encoding: Encoding = "regular"
    propagation: Propagation = "det"
    early_exit: float | None = None
    min_steps: int = 1
    seed: int = 0
    clusters: Clusters | None = None
    bins: int | None = None
    method: Method | None = None
    draws: Draws | None = None
    fold: int = 1
    unfolded_steps: int | None = None

    def __post_init__(self) -> None:
        check = Fields(self, "settings", SettingsError)
        check.choice("encoding", get_args(Encoding))
        check.whole("steps", 1, limits.MAX_STEPS, optional=self.encoding == "spikes")
        check.choice("propagation", get_args(Propagation))
        check.real("early_exit", 0.0, optional=True)
        check.whole("min_steps", 1, limits.MAX_STEPS)
        check.whole("seed", 0, MAX_SEED)
        check.whole("fold", 1, MAX_FOLD)
        check.whole("unfolded_steps", 1, limits.MAX_STEPS, optional=True)
        checked = self.override(Psp())
        for name in self._psp_overrides():
            check.store(name, getattr(checked, name))

    @property
    def fed_as(self) -> Encoding:
        """The encoding that engines apply. Regular spikes, folded, add up to direct input."""
        return "direct" if self.fold > 1 and self.encoding == "regular" else self.encoding

    def changed(self, changes: Mapping[str, Any]) -> "Settings":
        """These settings with some changes, and with whatever those imply for the others."""
        check_names(changes, [field.name for field in fields(self)], "there is no setting")
        if changes.get("encoding", self.encoding) != self.encoding:
            # A step count that suited one kind of data says nothing about the other.
            if changes["encoding"] == "spikes":
                changes = {"steps": None, **changes}
            elif self.steps is None:
                changes = {"steps": DEFAULT_STEPS, **changes}
        if not changes:
            return self
        implied = self._implied_by_fold(changes)
        return replace(self, **{**implied, **changes})

    def _implied_by_fold(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        needs_time = (
            "steps" in changes
            or changes.get("propagation") == "psp"
            or changes.get("early_exit") is not None
            or changes.get("encoding", "direct") != "direct"
        )
        fold = replace(self, fold=changes.get("fold", 1 if needs_time else self.fold)).fold
        if (fold > 1) == (self.fold > 1):
            return {}
        if fold == 1:
            steps = self.steps and min(self.steps * self.fold, limits.MAX_STEPS)
            return {"fold": 1, "steps": self.unfolded_steps or steps, "unfolded_steps": None}
        # What was tuned for many small steps does not suit a few large ones.
        plain = {"propagation": "det", "early_exit": None, "min_steps": 1}
        if self.encoding == "spikes":
            return plain
        return {
            **plain,
            "steps": self.steps and -(-self.steps // fold),
            "unfolded_steps": self.steps,
        }

    def override(self, psp: Psp) -> Psp:
        """A projection's `psp`, with those of its choices replaced that these settings give."""
        return replace(psp, **self._psp_overrides())

    def _psp_overrides(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(Psp)}
        return {name: value for name, value in values.items() if value is not None}
