"""Linear expressions over the layers made so far, and the builder that makes layers of them.

A layer is made only where the graph needs neurons: at a ReLU, at a max pool, or where two linear
maps cannot be merged. So a batch normalisation folds wherever it stands.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pynq_snn.common.fields import Shape, map_shape
from pynq_snn.conversion.ann import merging
from pynq_snn.conversion.ann.graph import INPUT, Layer, Link, MaxPoolLayer, needed_layers
from pynq_snn.conversion.ann.rounding import Rounding
from pynq_snn.conversion.linear_maps import POINT, Floats, LinearMap, per_channel
from pynq_snn.network import Window

# Up to 6 bits, a model must have been trained with its levels. Finer ones only approximate.
_MOST_TRAINED_STEPS = 63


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


class _RescaledLayer(NamedTuple):
    """A rectified layer, then a positive gain and an offset for each channel, then max pools."""

    layer: Layer
    gains: Floats
    offsets: Floats
    pools: tuple[Window, ...]


def _close(values: Floats | float, others: Floats | float) -> bool:
    """Equal but for the rounding of scales to single precision."""
    return bool(np.allclose(values, others, rtol=1e-6, atol=1e-9))


def _whole(*values: Floats | float) -> bool:
    return all(np.allclose(x, np.rint(x), rtol=0, atol=1e-4) for x in values)


def same_per_channel(values: Floats) -> bool:
    return bool((values == values[:, :1, :1]).all())


class LayerBuilder:
    """Collects the layers. Each takes its name from `name`, which the tracer keeps up to date."""

    def __init__(self, input_shape: Shape) -> None:
        self.name = "layer"
        self.trained_levels = False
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

    def rectified(
        self, total: LinearSum, ceiling: float = math.inf, rounding: Rounding | None = None
    ) -> LinearSum:
        """The sum clipped to 0 … ceiling, and with a rounding, as whole numbers."""
        if self.never_negative(total) and ceiling == math.inf:
            return total
        return self._narrowed(total, ceiling, rounding) or self._through_pools(
            self._add(total, ceiling=ceiling, rounding=rounding), total.pools
        )

    def note_levels(self, steps: float) -> None:
        """Learn of a quantiser with this many steps between its lowest and highest level."""
        self.trained_levels |= steps <= _MOST_TRAINED_STEPS

    def is_whole(self, total: LinearSum) -> bool:
        """Whether the sum is a quantiser's integers."""
        found = self._rescaled_layer(total)
        return bool(found and found.layer.rounding and _whole(found.gains, found.offsets))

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

    def split_by_sign(self, total: LinearSum) -> tuple[LinearSum, LinearSum]:
        """The positive part, and the magnitude of the negative part."""
        total = self._pooled(total)
        negated = self.scaled(total, np.array([-1.0]))
        below = self.output_of(self._add(negated, ceiling=math.inf, suffix="/negative"))
        return self.rectified(total), below

    def materialised(self, total: LinearSum, gain: Floats | None = None) -> LinearSum:
        """The same values, times a gain for each position, from neurons of their own."""
        return self._through_pools(self._add(total, gain=gain), total.pools)

    def finish(self, total: LinearSum) -> tuple[Layer | MaxPoolLayer, ...]:
        """The layers on which the scores depend, then the scores."""
        self._add(self._pooled(total), linear=True)
        return needed_layers(self._layers)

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

    def _rescaled_layer(self, total: LinearSum) -> _RescaledLayer | None:
        link, pools = total.links[0], total.pools
        plain = link.depthwise and link.window == POINT and link.weights.min() > 0
        if total.links[1:] or not plain or not same_per_channel(total.bias):
            return None
        source = link.source
        while source != INPUT and isinstance(layer := self._layers[source], MaxPoolLayer):
            source, pools = layer.source, (layer.window, *pools)
        if source == INPUT or not (isinstance(layer, Layer) and layer.rectified):
            return None
        return _RescaledLayer(layer, link.weights.ravel(), total.bias[:, 0, 0], pools)

    def _narrowed(
        self, total: LinearSum, ceiling: float, rounding: Rounding | None
    ) -> LinearSum | None:
        """`rectified` by changing the bounds of the layer that the sum comes from, if that can."""
        if (found := self._rescaled_layer(total)) is None:
            return None
        layer, gains, offsets, pools = found
        lows, highs = np.maximum(offsets, 0), np.minimum(gains * layer.ceiling + offsets, ceiling)
        low, high, unit = float(lows[0]), float(highs[0]), 1.0
        if not (low < high and _close(lows, low) and _close(highs, high)):
            return None
        if layer.rounding is not None:
            # Its levels stay, so the new bounds and any new levels must lie on them.
            unit = float(gains[0])
            skipped = (low - offsets[0]) / unit
            if not (_close(gains, unit) and _close(offsets, offsets[0]) and _whole(skipped)):
                return None
            if rounding and not _whole(unit, low):
                return None
            if _close((high - low) / unit, layer.ceiling):
                return total
            rounding = replace(layer.rounding, lowest=layer.rounding.lowest + round(skipped))
        elif rounding is not None:
            rounding = replace(rounding, lowest=rounding.lowest + round(low))
        span = (high - low) / unit
        if rounding and not (_whole(span) and (layer.rounding or _whole(low))):
            return None
        links = tuple(replace(x, weights=x.scaled_targets(gains / unit)) for x in layer.links)
        factors, shifts = (per_channel(x, len(layer.shape)) for x in (gains, offsets - low))
        self._layers.append(
            replace(
                layer,
                links=links,
                bias=(layer.bias * factors + shifts) / unit,
                ceiling=round(span) if rounding else span,
                rounding=rounding,
            )
        )
        result = self._through_pools(len(self._layers) - 1, pools)
        return self.shifted(self.scaled(result, np.array([unit])), np.full((1, 1, 1), low))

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
        rounding: Rounding | None = None,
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
                tuple(merging.simplest(x, self._shape_of(x.source), shape) for x in terms),
                (total.bias if gain is None else total.bias * gain).reshape(shape),
                rectified=not linear and (ceiling is not None or self.never_negative(total)),
                ceiling=math.inf if ceiling is None else ceiling,
                gain=gain,
                rounding=rounding,
            )
        )
        return len(self._layers) - 1


def _layer_shape(shape: Shape) -> Shape:
    return shape[:1] if shape[1:] == (1, 1) else shape
