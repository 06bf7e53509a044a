"""A Spike-by-Spike graph, lowered to the one form that every engine runs.

Inside a program, maps are (rows, columns, neurons), and a window's sources are numbered in that
order too.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from pynq_snn.common.fields import map_shape
from pynq_snn.engine import draws
from pynq_snn.engine.job import Job
from pynq_snn.errors import SettingsError
from pynq_snn.network import Settings
from pynq_snn.network.sbs import (
    STATE_BITS,
    MapShape,
    MeanPooling,
    SbsConvolution,
    SbsDense,
    SbsGraph,
    SbsLayer,
    SbsPooling,
    window_of,
)
from pynq_snn.sbs import formats

RATE_BITS = 16
# A draw sees a state without these low bits.
DRAW_SHIFT = 8
# A sum of states × weights drops these, and then fits 23 bits.
PRODUCT_SHIFT = 17
# With this gain, the factor that multiplies a state still fits 23 bits.
MAX_GAIN = (1 << 23) - (1 << RATE_BITS)


class Rule(IntEnum):
    """What a layer does with its window."""

    WEIGHTS = 0
    POOL = 1
    MEAN = 2


@dataclass(frozen=True, eq=False)
class Stage:
    """One layer. Shapes are (neurons, rows, columns), as in the graph."""

    name: str
    rule: Rule
    source: MapShape
    shape: MapShape
    kernel: tuple[int, int]
    stride: tuple[int, int]
    # Whether each population draws its own spike from its window's fixed values. If not, it
    # receives the spike of every population in its window.
    draws_own: bool
    epsilon: float
    anneal: bool
    # (window sources, neurons), as the graph gave them. Pooling has no rows.
    matrix: np.ndarray
    levels: np.ndarray

    @property
    def neurons(self) -> int:
        return self.shape[0]

    @property
    def channels(self) -> int:
        return self.source[0]

    @property
    def populations(self) -> int:
        return self.shape[1] * self.shape[2]

    @property
    def cells(self) -> int:
        return self.kernel[0] * self.kernel[1]

    @property
    def spikes_received(self) -> int:
        """By one population in one step."""
        if self.rule is Rule.MEAN:
            return 0
        return 1 if self.draws_own else self.cells

    @cached_property
    def codes(self) -> np.ndarray:
        return formats.encode(self.matrix, self.levels)

    @cached_property
    def weights(self) -> np.ndarray:
        return self.levels[self.codes]

    @cached_property
    def windows(self) -> np.ndarray:
        """(populations, cells): the source populations that each population receives."""
        width = self.source[2]

        def grid(size: tuple[int, ...], stride: tuple[int, int]) -> np.ndarray:
            rows, columns = np.indices(size, dtype=np.intp)
            return (rows * stride[0] * width + columns * stride[1]).reshape(-1)

        return grid(self.shape[1:], self.stride)[:, None] + grid(self.kernel, (1, 1))

    def epsilons(self, steps: int) -> np.ndarray:
        if self.anneal:
            return self.epsilon / np.sqrt(np.arange(1, steps + 1, dtype=np.float64))
        return np.full(steps, self.epsilon)

    def rates(self, steps: int) -> np.ndarray:
        """Each step's epsilon / (1 + epsilon), large enough to outweigh the states' rounding."""
        epsilons = self.epsilons(steps)
        rates = np.rint(epsilons / (1 + epsilons) * (1 << RATE_BITS))
        slowest = math.ceil(2 * self.neurons / (1 << (STATE_BITS - RATE_BITS)))
        return np.maximum(rates, slowest).astype(np.uint16)


@dataclass(frozen=True, eq=False)
class Program:
    """A graph's stages, and how to draw."""

    graph: SbsGraph
    stages: tuple[Stage, ...]
    independent: bool

    @property
    def sequential(self) -> bool:
        return self.graph.schedule == "sequential"

    @property
    def node_sizes(self) -> list[int]:
        return [self.graph.input.size, *(math.prod(stage.shape) for stage in self.stages)]

    @property
    def events_per_step(self) -> np.ndarray:
        return np.array([s.populations * s.spikes_received for s in self.stages], dtype=np.int64)

    @property
    def updates_per_step(self) -> np.ndarray:
        """A spike updates every neuron of the population that receives it."""
        return self.events_per_step * np.array([s.neurons for s in self.stages], dtype=np.int64)

    def rates(self, steps: int) -> np.ndarray:
        """uint16 (layers, steps)"""
        return np.stack([stage.rates(steps) for stage in self.stages])

    def draw_keys(self, job: Job) -> np.ndarray:
        """uint32 (samples, layers): the key of the spikes that each layer receives."""
        keys = draws.sample_keys(job.seed, job.first_index, len(job.inputs))
        return np.stack([draws.stream_keys(keys, n) for n in range(len(self.stages))], axis=1)

    def input_maps(self, inputs: np.ndarray) -> np.ndarray:
        """Crop and split samples, into uint16 (samples, rows × columns, channels)."""
        graph = self.graph
        channels, rows, columns = graph.shapes[0]
        images = inputs.reshape(len(inputs), *map_shape(graph.input.shape))
        images = images[:, :, graph.crop : graph.crop + rows, graph.crop : graph.crop + columns]
        maps = images.transpose(0, 2, 3, 1)
        if graph.on_off:
            contrast = 2 * maps.astype(np.int32) - graph.input.full_scale
            maps = np.maximum(np.stack([contrast, -contrast], axis=-1), 0)
        return np.ascontiguousarray(maps, dtype=np.uint16).reshape(-1, rows * columns, channels)


