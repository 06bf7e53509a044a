"""The hardware that a kernel's source describes: its variables, its operators and its processes."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from scripts.hardware_checks.ranges import Range
from scripts.hardware_checks.shapes import Shape
from scripts.hardware_checks.syntax import Finding, Node

# The way from a variable to a part of it: a field's name, or "[]" for an element.
Path = tuple[str, ...]


def array_of(path: Path) -> Path:
    """What a pragma would name, to reach this element."""
    return array_of(path[:-1]) if path[-1:] == ("[]",) else path


class Process(NamedTuple):
    """A call in a dataflow region, numbered in the order of the source."""

    number: int
    name: str


SEQUENTIAL = Process(0, "top")


class Directive(NamedTuple):
    """A pragma about a variable, with its numbers worked out."""

    name: str
    path: Path
    options: dict[str, str | int]


@dataclass(eq=False)
class Variable:
    """One instance. A function that is called twice has two of each, unless they are static."""

    declaration: Node
    owner: Process
    # The branch that declares it, if any.
    branch: Node | None
    in_pipeline: bool
    # A pointer argument of the top function, or its stream.
    is_port: bool = False
    # The value of one that never changes, or of an unrolled loop's counter.
    value: Range | None = None
    directives: list[Directive] = field(default_factory=list)
    # Its arrays that are indexed by something other than a constant.
    addressed: set[Path] = field(default_factory=set)
    # Those of its streams that a free-running pipeline writes, by their indices.
    buffered: set[tuple[int | None, ...]] = field(default_factory=set)
    # Who uses it, with the constant indices of each use, or None for one that varies.
    readers: set[tuple[Process, tuple[int | None, ...]]] = field(default_factory=set)
    writers: set[tuple[Process, tuple[int | None, ...]]] = field(default_factory=set)

    def options(self, name: str, path: Path | None = None) -> dict[str, str | int] | None:
        """Of its first pragma of this name, on this part or on any."""
        matches = (d for d in self.directives if d.name == name and path in (None, d.path))
        return next((directive.options for directive in matches), None)


class Place(NamedTuple):
    """A part of a variable. A pointer's value is the place of its array."""

    variable: Variable
    shape: Shape
    # The declaration of the field or variable that holds it.
    key: int
    path: Path = ()
    indices: tuple[int | None, ...] = ()


class Operation(NamedTuple):
    """A C++ operator, or "select" for a choice between two values, or "loop" for a controller."""

    symbol: str
    left: Range
    right: Range
    result: Range
    in_fabric: bool
    where: str


class Pipeline(NamedTuple):
    """One instance of a pipelined loop or function."""

    node: Node
    number: int
    free_running: bool


class PortUse(NamedTuple):
    """A read or write of an m_axi port in a pipelined loop."""

    port: Variable
    writes: bool
    conditional: bool
    loop: Pipeline


@dataclass
class Circuit:
    variables: list[Variable] = field(default_factory=list)
    operations: Counter[tuple[Process, Operation]] = field(default_factory=Counter)
    port_uses: list[PortUse] = field(default_factory=list)
    # Those that the top function reaches, by key, and those of them that are processes.
    functions: dict[int, Node] = field(default_factory=dict)
    processes: dict[int, Node] = field(default_factory=dict)
    # The loops that are unrolled, and the loops and functions that are pipelined.
    unrolled: set[Node] = field(default_factory=set)
    pipelines: list[Node] = field(default_factory=list)
    # By a pipeline's line and a RAM's name, the iterations that a pragma promises between a write
    # and a read of the same address. 0 is never.
    distances: dict[str, dict[str, int]] = field(default_factory=dict)
    # The functions that take the DMA's stream, each with its name for it.
    from_dma: set[tuple[str, str]] = field(default_factory=set)
    # What cannot be built.
    obstacles: set[Finding] = field(default_factory=set)
    # The values stored under each `Place.key`.
    stored: dict[int, Range] = field(default_factory=dict)

    @property
    def bundles(self) -> dict[str, list[Variable]]:
        """The m_axi ports of each bundle."""
        bundles: dict[str, list[Variable]] = {}
        for variable in self.variables:
            for name, _, options in variable.directives:
                if name == "INTERFACE" and options.get("mode") == "m_axi":
                    bundles.setdefault(str(options.get("bundle", "gmem")), []).append(variable)
        return bundles
