"""Chooses the fastest form that can run a projection, and builds its tables."""

import math

import numpy as np

from pynq_snn.engine.isa import ISA
from pynq_snn.snn.compiler import Synapses, Tables
from pynq_snn.snn.cpu import product, wiring
from pynq_snn.snn.cpu.extension import extension
from pynq_snn.snn.cpu.memory import Scratch, Struct, aligned, state
from pynq_snn.snn.cpu.slots import STRIP, SlotMap

_INT8_MAX = 127
_INT16_MAX = 32767
# The rows of a larger dense table are fetched ahead of their use.
_CACHED_TABLE = 1 << 18
# A joined window numbers its rows in 13 bits.
_MOST_JOINED_ROWS = 1 << 13
# Adds 128 to both bytes of a pair.
_BYTE_BIASES = np.uint16(0x8080)
_UNLIMITED_HEADROOM = 0xFFFFFFFF
# 16-bit sums that must be widened more often than this are slower than 32-bit ones.
_LEAST_HEADROOM = 8
# One-to-one links work on this many channels at a time.
_CHANNEL_RUN = 16

# The vector compare knows one cluster for each slot mod 16. More take further passes.
_CLUSTER_LANES = 16
_MOST_PASSES = 12
_MOST_BINS_IN_A_BYTE = 64
_LEAST_COMPARED_HEADROOM = 3
# NEON counts the synapses that it sends in 16 bits.
_MOST_COMPARED_EVENTS = 4096


