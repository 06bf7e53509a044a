"""Every kind of projection, lowered to one: a grouped convolution, stored by source."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pynq_snn.common.fields import map_shape
from pynq_snn.network import Convolution, Dense, Graph, Pooling, Projection, Window
from pynq_snn.network.window import Tap
from pynq_snn.snn.compiler.tables import Tables

_POINT = Window((1, 1))


@dataclass(frozen=True, eq=False)
class Synapses:
    """A projection as engines see it.

    A dense projection joins 1 × 1 maps with a channel per neuron. Pooling and identity have a group
    per channel. Source channel c reaches target channels from `c // rows_per_group × per_group`.
    """

    # The position in the graph: the stream of its draws, and its column in the counters.
    index: int
    # Positions in `Graph.nodes`.
    source: int
    target: int
    source_shape: tuple[int, int, int]
    target_shape: tuple[int, int, int]
    window: Window
    groups: int
    weights: np.ndarray  # int16 (source channels, ky, kx, target channels / groups), contiguous
    bits: int
    delays: np.ndarray  # uint8 (source neurons,), often a broadcast view
    # The largest magnitude of a count from the source.
    max_count: int
    # The source is direct input with no delay: its sum is made, and counted, once per sample.
    held: bool = False
    # None is deterministic propagation.
    tables: Tables | None = None

    @property
    def per_group(self) -> int:
        """The target channels that one source channel reaches."""
        return self.weights.shape[3]

    @property
    def rows_per_group(self) -> int:
        return self.source_shape[0] // self.groups

    @property
    def dense(self) -> bool:
        one_cell = self.source_shape[1:] == (1, 1) and self.target_shape[1:] == (1, 1)
        return one_cell and self.groups == 1 and self.window == _POINT

    @cached_property
    def max_delay(self) -> int:
        return int(self.delays.max())

    @cached_property
    def taps(self) -> list[Tap]:
        return self.window.taps(*self.source_shape[1:])

    @cached_property
    def fan_out(self) -> np.ndarray:
        """int32 (source neurons,): the synaptic updates that a deterministic event makes."""
        non_zero = np.count_nonzero(self.weights, axis=3).astype(np.int32)
        fan_out = np.zeros(self.source_shape, dtype=np.int32)
        for tap in self.taps:
            fan_out[tap.cells] += non_zero[:, tap.ky, tap.kx, None, None]
        return fan_out.reshape(-1)

    @cached_property
    def reach(self) -> np.ndarray:
        """int64 (target channels,): the most that one step's events can add or take away."""
        applied = self.weights if self.tables is None else self.tables.applied
        by_group = np.abs(applied).reshape(self.groups, -1, self.per_group)
        return by_group.sum(axis=1, dtype=np.int64).reshape(-1) * self.max_count

    def targets(self, sources: np.ndarray) -> np.ndarray:
        """intp (sources, ky × kx × per_group): each synapse's target, or -1 if off the map."""
        channel, y, x = np.unravel_index(sources, self.source_shape)
        rows = self.outputs_along(0, y)[:, :, None, None]
        columns = self.outputs_along(1, x)[:, None, :, None]
        first = channel // self.rows_per_group * self.per_group
        channels = first[:, None, None, None] + np.arange(self.per_group)
        _, height, width = self.target_shape
        targets = (channels * height + rows) * width + columns
        return np.where((rows < 0) | (columns < 0), -1, targets).reshape(len(sources), -1)

    def outputs_along(self, axis: int, cells: np.ndarray) -> np.ndarray:
        """(cells, taps): the output row or column that each tap takes a cell to, or -1."""
        window = self.window
        taps = np.arange(window.kernel[axis]) * window.dilation[axis]
        output, between = np.divmod(
            cells[:, None] + window.padding[axis] - taps, window.stride[axis]
        )
        on_map = (between == 0) & (output >= 0) & (output < self.target_shape[axis + 1])
        return np.where(on_map, output, -1)


def lower(graph: Graph, index: int) -> Synapses:
    """Lower a projection to its deterministic form."""
    projection = graph.projections[index]
    source, target = graph.node(projection.source), graph.node(projection.target)
    flat = isinstance(projection, Dense)
    source_shape = map_shape((source.size,) if flat else source.shape)
    window, groups, kernel = _kernel(projection, source_shape[0])
    return Synapses(
        index=index,
        source=graph.position(source.name),
        target=graph.position(target.name),
        source_shape=source_shape,
        target_shape=map_shape((target.size,) if flat else target.shape),
        window=window,
        groups=groups,
        weights=np.ascontiguousarray(kernel),
        bits=projection.bits,
        delays=np.broadcast_to(projection.delays.reshape(-1), (source.size,)),
        max_count=graph.max_count(source.name),
    )


def _kernel(projection: Projection, channels: int) -> tuple[Window, int, np.ndarray]:
    weights = projection.weights
    if isinstance(projection, Dense):
        return _POINT, 1, weights.T[:, None, None, :]
    if isinstance(projection, Convolution):
        window, groups = projection.window, projection.groups
        by_group = weights.reshape(groups, -1, *weights.shape[1:]).transpose(0, 2, 3, 4, 1)
        return window, groups, by_group.reshape(channels, *window.kernel, -1)
    window = projection.window if isinstance(projection, Pooling) else _POINT
    shape = (channels, *window.kernel, 1)
    return window, channels, np.broadcast_to(weights.reshape(-1, 1, 1, 1), shape)