def compile_graph(graph: SbsGraph, settings: Settings) -> Program:
    _check_settings(graph, settings)
    stages = tuple(_lower(graph, index, layer) for index, layer in enumerate(graph.layers))
    return Program(graph, stages, independent=settings.draws == "independent")


def with_matrices(graph: SbsGraph, matrices: Mapping[int, np.ndarray]) -> SbsGraph:
    """A graph with other weights, given by layer as a stage holds them."""
    layers = list(graph.layers)
    for index, layer in enumerate(layers):
        if isinstance(layer, SbsConvolution | SbsDense):
            by_cell = matrices[index].reshape(-1, graph.shapes[index][0], layer.weights.shape[-1])
            weights = by_cell.transpose(1, 0, 2).reshape(layer.weights.shape)
            layers[index] = replace(layer, weights=weights)
    return replace(graph, layers=layers)


def _check_settings(graph: SbsGraph, settings: Settings) -> None:
    for name in ("encoding", "propagation", "clusters", "bins", "method"):
        if getattr(settings, name) != getattr(Settings, name):
            raise SettingsError(
                f"a Spike-by-Spike network draws its own spikes, so {name}="
                f"{getattr(settings, name)!r} does not apply to it; leave it out"
            )
    if settings.early_exit is not None and graph.schedule == "sequential":
        raise SettingsError(
            "early exit needs the simultaneous schedule: this network's layers run one after "
            "another, so its output starts only when the others have finished. Use fewer steps"
        )


def _lower(graph: SbsGraph, index: int, layer: SbsLayer) -> Stage:
    source, shape = graph.shapes[index : index + 2]
    kernel, stride = window_of(layer, source)
    if isinstance(layer, MeanPooling | SbsPooling):
        rule = Rule.MEAN if isinstance(layer, MeanPooling) else Rule.POOL
        matrix = np.zeros((0, shape[0]))
    else:
        rule = Rule.WEIGHTS
        by_cell = layer.weights.reshape(source[0], -1, shape[0]).transpose(1, 0, 2)
        matrix = by_cell.reshape(-1, shape[0])
    return Stage(
        name=layer.name,
        rule=rule,
        source=source,
        shape=shape,
        kernel=kernel,
        stride=stride,
        draws_own=rule is not Rule.MEAN and (index == 0 or graph.schedule == "sequential"),
        epsilon=0.0 if isinstance(layer, MeanPooling) else layer.epsilon,
        anneal=graph.anneal,
        matrix=matrix,
        levels=formats.levels(graph.weight_format, graph.weight_bits),
    )
