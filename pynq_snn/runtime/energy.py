"""A model of energy: counted operations times a cost for each. It is not a measurement."""

from dataclasses import dataclass, fields
from typing import NamedTuple

from pynq_snn.common.fields import Fields
from pynq_snn.errors import SettingsError

_JOULES_PER_PICOJOULE = 1e-12


@dataclass(frozen=True, kw_only=True)
class EnergyCosts:
    """Picojoules per operation, for `Result.energy`.

    The defaults are for 32 bits in 45 nm CMOS, from table I of Han, Liu, Mao, Pu, Pedram, Horowitz
    and Dally, "EIE: Efficient Inference Engine on Compressed Deep Neural Network".
    """

    addition: float = 0.1
    """An integer addition."""
    multiplication: float = 3.2
    """An integer multiplication, with the addition that follows it."""
    on_chip: float = 5.0
    """An access to SRAM."""
    off_chip: float = 640.0
    """An access to DRAM."""

    def __post_init__(self) -> None:
        for field in fields(self):
            Fields(self, "energy costs", SettingsError).real(field.name, 0.0)


class Energy(NamedTuple):
    """Modelled joules per sample, by where they go."""

    additions: float
    """All the arithmetic, multiplications included."""
    on_chip: float
    """Accesses to on-chip memory."""
    off_chip: float
    """Accesses to DRAM."""

    @property
    def total(self) -> float:
        """The sum of the three."""
        return self.additions + self.on_chip + self.off_chip


class Operations(NamedTuple):
    """Counts per sample. The last two are memory accesses."""

    additions: float
    multiplications: float
    on_chip: float
    off_chip: float


def estimate(counted: Operations, costs: EnergyCosts) -> Energy:
    picojoules = (
        counted.additions * costs.addition + counted.multiplications * costs.multiplication,
        counted.on_chip * costs.on_chip,
        counted.off_chip * costs.off_chip,
    )
    return Energy(*(part * _JOULES_PER_PICOJOULE for part in picojoules))
