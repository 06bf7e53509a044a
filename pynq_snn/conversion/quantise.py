"""Integer weights for one layer.

A source's `unit` is the activation that one count per step stands for, and a layer's `step` the
activation that one integer of its membrane potential stands for. Both are per channel.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from pynq_snn.conversion.ann.graph import Floats, Layer, Link
from pynq_snn.conversion.compensation import Covariances, compensated, covariance_for
from pynq_snn.conversion.linear_maps import POINT, per_channel
from pynq_snn.network import Convolution, Dense, Identity, Pooling, Projection, Psp
from pynq_snn.network.projections import MAX_WEIGHT_BITS, largest_weight

# Half of what 32 bits hold, which leaves room for rounding.
_LARGEST_SUM = 2.0**30
# Below this width, clipping the largest weights makes the others precise enough to pay.
_CLIP_BELOW_BITS = 8
_CLIP_FRACTIONS = np.geomspace(1.0, 0.05, 16)


@dataclass(frozen=True, eq=False)
class Source:
    """A population or the input, as its targets see it. `mean` is a batch of one activation."""

    name: str
    unit: Floats
    max_count: int
    mean: Floats
    # Where given, they steer the rounding.
    covariances: Covariances = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Quantised:
    """A layer's projections and integer bias, and the float layer that they amount to."""

    projections: tuple[Projection, ...]
    bias: Floats
    layer: Layer
    # For each channel, what rounding took from its bias, in integers of the membrane potential.
    bias_remainder: Floats


def finest_step(layer: Layer, sources: dict[int, Source], bits: int, *, shared: bool) -> Floats:
    """The smallest step at which the weights fit their width and no sum can overflow.

    If `shared`, all channels get the same step.
    """
    channels = layer.shape[0]
    step = np.zeros(channels)
    reach = np.abs(layer.bias).reshape(channels, -1).max(axis=1)
    for link in layer.links:
        source = sources[link.source]
        rows = np.abs(link.scaled_sources(source.unit)).reshape(channels, -1)
        width = link_bits(link, bits)
        covariance = _in_counts(link, source)
        variances = 1.0 if covariance is None else np.resize(covariance.diagonal(), rows.shape[1])
        step = np.maximum(step, _step_for(rows, variances, width, shared=shared))
        reach = reach + rows.sum(axis=1) * source.max_count
    step = np.maximum(step, reach / _LARGEST_SUM)
    return np.full(channels, step.max()) if shared else step


