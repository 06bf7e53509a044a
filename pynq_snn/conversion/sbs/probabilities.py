"""What both formats ask of a matrix of weights."""

from pathlib import Path

import numpy as np

from pynq_snn.errors import ConversionError, warn

_TOLERANCE = 1e-3


def as_probabilities(matrix: np.ndarray, file: Path) -> np.ndarray:
    """A (sources, neurons) matrix in which each neuron's weights sum to 1."""
    if matrix.dtype.kind not in "iuf" or not np.isfinite(matrix).all():
        raise ConversionError(f"'{file}' holds NaN, infinity or values that are not real numbers")
    if matrix.min() < 0:
        raise ConversionError(
            f"'{file}' holds negative weights, down to {matrix.min():g}; "
            "Spike-by-Spike weights are probabilities"
        )
    weights = matrix.astype(np.float64)
    sums = weights.sum(axis=0)
    if not sums.all():
        raise ConversionError(
            f"in '{file}', all the weights of neuron {sums.argmin()} are 0; they must sum to 1"
        )
    if np.abs(sums - 1).max() <= _TOLERANCE:
        return weights
    warn(
        f"in '{file}', the neurons' weights sum to between {sums.min():.4g} and {sums.max():.4g}; "
        "each neuron's were scaled to sum to 1"
    )
    return weights / sums
