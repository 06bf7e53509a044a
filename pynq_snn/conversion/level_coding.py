"""Level coding: a model's trained k-bit activations become counts of spikes in one step.

Neurons keep no potential between steps, so every step gives the same counts.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pynq_snn.analysis.scores import score_error
from pynq_snn.conversion import trials
from pynq_snn.conversion.ann.graph import INPUT, Layer, MaxPoolLayer
from pynq_snn.conversion.ann.rounding import Rounding
from pynq_snn.conversion.ann_options import AnnOptions
from pynq_snn.conversion.calibrated import CalibratedAnn
from pynq_snn.conversion.coded_network import CodedNetwork
from pynq_snn.conversion.levels import (
    LARGEST_SUM,
    LARGEST_WEIGHT,
    IntegerChannel,
    are_whole,
    integer_channel,
    weight_grids,
)
from pynq_snn.conversion.linear_maps import Floats, per_channel
from pynq_snn.conversion.quantise import as_projection, compact
from pynq_snn.conversion.rate import mean_activations
from pynq_snn.conversion.statistics import Statistics
from pynq_snn.network import (
    Convolution,
    Dense,
    Graph,
    Identity,
    MaxPool,
    Model,
    Population,
    Projection,
    ScoreUnit,
    Settings,
)
from pynq_snn.network.populations import MAX_NEURON_COUNT
from pynq_snn.network.projections import MIN_WEIGHT_BITS

# A layer without levels of its own gets 255, up to this many times its highest value.
_HEADROOM = 1.25
# Ties matter where the sums lie on a grid of at least this fraction of a level.
_COMMON_TIES = 1 / 256
# The most integers that a score may span, so that the read-out lasts a thousand steps.
_FINEST_READ_OUT = 2.0**21


def level_coded(calibrated: CalibratedAnn, options: AnnOptions) -> CodedNetwork:
    coder = _LevelCoder(calibrated)
    *hidden, last = calibrated.ann.layers
    for layer, statistics in zip(hidden, calibrated.statistics, strict=False):
        coder.add(layer, statistics)
    assert isinstance(last, Layer)
    model = coder.finish(last, calibrated.statistics[-1])
    with trials.open_runner(model, 1) as runner:
        values = runner.run(calibrated.integers, progress=options.progress).values
    error = score_error(values, calibrated.scores, calibrated.scores)
    rounded = f"; approximate in {', '.join(coder.inexact)}" if coder.inexact else ", exactly"
    notes = {
        "coding": f"the model's own levels, as counts in one step{rounded}",
        "calibration": (
            f"{len(values):,} samples; the scores differ from the model's by {error:.1%} of their "
            "spread"
        ),
    }
    model = replace(model, settings=replace(model.settings, steps=options.steps or 1), notes=notes)
    return CodedNetwork(model, None, partial(mean_activations, tuple(coder.units[:-1])))


class _LevelCoder:
    """Lists have an entry for each layer so far, and then the input's, so that INPUT finds it."""

    def __init__(self, calibrated: CalibratedAnn) -> None:
        source = calibrated.input
        self._input = replace(source, max_count=source.full_scale, spike_count=source.full_scale)
        # The activation that one count stands for, in each channel.
        self.units = [np.full(source.shape[0], 1 / source.full_scale)]
        self.inexact: list[str] = []
        self._names, self._counts = [source.name], [source.full_scale]
        self._populations: list[Population | MaxPool] = []
        self._projections: list[Projection] = []

    def add(self, layer: Layer | MaxPoolLayer, statistics: Statistics) -> None:
        if isinstance(layer, MaxPoolLayer):
            at = layer.source
            pool = MaxPool(layer.name, layer.shape, source=self._names[at], window=layer.window)
            self._append(pool, self.units[at], self._counts[at])
            return
        grids = self._grids(layer)
        unit, top, on_levels = _levels_of(layer, statistics, grids)
        neurons = _in_levels(layer, unit, top)
        channels = self._channels(neurons)
        uneven = any(
            x.moves_ties and grid >= _COMMON_TIES for x, grid in zip(channels, grids, strict=True)
        )
        if uneven and layer.rounding and layer.rounding.ties == "even":
            population, exact = self._sum_of_halves(neurons)
        else:
            population, exact = self._population(neurons, channels)
        if not (on_levels and exact):
            self.inexact.append(layer.name)
        self._append(population, unit, top)

    def _channels(self, layer: Layer) -> list[IntegerChannel]:
        assert layer.rounding is not None
        rows, reach = self._rows(layer)
        parts = zip(rows, self._grids(layer), reach, layer.bias.reshape(len(rows), -1), strict=True)
        return [
            integer_channel(row, grid, most, bias, int(layer.ceiling), layer.rounding)
            for row, grid, most, bias in parts
        ]

    def _population(self, layer: Layer, channels: list[IntegerChannel]) -> tuple[Population, bool]:
        """The layer's neurons, connected, and whether they are exact."""
        gain = 1.0 if layer.gain is None else layer.gain
        thresholds = per_channel(np.array([x.threshold for x in channels]), len(layer.shape))
        biases = np.reshape([channel.bias for channel in channels], layer.shape)
        self._connect(layer, np.array([channel.scale for channel in channels]))
        population = Population(
            layer.name,
            layer.shape,
            threshold=compact(np.maximum(np.rint(thresholds / gain), 1)),
            bias=compact(np.rint(biases / gain)),
            potential_decay=0,
            max_count=int(layer.ceiling),
        )
        return population, all(x.on_grid and not x.moves_ties for x in channels)

    def _sum_of_halves(self, layer: Layer) -> tuple[Population, bool]:
        """Ties to even go up and down in turn, so the odd and the even levels are counted apart."""
        assert layer.rounding is not None
        channels, top, exact = layer.shape[0], int(layer.ceiling), True
        for first, name in ((1, "odd"), (2, "even")):
            half = replace(
                _in_levels(layer, np.full(channels, 2.0), (top - first) // 2 + 1),
                name=f"{layer.name}/{name}",
                bias=(layer.bias + 1.5 - first) / 2,
                rounding=Rounding("up" if layer.rounding.takes_tie(np.array(first)) else "down"),
            )
            population, fits = self._population(half, self._channels(half))
            exact &= fits
            self._populations.append(population)
            self._projections.append(Identity(half.name, layer.name, np.ones(channels), bits=2))
        return Population(layer.name, layer.shape, threshold=1, max_count=top), exact

    def finish(self, layer: Layer, statistics: Statistics) -> Model:
        rows, reach = self._rows(layer)
        extreme = float(np.abs([statistics.lowest, statistics.highest]).max()) or 1.0
        # All outputs share this much of their bias, which the score unit adds.
        offset = float(layer.bias.min())
        bias, grid = layer.bias - offset, float(weight_grids(rows.reshape(1, -1))[0])
        finest = max(np.abs(rows).max() / LARGEST_WEIGHT, (reach.max() + bias.max()) / LARGEST_SUM)
        step = max(finest, (extreme + abs(offset)) / _FINEST_READ_OUT)
        if grid >= step:
            step = grid if are_whole(bias / grid) else grid / (grid // step)
        self._connect(layer, np.full(len(rows), 1 / step))
        threshold = max(round((statistics.highest.max().clip(0) or extreme) / step), 1)
        bias = compact(np.rint(bias / step))
        output = Population(layer.name, layer.shape, threshold=threshold, bias=bias, max_count=0)
        graph = Graph(self._input, [*self._populations, output], self._projections)
        return Model(
            graph, Settings(encoding="direct", steps=1), score_unit=ScoreUnit(step, offset)
        )

    def _grids(self, layer: Layer) -> Floats:
        return weight_grids(self._rows(layer)[0]) * (layer.gain is None)

    def _rows(self, layer: Layer) -> tuple[Floats, Floats]:
        """Each channel's weights for one count, and the largest sum that they can give."""
        parts = [
            link.scaled_sources(self.units[link.source]).reshape(layer.shape[0], -1)
            for link in layer.links
        ]
        counts = [self._counts[source] for source in layer.sources]
        reach = np.dot(counts, [np.abs(part).sum(axis=1) for part in parts])
        return np.concatenate(parts, axis=1), reach

    def _connect(self, layer: Layer, scales: Floats) -> None:
        for link in layer.links:
            counted = replace(link, weights=link.scaled_sources(self.units[link.source]))
            whole = replace(link, weights=np.rint(counted.scaled_targets(scales)))
            bits = max(int(np.abs(whole.weights).max()).bit_length() + 1, MIN_WEIGHT_BITS)
            projection = as_projection(
                whole, self._names[link.source], layer.name, bits, link.structural
            )
            # PSP needs many small events to average over.
            if isinstance(projection, Dense | Convolution):
                projection = replace(projection, psp=None)
            self._projections.append(projection)

    def _append(self, node: Population | MaxPool, unit: Floats, max_count: int) -> None:
        self._populations.append(node)
        self.units.insert(INPUT, unit)
        self._names.insert(INPUT, node.name)
        self._counts.insert(INPUT, max_count)


def _in_levels(layer: Layer, unit: Floats, top: int) -> Layer:
    """The layer, with its values as whole numbers of each channel's unit."""
    return replace(
        layer,
        links=tuple(replace(link, weights=link.scaled_targets(1 / unit)) for link in layer.links),
        bias=layer.bias / per_channel(unit, layer.bias.ndim),
        ceiling=top,
        rounding=layer.rounding or Rounding("up"),
    )


def _levels_of(layer: Layer, statistics: Statistics, grids: Floats) -> tuple[Floats, int, bool]:
    """Each channel's unit, the last level, and whether the layer's values all lie on the levels."""
    if layer.rounding:
        return np.ones(len(grids)), int(layer.ceiling), True
    top = MAX_NEURON_COUNT
    highest = statistics.highest.max().clip(0) or 1.0
    peaks = _HEADROOM * np.maximum(statistics.highest, highest / 4)
    # A sum or a pool of levels has levels too.
    fits = layer.ceiling == np.inf and (peaks <= top * grids).all()
    if fits and are_whole(layer.bias / per_channel(grids, layer.bias.ndim)):
        return grids, top, True
    return np.minimum(peaks, layer.ceiling) / top, top, False
