"""Linear expressions over the layers made so far, and the builder that makes layers of them.

A layer is made only where the graph needs neurons: at a ReLU, at a max pool, or where two linear
maps cannot be merged. So a batch normalisation folds wherever it stands.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pynq_snn.common.fields import Shape, map_shape
from pynq_snn.conversion.ann.graph import INPUT, Layer, Link, MaxPoolLayer
from pynq_snn.conversion.ann.onnx import merging
from pynq_snn.conversion.linear_maps import POINT, Floats, LinearMap, per_channel
from pynq_snn.network import Window


@dataclass(frozen=True, eq=False)
class LinearSum:
    """The sum of some links and a (channels, height, width) bias, then any deferred max pools.

    A max pool is deferred so that a ReLU after it can move before it, which gives the same values.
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
        return not self.pools and all(map(merging.is_copy, self.links))


def same_per_channel(values: Floats) -> bool:
    return bool((values == values[:, :1, :1]).all())


class LayerBuilder:
    """Collects the layers. Each takes its name from `name`, which the tracer keeps up to date."""

    def __init__(self, input_shape: Shape) -> None:
        self.name = "layer"
        self._input_shape = input_shape
        self._layers: list[Layer | MaxPoolLayer] = []

    def output_of(self, source: int) -> LinearSum:
        shape = map_shape(self._shape_of(source))
        identity = Link(np.ones((shape[0], 1, 1, 1)), groups=shape[0], source=source)
        return LinearSum((identity,), np.zeros(shape))

    def scaled(self, total: LinearSum, factors: Floats) -> LinearSum:
        """The sum times one factor for each channel."""
        if factors.min() < 0:
            total = self._pooled(total)
        scaled = [replace(link, weights=link.scaled_targets(factors)) for link in total.links]
        return LinearSum(tuple(scaled), total.bias * per_channel(factors, 3), total.pools)

    def shifted(self, total: LinearSum, offsets: Floats) -> LinearSum:
        """The sum plus one offset for each neuron."""
        if same_per_channel(offsets):
            return replace(total, bias=total.bias + offsets[:, :1, :1])
        total = self._pooled(total)
        return replace(total, bias=total.bias + offsets)

    def summed(self, totals: list[LinearSum]) -> LinearSum:
        if len(totals) == 1:
            return totals[0]
        totals = [self._pooled(total) for total in totals]
        terms = merging.combined([link for total in totals for link in total.links])
        return LinearSum(terms, np.sum([total.bias for total in totals], axis=0))

    def mapped(self, total: LinearSum, link: LinearMap) -> LinearSum:
        """The sum through a linear map."""
        total = self._pooled(total)
        terms = [
            merging.merged(term, link, self._shape_of(term.source), total.shape)
            for term in total.links
        ]
        if any(term is None for term in terms):
            return self.mapped(self.output_of(self._add(total, suffix="/input")), link)
        bias = link.apply(total.bias[None])[0]
        return LinearSum(tuple(filter(None, terms)), bias.reshape(map_shape(bias.shape)))

    def rectified(self, total: LinearSum, ceiling: float = math.inf) -> LinearSum:
        if self.never_negative(total) and ceiling == math.inf:
            return total
        layer = self._sole_layer(total)
        if layer is not None and layer.rectified:
            self._layers.append(replace(layer, ceiling=min(layer.ceiling, ceiling)))
            return self.output_of(len(self._layers) - 1)
        return self._through_pools(self._add(total, ceiling=ceiling), total.pools)

    def max_pooled(self, total: LinearSum, window: Window) -> LinearSum:
        link = total.links[0]
        rising = link.depthwise and link.weights.min() >= 0 and link.source != INPUT
        if len(total.links) == 1 and total.is_copy and rising and same_per_channel(total.bias):
            joint = self._with_padding_of(total, window)
            if joint is not None:
                pooled = self._through_pools(link.source, (joint,))
                term = replace(link, source=pooled.links[0].source, window=POINT)
                return LinearSum((term,), pooled.bias + total.bias[:, :1, :1])
        return replace(total, pools=(*total.pools, window))

    def materialised(self, total: LinearSum, gain: Floats | None = None) -> LinearSum:
        """The same values, times a gain for each position, from neurons of their own."""
        return self._through_pools(self._add(total, gain=gain), total.pools)

    def finish(self, total: LinearSum) -> tuple[Layer | MaxPoolLayer, ...]:
        """The layers on which the scores depend, then the scores."""
        last = self._add(self._pooled(total), linear=True)
        needed = {last}
        for position in range(last, -1, -1):
            if position in needed:
                needed.update(self._layers[position].sources)
        kept = sorted(needed - {INPUT})
        moved = {INPUT: INPUT} | {old: new for new, old in enumerate(kept)}
        return tuple(_renumbered(self._layers[position], moved) for position in kept)

    def _shape_of(self, source: int) -> Shape:
        return self._input_shape if source == INPUT else self._layers[source].shape

    def _pooled(self, total: LinearSum) -> LinearSum:
        return self.materialised(total) if total.pools else total

    def _through_pools(self, source: int, pools: tuple[Window, ...]) -> LinearSum:
        for pool in pools:
            channels, height, width = map_shape(self._shape_of(source))
            shape = _layer_shape((channels, *pool.output_size(height, width)))
            name = self.name if "MaxPool" in self.name else f"{self.name}/pool"
            self._layers.append(MaxPoolLayer(name, shape, source, pool))
            source = len(self._layers) - 1
        return self.output_of(source)

    def _with_padding_of(self, total: LinearSum, window: Window) -> Window | None:
        """The window with the sum's zero padding, which never raises a non-negative maximum."""
        inner = total.links[0].window
        if inner == POINT:
            return window
        plain = inner.stride == window.dilation == (1, 1) and not total.bias.any()
        top, left, bottom, right = np.add(inner.padding, window.padding).tolist()
        reached = max(top, bottom) < window.kernel[0] and max(left, right) < window.kernel[1]
        if plain and reached and self.never_negative(total):
            return replace(window, padding=(top, left, bottom, right))
        return None

    def _sole_layer(self, total: LinearSum) -> Layer | None:
        """The layer whose output the sum is, unchanged."""
        link = total.links[0]
        if len(total.links) > 1 or total.pools or total.bias.any() or link.source == INPUT:
            return None
        layer = self._layers[link.source]
        same = link.depthwise and link.window == POINT and (link.weights == 1).all()
        return layer if same and isinstance(layer, Layer) else None

    def never_negative(self, total: LinearSum) -> bool:
        return bool(total.bias.min() >= 0) and all(
            self._is_rectified(link.source) and link.weights.min() >= 0 for link in total.links
        )

    def _is_rectified(self, source: int) -> bool:
        if source == INPUT:
            return False
        layer = self._layers[source]
        return layer.rectified if isinstance(layer, Layer) else self._is_rectified(layer.source)

    def _add(
        self,
        total: LinearSum,
        *,
        ceiling: float | None = None,
        gain: Floats | None = None,
        linear: bool = False,
        suffix: str = "",
    ) -> int:
        """Make a layer of the sum before its pools. A ceiling, even infinite, rectifies it."""
        shape = _layer_shape(total.bias.shape)
        terms = [link for link in total.links if link.weights.any()] or total.links[:1]
        self._layers.append(
            Layer(
                self.name + suffix,
                shape,
                tuple(self._simplest(link, shape) for link in terms),
                (total.bias if gain is None else total.bias * gain).reshape(shape),
                rectified=not linear and (ceiling is not None or self.never_negative(total)),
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
            return Link(link.matrix(source), source=link.source)
        return link


def _layer_shape(shape: Shape) -> Shape:
    return shape[:1] if shape[1:] == (1, 1) else shape


def _renumbered(layer: Layer | MaxPoolLayer, moved: dict[int, int]) -> Layer | MaxPoolLayer:
    if isinstance(layer, MaxPoolLayer):
        return replace(layer, source=moved[layer.source])
    return replace(layer, links=tuple(replace(x, source=moved[x.source]) for x in layer.links))
