"""Populations joined by projections."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from pynq_snn.common import limits
from pynq_snn.common.fields import Fields, map_shape
from pynq_snn.errors import NetworkError
from pynq_snn.network.inputs import INPUT, Input
from pynq_snn.network.populations import MaxPool, Population, Score
from pynq_snn.network.projections import Pooling, Projection

Node = Input | Population | MaxPool


@dataclass(frozen=True, eq=False)
class Graph:
    """An integrate-and-fire network.

    Attributes:
        input: What it takes in. Projections call it "input".
        populations: In the order in which they update. The last is the output.
        projections: The connections between them.
    """

    input: Input
    populations: Sequence[Population | MaxPool]
    projections: Sequence[Projection]

    def __post_init__(self) -> None:
        fields = Fields(self, "graph")
        fields.instance("input", Input)
        for name, kinds in (("populations", (Population, MaxPool)), ("projections", (Projection,))):
            items = getattr(self, name)
            if not isinstance(items, tuple | list) or not all(isinstance(x, kinds) for x in items):
                raise fields.fail(f"{name} must be a list of {kinds[0].__name__} objects")
            fields.store(name, tuple(items))
        self._check_limits()
        self._check_populations()
        for projection in self.projections:
            self._check_projection(projection)

    @cached_property
    def nodes(self) -> tuple[Node, ...]:
        """The input, then the populations. Compiled programs number them in this order."""
        return (self.input, *self.populations)

    @cached_property
    def node_names(self) -> tuple[str, ...]:
        """The names of the `nodes`."""
        return tuple(node.name for node in self.nodes)

    @cached_property
    def projection_names(self) -> tuple[str, ...]:
        """Names such as "input->hidden", numbered where two projections join the same pair."""
        seen: Counter[str] = Counter()
        names = []
        for projection in self.projections:
            seen[projection.name] += 1
            repeat = seen[projection.name]
            names.append(projection.name + (f"#{repeat}" if repeat > 1 else ""))
        return tuple(names)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.node_names)}

    @property
    def output(self) -> Population | MaxPool:
        """The last population."""
        return self.populations[-1]

    @property
    def output_size(self) -> int:
        """The number of scores for each sample."""
        return self.output.size

    @property
    def output_fires(self) -> bool:
        """Whether the scores count spikes, and are not a read-out's membrane potentials."""
        return self.output.fires

    @property
    def score(self) -> Score:
        """What a read-out scores. An output that fires has the default, and counts its spikes."""
        return self.output.score if isinstance(self.output, Population) else "last"

    @property
    def margin_unit(self) -> int:
        """The score that an early-exit margin of 1 stands for."""
        output = self.output
        if isinstance(output, Population) and not output.fires:
            return int(output.threshold.flat[0])
        return 1

    def position(self, name: str) -> int:
        """The index in `nodes` of the node with this name."""
        if name not in self._positions:
            known = ", ".join(self.node_names)
            raise NetworkError(f"there is no population {name!r}; the graph has {known}")
        return self._positions[name]

    def node(self, name: str) -> Node:
        """The input or the population with this name."""
        return self.nodes[self.position(name)]

    def origin(self, name: str) -> Input | Population:
        """The node whose events a node passes on: itself, unless it is a max pool."""
        node = self.node(name)
        while isinstance(node, MaxPool):
            node = self.node(node.source)
        return node

    def max_count(self, name: str) -> int:
        """The most spikes that a neuron of the named node sends in one step."""
        return self.origin(name).max_count

    def _check_limits(self) -> None:
        sizes = {
            "populations": (len(self.populations), limits.MAX_POPULATIONS),
            "projections": (len(self.projections), limits.MAX_PROJECTIONS),
            "neurons": (sum(node.size for node in self.nodes), limits.MAX_NEURONS),
            "synapses": (sum(map(self._kernel_size, self.projections)), limits.MAX_SYNAPSES),
        }
        for what, (size, limit) in sizes.items():
            if size > limit:
                raise NetworkError(f"the graph has {size:,} {what}; the limit is {limit:,}")

    def _kernel_size(self, projection: Projection) -> int:
        if isinstance(projection, Pooling):
            return self.node(projection.source).shape[0] * math.prod(projection.window.kernel)
        return projection.weights.size

    def _check_populations(self) -> None:
        if not self.populations:
            raise NetworkError("a graph needs at least one population")
        name, uses = Counter(self.node_names).most_common(1)[0]
        if uses > 1:
            taken = " (the input has that name)" if name == INPUT else ""
            raise NetworkError(f"the name {name!r} is used twice{taken}; rename a population")
        for population in self.populations:
            if not population.fires and population is not self.output:
                raise NetworkError(
                    f"population {population.name!r} never fires, so it must be the last"
                )
            if isinstance(population, MaxPool):
                self._check_max_pool(population)

    def _check_max_pool(self, pool: MaxPool) -> None:
        fields = Fields(pool, f"max pool {pool.name!r}")
        if self.position(pool.source) >= self.position(pool.name):
            raise fields.fail(f"its source {pool.source!r} must come before it")
        if pool.source == INPUT and self.input.signed:
            raise fields.fail("it cannot pool a signed input")
        channels, height, width = map_shape(self.node(pool.source).shape)
        produced = (channels, *pool.window.output_size(height, width))
        if map_shape(pool.shape) != produced:
            raise fields.fail(f"its window gives shape {produced}, not {pool.shape}")

    def _check_projection(self, projection: Projection) -> None:
        fields = Fields(projection, f"projection {projection.name!r}")
        source, target = self.node(projection.source), self.node(projection.target)
        if not isinstance(target, Population):
            raise fields.fail("its target must be a Population")
        if self.max_count(source.name) == 0:
            raise fields.fail("its source never fires")
        projection.check_shapes(source.shape, target.shape)
        if self.position(target.name) <= self.position(source.name) and not projection.delays.all():
            raise fields.fail("it runs backwards, so every delay must be at least 1")
