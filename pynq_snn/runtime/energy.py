"""A model of energy: counted operations times a cost for each. It is not a measurement."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import NamedTuple

from pynq_snn.common.fields import Fields
from pynq_snn.errors import SettingsError
from pynq_snn.snn.accesses import Accesses

_JOULES_PER_PICOJOULE = 1e-12
# An addition reads its accumulator and writes it back.
_ACCESSES_PER_ADDITION = 2


@dataclass(frozen=True, kw_only=True)
class EnergyCosts:
    """Picojoules per operation. The defaults are for 32 bits in 45 nm CMOS, from table I of
    Han, Liu, Mao, Pu, Pedram, Horowitz and Dally, "EIE: Efficient Inference Engine on Compressed
    Deep Neural Network".
    """

    addition: float = 0.1
    on_chip: float = 5.0
    off_chip: float = 640.0

    def __post_init__(self) -> None:
        for field in fields(self):
            Fields(self, "energy costs", SettingsError).real(field.name, 0.0)


class Energy(NamedTuple):
    """Modelled joules per sample, by where they go."""

    additions: float
    on_chip: float
    off_chip: float

    @property
    def total(self) -> float:
        return self.additions + self.on_chip + self.off_chip


def estimate(
    additions: float, list_reads: Iterable[tuple[float, Accesses]], costs: EnergyCosts
) -> Energy:
    """`list_reads` pairs each projection's spikes per sample with its accesses per spike."""
    near, far = _ACCESSES_PER_ADDITION * additions, 0.0
    for spikes, per_spike in list_reads:
        near += spikes * per_spike.on_chip
        far += spikes * per_spike.off_chip
    picojoules = (additions * costs.addition, near * costs.on_chip, far * costs.off_chip)
    return Energy(*(float(part) * _JOULES_PER_PICOJOULE for part in picojoules))
