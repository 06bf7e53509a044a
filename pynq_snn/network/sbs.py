"""Spike-by-Spike networks: layers of populations that each keep a probability vector.

A weight says how likely a neuron makes a source's spike. Only the ratios among one source's
weights affect a run, so weights may be probabilities or, to keep a file small, bytes.
"""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, Literal, get_args

import numpy as np

from pynq_snn.common import limits
from pynq_snn.common.fields import Fields, Values, map_shape
from pynq_snn.errors import NetworkError
from pynq_snn.network.inputs import INPUT, Input

Schedule = Literal["simultaneous", "sequential"]
WeightFormat = Literal["linear", "float", "log"]
MapShape = tuple[int, int, int]

STATE_BITS = 24
# Within these, no sum leaves 32 bits and a spike's number fits 16.
MAX_POPULATION = 1 << 13
MAX_PATCH = 1 << 16
MAX_EPSILON = 16.0


def _check_epsilon(fields: Fields, epsilon: float) -> None:
    fields.real("epsilon")
    if not 0 < epsilon <= MAX_EPSILON:
        raise fields.fail(f"epsilon must be above 0 and at most {MAX_EPSILON:g}, not {epsilon}")


@dataclass(frozen=True, eq=False)
class _Weighted:
    name: str
    weights: Values
    _: KW_ONLY
    epsilon: float

    _AXES: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        fields = Fields(self, f"layer {self.name!r}")
        fields.text("name")
        _check_epsilon(fields, self.epsilon)
        if getattr(self.weights, "dtype", None) == np.uint8:
            fields.integers("weights", 0, 255, np.uint8)
        else:
            fields.reals("weights")
        if self.weights.ndim != len(self._AXES) or not self.weights.size:
            raise fields.fail(
                f"weights must have shape ({', '.join(self._AXES)}), not {self.weights.shape}"
            )
        if self.weights.min() < 0:
            raise fields.fail(
                f"it has negative weights, down to {self.weights.min():g}; "
                "Spike-by-Spike weights are probabilities"
            )


@dataclass(frozen=True, eq=False)
class SbsDense(_Weighted):
    """One population fed by the whole source, whose neurons are numbered channels first.

    Attributes:
        name: The layer's own name.
        weights: Not negative, of shape (sources, neurons).
        epsilon: How strongly a spike changes the probabilities: above 0, and at most 16.
    """

    _AXES = ("sources", "neurons")


@dataclass(frozen=True, eq=False)
class SbsConvolution(_Weighted):
    """A grid of populations that share their weights. There is no padding.

    Attributes:
        name: The layer's own name.
        weights: Not negative, of shape (channels, rows, columns, neurons).
        epsilon: How strongly a spike changes the probabilities: above 0, and at most 16.
        stride: The (rows, columns) from one window to the next.
    """

    _: KW_ONLY
    stride: tuple[int, int] = (1, 1)

    _AXES = ("channels", "rows", "columns", "neurons")

    def __post_init__(self) -> None:
        super().__post_init__()
        Fields(self, f"layer {self.name!r}").wholes("stride", 2, 1, MAX_PATCH)

    @property
    def kernel(self) -> tuple[int, int]:
        """The window's (rows, columns)."""
        return self.weights.shape[1:3]


@dataclass(frozen=True, eq=False)
class _Pooling:
    name: str
    _: KW_ONLY
    kernel: tuple[int, int] = (2, 2)
    stride: tuple[int, int] = (2, 2)

    def __post_init__(self) -> None:
        fields = Fields(self, f"layer {self.name!r}")
        fields.text("name")
        fields.wholes("kernel", 2, 1, MAX_PATCH)
        fields.wholes("stride", 2, 1, MAX_PATCH)


@dataclass(frozen=True, eq=False)
class MeanPooling(_Pooling):
    """The mean of each window's final probabilities, in the sequential schedule. No spikes.

    Attributes:
        name: The layer's own name.
        kernel: The window's (rows, columns).
        stride: The (rows, columns) from one window to the next.
    """


@dataclass(frozen=True, eq=False)
class SbsPooling(_Pooling):
    """Populations in which each neuron receives only the spikes of its own channel.

    Attributes:
        name: The layer's own name.
        kernel: The window's (rows, columns).
        stride: The (rows, columns) from one window to the next.
        epsilon: How strongly a spike changes the probabilities: above 0, and at most 16.
    """

    _: KW_ONLY
    epsilon: float

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_epsilon(Fields(self, f"layer {self.name!r}"), self.epsilon)


SbsLayer = SbsConvolution | SbsDense | SbsPooling | MeanPooling


def window_of(layer: SbsLayer, source: MapShape) -> tuple[tuple[int, int], tuple[int, int]]:
    """A layer's kernel and stride. A dense layer's kernel is its whole source."""
    return (source[1:], (1, 1)) if isinstance(layer, SbsDense) else (layer.kernel, layer.stride)


