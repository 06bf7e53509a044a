"""The checked options of a training run."""

from dataclasses import dataclass

from pynq_snn.common.fields import Fields
from pynq_snn.errors import SettingsError
from pynq_snn.network.sbs import WeightFormat
from pynq_snn.network.settings import MAX_SEED


@dataclass(frozen=True)
class Recipe:
    epochs: float
    learning_rate: float
    batch: int
    iterations: int | None
    seed: int
    within: WeightFormat | None
    also: WeightFormat | None

    def __post_init__(self) -> None:
        fields = Fields(self, "training", SettingsError)
        for name in ("epochs", "learning_rate"):
            fields.real(name)
            if getattr(self, name) <= 0:
                raise fields.fail(f"{name} must be above 0, not {getattr(self, name):g}")
        fields.whole("batch", 1, 1 << 20)
        fields.whole("iterations", 2, 1000, optional=True)
        fields.whole("seed", 0, MAX_SEED)
        for name in ("within", "also"):
            if getattr(self, name) is not None:
                fields.choice(name, ("float", "log"))
