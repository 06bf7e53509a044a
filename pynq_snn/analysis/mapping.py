"""How a network would run on a board, found without one."""

from dataclasses import dataclass
from typing import Any

from pynq_snn.common.text import Table, as_html, as_text
from pynq_snn.fpga.emulator import adopted_parameters
from pynq_snn.network import Graph, Model
from pynq_snn.network.sbs import SbsGraph
from pynq_snn.network.settings import DEFAULT_STEPS
from pynq_snn.runtime.backends import Placement
from pynq_snn.sbs import compiler as sbs_compiler
from pynq_snn.sbs import overlay as sbs_overlay
from pynq_snn.snn import overlay as snn_overlay
from pynq_snn.snn.compiler import compile_graph
from pynq_snn.snn.overlay.mapping import describe_mapping, mapping_tables


@dataclass(frozen=True, repr=False)
class BoardMapping:
    """It prints, and shows in a notebook, as tables."""

    # What `inspect --board --json` prints as "mapping".
    facts: dict[str, Any]
    _tables: list[Table]

    @property
    def fits(self) -> bool:
        return self.facts["fits"]

    def __repr__(self) -> str:
        return as_text(self._tables)

    def _repr_html_(self) -> str:
        return as_html(self._tables)


def map_to_board(model: Model, placement: Placement) -> BoardMapping:
    graph, settings = model.graph, model.settings
    if isinstance(graph, SbsGraph):
        sbs_parameters = adopted_parameters(sbs_overlay.load_parameters, placement.board)
        program = sbs_compiler.compile_graph(graph, settings)
        return BoardMapping(*sbs_overlay.describe_mapping(program, sbs_parameters))
    assert isinstance(graph, Graph)
    facts = describe_mapping(
        compile_graph(graph, settings),
        adopted_parameters(snn_overlay.load_parameters, placement.board),
        # A series brings its own length, which changes only the sizes of the buffers.
        steps=settings.steps or DEFAULT_STEPS,
        on_chip=placement.on_chip,
    )
    return BoardMapping(facts, mapping_tables(facts))
