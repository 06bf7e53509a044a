"""How a network would run on a board, found without one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pynq_snn.common.text import Table, as_html, as_text
from pynq_snn.fpga.emulator import adopted_parameters
from pynq_snn.fpga.speed import Activity
from pynq_snn.network import Model
from pynq_snn.runtime.backends import Placement
from pynq_snn.runtime.families import family_of


@dataclass(frozen=True, repr=False)
class BoardMapping:
    """How a network would run on a board. It prints, and shows in a notebook, as tables.

    Attributes:
        facts: Plain data, which `inspect --board --json` prints as "mapping".
    """

    facts: dict[str, Any]
    _tables: list[Table]

    @property
    def fits(self) -> bool:
        """Whether the board can run the network. If not, `facts["problem"]` says why."""
        return self.facts["fits"]

    @property
    def images_per_second(self) -> float | None:
        """The modelled speed in batches, or None if the network does not fit."""
        return self.facts["speed"]["images_per_second"] if self.fits else None

    def __repr__(self) -> str:
        return as_text(self._tables)

    def _repr_html_(self) -> str:
        return as_html(self._tables)


def map_to_board(
    model: Model, placement: Placement, measure: Callable[[], Activity]
) -> BoardMapping:
    """`measure` runs the network, which is slow, so it is called only for one that fits."""
    family = family_of(model.graph)
    parameters = adopted_parameters(family.load_parameters, placement.board)
    facts, tables = family.describe_mapping(
        model.graph,
        model.settings,
        parameters,
        placement.on_chip,
        lambda: measure()._replace(batch=placement.batch),
    )
    return BoardMapping(facts, tables)
