"""The float graph: a trained network as layers of neurons, before any spike or integer.

Importers fold every linear operator into links and biases, so a layer is always
``activation(gain * sum of links + bias)``. Layers stand in order, and the last gives the scores.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common.fields import Shape, map_shape
from pynq_snn.conversion.ann.rounding import Rounding
from pynq_snn.conversion.linear_maps import Floats as Floats
from pynq_snn.conversion.linear_maps import LinearMap
from pynq_snn.errors import ConversionError
from pynq_snn.network import Window

INPUT = -1
"""The source that stands for the input. Any other source is a position in ``Ann.layers``."""


class OpenShapeError(ConversionError):
    """The model does not state its input's shape, and no example was given."""


@dataclass(frozen=True, eq=False)
class Link(LinearMap):
    """A linear map from a source to a layer."""

    source: int = field(kw_only=True)


@dataclass(frozen=True, eq=False)
class Layer:
    """Neurons that compute ``gain * sum of links + bias``, clipped to 0 … ceiling if rectified.

    The bias has the layer's shape, because padding makes it differ at the borders. The gain is
    positive, of shape (height, width), and set only where an average's divisor varies. A quantised
    layer has a `rounding`, and its values are whole numbers.
    """

    name: str
    shape: Shape
    links: tuple[Link, ...]
    bias: Floats
    rectified: bool = True
    ceiling: float = math.inf
    gain: Floats | None = None
    rounding: Rounding | None = None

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
        return total if self.rounding is None else self.rounding.apply(total)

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


def needed_layers(layers: Sequence[Layer | MaxPoolLayer]) -> tuple[Layer | MaxPoolLayer, ...]:
    """The last layer and those on which it depends, with their sources numbered anew."""
    needed = {len(layers) - 1}
    for position in reversed(range(len(layers))):
        if position in needed:
            needed.update(layers[position].sources)
    kept = sorted(needed - {INPUT})
    moved = {INPUT: INPUT} | {old: new for new, old in enumerate(kept)}
    return tuple(
        replace(layer, source=moved[layer.source])
        if isinstance(layer, MaxPoolLayer)
        else replace(layer, links=tuple(replace(x, source=moved[x.source]) for x in layer.links))
        for layer in (layers[position] for position in kept)
    )


@dataclass(frozen=True, eq=False)
class Ann:
    """A feed-forward network. The last layer is not rectified: it gives the scores.

    ``input_shape`` is (size,) or (channels, height, width). ``channels_last`` says that the
    original model took its input as (height, width, channels), and ``takes_bytes`` that it took
    8-bit pixels as they are: its input was bytes, or it divided them by 255 itself.
    ``trained_levels`` says that its rounding is part of what it learnt, and must be kept.
    ``classes`` are the model's own names or numbers for its outputs.
    """

    input_shape: Shape
    layers: tuple[Layer | MaxPoolLayer, ...]
    channels_last: bool = False
    takes_bytes: bool = False
    trained_levels: bool = False
    classes: tuple[int, ...] | tuple[str, ...] | None = None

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