@dataclass(frozen=True, eq=False)
class SbsGraph:
    """A Spike-by-Spike network, as a chain of layers.

    Attributes:
        input: What it takes in, which must be unsigned.
        layers: In order. The last is one population, whose probabilities are the scores.
        schedule: "simultaneous" advances all layers in every step. "sequential" runs all the
            steps of each layer before the next starts.
        anneal: Whether epsilon falls as 1 / sqrt(step + 1).
        crop: The pixels dropped at each edge of the input.
        on_off: Whether each channel becomes two: how far a pixel is above mid-grey, and how far
            below.
        weight_format: What a run rounds the weights to: "linear", or the small "float" or "log"
            format of Nevarez et al.
        weight_bits: The width of linear weights, from 2 to 8.
    """

    input: Input
    layers: Sequence[SbsLayer]
    _: KW_ONLY
    schedule: Schedule = "simultaneous"
    anneal: bool = False
    crop: int = 0
    on_off: bool = False
    weight_format: WeightFormat = "linear"
    weight_bits: int = 8

    def __post_init__(self) -> None:
        fields = Fields(self, "Spike-by-Spike graph")
        fields.instance("input", Input)
        if self.input.signed:
            raise fields.fail("its input must be unsigned, since spikes are drawn from it")
        layers = self.layers if isinstance(self.layers, tuple | list) else ()
        if not layers or not all(isinstance(layer, SbsLayer) for layer in layers):
            raise fields.fail("layers must be a list of Spike-by-Spike layers")
        fields.store("layers", tuple(layers))
        fields.choice("schedule", get_args(Schedule))
        fields.instance("anneal", bool)
        fields.whole("crop", 0, (min(map_shape(self.input.shape)[1:]) - 1) // 2)
        fields.instance("on_off", bool)
        fields.choice("weight_format", get_args(WeightFormat))
        fields.whole("weight_bits", 2, 8)
        if self.weight_format != "linear" and self.weight_bits != SbsGraph.weight_bits:
            raise fields.fail(f"{self.weight_format} weights have a fixed width; drop weight_bits")
        self._check_order(fields)
        self._check_limits(fields)

    @cached_property
    def shapes(self) -> tuple[MapShape, ...]:
        """(neurons, rows, columns) of the cropped and split input, then of each layer."""
        channels, rows, columns = map_shape(self.input.shape)
        shapes = [(channels * (1 + self.on_off), rows - 2 * self.crop, columns - 2 * self.crop)]
        for layer in self.layers:
            shapes.append(_output_shape(layer, shapes[-1]))
        return tuple(shapes)

    @cached_property
    def node_names(self) -> tuple[str, ...]:
        """The input's name, and then each layer's."""
        return (INPUT, *(layer.name for layer in self.layers))

    @cached_property
    def projection_names(self) -> tuple[str, ...]:
        """One name for each layer, such as "input->hidden"."""
        return tuple(f"{source}->{target}" for source, target in pairwise(self.node_names))

    @property
    def output_size(self) -> int:
        """The number of scores for each sample."""
        return self.shapes[-1][0]

    @property
    def output_fires(self) -> bool:
        """Always False: the scores are probabilities."""
        return False

    @property
    def margin_unit(self) -> int:
        """The score of a probability of 1."""
        return 1 << STATE_BITS

    def _check_order(self, fields: Fields) -> None:
        if len(set(self.node_names)) < len(self.node_names):
            raise fields.fail(f"each layer needs a name of its own, other than {INPUT!r}")
        for layer in self.layers:
            if isinstance(layer, MeanPooling) and self.schedule != "sequential":
                raise fields.fail(
                    f"mean pooling ({layer.name!r}) needs the sequential schedule; use SbsPooling"
                )
        if isinstance(self.layers[0], MeanPooling) or isinstance(self.layers[-1], MeanPooling):
            raise fields.fail("mean pooling cannot be the first or the last layer")
        _, rows, columns = self.shapes[-1]
        if (rows, columns) != (1, 1):
            raise fields.fail(
                f"the last layer must be one population, not {rows} × {columns}; add an SbsDense"
            )

    def _check_limits(self, fields: Fields) -> None:
        patches = [
            source[0] * math.prod(window_of(layer, source)[0])
            for layer, source in zip(self.layers, self.shapes, strict=False)
        ]
        state = sum(
            (neurons + patch) * rows * columns
            for patch, (neurons, rows, columns) in zip(patches, self.shapes[1:], strict=True)
        )
        weights = sum(x.weights.size for x in self.layers if isinstance(x, _Weighted))
        sizes = {
            "layers": (len(self.layers), limits.MAX_POPULATIONS),
            "neurons in a population": (max(s[0] for s in self.shapes[1:]), MAX_POPULATION),
            "sources in a window": (max(patches), MAX_PATCH),
            "neurons and window cells": (state, limits.MAX_NEURONS),
            "weights": (weights, limits.MAX_SYNAPSES),
        }
        for what, (size, limit) in sizes.items():
            if size > limit:
                raise fields.fail(f"it has {size:,} {what}; the limit is {limit:,}")


def _output_shape(layer: SbsLayer, source: MapShape) -> MapShape:
    channels, rows, columns = source
    (kernel_rows, kernel_columns), (down, across) = window_of(layer, source)
    if kernel_rows > rows or kernel_columns > columns:
        raise NetworkError(
            f"layer {layer.name!r}: its {kernel_rows} × {kernel_columns} kernel is larger than "
            f"its {rows} × {columns} source"
        )
    if isinstance(layer, _Weighted):
        needed = math.prod(source) if isinstance(layer, SbsDense) else channels
        if len(layer.weights) != needed:
            raise NetworkError(
                f"layer {layer.name!r}: a source of shape {source} needs weights whose first "
                f"axis is {needed}, not {len(layer.weights)}"
            )
        channels = layer.weights.shape[-1]
    return channels, (rows - kernel_rows) // down + 1, (columns - kernel_columns) // across + 1