def passes(
    synapses: Synapses,
    source: SlotMap,
    target: SlotMap,
    *,
    signed: bool,
    isa: int,
    sorted_lists: bool,
) -> list[Struct]:
    """The form and tables of each `struct snn_link` that the projection needs: usually one."""
    single_spikes = synapses.max_count == 1 and not signed
    if synapses.tables is None:
        multiplies = isa in (ISA["avx2"], ISA["avx512"])
        link = _deterministic(synapses, source, target, signed, multiplies)
        fan_out = source.spread(synapses.fan_out, np.uint32)
        return [{**link, "fan_out": fan_out, "single_spikes": single_spikes}]
    tables = synapses.tables
    compared = None if sorted_lists else _compared(synapses, tables, source, target, isa)
    links = compared or [_sorted(synapses, tables, source, target)]
    neurons = np.arange(source.neurons, dtype=np.uint32)
    cells = math.prod(synapses.source_shape[1:])
    draws = {
        "bins": tables.bins,
        "independent": tables.independent,
        "neuron_of": source.spread(neurons, np.uint32),
        "row_of": source.spread(neurons // cells, np.uint32),
        "next_draw": state(4 * source.slots),
    }
    shared = {"fan_out": np.zeros(source.slots, dtype=np.uint32), "single_spikes": single_spikes}
    return [{**link, "psp": {**link["psp"], **draws}, **shared} for link in links]


def _deterministic(
    synapses: Synapses, source: SlotMap, target: SlotMap, signed: bool, multiplies: bool
) -> Struct:
    lib, weights = extension().lib, synapses.weights
    one_to_one = synapses.groups == source.channels == target.channels and not synapses.dense
    if one_to_one and source.cell_slots >= _CHANNEL_RUN:
        table = np.zeros((*synapses.window.kernel, source.cell_slots), dtype=np.int16)
        table[..., : source.channels] = weights[..., 0].transpose(1, 2, 0)
        segments = wiring.one_to_one(synapses.window, source, target)
        return {"form": lib.SNN_CHANNELS, "wiring": segments._asdict(), "table": aligned(table)}
    headroom = _headroom(max(int(weights.max()), -int(weights.min())), synapses.max_count)
    single_spikes = synapses.max_count == 1 and not signed
    if signed or headroom < _LEAST_HEADROOM:
        link = _gathered(lib.SNN_WORDS, synapses, weights, source, target, _UNLIMITED_HEADROOM)
    else:
        link = _gathered(lib.SNN_BYTES, synapses, weights.astype(np.int8), source, target, headroom)
        link["table"] ^= _BYTE_BIASES
        link["has_windows"] = single_spikes and link["rows"] <= _MOST_JOINED_ROWS
    # A dense layer of single spikes, with its baseline, never gains from multiplying.
    if multiplies and headroom and not signed and not (synapses.dense and single_spikes):
        link["product"] = product.tables(synapses, source, target)
    return link


def _headroom(weight: int, count: int) -> int:
    """How many events a 16-bit sum holds, or 0 if bytes cannot hold these magnitudes."""
    return _INT16_MAX // max(1, weight * count) if max(weight, count) <= _INT8_MAX else 0


def _gathered(
    form: int,
    synapses: Synapses,
    elements: np.ndarray,
    source: SlotMap,
    target: SlotMap,
    headroom: int,
) -> Struct:
    segments, table = wiring.gathering(synapses, elements, source, target)
    fields = {"wiring": segments._asdict(), "table": aligned(table), "rows": table.shape[1]}
    lengths = (segments.segments[:, 1] - segments.segments[:, 0]).sum(dtype=np.int64)
    visits = int(lengths) * target.slots / STRIP / (len(segments.first) - 1) / source.slots
    return {
        "form": form,
        "headroom": headroom,
        "visits": visits,
        "prefetches": synapses.dense and table.nbytes > _CACHED_TABLE,
        **fields,
    }


def _compared(
    synapses: Synapses, tables: Tables, source: SlotMap, target: SlotMap, isa: int
) -> list[Struct] | None:
    lib = extension().lib
    headroom = _headroom(int(tables.wmax.max()), synapses.max_count)
    if headroom >= _LEAST_COMPARED_HEADROOM and tables.bins <= _MOST_BINS_IN_A_BYTE:
        form, code_type, headroom = lib.SNN_COMPARE, "i1", min(headroom, _MOST_COMPARED_EVENTS)
    elif isa == ISA["portable"]:
        return None
    else:
        form, code_type, headroom = lib.SNN_WIDE_COMPARE, "i2", _MOST_COMPARED_EVENTS
    negative = synapses.weights < 0
    if tables.psp.clusters == "sign":
        clusters, pass_of = np.repeat([[0], [1]], _CLUSTER_LANES, axis=1), negative
    else:
        clusters, of_channel = _share_lanes(synapses, tables.clusters, target)
        of_group = of_channel.reshape(synapses.groups, 1, 1, -1).astype(np.uint8)
        pass_of = np.repeat(of_group, synapses.rows_per_group, axis=0)
    if len(clusters) > _MOST_PASSES:
        return None
    levels = tables.levels.reshape(negative.shape)
    codes = (levels * np.int16(2) + negative).astype(code_type)
    links = []
    for number, of_lane in enumerate(clusters):
        served = codes * ((pass_of == number) & (levels > 0))
        link = _gathered(form, synapses, served, source, target, headroom)
        psp = {"cluster_of": of_lane.tolist(), "wmax": aligned(tables.wmax[:, of_lane])}
        links.append({**link, "psp": psp})
    return links


def _share_lanes(
    synapses: Synapses, clusters: int, target: SlotMap
) -> tuple[np.ndarray, np.ndarray]:
    """The cluster that each (pass, vector lane) serves, and each target channel's pass."""
    channels = np.arange(synapses.target_shape[0])
    lanes = _CLUSTER_LANES if synapses.dense else min(_CLUSTER_LANES, target.cell_slots)
    lane_of = (target.slot_of.astype(np.intp) if synapses.dense else channels) % lanes
    needed = np.zeros((lanes, clusters), dtype=bool)
    needed[lane_of, channels % clusters] = True
    pass_of = np.cumsum(needed, axis=1) - 1
    served = np.zeros((pass_of.max() + 1, lanes), dtype=np.intp)
    served[pass_of[needed], np.nonzero(needed)[0]] = np.nonzero(needed)[1]
    return np.tile(served, _CLUSTER_LANES // lanes), pass_of[lane_of, channels % clusters]


def _sorted(synapses: Synapses, tables: Tables, source: SlotMap, target: SlotMap) -> Struct:
    order = tables.sorted_indices
    psp: Struct = {
        "clusters": tables.clusters,
        "columns": order.shape[1],
        "lengths": np.ascontiguousarray(tables.lengths),
        "histogram": tables.histogram,
        "applied": np.take_along_axis(tables.applied, order, axis=1),
    }
    if synapses.dense:
        psp["channels"] = target.slot_of[order]
    else:
        taps, channels = np.divmod(order.view(np.uint32), np.uint32(synapses.per_group))
        groups = np.arange(len(order), dtype=np.uint32) // np.uint32(synapses.rows_per_group)
        channels += groups[:, None] * np.uint32(synapses.per_group)
        psp |= {"taps": taps, "channels": channels, **_tap_offsets(synapses, source, target)}
    return {"form": extension().lib.SNN_SORTED, "psp": psp}


def _tap_offsets(synapses: Synapses, source: SlotMap, target: SlotMap) -> Struct:
    rows = synapses.outputs_along(0, np.arange(source.height))
    columns = synapses.outputs_along(1, np.arange(source.width))
    return {
        "height": source.height,
        "width": source.width,
        "kernel_height": rows.shape[1],
        "kernel_width": columns.shape[1],
        "row_offsets": np.maximum(rows * target.row_slots, -1).astype(np.int32),
        "column_offsets": np.maximum(columns * target.cell_slots, -1).astype(np.int32),
        "tap_offsets": Scratch(4 * rows.shape[1] * columns.shape[1]),
    }
