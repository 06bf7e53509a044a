"""The algebra of links: two linear maps in a row, written as one."""

import math
from dataclasses import replace

import numpy as np

from pynq_snn.common.fields import Shape, map_shape
from pynq_snn.conversion.ann.graph import POINT, Floats, Link
from pynq_snn.network import Window

# A merged link may cost this many times what its parts and a layer between them would.
_GROWTH = 2
# Dense weights that are cheap on every backend, however few the parts have.
_SMALL_DENSE = 1 << 16


def depthwise(source: int, channels: int, window: Window = POINT, weight: float = 1.0) -> Link:
    """Identity or, with a window, sum pooling."""
    return Link(source, np.full((channels, 1, *window.kernel), weight), window, channels)


def is_pointwise(link: Link) -> bool:
    return not link.dense and link.window.kernel == (1, 1)


def is_copy(link: Link) -> bool:
    """Whether the link only scales, moves or pads channels, and so costs nothing to merge."""
    return is_pointwise(link) and link.selects


def merged(first: Link, second: Link, source: Shape, middle: Shape) -> Link | None:
    """`second` after `first` as one link, or None where that is inexact or much dearer."""
    if not (first.dense or second.dense):
        # Padding must be zero, but a wider first kernel would reach into the map from there.
        if any(second.window.padding) and not is_pointwise(first):
            return None
        link = _convolution_of(first, second)
        apart = _work(first, source) + _work(second, middle)
        free = is_copy(first) or is_copy(second)
        return link if free or _work(link, source) <= _GROWTH * apart else None
    size = _targets(second, middle) * math.prod(source)
    apart = _stored(first, source) + _stored(second, middle)
    if not is_copy(first) and size > max(_GROWTH * apart, _SMALL_DENSE):
        return None
    if second.dense:
        return Link(first.source, _pulled_back(second.weights, first, source))
    columns = second.apply(first.weights.T.reshape(-1, *middle))
    return Link(first.source, columns.reshape(len(columns), -1).T)


def combined(terms: list[Link]) -> tuple[Link, ...]:
    """The same sum, with one link for all those that differ only in their weights."""
    sums: dict[object, Link] = {}
    for link in terms:
        form = link.source, link.weights.shape, link.window, link.groups
        sums[form] = (
            replace(link, weights=link.weights + sums[form].weights) if form in sums else link
        )
    return tuple(sums.values())


def as_dense(link: Link, source: Shape) -> Link:
    return Link(link.source, _pulled_back(np.eye(_targets(link, source)), link, source))


def _targets(link: Link, source: Shape) -> int:
    positions = 1 if link.dense else math.prod(link.window.output_size(*map_shape(source)[1:]))
    return len(link.weights) * positions


def _work(link: Link, source: Shape) -> int:
    return int(np.count_nonzero(link.weights)) * _targets(link, source) // len(link.weights)


def _stored(link: Link, source: Shape) -> int:
    return link.weights.size if link.dense else _work(link, source)


def _pulled_back(rows: Floats, link: Link, source: Shape) -> Floats:
    """Weights on a link's targets, as weights on its sources."""
    if link.dense:
        return rows @ link.weights
    channels, height, width = map_shape(source)
    size = link.window.output_size(height, width)
    grouped = rows.reshape(len(rows), link.groups, -1, math.prod(size))
    kernels = link.weights.reshape(link.groups, -1, *link.weights.shape[1:])
    result = np.zeros((len(rows), channels, height, width))
    for tap in link.window.taps(height, width):
        cell = kernels[..., tap.ky, tap.kx].swapaxes(1, 2)
        spread = cell * grouped if link.depthwise else cell @ grouped
        result[tap.cells] += spread.reshape(len(rows), channels, *size)[tap.outputs]
    return result.reshape(len(rows), -1)


def _convolution_of(first: Link, second: Link) -> Link:
    window, rows, columns = _joint_window(first.window, second.window)
    if not (first.depthwise or second.depthwise):
        first, second = _ungrouped(first), _ungrouped(second)
    leader = second if first.depthwise else first
    weights = np.zeros((len(second.weights), leader.weights.shape[1], *window.kernel))
    for y, x in np.ndindex(*second.window.kernel):
        cell = second.weights[:, :, y, x]
        if first.depthwise:
            kernels = first.weights.reshape(second.groups, 1, -1, *first.window.kernel)
            product = cell.reshape(second.groups, -1, cell.shape[1], 1, 1) * kernels
        elif second.depthwise:
            product = cell[:, :, None, None] * first.weights
        else:
            product = np.tensordot(cell, first.weights, 1)
        taps = (..., rows[y][:, None], columns[x][None, :])
        weights[taps] += product.reshape(*weights.shape[:2], *first.window.kernel)
    return Link(first.source, weights, window, leader.groups)


def _joint_window(first: Window, second: Window) -> tuple[Window, Floats, Floats]:
    """The window of both, and where each (second tap, first tap) lies in its rows and columns."""
    places, dilations = [], []
    for axis in (0, 1):
        outer = np.arange(second.kernel[axis]) * second.dilation[axis] * first.stride[axis]
        offsets = outer[:, None] + np.arange(first.kernel[axis]) * first.dilation[axis]
        dilations.append(int(np.gcd.reduce(offsets.ravel())) or 1)
        places.append(offsets // dilations[-1])
    top, left, bottom, right = (
        first.padding[side] + second.padding[side] * first.stride[side % 2] for side in range(4)
    )
    window = Window(
        (int(places[0].max()) + 1, int(places[1].max()) + 1),
        (first.stride[0] * second.stride[0], first.stride[1] * second.stride[1]),
        (top, left, bottom, right),
        (dilations[0], dilations[1]),
    )
    return window, places[0], places[1]


def _ungrouped(link: Link) -> Link:
    if link.groups == 1:
        return link
    targets, sources = link.weights.shape[:2]
    weights = np.zeros((targets, link.groups, sources, *link.window.kernel))
    weights[np.arange(targets), np.arange(targets) // (targets // link.groups)] = link.weights
    return replace(link, weights=weights.reshape(targets, -1, *link.window.kernel), groups=1)
