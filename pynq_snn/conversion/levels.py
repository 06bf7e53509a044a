"""Integer neurons that give a quantised layer's own levels in one step."""

from dataclasses import dataclass

import numpy as np

from pynq_snn.conversion.ann.rounding import Rounding
from pynq_snn.conversion.linear_maps import Floats
from pynq_snn.network.projections import MAX_WEIGHT_BITS, largest_weight

LARGEST_WEIGHT = largest_weight(MAX_WEIGHT_BITS)
# Half of what 32 bits hold, which leaves room for rounding.
LARGEST_SUM = 2.0**30

# Trained weights are integers of up to this size, times a scale.
_LARGEST_INTEGER = 255
_SCREENED_COLUMNS = 32
# Padding gives a channel a few biases. With more than this, the search is not worth its time.
_MOST_BIASES = 32


@dataclass(frozen=True)
class IntegerChannel:
    """A channel fires `(scale × weighted sum + bias) // threshold`, with a bias for each neuron."""

    scale: float
    threshold: int
    bias: Floats
    # Whether its trained weights were kept, and whether a tie may go up that should go down.
    on_grid: bool = False
    moves_ties: bool = False


def are_whole(values: Floats, axis: int | None = None) -> Floats:
    return (np.abs(values - np.rint(values)) < 1e-4).all(axis=axis)


def weight_grids(rows: Floats) -> Floats:
    """For each row, the largest step of which all its weights are multiples, or 0 for none."""
    largest = np.abs(rows).max(axis=1)
    fractions = rows / np.where(largest > 0, largest, 1.0)[:, None]
    grids = np.where(largest > 0, 0.0, 1.0)
    for count in range(1, _LARGEST_INTEGER + 1):
        likely = (grids == 0) & are_whole(fractions[:, :_SCREENED_COLUMNS] * count, axis=1)
        found = np.flatnonzero(likely)[are_whole(fractions[likely] * count, axis=1)]
        grids[found] = largest[found] / count
    return grids


def integer_channel(
    weights: Floats, grid: float, reach: float, bias: Floats, top: int, rounding: Rounding
) -> IntegerChannel:
    """All in units of one level. `reach` bounds the weighted sum, and `top` is the last level."""
    largest = float(np.abs(weights).max())
    most = LARGEST_SUM / (reach + np.abs(bias).max() + top + 1)
    most = min(most, LARGEST_WEIGHT / largest) if largest else most
    biases, places = np.unique(bias, return_inverse=True)
    if grid and biases.size <= _MOST_BIASES:
        # Ties that go up and down in turn make uneven levels, which no one threshold gives.
        for rule in dict.fromkeys((rounding, Rounding("up"))):
            edges = _edges(grid, biases, top, rule)
            if found := _line_through(edges, 1 / grid, int(most * grid)):
                factor, threshold, offsets = found
                offsets = offsets[places].reshape(bias.shape)
                return IntegerChannel(factor / grid, threshold, offsets, True, rule != rounding)
    threshold = max(int(most), 1)
    scale = min(threshold, most)
    return IntegerChannel(scale, threshold, np.floor((bias - 0.5) * scale) + threshold)


def _edges(grid: float, biases: Floats, top: int, rounding: Rounding) -> Floats:
    """The least sum of integer weights that reaches each level from 1 on: (biases, levels)."""
    levels = np.arange(1, top + 1)
    edges = (levels - 0.5 - biases[:, None]) / grid
    tied = np.abs(edges - np.rint(edges)) < 1e-6
    return np.where(tied, np.rint(edges) + ~rounding.takes_tie(levels), np.ceil(edges))


def _line_through(edges: Floats, slope: float, most: int) -> tuple[int, int, Floats] | None:
    """The least factor, with a threshold and biases, for which `(factor × sum + bias) //
    threshold` rises at just these edges. For one row, there is one below the number of levels."""
    rows, top = edges.shape
    levels, chord = np.arange(1, top + 1), (edges[0, -1] - edges[0, 0]) / max(top - 1, 1)
    factors = np.arange(1, min(most, 2 * top * rows) + 1)
    for some in np.array_split(factors, 1 + factors.size // 64):
        tried = np.floor(some * chord), np.ceil(some * chord), np.rint(some * slope)
        thresholds = np.maximum(np.stack(tried, axis=1), 1)
        needed = thresholds[..., None, None] * levels - some[:, None, None, None] * edges
        fits = (np.ptp(needed, axis=3) < some[:, None, None]).all(axis=2)
        if fits.any():
            at, choice = np.argwhere(fits)[0]
            return int(some[at]), int(thresholds[at, choice]), needed[at, choice].max(axis=1)
    return None