def _in_counts(link: Link, source: Source) -> Floats | None:
    """The covariance of the counts that the link's weights multiply, if it was measured."""
    covariance = covariance_for(link, source.covariances)
    if covariance is None:
        return None
    units = np.repeat(source.unit, len(covariance) // len(source.unit))
    return covariance / np.outer(units, units)


def _step_for(magnitudes: Floats, variances: Floats | float, bits: int, *, shared: bool) -> Floats:
    top, axis = largest_weight(bits), None if shared else 1
    whole = np.atleast_1d(magnitudes.max(axis=axis) / top)
    if bits >= _CLIP_BELOW_BITS:
        return whole
    scaled = (magnitudes / np.where(whole > 0, whole, 1.0)[:, None]).astype(np.float32)
    errors = [
        (np.square(np.minimum(np.rint(scaled / part), top) * part - scaled) * variances).sum(axis)
        for part in _CLIP_FRACTIONS.tolist()
    ]
    return whole * _CLIP_FRACTIONS[np.argmin(errors, axis=0)]


def link_bits(link: Link, bits: int) -> int:
    """Pooling and identity weights are few, and each is near a threshold, so they stay wide."""
    return MAX_WEIGHT_BITS if link.structural else bits


def quantise(
    layer: Layer, sources: dict[int, Source], step: Floats, bits: int, *, by_position: bool = True
) -> Quantised:
    """Round the weights. The bias makes up for their mean error on the calibration data.

    Unless `by_position`, it does so for a whole channel at once, so that biases stay few. With a
    gain, a neuron's step is its channel's step times its gain.
    """
    projections, links = [], []
    for link in layer.links:
        source, width = sources[link.source], link_bits(link, bits)
        # Each form replaces the last, since one of a large dense layer takes a gigabyte.
        scaled = replace(link, weights=link.scaled_sources(source.unit))
        scaled = replace(link, weights=scaled.scaled_targets(1 / step))
        scaled = replace(
            link, weights=_rounded(scaled.weights, largest_weight(width), link, source)
        )
        projections.append(as_projection(scaled, source.name, layer.name, width, link.structural))
        scaled = replace(link, weights=scaled.scaled_targets(step))
        links.append(replace(link, weights=scaled.scaled_sources(1 / source.unit)))
    coarse = replace(layer, links=tuple(links))
    means = {source: sources[source].mean for source in layer.sources}
    lost = (layer.drive(means) - coarse.drive(means))[0]
    if not by_position:
        # Zero padding gives the borders biases of their own where a source has an offset.
        flat = {source: _over_positions(mean[0])[None] + 0 * mean for source, mean in means.items()}
        has_borders = compact(layer.bias).size > layer.shape[0]
        border = (layer.drive(flat) - coarse.drive(flat))[0] * has_borders
        lost = border + _over_positions(lost - border)
    steps = per_channel(step, len(layer.shape)) * (1.0 if layer.gain is None else layer.gain)
    exact_bias = (layer.bias + lost) / steps
    bias = np.rint(exact_bias)
    # The float layer only ever runs in single precision, and each trial network keeps one.
    single = tuple(replace(link, weights=link.weights.astype(np.float32)) for link in links)
    rounded_layer = replace(coarse, links=single, bias=bias * steps)
    return Quantised(
        tuple(projections), compact(bias), rounded_layer, _over_positions(exact_bias - bias)
    )


def _over_positions(values: Floats) -> Floats:
    """The mean of each channel."""
    return values.mean(axis=tuple(range(1, values.ndim)), keepdims=True)


def _rounded(exact: Floats, top: int, link: Link, source: Source) -> Floats:
    def nearest(values: Floats) -> Floats:
        whole = np.rint(values)
        return np.clip(whole, -top, top, out=whole)

    if (covariance := _in_counts(link, source)) is not None:
        return compensated(exact, covariance, nearest, kept=exact != 0)
    if link.structural or link.dense:
        return nearest(exact)
    return _with_sums_kept(np.clip(exact, -top, top))


def _with_sums_kept(exact: Floats) -> Floats:
    """The nearest integers, but for a few that go the other way to keep each kernel's sum.

    Neighbouring cells hold like values, so the error of that sum is most of a kernel's error.
    """
    nearest = np.rint(exact)
    errors = (exact - nearest).reshape(*exact.shape[:2], -1)
    missing = np.rint(errors.sum(axis=2, keepdims=True))
    ranks = np.argsort(np.argsort(-errors * np.sign(missing), kind="stable"), kind="stable")
    return nearest + (np.sign(missing) * (ranks < np.abs(missing))).reshape(exact.shape)


def compact(values: Floats) -> Floats:
    """The values without the axes along which they repeat."""
    for axis in range(values.ndim):
        first = values.take([0], axis)
        values = first if (values == first).all() else values
    return values


def as_projection(link: Link, source: str, target: str, bits: int, structural: bool) -> Projection:
    weights = link.weights.astype(np.int16)
    psp = None if structural else Psp()
    if link.dense:
        return Dense(source, target, weights, bits=bits, psp=psp)
    if not (structural and link.pools):
        window, groups = link.window, link.groups
        return Convolution(
            source, target, weights, bits=bits, window=window, groups=groups, psp=psp
        )
    if link.window == POINT:
        return Identity(source, target, weights[:, 0, 0, 0], bits=bits)
    return Pooling(source, target, weights[:, 0, 0, 0], bits=bits, window=link.window)
