"""A program as the kernel sees it: stages of neurons, and the feeds (projections) into them.

The kernel has one mechanism, so the input encoding, max pooling, the scores of an output that fires
and the recording of spikes are all stages too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pynq_snn.common.fields import INT32_MAX, INT32_MIN, map_shape
from pynq_snn.engine import draws
from pynq_snn.errors import BackendError
from pynq_snn.network import NO_DECAY, MaxPool, Population, Window
from pynq_snn.network.populations import NEVER, PARAMETER_RANGES
from pynq_snn.network.projections import MAX_WEIGHT_BITS, largest_weight
from pynq_snn.snn.compiler import Program, Synapses
from pynq_snn.snn.overlay.commands import (
    LABEL_BITS,
    MAX_FEEDS,
    Form,
    Kind,
    Origin,
    Plane,
    Tally,
    When,
)

Shape = tuple[int, int, int]

# The projection index of a feed that the mapper adds, whose events are not counted.
UNCOUNTED = -1
# The neurons that a lane has in each block of a flat stage: one word of 16-bit weights.
FLAT_SLOTS = 4
# A neuron that only adds up what it is sent.
IDLE_NEURON = dict.fromkeys(PARAMETER_RANGES, 0) | {
    "threshold": INT32_MAX,
    "potential_decay": NO_DECAY,
    "floor": INT32_MIN,
    "skip_weight": 0,
}
# From this largest count on, a network is taken to be folded, with about half its neurons firing.
FOLDED_COUNT = 16
SCORES = "scores"

_KINDS = {"subtract": Kind.SUBTRACT, "value": Kind.TO_VALUE, "once": Kind.ONCE}


def node_key(node: int) -> str:
    return f"node {node}"


def spikes_key(node: int) -> str:
    return f"spikes {node}"


def cannot_hold(what: str) -> BackendError:
    return BackendError(f"the overlay cannot hold this network: {what}; use the cpu backend")


@dataclass(frozen=True, eq=False, kw_only=True)
class Feed:
    synapses: Synapses
    # The key of the source's stage. None is the inputs buffer.
    source: str | None
    form: Form
    origin: Origin = Origin.EVENTS
    when: When = When.EVERY_STEP
    # A lane's sorted list holds one cluster, so clusters by sign need a feed each. This is which.
    sign_cluster: int | None = None

    @property
    def stream(self) -> int:
        return draws.INPUT_STREAM if self.source is None else self.synapses.index

    @property
    def target_clusters(self) -> int:
        """The clusters that its targets fall into, whatever the source."""
        tables = self.synapses.tables
        return tables.clusters if tables and self.sign_cluster is None else 1

    @cached_property
    def sent(self) -> np.ndarray:
        """For each bin of a draw, the share of a sorted list's slots that it sends."""
        tables = self.synapses.tables
        assert tables
        levels = np.bincount(tables.levels.ravel(), minlength=tables.bins + 1)
        lists = 1 if self.sign_cluster is None else 2
        return np.cumsum(levels[:0:-1]) / (lists * tables.levels.size)

    @cached_property
    def mean_sent(self) -> float:
        return float(self.sent.mean())

    @cached_property
    def delays(self) -> list[int]:
        delays = self.synapses.delays
        return np.unique(delays).tolist() if self.synapses.max_delay else [0]


@dataclass(frozen=True, eq=False, kw_only=True)
class Stage:
    key: str
    name: str
    # A flat stage pads its shape beyond its size, with neurons that receive nothing.
    shape: Shape
    size: int
    feeds: Sequence[Feed]
    kind: Kind = Kind.SUBTRACT
    max_count: int = 0
    fixed_count: int = 0
    opens: int = 0
    closes: int = NEVER
    tally: Tally = Tally.UNUSED
    # An identity projection that the neuron units add, from the counts of a stage tiled alike.
    skip: Feed | None = None
    # Those that differ from `IDLE_NEURON`, as numbers or as arrays with the shape's three axes.
    parameters: Mapping[str, ArrayLike] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if (neurons := int(np.prod(self.shape, dtype=np.int64))) >= 1 << LABEL_BITS:
            limit = (1 << LABEL_BITS) - 1
            raise cannot_hold(f"{self.name!r} has {neurons:,} neurons, and the limit is {limit:,}")
        if len(self.feeds) > MAX_FEEDS:
            raise cannot_hold(f"more than {MAX_FEEDS} projections reach {self.name!r}")

    @property
    def has_constant_input(self) -> bool:
        return bool(self.feeds) and all(feed.when == When.FIRST_OF_PASS for feed in self.feeds)

    @property
    def sources(self) -> list[str | None]:
        return [feed.source for feed in (*self.feeds, self.skip) if feed]

    @cached_property
    def _varying_in_space(self) -> list[str]:
        arrays = {name: np.asarray(values) for name, values in self.parameters.items()}
        return [name for name, a in arrays.items() if a.ndim and (a != a[:, :1, :1]).any()]

    @property
    def own_biases(self) -> bool:
        """See `commands.TILE`. Converted convolutions mostly have this."""
        return self._varying_in_space == ["bias"] and Plane.CURRENT not in self.planes

    @property
    def own_rows(self) -> bool:
        return bool(self._varying_in_space) and not self.own_biases

    @cached_property
    def planes(self) -> list[Plane]:
        """The state that one step leaves to the next."""
        needed = {
            Plane.POTENTIAL: self.kind != Kind.RELAY,
            Plane.CURRENT: bool(np.any(self.parameters.get("current_decay", 0))),
            Plane.TALLY: self.tally in (Tally.ORDINAL, Tally.TOTAL) or self.kind == Kind.ONCE,
        }
        return [plane for plane, kept in needed.items() if kept]


