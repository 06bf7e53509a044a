"""Rate coding: each ReLU becomes a neuron whose spikes per step follow its activation."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common.fields import INT32_MIN
from pynq_snn.conversion.ann.graph import INPUT, Floats, Layer, MaxPoolLayer
from pynq_snn.conversion.ann_options import USUAL_BITS
from pynq_snn.conversion.calibrated import CalibratedAnn
from pynq_snn.conversion.coded_network import CodedNetwork
from pynq_snn.conversion.linear_maps import per_channel
from pynq_snn.conversion.quantise import Quantised, Source, compact, finest_step, quantise
from pynq_snn.conversion.statistics import Statistics
from pynq_snn.network import Graph, MaxPool, Model, Population, Projection, ScoreUnit, Settings
from pynq_snn.network.projections import MAX_WEIGHT_BITS
from pynq_snn.network.settings import MAX_FOLD, Encoding

# A channel that was seldom active in calibration may be far more active on other data, so its peak
# is taken to be at least this fraction of its layer's. With few samples the fraction grows to 1.
_QUIETEST_CHANNEL = 1 / 16
_SELDOM = 100
_TOO_FEW_SAMPLES = 8
# The largest membrane potential that a peak activation may become.
# A read-out never resets, and must last 8,192 steps.
_FINEST_HIDDEN = 2.0**23
_FINEST_READ_OUT = 2.0**18
# One that takes direct input is exact from the first step, and needs finer units for its counts.
_FINEST_DIRECT_READ_OUT = 2.0**22
# Above this, a neuron gets a floor: the membrane potential of one that never fires keeps falling.
_FINEST_WITHOUT_FLOOR = 2.0**18
_FLOOR = INT32_MIN // 2
# Outputs share one scale, so the weights are widened if one varies this much more than another.
_UNEVEN_OUTPUTS = 16
# At high rates, input spikes of count 1 make thresholds small. Below this, weights are widened.
_COARSEST_THRESHOLD = 4


@dataclass(frozen=True)
class Scheme:
    """How activations become spikes. `rate` is the spikes per step at the percentile."""

    encoding: Encoding
    normalise: str
    rate: float
    max_count: int
    # Whether the network should suit every encoding, and given spike trains, where it can.
    any_input: bool = False
    # If given, counts get finer until the top of each channel's fitted range has this count.
    range_count: float | None = None
    # The steps, each fold counted, after which initial potentials have made up for rounded biases.
    exact_after: int = 0
    # The layers whose weights have 16 bits, by position.
    wide: frozenset[int] = frozenset()
    # Whether the first layers may have 16 bits too, if their thresholds would be coarse.
    may_widen: bool = False

    def __str__(self) -> str:
        return (
            f"rate {self.rate:.4g}, at most {self.max_count} a step, normalised by {self.normalise}"
        )


def rate_coded(calibrated: CalibratedAnn, scheme: Scheme, bits: int) -> CodedNetwork:
    coder = _Coder(calibrated, scheme, bits)
    *hidden, last = calibrated.ann.layers
    for layer, statistics in zip(hidden, calibrated.statistics, strict=False):
        if isinstance(layer, MaxPoolLayer):
            coder.add_max_pool(layer)
        else:
            coder.add_neurons(layer, statistics)
    assert isinstance(last, Layer)
    return coder.finish(last, calibrated.statistics[-1])


class _Coder:
    def __init__(self, calibrated: CalibratedAnn, scheme: Scheme, bits: int) -> None:
        self._calibrated, self._scheme, self._bits = calibrated, scheme, bits
        source = calibrated.input
        self._carriers, self._fed = _fed_by_input(calibrated)
        count = 1 if self._takes_single_spikes() else source.full_scale
        # Any run may ask for direct input, for which the compiler scales these layers up.
        self._direct_gain = source.full_scale // count
        self._input = replace(source, max_count=count, spike_count=count)
        unit = np.full(source.shape[0], 1 / count)
        self._sources = {INPUT: self._source(INPUT, source.name, unit, source.full_scale)}
        self._populations: list[Population | MaxPool] = []
        self._projections: list[Projection] = []
        self._layers: list[Layer | MaxPoolLayer] = []

    def add_max_pool(self, layer: MaxPoolLayer) -> None:
        source = self._sources[layer.source]
        pool = MaxPool(layer.name, layer.shape, source=source.name, window=layer.window)
        self._append(pool, layer, source.unit, source.max_count)

    def add_neurons(self, layer: Layer, statistics: Statistics) -> None:
        scheme, gain = self._scheme, self._gain()
        peaks, bits = self._peaks(statistics), self._bits_for(layer)
        # The largest count is what bounds a bounded ReLU, so it must stand for the bound exactly.
        bound = layer.ceiling / scheme.max_count
        unit = np.minimum(peaks / scheme.rate, bound)
        if scheme.range_count:
            ranges = np.maximum(statistics.channel_ranges(), peaks)
            unit = np.minimum(unit, ranges / scheme.range_count)
        shared = scheme.normalise == "layer"
        step = self._finest_step(layer, bits, shared=shared)
        if gain > 1 and scheme.may_widen and np.mean(unit < _COARSEST_THRESHOLD * step) > 0.5:
            bits = MAX_WEIGHT_BITS
            step = self._finest_step(layer, bits, shared=shared)
        step = np.maximum(step, peaks * max(1, 1 / scheme.rate) * gain / _FINEST_HIDDEN)
        threshold = np.maximum(np.where(unit < bound, np.rint(unit / step), unit // step), 1)
        step = np.where(unit < bound, step, unit / threshold)
        result = self._quantise(layer, step, bits)
        thresholds = per_channel(threshold, len(layer.shape))
        if layer.gain is not None:
            thresholds = np.maximum(np.rint(thresholds / layer.gain), 1)
        # Starting halfway makes the spike count round to the nearest, not down.
        start = thresholds // 2 + np.rint(result.bias_remainder * scheme.exact_after)
        start = np.clip(start, 0, thresholds - 1)
        span = (peaks / step).max() * (gain if scheme.encoding == "direct" else 1)
        population = Population(
            layer.name,
            layer.shape,
            threshold=compact(thresholds),
            bias=result.bias,
            max_count=scheme.max_count,
            initial_potential=compact(start),
            floor=_FLOOR // gain if span > _FINEST_WITHOUT_FLOOR else INT32_MIN,
        )
        self._projections += result.projections
        made_up = np.where(scheme.exact_after, start - thresholds // 2, 0) / (
            scheme.exact_after or 1
        )
        gains = 1.0 if layer.gain is None else layer.gain
        bias = result.layer.bias + made_up * per_channel(step, len(layer.shape)) * gains
        self._append(
            population, replace(result.layer, bias=bias), threshold * step, scheme.max_count
        )

    def finish(self, layer: Layer, statistics: Statistics) -> CodedNetwork:
        extreme = float(np.abs([statistics.lowest, statistics.highest]).max()) or 1.0
        ranges = statistics.highest - statistics.lowest
        uneven = ranges.max() > _UNEVEN_OUTPUTS * ranges[ranges > 0].min(initial=np.inf)
        bits = MAX_WEIGHT_BITS if uneven and self._bits >= USUAL_BITS else self._bits_for(layer)
        finest = _FINEST_DIRECT_READ_OUT / self._gain() if self._is_fed() else _FINEST_READ_OUT
        step = np.maximum(self._finest_step(layer, bits, shared=True), extreme / finest)
        result = self._quantise(layer, step, bits)
        peak = statistics.peak(self._calibrated.percentile) or extreme
        threshold = max(round(peak / step[0]), 1)
        output = Population(
            layer.name, layer.shape, threshold=threshold, bias=result.bias, max_count=0
        )
        self._append(output, result.layer, step, 0)
        graph = Graph(self._input, self._populations, [*self._projections, *result.projections])
        settings = Settings(encoding=self._scheme.encoding)
        units = tuple(self._sources[position].unit for position in range(len(self._layers)))
        return CodedNetwork(
            Model(graph, settings, score_unit=ScoreUnit(float(step[0]))),
            replace(self._calibrated.ann, layers=tuple(self._layers)),
            partial(mean_activations, units),
        )

    def _takes_single_spikes(self) -> bool:
        """Whether an input spike counts 1.

        Else it counts the full scale. That gives the first layer finer biases, and spares the
        compiler from scaling up other weights into it for direct input.
        """
        mixed = any(map(self._mixes, self._calibrated.ann.layers))
        precise = self._scheme.encoding == "direct" and self._bits != USUAL_BITS
        pixels = self._calibrated.input.kind == "pixels"
        return self._scheme.any_input and pixels and not mixed and not precise

    def _mixes(self, layer: Layer | MaxPoolLayer) -> bool:
        """Whether both the input's counts and neurons' spikes reach a layer."""
        return len({source in self._carriers for source in layer.sources}) > 1

    def _bits_for(self, layer: Layer) -> int:
        """A spike stands for hundreds of the input's counts, and their weights share a scale."""
        if len(self._layers) in self._scheme.wide:
            return MAX_WEIGHT_BITS
        return min(self._bits + USUAL_BITS, MAX_WEIGHT_BITS) if self._mixes(layer) else self._bits

    def _finest_step(self, layer: Layer, bits: int, *, shared: bool) -> Floats:
        # Direct input scales the first layers' biases, and a fold the others'. They must fit.
        scaled = replace(layer, bias=layer.bias * (self._gain() if self._is_fed() else MAX_FOLD))
        return finest_step(scaled, self._sources, bits, shared=shared)

    def _quantise(self, layer: Layer, step: Floats, bits: int) -> Quantised:
        # Coarse weights, and features whose means differ, are worth a bias for each position.
        takes_features = self._is_fed() and self._input.kind == "real"
        by_position = takes_features or self._bits < USUAL_BITS
        return quantise(layer, self._sources, step, bits, by_position=by_position)

    def _is_fed(self) -> bool:
        return len(self._layers) in self._fed

    def _gain(self) -> int:
        return self._direct_gain if self._is_fed() else 1

    def _peaks(self, statistics: Statistics) -> Floats:
        percentile = self._calibrated.percentile
        peak = statistics.peak(percentile) or 1.0
        if self._scheme.normalise == "layer":
            return np.full(len(statistics.highest), peak)
        doubt = np.clip(_TOO_FEW_SAMPLES / len(self._calibrated.integers), _QUIETEST_CHANNEL, 1)
        quietest = np.where(statistics.active < _SELDOM, doubt, _QUIETEST_CHANNEL**3)
        return np.maximum(statistics.channel_peaks(percentile), peak * quietest)

    def _source(self, position: int, name: str, unit: Floats, max_count: int) -> Source:
        calibrated = self._calibrated
        covariances = {}
        if self._bits <= USUAL_BITS:
            is_narrow = self._bits < USUAL_BITS
            covariances = calibrated.covariances if is_narrow else calibrated.quick_covariances
        return Source(
            name, unit, max_count, calibrated.means[position], covariances.get(position, {})
        )

    def _append(
        self, node: Population | MaxPool, layer: Layer | MaxPoolLayer, unit: Floats, max_count: int
    ) -> None:
        position = len(self._layers)
        self._sources[position] = self._source(position, node.name, unit, max_count)
        self._populations.append(node)
        self._layers.append(layer)


def _fed_by_input(calibrated: CalibratedAnn) -> tuple[set[int], set[int]]:
    """What carries the input's own counts (itself and its max pools), and what they reach."""
    carriers, fed = {INPUT}, set[int]()
    for position, layer in enumerate(calibrated.ann.layers):
        if carriers.intersection(layer.sources):
            (carriers if isinstance(layer, MaxPoolLayer) else fed).add(position)
    return carriers, fed


def mean_activations(units: tuple[Floats, ...], position: int, spikes: NDArray[Any]) -> Floats:
    rates = spikes.mean(axis=1, dtype=np.float32)
    return rates * np.repeat(units[position], rates.shape[1] // len(units[position]))
