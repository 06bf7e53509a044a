"""The choices behind probabilistic spike propagation."""

from dataclasses import dataclass
from typing import Literal, get_args

from pynq_snn.common.fields import Fields
from pynq_snn.errors import SettingsError
from pynq_snn.network.psp_methods import METHODS

# A name in `METHODS`.
Method = str
Draws = Literal["low-discrepancy", "independent"]
Clusters = int | Literal["sign"]

MAX_CLUSTERS = 256
MAX_BINS = 256


@dataclass(frozen=True, kw_only=True)
class Psp:
    """How a projection propagates in a run with `propagation="psp"`."""

    # A number of clusters by target channel, or "sign" for one per sign, as in the 2020 paper.
    clusters: Clusters = 16
    bins: int = 32
    method: Method = "histogram"
    draws: Draws = "low-discrepancy"

    def __post_init__(self) -> None:
        fields = Fields(self, "PSP", SettingsError)
        if not (isinstance(self.clusters, str) and self.clusters == "sign"):
            fields.whole("clusters", 1, MAX_CLUSTERS)
        fields.whole("bins", 1, MAX_BINS)
        fields.choice("method", list(METHODS))
        fields.choice("draws", get_args(Draws))
