"""Changes to the float graph: other units for a source, names, and pruning."""

from collections import Counter
from dataclasses import replace

import numpy as np

from pynq_snn.conversion.ann.graph import INPUT, Ann, Floats, Layer, Link, MaxPoolLayer
from pynq_snn.conversion.compensation import Covariances, compensated, covariance_for
from pynq_snn.conversion.linear_maps import per_channel
from pynq_snn.conversion.statistics import Statistics
from pynq_snn.network import inputs

# A signed layer is raised by this many times its lowest value in calibration.
_SHIFT_MARGIN = 1.25


def with_sources(ann: Ann, changes: dict[int, tuple[Floats, Floats]]) -> Ann:
    """The same function, where a source now holds y for its old `a × y + b` in each channel.

    The b reaches each target through the links themselves, so it stays right under zero padding.
    """
    changes, layers = dict(changes), []
    for position, layer in enumerate(ann.layers):
        if isinstance(layer, MaxPoolLayer) and layer.source in changes:
            changes[position] = changes[layer.source]
        elif isinstance(layer, Layer) and changes.keys() & set(layer.sources):
            offsets = {source: np.zeros((1, *ann.shape_of(source))) for source in layer.sources}
            for source in changes.keys() & offsets.keys():
                offsets[source] += per_channel(changes[source][1], offsets[source].ndim - 1)
            links = tuple(
                replace(x, weights=x.scaled_sources(changes[x.source][0]))
                if x.source in changes
                else x
                for x in layer.links
            )
            layer = replace(layer, links=links, bias=layer.bias + layer.drive(offsets)[0])
        layers.append(layer)
    return replace(ann, layers=tuple(layers))


def signed_layers(ann: Ann) -> dict[int, Layer]:
    hidden = enumerate(ann.layers[:-1])
    return {at: layer for at, layer in hidden if isinstance(layer, Layer) and not layer.rectified}


def rectified(ann: Ann, statistics: tuple[Statistics, ...]) -> Ann:
    """Raise each signed hidden layer above 0, where rates live. Its targets subtract the rise."""
    layers, changes = list(ann.layers), {}
    for position, layer in signed_layers(ann).items():
        lowest = _SHIFT_MARGIN * np.minimum(statistics[position].lowest, 0.0)
        bias = layer.bias - per_channel(lowest, len(layer.shape))
        layers[position] = replace(layer, bias=bias, rectified=True)
        changes[position] = np.ones_like(lowest), lowest
    return with_sources(replace(ann, layers=tuple(layers)), changes)


def uniquely_named(ann: Ann) -> Ann:
    seen = Counter([inputs.INPUT, ann.layers[-1].name])
    layers = []
    for layer in ann.layers[:-1]:
        seen[layer.name] += 1
        repeat = seen[layer.name]
        layers.append(replace(layer, name=f"{layer.name}~{repeat}") if repeat > 1 else layer)
    return replace(ann, layers=(*layers, ann.layers[-1]))


def pruned(
    ann: Ann, fraction: float, means: dict[int, Floats], covariances: dict[int, Covariances]
) -> Ann:
    """Zero the smallest trained weights of each link. The rest, and biases, make up for them."""
    layers = []
    for layer in ann.layers:
        if isinstance(layer, Layer):
            links = [_thinned(x, fraction, covariances.get(x.source, {})) for x in layer.links]
            thin = replace(layer, links=tuple(links))
            layer = replace(thin, bias=layer.bias + (layer.drive(means) - thin.drive(means))[0])
        layers.append(layer)
    return replace(ann, layers=tuple(layers))


def _thinned(link: Link, fraction: float, covariances: Covariances) -> Link:
    if link.structural:
        return link
    weights = link.weights.flatten()
    count = int(fraction * weights.size)
    weights[np.argsort(np.abs(weights), kind="stable")[:count]] = 0.0
    weights = weights.reshape(link.weights.shape)
    if (covariance := covariance_for(link, covariances)) is not None:
        weights = compensated(link.weights, covariance, kept=weights != 0)
    return replace(link, weights=weights)


def source_means(samples: Floats, statistics: tuple[Statistics, ...]) -> dict[int, Floats]:
    """Each source's mean, as a batch of one."""
    means = {position: record.mean[None] for position, record in enumerate(statistics)}
    return {INPUT: samples.mean(axis=0, keepdims=True, dtype=np.float64), **means}
