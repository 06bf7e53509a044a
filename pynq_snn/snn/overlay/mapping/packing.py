"""The words of tables, neuron parameters and delays."""

from collections.abc import Iterator

import numpy as np

from pynq_snn.common.fields import INT32_MIN
from pynq_snn.fpga.workload import Words
from pynq_snn.snn.overlay.commands import (
    CLUSTER_AT,
    DELAYS_PER_WORD,
    HISTOGRAM_AT,
    NEURON,
    PIXEL_BITS,
    QUOTIENT_BITS,
    RECIPROCAL_BITS,
    SLOT_BITS,
    Form,
    Kind,
)
from pynq_snn.snn.overlay.mapping.geometry import PER_WORD, ceil_div, is_dense_into_map
from pynq_snn.snn.overlay.mapping.stages import IDLE_NEURON
from pynq_snn.snn.overlay.mapping.tiles import Delays, Rows, TileNeurons, WeightTable

# Tables are packed in blocks of about this many synapses, to bound the temporary arrays.
_BLOCK = 1 << 18


def as_words(values: np.ndarray, dtype: type, words: int) -> np.ndarray:
    """Pack the last axis into this many words, the first value lowest, with zeros to fill."""
    packed = np.zeros((*values.shape[:-1], words), dtype=np.uint64)
    packed.view(dtype)[..., : values.shape[-1]] = values
    return packed


def pack_delays(delays: Delays) -> Words:
    values = delays.feed.synapses.delays
    padded = np.pad(values, (0, -len(values) % DELAYS_PER_WORD))
    return as_words(padded[::2] | padded[1::2] << 4, np.uint8, delays.size)


