"""Making up for coarse or pruned weights with the other weights into the same neuron.

Sources are correlated, so the error of one weight can be passed on to those not yet fixed, in the
proportions that least change the neuron's input on the calibration data. Its bias makes up for
the mean change.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from pynq_snn.conversion.ann.graph import INPUT, Ann, Floats, Layer, Link
from pynq_snn.network import Window

# For one source, the covariance of what each window sees of it. None is a dense link's.
Covariances = Mapping[Window | None, Floats]

# The work grows with the cube of the weights per neuron, so larger links go without.
MOST_COLUMNS = 4096
_MOST_ROWS = 8192
# Added to each variance, as a fraction of their mean, so that few samples are not overfitted.
_DAMPING = 0.03
_BLOCK = 64


def _view(link: Link) -> Window | None:
    return None if link.dense else link.window


def covariance_for(link: Link, covariances: Covariances) -> Floats | None:
    return covariances.get(_view(link)) if _qualifies(link) else None


def measure_covariances(
    ann: Ann, samples: Floats, most_columns: int = MOST_COLUMNS
) -> dict[int, Covariances]:
    """By source, for every link that can be compensated."""
    layers = (layer for layer in ann.layers if isinstance(layer, Layer))
    links = {
        (x.source, _view(x)): x
        for layer in layers
        for x in layer.links
        if _qualifies(x, most_columns)
    }
    rows = defaultdict(list)
    random = np.random.RandomState(0)
    for batch in ann.batches(samples):
        first = batch.reshape(-1, *ann.input_shape)
        for source, values in enumerate(itertools.chain([first], ann.activations(batch)), INPUT):
            for key in (key for key in links if key[0] == source):
                seen = _rows(links[key], values)
                share = -(-_MOST_ROWS * len(batch) // len(samples))
                rows[key].append(seen[random.permutation(len(seen))[:share]])
    found: dict[int, dict[Window | None, Floats]] = defaultdict(dict)
    for source, view in links:
        seen = np.concatenate(rows.pop((source, view)))
        seen -= seen.mean(axis=0)
        found[source][view] = seen.T @ seen / len(seen)
    return dict(found)


def compensated(
    weights: Floats,
    covariance: Floats,
    fix: Callable[[Floats], Floats] = np.asarray,
    *,
    kept: Floats,
) -> Floats:
    """Weights that are 0 where not `kept` and else what `fix` allows, but act most like these."""
    variances = covariance.diagonal().astype(np.float64)
    # The sources of highest variance go first, while most others can still make up for them.
    order = np.argsort(-variances, kind="stable")
    damped = covariance[np.ix_(order, order)] + np.diag(
        np.full(len(order), _DAMPING * variances.mean() or 1.0)
    )
    # With the covariance as U D U', column k of U holds the share of each earlier weight's error.
    shares = np.linalg.cholesky(damped[::-1, ::-1])[::-1, ::-1]
    shares = (shares / shares.diagonal()).T.copy()
    columns = weights.reshape(len(weights), -1).T[order].astype(np.float64)
    allowed = kept.reshape(len(weights), -1).T[order]
    errors = np.empty_like(columns)
    for start in range(0, len(order), _BLOCK):
        block = slice(start, start + _BLOCK)
        owed = shares[block, :start] @ errors[:start]
        for at, earlier in enumerate(owed, start):
            wanted = columns[at] + earlier + shares[at, start:at] @ errors[start:at]
            fixed = np.where(allowed[at], fix(wanted), 0.0)
            errors[at], columns[at] = columns[at] - fixed, fixed
    return columns[np.argsort(order)].T.reshape(weights.shape)


def _qualifies(link: Link, most_columns: int = MOST_COLUMNS) -> bool:
    return link.groups == 1 and link.weights[0].size <= most_columns and not link.structural


def _rows(link: Link, values: Floats) -> Floats:
    """What a target's weights multiply, with a row for each sample and position."""
    if link.dense:
        return values.reshape(len(values), -1)
    patches = link.patches(values).reshape(len(values), link.weights[0].size, -1)
    return patches.swapaxes(1, 2).reshape(-1, patches.shape[1])
