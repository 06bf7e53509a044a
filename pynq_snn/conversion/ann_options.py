"""The options for converting an ANN, checked."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from pynq_snn.common import limits
from pynq_snn.common.fields import Fields, Values
from pynq_snn.errors import SettingsError
from pynq_snn.network.populations import MAX_NEURON_COUNT
from pynq_snn.network.projections import MAX_WEIGHT_BITS, MIN_WEIGHT_BITS
from pynq_snn.network.settings import MAX_FOLD

USUAL_BITS = 8

CHOICES = {
    "coding": ("rate", "ttfs"),
    "input_kind": ("pixels", "real"),
    "channels": ("first", "last"),
    "encoding": ("regular", "bernoulli", "direct"),
    "normalise": ("layer", "channel"),
    "ttfs_form": ("windowed", "paper"),
    "readout": ("potential", "first-spike"),
}
_ONLY_FOR = {
    "rate": (
        "encoding",
        "normalise",
        "rate",
        "max_count",
        "tau",
        "leak",
        "reset",
        "fold",
        "binary_spikes",
    ),
    "ttfs": ("ttfs_form", "readout", "window", "fine_tune"),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class AnnOptions:
    """What is None is chosen to suit the model. docs/conversion.md explains each."""

    # The model's input is (value × scale - mean) / std.
    scale: float | None = None
    mean: Values = 0.0
    std: Values = 1.0
    input_kind: Literal["pixels", "real"] | None = None
    # Of real data: a magnitude, or (lowest, highest) for all channels or for each.
    input_range: Values = None
    pixel_max: float | None = None
    channels: Literal["first", "last"] | None = None
    # The ONNX tensor that holds the scores.
    model_output: str | None = None

    coding: Literal["rate", "ttfs"] | None = None
    weight_bits: int | None = None
    # The fraction of each layer's weights, smallest first, that is set to 0.
    prune: float = 0.0
    percentile: float = 99.9
    steps: int | None = None

    encoding: Literal["regular", "bernoulli", "direct"] | None = None
    normalise: Literal["layer", "channel"] | None = None
    # Spikes per step at the percentile, and at most.
    rate: float | None = None
    max_count: int | None = None
    fold: int | None = None
    binary_spikes: bool | None = None

    tau: float | None = None
    leak: float | None = None
    reset: str | None = None

    ttfs_form: Literal["windowed", "paper"] | None = None
    readout: Literal["potential", "first-spike"] | None = None
    window: int | None = None
    fine_tune: bool | None = None

    # Told how many samples have just been through the float or the spiking network.
    progress: Callable[[int], object] | None = None

    def __post_init__(self) -> None:
        check = Fields(self, "conversion", SettingsError)
        for name, choices in CHOICES.items():
            if getattr(self, name) is not None:
                check.choice(name, choices)
        check.whole("weight_bits", MIN_WEIGHT_BITS, MAX_WEIGHT_BITS, optional=True)
        check.whole("fold", 1, MAX_FOLD, optional=True)
        check.instance("binary_spikes", bool, optional=True)
        check.whole("steps", 1, limits.MAX_STEPS, optional=True)
        check.whole("max_count", 1, MAX_NEURON_COUNT, optional=True)
        check.whole("window", 1, MAX_NEURON_COUNT, optional=True)
        check.instance("fine_tune", bool, optional=True)
        check.real("scale", optional=True)
        check.real("rate", optional=True)
        for name in ("prune", "percentile"):
            check.real(name)
        for name in ("mean", "std", *self.given("input_range")):
            check.reals(name)
        self._check_ranges(check)
        for coding, names in _ONLY_FOR.items():
            if coding != (self.coding or "rate") and (given := self.given(*names)):
                raise check.fail(f"{', '.join(given)} can be set only with coding={coding!r}")

    def _check_ranges(self, check: Fields) -> None:
        most = self.max_count or MAX_NEURON_COUNT
        rules = {
            "scale must be above 0": self.scale is None or self.scale > 0,
            "std must be above 0": (self.std > 0).all(),
            "prune is a fraction, from 0 up to but not including 1": 0 <= self.prune < 1,
            "percentile must lie from 50 to 100": 50 <= self.percentile <= 100,
            f"rate must be above 0 and at most {most}": self.rate is None or 0 < self.rate <= most,
            "binary_spikes sets rate, max_count and fold; leave them out": not (
                self.binary_spikes and self.given("rate", "max_count", "fold")
            ),
            "leaky neurons cannot be folded": not (self.leak_options and self.folds),
        }
        for rule, holds in rules.items():
            if not holds:
                raise check.fail(rule)

    @property
    def bits(self) -> int:
        return self.weight_bits or USUAL_BITS

    @property
    def leak_options(self) -> dict[str, Any]:
        return self.given("tau", "leak", "reset")

    @property
    def folds(self) -> bool:
        """Whether the default run is folded. Options that describe a run over time say no."""
        if self.fold:
            return self.fold > 1
        timed = self.given("steps", "rate", "max_count") or self.leak_options or self.binary_spikes
        return not timed and self.encoding in (None, "direct")

    def against_levels(self) -> list[str]:
        """The given options that a network of the model's own levels and weights cannot follow."""
        harmless = {
            "encoding": "direct",
            "weight_bits": USUAL_BITS,
            "fold": 1,
            "binary_spikes": False,
        }
        given = self.given("coding", "weight_bits", "prune", *_ONLY_FOR["rate"])
        return [
            name
            for name, value in given.items()
            if value != harmless.get(name, getattr(AnnOptions, name))
        ]

    def given(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}