def pack_biases(piece: TileNeurons) -> Words:
    """What follows the pixels of a tile's pass."""
    if not piece.stage.own_biases:
        return np.zeros(0, dtype=np.uint64)
    labels = piece.by_unit(piece.labels)
    biases = np.where(labels < 0, 0, np.reshape(piece.stage.parameters["bias"], -1)[labels])
    return as_words(biases.T, np.int32, piece.plane_words // piece.units).T.reshape(-1)


def pack_pixels(piece: TileNeurons) -> Words:
    rows, columns = piece.pixels
    return np.asarray(rows << PIXEL_BITS | columns, dtype=np.uint64)


def pack_rows(rows: Rows) -> Words:
    piece, stage = rows.piece, rows.piece.stage
    labels = piece.labels if stage.own_rows else piece.labels[:1, :1]
    # An empty slot never fires, and in a read-out it never leads.
    empty = IDLE_NEURON.copy()
    if stage.max_count == 0 and stage.kind != Kind.RELAY:
        empty["initial_potential"] = INT32_MIN
    places = np.unravel_index(np.maximum(labels, 0), stage.shape)
    fields = {"label": np.broadcast_to(piece.member_labels, labels.shape)}
    for axis, name in enumerate(("past_bottom", "past_right")):
        rest = stage.shape[axis + 1] % piece.tiling.block[axis]
        fields[name] = np.broadcast_to(piece.coordinates[axis + 1] >= rest, labels.shape)
    for name, default in IDLE_NEURON.items():
        values = np.broadcast_to(stage.parameters.get(name, default), stage.shape)[places]
        fields[name] = np.where(labels < 0, empty[name], values)
    # A count below 256 leaves this many bits of its potential after the shift.
    shift = np.maximum(np.frexp(fields["threshold"])[1] + 8 - QUOTIENT_BITS, 0).astype(np.int64)
    fields["threshold_shift"] = shift
    fields["threshold_reciprocal"] = (1 << RECIPROCAL_BITS + shift) // fields["threshold"]
    words = NEURON.pack_arrays({name: piece.by_unit(values) for name, values in fields.items()})
    return words.transpose(0, 2, 1).reshape(-1)


def pack_table(table: WeightTable, ddr: Words) -> Words:
    """Return the words that are loaded on chip, and write the others to their place in `ddr`."""
    split, lanes = table.split, table.piece.lanes
    near = np.empty((split.records, 0 if split.staged else split.head, lanes), dtype=np.uint64)
    far = ddr[table.ddr_base :][: table.ddr_words].reshape(split.records, -1)
    first = 0
    for words in _diagonal_records(table) if table.diagonal else _records_in_blocks(table):
        records = slice(first, first := first + len(words))
        heads, tails = words[:, :, : split.head].transpose(0, 2, 1), words[:, :, split.head :]
        if not split.staged:
            near[records] = heads
        parts = [heads, tails] if split.staged else [tails]
        far[records] = np.hstack([part.reshape(len(words), -1) for part in parts])
    return near.reshape(-1)


def _records_in_blocks(table: WeightTable) -> Iterator[np.ndarray]:
    """Each is (records, lanes, words)."""
    columns = _columns(table)
    step = max(1, _BLOCK // columns.size)
    for first in range(0, len(table.channels), step):
        words = _records(table, table.channels[first : first + step], columns)
        yield words.reshape(-1, *words.shape[2:])


def _diagonal_records(table: WeightTable) -> Iterator[np.ndarray]:
    """A record has one word of neighbouring channels, which only the lanes that own them fill."""
    piece, feed, per_word = table.piece, table.feed, PER_WORD[table.feed.form]
    columns, channels = _columns(table), piece.coordinates[0]
    kernels = feed.synapses.weights.reshape(feed.synapses.groups, -1)
    weights = kernels[channels, columns] * (columns >= 0)
    own = _dense_words(feed.form, weights, ceil_div(piece.tiling.slots, per_word))
    firsts = (channels[:, 0] - table.channels.start) // per_word
    for word in range(ceil_div(len(table.channels), per_word)):
        index = word - firsts
        inside = (index >= 0) & (index < own.shape[2])
        yield (own[:, np.arange(piece.lanes), index * inside] * inside)[:, :, None]


def _dense_words(form: Form, weights: np.ndarray, words: int) -> np.ndarray:
    values = -weights if form == Form.MAXIMA else weights
    return as_words(values, np.int16 if form == Form.HALVES else np.int8, words)


def _columns(table: WeightTable) -> np.ndarray:
    """(cells seen, lanes, slots): the synapse's column in its source channel's kernel, or -1."""
    piece, synapses = table.piece, table.feed.synapses
    if is_dense_into_map(piece.stage, table.feed):
        return piece.labels[::-1, ::-1].reshape(-1, *piece.members.shape)
    window = synapses.window
    channel, *within = piece.coordinates
    taps = []
    for axis, field in enumerate(piece.receptive_fields(table.feed)):
        cells, stride = np.arange(field.span)[:, None, None], window.stride[axis]
        wraps_back = cells % field.period < piece.pixels[axis, :, None] * stride
        offsets = cells + wraps_back * field.period - within[axis] * stride
        tap, between = np.divmod(offsets, window.dilation[axis])
        taps.append(np.where((between == 0) & (tap < window.kernel[axis]), tap, -1))
    ky, kx = taps[0][:, None], taps[1]
    columns = (ky * window.kernel[1] + kx) * synapses.per_group + channel % synapses.per_group
    exists = (ky >= 0) & (kx >= 0) & (piece.members >= 0)
    return np.where(exists, columns, -1).reshape(-1, *piece.members.shape)


def _records(table: WeightTable, channels: range, columns: np.ndarray) -> np.ndarray:
    """(channels, cells seen, lanes, words)."""
    feed, split, synapses = table.feed, table.split, table.feed.synapses
    rows = slice(channels.start, channels.stop)
    target_channels = table.piece.coordinates[0]
    exists = columns >= 0
    if synapses.groups > 1:
        groups = np.array(channels)[:, None, None, None] // synapses.rows_per_group
        exists = exists & (groups == target_channels // synapses.per_group)

    def gathered(values: np.ndarray) -> np.ndarray:
        return np.asarray(values[rows].reshape(len(channels), -1)[:, columns] * exists)

    weights, tables = gathered(synapses.weights), synapses.tables
    words = split.head + split.tail - split.histogram
    if tables is None:
        return _dense_words(feed.form, weights, words)

    levels = gathered(tables.levels)
    if feed.sign_cluster is not None:
        levels *= (weights < 0) == feed.sign_cluster
    # A lane's synapses are all of one cluster, which any of them names.
    clusters = np.where(levels > 0, tables.cluster_of[rows][:, columns], 0).max(axis=-1)
    wmax = tables.wmax[np.array(channels)[:, None, None], clusters]
    order = np.argsort(-levels, axis=-1, kind="stable")
    signs = np.take_along_axis(weights, order, axis=-1) < 0
    entries = order.astype(np.uint8) | signs.astype(np.uint8) << SLOT_BITS
    histogram = _histogram(np.take_along_axis(levels, order, axis=-1), tables.bins, split.histogram)
    histogram[..., 0] |= wmax.astype(np.uint64) | clusters.astype(np.uint64) << np.uint64(
        CLUSTER_AT
    )
    return np.concatenate([histogram, as_words(entries, np.uint8, words)], axis=-1)


def _histogram(falling_levels: np.ndarray, bins: int, words: int) -> np.ndarray:
    """The unary code of hls/snn/histogram.h. Entries of level 0 are never sent, and left out."""
    ranks = np.arange(falling_levels.shape[-1], dtype=np.int16)
    places = np.where(falling_levels > 0, HISTOGRAM_AT + bins - falling_levels + ranks, 0)
    bits = np.zeros((*falling_levels.shape[:-1], 64 * words), dtype=bool)
    np.put_along_axis(bits, places.astype(np.intp), True, axis=-1)
    bits[..., 0] = False
    return np.packbits(bits, axis=-1, bitorder="little").view(np.uint64)
