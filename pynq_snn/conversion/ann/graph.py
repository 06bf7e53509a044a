"""The float graph: a trained network as layers of neurons, before any spike or integer.

Importers fold every linear operator into links and biases, so a layer is always
``activation(gain * sum of links + bias)``. Layers stand in order, and the last gives the scores.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common.fields import Shape, map_shape
from pynq_snn.errors import ConversionError
from pynq_snn.network import Window

Floats = NDArray[Any]

POINT = Window((1, 1))
INPUT = -1
"""The source that stands for the input. Any other source is a position in ``Ann.layers``."""


class OpenShapeError(ConversionError):
    """The model does not state its input's shape, and no example was given."""


def per_channel(values: Floats, dimensions: int) -> Floats:
    """One value for each channel, shaped to broadcast along the first of some dimensions."""
    return values.reshape(-1, *[1] * (dimensions - 1))


@dataclass(frozen=True, eq=False)
class Link:
    """A linear map from a source to a layer.

    Dense weights are (targets, sources), over neurons numbered channels first. All else is a
    convolution, (target channels, source channels / groups, height, width); in average pooling
    and identity each channel is a group of its own.
    """

    source: int
    weights: Floats
    window: Window = POINT
    groups: int = 1

    @property
    def dense(self) -> bool:
        return self.weights.ndim == 2

    @property
    def depthwise(self) -> bool:
        """Whether each channel feeds only the channel of the same number."""
        return not self.dense and self.weights.shape[:2] == (self.groups, 1)

    def apply(self, values: Floats) -> Floats:
        """Map a batch of the source's values. A dense link's result is flat."""
        weights = self.weights.astype(values.dtype, copy=False)
        samples = len(values)
        if self.dense:
            return np.asarray(values.reshape(samples, -1) @ weights.T)
        patches = self.patches(values)
        rows, columns = patches.shape[-2:]
        if self.weights.shape[1:] == (1, 1, 1) and self.depthwise:
            return patches.reshape(samples, -1, rows, columns) * weights[:, 0]
        kernels = weights.reshape(self.groups, len(weights) // self.groups, -1)
        sums = kernels @ patches.reshape(samples, self.groups, -1, rows * columns)
        return np.asarray(sums).reshape(samples, -1, rows, columns)

    def patches(self, values: Floats) -> Floats:
        """What each tap of a convolution sees: (samples, channels, *kernel, rows, columns)."""
        maps = values.reshape(len(values), *map_shape(values.shape[1:]))
        if self.window == POINT:
            return maps[:, :, None, None]
        size = self.window.output_size(*maps.shape[2:])
        patches = np.zeros((*maps.shape[:2], *self.window.kernel, *size), maps.dtype)
        for tap in self.window.taps(*maps.shape[2:]):
            patches[:, :, tap.ky, tap.kx][tap.outputs] = maps[tap.cells]
        return patches

    @property
    def selects(self) -> bool:
        """Whether each target copies at most one source, as in a shortcut or a concatenation."""
        taps = np.count_nonzero(self.weights.reshape(len(self.weights), -1), axis=1)
        return bool(taps.max() <= 1)

    @property
    def pools(self) -> bool:
        """Whether it is an average pool or an identity: one weight for each channel."""
        return self.depthwise and bool((self.weights == self.weights[:, :, :1, :1]).all())

    @property
    def structural(self) -> bool:
        """Whether the weights come from the network's wiring, and not from training."""
        return self.pools or self.selects

    def scaled_targets(self, factors: Floats) -> Floats:
        """The weights, each multiplied by the factor of its target's channel."""
        rows = np.repeat(factors, len(self.weights) // len(factors))
        return self.weights * per_channel(rows, self.weights.ndim)

    def scaled_sources(self, factors: Floats) -> Floats:
        """The weights, each multiplied by the factor of its source's channel."""
        grouped = self.weights.reshape(self.groups, len(self.weights) // self.groups, -1)
        channels = len(factors) // self.groups
        grouped = grouped.reshape(*grouped.shape[:2], channels, -1)
        scaled = grouped * factors.reshape(self.groups, 1, channels, 1)
        return np.asarray(scaled).reshape(self.weights.shape)


@dataclass(frozen=True, eq=False)
class Layer:
    """Neurons that compute ``gain * sum of links + bias``, clipped to 0 … ceiling if rectified.

    The bias has the layer's shape, because padding makes it differ at the borders. The gain is
    positive, of shape (height, width), and set only where an average's divisor varies.
    """

    name: str
    shape: Shape
    links: tuple[Link, ...]
    bias: Floats
    rectified: bool = True
    ceiling: float = math.inf
    gain: Floats | None = None

    def drive(self, values: dict[int, Floats]) -> Floats:
        """What the links deliver, given a batch of each source's values."""
        parts = [link.apply(values[link.source]).reshape(-1, *self.shape) for link in self.links]
        total = sum(parts[1:], parts[0])
        return total if self.gain is None else total * self.gain.astype(total.dtype)

    def apply(self, values: dict[int, Floats]) -> Floats:
        total = self.drive(values)
        total += self.bias.astype(total.dtype, copy=False)
        if self.rectified:
            np.clip(total, 0.0, self.ceiling, out=total)
        return total

    @property
    def sources(self) -> tuple[int, ...]:
        return tuple(link.source for link in self.links)


@dataclass(frozen=True, eq=False)
class MaxPoolLayer:
    """The largest value in each window of an earlier layer. Padding takes no part."""

    name: str
    shape: Shape
    source: int
    window: Window

    def apply(self, values: dict[int, Floats]) -> Floats:
        source = values[self.source]
        maps = source.reshape(len(source), *map_shape(source.shape[1:]))
        largest = np.full((len(maps), *map_shape(self.shape)), -math.inf, maps.dtype)
        for tap in self.window.taps(*maps.shape[2:]):
            np.maximum(largest[tap.outputs], maps[tap.cells], out=largest[tap.outputs])
        return largest.reshape(-1, *self.shape)

    @property
    def sources(self) -> tuple[int, ...]:
        return (self.source,)


@dataclass(frozen=True, eq=False)
class Ann:
    """A feed-forward network. The last layer is not rectified: it gives the scores.

    ``input_shape`` is (size,) or (channels, height, width). ``channels_last`` says that the
    original model took its input as (height, width, channels), and ``takes_bytes`` that it took
    8-bit pixels as they are: its input was bytes, or it divided them by 255 itself.
    """

    input_shape: Shape
    layers: tuple[Layer | MaxPoolLayer, ...]
    channels_last: bool = False
    takes_bytes: bool = False

    def shape_of(self, source: int) -> Shape:
        return self.input_shape if source == INPUT else self.layers[source].shape

    @property
    def multiplications(self) -> int:
        """How many one sample takes."""
        return sum(
            link.weights[0].size * math.prod(layer.shape)
            for layer in self.layers
            if isinstance(layer, Layer)
            for link in layer.links
        )

    def activations(self, inputs: Floats) -> Iterator[Floats]:
        """Each layer's values for a batch of channels-first inputs, in their float type."""
        last_use = {s: at for at, layer in enumerate(self.layers) for s in layer.sources}
        values = {INPUT: inputs.reshape(-1, *self.input_shape)}
        for position, layer in enumerate(self.layers):
            result = layer.apply(values)
            values = {s: kept for s, kept in values.items() if last_use.get(s, 0) > position}
            values[position] = result
            yield result

    def batches(self, inputs: NDArray[Any]) -> Iterator[Floats]:
        """The inputs as float32, in batches small enough for a layer's patches to stay in cache."""
        widest = max(math.prod(self.shape_of(at)) for at in range(INPUT, len(self.layers)))
        size = max(1, 2**18 // widest)
        for start in range(0, len(inputs), size):
            yield inputs[start : start + size].astype(np.float32)

    def scores(self, inputs: NDArray[Any]) -> Floats:
        """The last layer's values, (samples, outputs)."""
        parts = [deque(self.activations(batch), maxlen=1)[0] for batch in self.batches(inputs)]
        return np.concatenate(parts).reshape(len(inputs), -1)
