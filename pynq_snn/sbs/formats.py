"""Weight formats. Each is a table of 16-bit levels, and a weight's code is its place in it."""

import numpy as np

from pynq_snn.network.sbs import WeightFormat


def levels(weight_format: WeightFormat, bits: int = 8) -> np.ndarray:
    """The value of each code, rising from 0."""
    if weight_format == "float":
        values = [0, 1, *((2 + mantissa) << shift for shift in range(15) for mantissa in (0, 1))]
    elif weight_format == "log":
        values = [0, *(1 << exponent for exponent in range(1, 16))]
    else:
        values = [code << (16 - bits) for code in range(1 << bits)]
    return np.array(values, dtype=np.uint16)


def relative(matrix: np.ndarray) -> np.ndarray:
    """Each row divided by its largest weight. A row of zeros becomes ones: both are uniform."""
    rows = matrix.astype(np.float64)
    largest = rows.max(axis=1, keepdims=True)
    return np.divide(rows, largest, out=np.ones_like(rows), where=largest > 0)


def encode(matrix: np.ndarray, table: np.ndarray) -> np.ndarray:
    """The nearest codes, with each row's largest weight at the top. Only 0 gets code 0."""
    values = table.astype(np.float64)
    scaled = relative(matrix) * values[-1]
    codes = np.searchsorted((values[:-1] + values[1:]) / 2, scaled, side="right")
    return np.maximum(codes, scaled > 0).astype(np.uint8)