class Lowering:
    """Makes a program's stages for a kernel with this many lanes."""

    def __init__(self, program: Program, lanes: int) -> None:
        self._program, self._graph = program, program.graph
        self._flat_block = lanes * FLAT_SLOTS
        self._drawn = {synapses.source for synapses in program.synapses if synapses.tables}
        pools = (node for node in self._graph.nodes if isinstance(node, MaxPool))
        self._pooled = {self._graph.position(pool.source) for pool in pools}

    @property
    def input_follows_steps(self) -> bool:
        return self._program.encoding == "latency" and self._graph.input.latency_window is None

    def fixed_stages(self) -> list[Stage]:
        """In the order of their passes. An input that follows the steps is left out."""
        stages = []
        for position, node in enumerate(self._graph.nodes):
            if isinstance(node, Population):
                stages.append(self._population(position, node))
            elif isinstance(node, MaxPool):
                stages.append(self._max_pool(position, node))
            elif not self.input_follows_steps:
                stages.append(self.input_stage(0))
            if self._totals_key(position) != node_key(position):
                copy = self._copy(position, self._totals_key(position), "totals")
                stages.append(replace(copy, kind=Kind.RELAY, max_count=1, tally=Tally.TOTAL))
        if self._graph.output_fires:
            stages.append(self._copy(len(self._graph.populations), SCORES, "scores"))
        return _with_skips_in_units(stages)

    def recorder(self, node: int) -> Stage:
        """A stage whose potentials are the node's counts."""
        return replace(self._copy(node, spikes_key(node), "spikes"), kind=Kind.RELAY)

    def input_stage(self, steps: int) -> Stage:
        source, encoding = self._graph.input, self._program.encoding
        full, window = source.full_scale, self._program.latency_window(steps)
        stage = self._flat(node_key(0), source.name, source.size, None)
        stage = replace(stage, kind=Kind.RELAY, max_count=1, tally=self._tally(0))
        origin = Origin.BERNOULLI if encoding == "bernoulli" else Origin.VALUES
        feed = replace(stage.feeds[0], origin=origin)
        if encoding not in ("direct", "spikes"):
            stage = replace(stage, fixed_count=source.spike_count)
        if encoding in ("direct", "regular"):
            feed = replace(feed, when=When.FIRST_OF_PASS)
        if encoding == "regular":
            parameters = {"threshold": full, "reset_value": full, "initial_potential": full // 2}
            stage = replace(stage, kind=Kind.SUBTRACT, parameters=parameters)
        if encoding == "latency":
            # Step t is the first in which x × W + (t + 1) × F exceeds F × W + F // 2.
            if window > (longest := largest_weight(MAX_WEIGHT_BITS)):
                raise cannot_hold(f"its latency window of {window:,} steps exceeds {longest:,}")
            synapses = replace(feed.synapses, weights=feed.synapses.weights * np.int16(window))
            feed = replace(feed, synapses=synapses, when=When.STEP_ZERO)
            parameters = {"bias": full, "threshold": full * window + full // 2 + 1}
            stage = replace(stage, kind=Kind.ONCE, closes=window, parameters=parameters)
        return replace(stage, feeds=[feed])

    def _tally(self, node: int) -> Tally:
        if node in self._drawn:
            return Tally.ORDINAL
        return Tally.TOTAL if node in self._pooled else Tally.UNUSED

    def _totals_key(self, node: int) -> str:
        """An event has room for one tally. Where draws need the ordinal, a copy has the total."""
        return f"totals {node}" if node in self._drawn & self._pooled else node_key(node)

    def _population(self, position: int, node: Population) -> Stage:
        incoming = self._program.incoming(position)
        flat = (node.size, 1, 1)
        is_map = any(synapses.target_shape != flat for synapses in incoming)
        parameters = {}
        for name in PARAMETER_RANGES:
            if (values := getattr(node, name)) is not None:
                if values.size > 1:
                    values = node.per_neuron(name).reshape(node.shape if is_map else flat)
                parameters[name] = values if values.size > 1 else values.item()
        held = all(synapses.held for synapses in incoming)
        return Stage(
            key=node_key(position),
            name=node.name,
            shape=map_shape(node.shape) if is_map else flat,
            size=node.size,
            feeds=[feed for synapses in incoming for feed in _feeds(synapses, held)],
            kind=_KINDS[node.reset],
            max_count=node.max_count,
            opens=node.opens,
            closes=node.closes,
            tally=self._tally(position),
            parameters=parameters,
        )

    def _max_pool(self, position: int, pool: MaxPool) -> Stage:
        source, shape = self._graph.position(pool.source), map_shape(pool.shape)
        synapses = _ones(map_shape(self._graph.nodes[source].shape), shape, pool.window)
        return Stage(
            key=node_key(position),
            name=pool.name,
            shape=shape,
            size=pool.size,
            feeds=[Feed(synapses=synapses, source=self._totals_key(source), form=Form.MAXIMA)],
            kind=Kind.RISE,
            max_count=1,
            tally=self._tally(position),
        )

    def _copy(self, node: int, key: str, role: str) -> Stage:
        source = self._graph.nodes[node]
        return self._flat(key, f"{source.name} ({role})", source.size, node_key(node))

    def _flat(self, key: str, name: str, size: int, source: str | None) -> Stage:
        """One row of pixels, padded to whole blocks, in which each neuron has a fan-in of one."""
        shape = (1, 1, size if size <= self._flat_block else size + -size % self._flat_block)
        feed = Feed(synapses=_ones(shape, shape, Window((1, 1))), source=source, form=Form.HALVES)
        return Stage(key=key, name=name, shape=shape, size=size, feeds=[feed])


def _with_skips_in_units(stages: list[Stage]) -> list[Stage]:
    """Takes identity skips off the lanes where most neurons fire: eight counts then fill a word."""
    earlier: dict[str | None, Stage] = {}
    for stage in stages:
        for feed in stage.feeds:
            source, others = earlier.get(feed.source), [f for f in stage.feeds if f is not feed]
            if (
                source
                and _is_skip(feed, source)
                and _tile_alike(source, replace(stage, feeds=others))
            ):
                weights = feed.synapses.weights.reshape(-1, 1, 1)
                parameters = {**stage.parameters, "skip_weight": weights}
                stage = replace(stage, feeds=others, skip=feed, parameters=parameters)
                earlier[source.key] = replace(source, tally=Tally.COUNT)
                break
        earlier[stage.key] = stage
    return list(earlier.values())


def _is_skip(feed: Feed, source: Stage) -> bool:
    synapses = feed.synapses
    same_neuron = synapses.source_shape == synapses.target_shape == source.shape
    same_neuron &= synapses.window == Window((1, 1)) and synapses.groups == source.shape[0]
    # The host counts an update for each event, so no weight may be 0.
    plain = synapses.index != UNCOUNTED and not synapses.max_delay and synapses.weights.all()
    has_plane = source.tally in (Tally.UNUSED, Tally.COUNT) and source.kind <= Kind.TO_VALUE
    return bool(same_neuron and plain and has_plane and feed.form != Form.SORTED)


def _tile_alike(*stages: Stage) -> bool:
    """Whether these are folded stages of one shape, for which the same tilings are possible."""
    return all(
        stage.shape == stages[0].shape
        and stage.max_count >= FOLDED_COUNT
        and not stage.own_rows
        and all(
            f.form != Form.SORTED and f.synapses.target_shape == stage.shape for f in stage.feeds
        )
        for stage in stages
    )


def _feeds(synapses: Synapses, held: bool) -> list[Feed]:
    source, tables = node_key(synapses.source), synapses.tables
    if tables:
        signs = (0, 1) if tables.psp.clusters == "sign" else (None,)
        return [
            Feed(synapses=synapses, source=source, form=Form.SORTED, sign_cluster=sign)
            for sign in signs
        ]
    largest = max(int(synapses.weights.max()), -int(synapses.weights.min()))
    form = Form.BYTES if largest <= largest_weight(8) else Form.HALVES
    when = When.FIRST_OF_PASS if held else When.EVERY_STEP
    return [Feed(synapses=synapses, source=source, form=form, when=when)]


def _ones(source_shape: Shape, target_shape: Shape, window: Window) -> Synapses:
    """Each channel reaches its own, with a weight of 1."""
    channels = source_shape[0]
    return Synapses(
        index=UNCOUNTED,
        source=UNCOUNTED,
        target=UNCOUNTED,
        source_shape=source_shape,
        target_shape=target_shape,
        window=window,
        groups=channels,
        weights=np.ones((channels, *window.kernel, 1), dtype=np.int16),
        bits=MAX_WEIGHT_BITS,
        delays=np.zeros(1, dtype=np.uint8),
        max_count=1,
    )
