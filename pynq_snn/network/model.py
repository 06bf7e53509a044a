"""Everything that a .snn file holds."""

import sys
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

from pynq_snn.common import limits
from pynq_snn.common.fields import Fields, Values
from pynq_snn.network.inputs import Input
from pynq_snn.network.notes import IN_NOTES, are_classes, read_notes, with_note
from pynq_snn.network.settings import MAX_FOLD, Settings


@runtime_checkable
class AnyGraph(Protocol):
    """What the runtime needs to know of a graph, integrate-and-fire or Spike-by-Spike."""

    @property
    def input(self) -> Input: ...

    @property
    def node_names(self) -> tuple[str, ...]:
        """The input's name, then each population's."""

    @property
    def projection_names(self) -> tuple[str, ...]:
        """One name for each column of the counters."""

    @property
    def output_size(self) -> int: ...

    @property
    def output_fires(self) -> bool: ...

    @property
    def margin_unit(self) -> int:
        """The score that an early-exit margin of 1 stands for."""


@dataclass(frozen=True, eq=False)
class ScoreUnit:
    """Turns scores into the original model's outputs: `score × scale / steps + offset`.

    Attributes:
        scale: The model's output for a score of 1.
        offset: One value, or one for each output.
        per_step: Whether scores grow with the steps, as under rate coding. If not, the steps do
            not divide them.
    """

    scale: float
    offset: Values = 0.0
    per_step: bool = True

    def __post_init__(self) -> None:
        fields = Fields(self, "score unit")
        fields.real("scale")
        fields.reals("offset")
        fields.instance("per_step", bool)

    def values(self, scores: np.ndarray, steps: np.ndarray) -> np.ndarray:
        divisor = steps[:, None] if self.per_step else 1
        return scores * self.scale / divisor + self.offset.reshape(-1)


@dataclass(frozen=True, eq=False)
class Model:
    """A graph with its default settings, and notes on where it came from.

    `columns` names the input's values, by which a table's columns are put in order. `classes` are
    the original model's names or numbers for the outputs. `dt` is the length of a step in seconds,
    for NIR. `tune` first compared with a run of `reference_steps` and `reference_fold`. Each also
    stands in the notes, which is how a file holds it.
    """

    graph: AnyGraph
    settings: Settings = field(default_factory=Settings)
    notes: Mapping[str, str] = field(default_factory=dict)
    _: KW_ONLY
    score_unit: ScoreUnit | None = None
    columns: tuple[str, ...] | None = field(default=None, metadata=IN_NOTES)
    classes: tuple[int, ...] | tuple[str, ...] | None = field(default=None, metadata=IN_NOTES)
    dt: float | None = field(default=None, metadata=IN_NOTES)
    reference_steps: int | None = field(default=None, metadata=IN_NOTES)
    reference_fold: int | None = field(default=None, metadata=IN_NOTES)

    def __post_init__(self) -> None:
        fields = Fields(self, "network")
        if not isinstance(self.graph, AnyGraph):
            raise fields.fail(f"graph must be a Graph, not {type(self.graph).__name__}")
        fields.instance("settings", Settings)
        fields.instance("notes", Mapping)
        if not all(isinstance(text, str) for pair in self.notes.items() for text in pair):
            raise fields.fail("notes must map text to text")
        fields.store("notes", dict(self.notes))
        self._match_notes(fields)
        fields.instance("score_unit", ScoreUnit, optional=True)
        if self.score_unit and self.score_unit.offset.size not in (1, self.graph.output_size):
            raise fields.fail("the score unit needs one offset, or one per output")

    def _match_notes(self, fields: Fields) -> None:
        """Fill the typed fields from the notes, and the notes from those that were given."""
        if self.columns is not None:
            if isinstance(self.columns, str) or not all(isinstance(x, str) for x in self.columns):
                raise fields.fail("columns must be a list of names")
            fields.store("columns", tuple(self.columns))
        if self.classes is not None:
            if not are_classes(self.classes, self.graph.output_size):
                raise fields.fail("classes must be a name for each output, or a number for each")
            fields.store("classes", tuple(self.classes))
        fields.real("dt", sys.float_info.min, optional=True)
        fields.whole("reference_steps", 1, limits.MAX_STEPS, optional=True)
        fields.whole("reference_fold", 1, MAX_FOLD, optional=True)
        for name, noted in read_notes(self.notes, self.graph.output_size).items():
            if (given := getattr(self, name)) is None:
                fields.store(name, noted)
            elif given != noted:
                fields.store("notes", with_note(self.notes, name, given))
