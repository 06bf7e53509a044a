"""Linear expressions over the layers made so far, and the builder that makes layers of them.

A layer is made only where the graph needs neurons: at a ReLU, at a max pool, or where two linear
maps cannot be merged. So a batch normalisation folds wherever it stands.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pynq_snn.common.fields import Shape, map_shape
from pynq_snn.conversion.ann.graph import (
    INPUT,
    POINT,
    Floats,
    Layer,
    Link,
    MaxPoolLayer,
    per_channel,
)
from pynq_snn.conversion.ann.onnx import links
from pynq_snn.network import Window


@dataclass(frozen=True, eq=False)
class Signal:
    """The sum of some links and a (channels, height, width) bias, then any waiting max pools.

    A max pool waits because a ReLU may follow, and is better taken before it.
    """

    links: tuple[Link, ...]
    bias: Floats
    pools: tuple[Window, ...] = ()

    @property
    def shape(self) -> tuple[int, int, int]:
        channels, height, width = self.bias.shape
        for pool in self.pools:
            height, width = pool.output_size(height, width)
        return channels, height, width

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_copy(self) -> bool:
        return not self.pools and all(map(links.is_copy, self.links))


def same_per_channel(values: Floats) -> bool:
    return bool((values == values[:, :1, :1]).all())


class Builder:
    """Collects the layers. Each takes its name from `name`, which the tracer keeps up to date."""

    def __init__(self, input_shape: Shape) -> None:
        self.name = "layer"
        self._input_shape = input_shape
        self._layers: list[Layer | MaxPoolLayer] = []

    def output_of(self, source: int) -> Signal:
        shape = map_shape(self._shape_of(source))
        return Signal((links.depthwise(source, shape[0]),), np.zeros(shape))

    def scaled(self, signal: Signal, factors: Floats) -> Signal:
        """The signal times one factor for each channel."""
        if factors.min() < 0:
            signal = self._pooled(signal)
        scaled = [replace(link, weights=link.scaled_targets(factors)) for link in signal.links]
        return Signal(tuple(scaled), signal.bias * per_channel(factors, 3), signal.pools)

    def shifted(self, signal: Signal, offsets: Floats) -> Signal:
        """The signal plus one offset for each neuron."""
        if same_per_channel(offsets):
            return replace(signal, bias=signal.bias + offsets[:, :1, :1])
        signal = self._pooled(signal)
        return replace(signal, bias=signal.bias + offsets)

    def summed(self, signals: list[Signal]) -> Signal:
        if len(signals) == 1:
            return signals[0]
        signals = [self._pooled(signal) for signal in signals]
        terms = links.combined([link for signal in signals for link in signal.links])
        return Signal(terms, np.sum([signal.bias for signal in signals], axis=0))

    def mapped(self, signal: Signal, link: Link) -> Signal:
        """The signal through a link, whose own source is ignored."""
        signal = self._pooled(signal)
        terms = [
            links.merged(term, link, self._shape_of(term.source), signal.shape)
            for term in signal.links
        ]
        if any(term is None for term in terms):
            return self.mapped(self.output_of(self._add(signal, suffix="/input")), link)
        bias = link.apply(signal.bias[None])[0]
        return Signal(tuple(filter(None, terms)), bias.reshape(map_shape(bias.shape)))

    def rectified(self, signal: Signal, ceiling: float = math.inf) -> Signal:
        if self.never_negative(signal) and ceiling == math.inf:
            return signal
        layer = self._sole_layer(signal)
        if layer is not None and layer.rectified:
            self._layers.append(replace(layer, ceiling=min(layer.ceiling, ceiling)))
            return self.output_of(len(self._layers) - 1)
        return self._through_pools(self._add(signal, ceiling=ceiling), signal.pools)

    def max_pooled(self, signal: Signal, window: Window) -> Signal:
        link = signal.links[0]
        rising = link.depthwise and link.weights.min() >= 0 and link.source != INPUT
        if len(signal.links) == 1 and signal.is_copy and rising and same_per_channel(signal.bias):
            joint = self._with_padding_of(signal, window)
            if joint is not None:
                pooled = self._through_pools(link.source, (joint,))
                term = replace(link, source=pooled.links[0].source, window=POINT)
                return Signal((term,), pooled.bias + signal.bias[:, :1, :1])
        return replace(signal, pools=(*signal.pools, window))

    def settled(self, signal: Signal, gain: Floats | None = None) -> Signal:
        """The same values, times a gain for each position, from neurons of their own."""
        return self._through_pools(self._add(signal, gain=gain), signal.pools)

    def finish(self, signal: Signal) -> tuple[Layer | MaxPoolLayer, ...]:
        """The layers on which the scores depend, then the scores."""
        last = self._add(self._pooled(signal), linear=True)
        needed = {last}
        for position in range(last, -1, -1):
            if position in needed:
                needed.update(self._layers[position].sources)
        kept = sorted(needed - {INPUT})
        moved = {INPUT: INPUT} | {old: new for new, old in enumerate(kept)}
        return tuple(_renumbered(self._layers[position], moved) for position in kept)

    def _shape_of(self, source: int) -> Shape:
        return self._input_shape if source == INPUT else self._layers[source].shape

    def _pooled(self, signal: Signal) -> Signal:
        return self.settled(signal) if signal.pools else signal

    def _through_pools(self, source: int, pools: tuple[Window, ...]) -> Signal:
        for pool in pools:
            channels, height, width = map_shape(self._shape_of(source))
            shape = _layer_shape((channels, *pool.output_size(height, width)))
            name = self.name if "MaxPool" in self.name else f"{self.name}/pool"
            self._layers.append(MaxPoolLayer(name, shape, source, pool))
            source = len(self._layers) - 1
        return self.output_of(source)

    def _with_padding_of(self, signal: Signal, window: Window) -> Window | None:
        """The window on the signal's source. Zeros around values of 0 or more never win."""
        inner = signal.links[0].window
        if inner == POINT:
            return window
        plain = inner.stride == window.dilation == (1, 1) and not signal.bias.any()
        top, left, bottom, right = np.add(inner.padding, window.padding).tolist()
        reached = max(top, bottom) < window.kernel[0] and max(left, right) < window.kernel[1]
        if plain and reached and self.never_negative(signal):
            return replace(window, padding=(top, left, bottom, right))
        return None

    def _sole_layer(self, signal: Signal) -> Layer | None:
        """The layer whose output the signal is, unchanged."""
        link = signal.links[0]
        if len(signal.links) > 1 or signal.pools or signal.bias.any() or link.source == INPUT:
            return None
        layer = self._layers[link.source]
        same = link.depthwise and link.window == POINT and (link.weights == 1).all()
        return layer if same and isinstance(layer, Layer) else None

    def never_negative(self, signal: Signal) -> bool:
        return bool(signal.bias.min() >= 0) and all(
            self._is_rectified(link.source) and link.weights.min() >= 0 for link in signal.links
        )

    def _is_rectified(self, source: int) -> bool:
        if source == INPUT:
            return False
        layer = self._layers[source]
        return layer.rectified if isinstance(layer, Layer) else self._is_rectified(layer.source)

    def _add(
        self,
        signal: Signal,
        *,
        ceiling: float | None = None,
        gain: Floats | None = None,
        linear: bool = False,
        suffix: str = "",
    ) -> int:
        """Make a layer of the signal before its pools. A ceiling, even infinite, rectifies it."""
        shape = _layer_shape(signal.bias.shape)
        terms = [link for link in signal.links if link.weights.any()] or signal.links[:1]
        self._layers.append(
            Layer(
                self.name + suffix,
                shape,
                tuple(self._simplest(link, shape) for link in terms),
                (signal.bias if gain is None else signal.bias * gain).reshape(shape),
                rectified=not linear and (ceiling is not None or self.never_negative(signal)),
                ceiling=math.inf if ceiling is None else ceiling,
                gain=gain,
            )
        )
        return len(self._layers) - 1

    def _simplest(self, link: Link, target: Shape) -> Link:
        """A convolution that sees its whole source at once is a dense layer."""
        source = self._shape_of(link.source)
        whole = link.weights.size == len(link.weights) * math.prod(source)
        if not link.dense and not link.depthwise and len(target) == 1 and whole:
            return links.as_dense(link, source)
        return link


def _layer_shape(shape: Shape) -> Shape:
    return shape[:1] if shape[1:] == (1, 1) else shape


def _renumbered(layer: Layer | MaxPoolLayer, moved: dict[int, int]) -> Layer | MaxPoolLayer:
    if isinstance(layer, MaxPoolLayer):
        return replace(layer, source=moved[layer.source])
    return replace(layer, links=tuple(replace(x, source=moved[x.source]) for x in layer.links))
