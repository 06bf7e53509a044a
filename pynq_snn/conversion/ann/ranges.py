"""Taking out the quantisers that only approximate a float model.

An int8 model has one after every operator. The spiking network does its own rounding, so only a
quantiser's range matters, and only where it clips: that is how such a model writes a ReLU.
"""

import math
from dataclasses import replace

import numpy as np

from pynq_snn.common.fields import map_shape
from pynq_snn.conversion.ann import merging
from pynq_snn.conversion.ann.graph import INPUT, Ann, Layer, Link, needed_layers
from pynq_snn.conversion.linear_maps import Floats
from pynq_snn.errors import warn
from pynq_snn.network.populations import MAX_NEURON_COUNT

# A bound is idle if it changes a layer by less than this fraction of its standard deviation.
_IDLE = 0.01
# An input that is clipped by more than this is probably in other units than the model's.
_MISSCALED = 0.25
# Of the samples, the fraction that may change class without the model's own rounding.
_MOST_CHANGED = 0.01


def relaxed(ann: Ann, samples: Floats) -> Ann:
    """The graph with only its trained levels, and only the bounds that act on the samples."""
    finest = MAX_NEURON_COUNT if ann.trained_levels else 0
    layers = list(ann.layers)
    loose = {
        position: replace(layer, rounding=None)
        for position, layer in enumerate(layers)
        if isinstance(layer, Layer) and layer.rounding and layer.ceiling > finest
    }
    if not loose:
        return ann
    layers = [loose.get(position, layer) for position, layer in enumerate(layers)]
    clipping = _clipping(replace(ann, layers=tuple(layers)), loose, samples)
    for position, (below, above) in clipping.items():
        layer = layers[position]
        assert isinstance(layer, Layer)
        if max(below, above) > _MISSCALED and _copies_input(loose[position]):
            warn(
                "much of the calibration data lies outside the range that the model's input was "
                "quantised for; give it in real units, and check --scale, --mean and --std"
            )
        if above < _IDLE:
            layers[position] = replace(layer, ceiling=math.inf)
            if below < _IDLE:
                layers = _merged_into_targets(replace(ann, layers=tuple(layers)), position)
    kept = needed_layers(layers)
    trained = any(isinstance(layer, Layer) and layer.rounding for layer in kept)
    return replace(ann, layers=kept, trained_levels=trained)


def needs_levels(quantised: Ann, loose: Ann, samples: Floats) -> bool:
    """Whether an 8-bit model's classes depend on its rounding, which `loose` lacks."""
    tops = [x.ceiling for x in quantised.layers if isinstance(x, Layer) and x.rounding]
    if quantised.trained_levels or not tops or max(tops) > MAX_NEURON_COUNT:
        return False
    changed = quantised.scores(samples).argmax(axis=1) != loose.scores(samples).argmax(axis=1)
    return bool(changed.mean() > _MOST_CHANGED)


def _copies_input(layer: Layer) -> bool:
    return all(link.source == INPUT and merging.is_copy(link) for link in layer.links)


def _clipping(ann: Ann, layers: dict[int, Layer], samples: Floats) -> dict[int, Floats]:
    """What each layer's two bounds take off, as root mean squares over its standard deviation."""
    sums = {position: np.zeros(4) for position in layers}
    for batch in ann.batches(samples):
        values = {INPUT: batch.reshape(-1, *ann.input_shape)}
        for position, layer in enumerate(ann.layers):
            if (bounded := layers.get(position)) is None:
                values[position] = layer.apply(values)
                continue
            free = replace(bounded, rectified=False).apply(values)
            values[position] = kept = np.clip(free, 0.0, bounded.ceiling)
            parts = np.minimum(free, 0.0), np.maximum(free - kept, 0.0), kept - kept.mean()
            sums[position] += [*(np.vdot(part, part) for part in parts), 1e-30]
    return {at: np.sqrt(total[:2] / total[2:].sum()) for at, total in sums.items()}


def _merged_into_targets(ann: Ann, position: int) -> list:
    """The layers, where a linear one's targets take its links instead, if that is cheap."""
    layers, layer = list(ann.layers), ann.layers[position]
    targets = [at for at, target in enumerate(layers) if position in target.sources]
    assert isinstance(layer, Layer)
    if layer.gain is not None or (targets[1:] and not all(map(merging.is_copy, layer.links))):
        return layers
    for at in targets:
        target = layers[at]
        if not isinstance(target, Layer):
            return list(ann.layers)
        through = replace(target, links=tuple(x for x in target.links if x.source == position))
        links: list[Link] = [link for link in target.links if link.source != position]
        for first in layer.links:
            for second in through.links:
                source = ann.shape_of(first.source)
                link = merging.merged(first, second, source, map_shape(layer.shape))
                if link is None:
                    return list(ann.layers)
                links.append(merging.simplest(link, source, target.shape))
        bias = target.bias + through.drive({position: layer.bias[None]})[0]
        layers[at] = replace(target, links=merging.combined(links), bias=bias)
    return layers
