"""The tables of a `struct snn_product`: a direct convolution, for sources that mostly fire."""

import numpy as np

from pynq_snn.snn.compiler import Synapses
from pynq_snn.snn.cpu.memory import Struct, aligned
from pynq_snn.snn.cpu.slots import STRIP, SlotMap

_QUAD = 4
_NARROWEST_PATCH = 16
# Padding, strides or dilation beyond this would make the method mostly multiply zeros.
_MOST_GROWTH = 16


def tables(synapses: Synapses, source: SlotMap, target: SlotMap) -> Struct | None:
    """None if the projection's geometry does not suit the method."""
    weights = synapses.weights.astype(np.int8)
    if synapses.dense:
        return _dense(weights[:, 0, 0], source, target)
    return _convolution(synapses, weights, source, target) if synapses.groups == 1 else None


def _dense(weights: np.ndarray, source: SlotMap, target: SlotMap) -> Struct:
    strips = target.slots // STRIP
    return {
        **_quads(source.matrix_to(target, weights), np.arange(0, source.slots, _QUAD)),
        "step_bytes": source.slots,
        "rows": 1,
        "row_slots": source.slots,
        "origins": np.zeros(strips, dtype=np.uint32),
        "used_slots": np.full(strips, STRIP, dtype=np.uint8),
    }


def _convolution(
    synapses: Synapses, weights: np.ndarray, source: SlotMap, target: SlotMap
) -> Struct | None:
    window, depth = synapses.window, source.cell_slots
    top, left = window.padding[:2]
    spans = [(k - 1) * d + 1 for k, d in zip(window.kernel, window.dilation, strict=True)]
    rows = max(top + source.height, (target.height - 1) * window.stride[0] + spans[0])
    columns = max(left + source.width, (target.row_cells - 1) * window.stride[1] + spans[1])
    if rows * columns > _MOST_GROWTH * max(STRIP, source.height * source.width):
        return None
    row_bytes = columns * depth + _QUAD

    cells = max(1, _NARROWEST_PATCH // target.cell_slots)
    seen = (cells - 1) * window.stride[1] + spans[1]
    seen += -seen % max(1, _QUAD // depth)
    patch = np.zeros((window.kernel[0], seen, depth, cells, target.cell_slots), dtype=np.int8)
    for cell in range(cells):
        taps = patch[:, cell * window.stride[1] :: window.dilation[1]][:, : window.kernel[1]]
        taps[:, :, : source.channels, cell, : target.channels] = weights.transpose(1, 2, 0, 3)
    kernel_rows = np.arange(window.kernel[0])[:, None] * window.dilation[0] * row_bytes
    offsets = kernel_rows + np.arange(0, seen * depth, _QUAD)

    y, slot = np.divmod(np.arange(0, target.slots, STRIP), target.row_slots)
    x = slot // target.cell_slots
    origins = y * window.stride[0] * row_bytes + x * window.stride[1] * depth
    return {
        **_quads(patch.reshape(-1, cells * target.cell_slots), offsets.reshape(-1)),
        # An odd number of cache lines keeps a block's steps out of each other's cache sets.
        "step_bytes": (rows * row_bytes // STRIP + 1 | 1) * STRIP,
        "corner": top * row_bytes + left * depth,
        "row_bytes": row_bytes,
        "rows": source.height,
        "row_slots": source.width * depth,
        "source_row_slots": source.row_slots,
        "patch_bytes": cells * window.stride[1] * depth,
        "origins": origins.astype(np.uint32),
        "used_slots": np.minimum((target.width - x) * target.cell_slots, STRIP).astype(np.uint8),
    }


def _quads(matrix: np.ndarray, offsets: np.ndarray) -> Struct:
    """From weights of shape (window slots, patch slots). Quads of zeros are left out."""
    width = min(STRIP, matrix.shape[1])
    quads = matrix.reshape(len(offsets), _QUAD, -1, width)
    used = quads.any(axis=(1, 2, 3))
    return {
        "width": width,
        "quads": int(used.sum()),
        "blocks": quads.shape[2],
        "offsets": offsets[used].astype(np.uint32),
        "weights": aligned(quads[used].transpose(2, 0, 3, 1)),
    }
