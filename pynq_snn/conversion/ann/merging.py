"""When two linear maps merge into one link, and when a layer stays between them."""

import math
from dataclasses import replace

import numpy as np

from pynq_snn.common.fields import Shape
from pynq_snn.conversion.ann.graph import Link
from pynq_snn.conversion.linear_maps import LinearMap, chained, matrix_after, matrix_before

# A merged link may cost this many times what its parts and a layer between them would.
_GROWTH = 2
# Dense weights that are cheap on every backend, however few the parts have.
_SMALL_DENSE = 1 << 16


def is_copy(link: LinearMap) -> bool:
    """Whether the map only scales, moves or pads channels, and so costs nothing to merge."""
    return link.pointwise and link.selects


def merged(first: Link, second: LinearMap, source: Shape, middle: Shape) -> Link | None:
    """`second` after `first` as one link, or None where that is inexact or much dearer."""
    if not (first.dense or second.dense):
        # Padding must be zero, but a wider first kernel could reach into the map from there.
        if any(second.window.padding) and not first.pointwise:
            return None
        link = chained(first, second)
        apart = _work(first, source) + _work(second, middle)
        free = is_copy(first) or is_copy(second)
        return link if free or _work(link, source) <= _GROWTH * apart else None
    size = math.prod(second.output_shape(middle)) * math.prod(source)
    apart = _stored(first, source) + _stored(second, middle)
    if not is_copy(first) and size > max(_GROWTH * apart, _SMALL_DENSE):
        return None
    if second.dense:
        return Link(matrix_after(second.weights, first, source), source=first.source)
    return Link(matrix_before(first.weights, second, middle), source=first.source)


def combined(terms: list[Link]) -> tuple[Link, ...]:
    """The same sum, with one link for all those that differ only in their weights."""
    sums: dict[object, Link] = {}
    for link in terms:
        form = link.source, link.weights.shape, link.window, link.groups
        sums[form] = (
            replace(link, weights=link.weights + sums[form].weights) if form in sums else link
        )
    return tuple(sums.values())


def simplest(link: Link, source: Shape, target: Shape) -> Link:
    """A convolution that sees its whole source at once is a dense layer."""
    whole = link.weights.size == len(link.weights) * math.prod(source)
    if not link.dense and not link.depthwise and len(target) == 1 and whole:
        return Link(link.matrix(source), source=link.source)
    return link


def _work(link: LinearMap, source: Shape) -> int:
    return int(np.count_nonzero(link.weights)) * math.prod(link.output_shape(source)[1:])


def _stored(link: LinearMap, source: Shape) -> int:
    return link.weights.size if link.dense else _work(link, source)
