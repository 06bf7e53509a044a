"""The tables of a `struct snn_layer_link`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pynq_snn.network import Window
from pynq_snn.snn.compiler import Synapses
from pynq_snn.snn.cpu.extension import extension
from pynq_snn.snn.cpu.folded.frames import BLOCK, RUN, CountLayout, Windows, distinct_rows, round_up
from pynq_snn.snn.cpu.memory import Scratch, Struct, aligned

_QUAD = 4
_INT8_MAX = 127
# An entry numbers its row in 16 bits.
_MOST_ROWS = 1 << 16
# A table of up to this many weights stays in cache, so it may be wide and have a second form.
CACHED_WEIGHTS = 1 << 17
# Vectors read and write this many elements past the end of a frame or a list.
SLACK = 2 * BLOCK


def is_depthwise(synapses: Synapses) -> bool:
    one_to_one = synapses.groups == synapses.source_shape[0] == synapses.target_shape[0]
    return one_to_one and synapses.groups > 1


def windows_of(synapses: Synapses, source: CountLayout, target: CountLayout) -> Windows:
    return Windows(synapses.window, source.flattened() if synapses.dense else source, target)


@dataclass(frozen=True)
class LinkBuilder:
    """Builds the link at `place` among a layer's. Layers share the scratch memory of each place."""

    traits: Any
    source: CountLayout
    target: CountLayout
    steps: int
    batch: int
    band: int
    place: int

    def max_pool(self, window: Window) -> Struct:
        windows = Windows(window, self.source, self.target)
        offsets = windows.tap_offsets().reshape(-1)
        # Running totals are made in the padded frames.
        padded = self._padded(windows, as_bytes=False, copies=self.steps > 1)
        return {**padded, "taps": len(offsets), "tap_offsets": offsets}

    def projection(self, synapses: Synapses, gain: int, *, byte_counts: bool) -> Struct:
        """`byte_counts` promises counts from 0 to 255."""
        weights = synapses.weights // np.int16(gain) if gain > 1 else synapses.weights
        windows = windows_of(synapses, self.source, self.target)
        if is_depthwise(synapses):
            fields = self._depthwise(weights, windows)
        else:
            fields = self._across_channels(self._kernel(synapses, weights), windows, byte_counts)
        return {**fields, **self._fan_outs(synapses), "projection": synapses.index}

    def _fan_outs(self, synapses: Synapses) -> Struct:
        by_slot = np.zeros(round_up(self.source.slots, RUN), dtype=np.int16)
        by_slot[self.source.slot_of] = synapses.fan_out
        runs, run_of = distinct_rows(by_slot.reshape(-1, RUN))
        return {"fan_out": aligned(runs), "fan_out_at": run_of * np.uint32(RUN)}

    def _padded(self, windows: Windows, *, as_bytes: bool, copies: bool = False) -> Struct:
        size, source = 1 if as_bytes else 2, windows.source
        fields: Struct = {"origins": windows.origins(self.batch) * np.uint32(size)}
        if not (windows.has_border or as_bytes or copies):
            return fields
        rows = source.height if windows.has_border else 1
        geometry = {
            "as_bytes": as_bytes,
            "rows": rows,
            "row_slots": source.cells * source.depth // rows,
            "corner": windows.corner,
            "row_pitch": windows.row_pitch,
            "frame_pitch": windows.frame_pitch,
        }
        # Nothing writes to the border, so only frames of one geometry can share memory.
        frames = Scratch(
            size * (self.steps * self.batch * windows.frame_pitch + SLACK),
            shared_as=f"padded {self.place} {geometry}",
            zeroed=True,
        )
        return {**fields, "padded": {**geometry, "frames": frames}}

    def _depthwise(self, weights: np.ndarray, windows: Windows) -> Struct:
        offsets = windows.tap_offsets().reshape(-1)
        taps = round_up(len(offsets), self.traits.taps)
        table = np.zeros((taps, self.target.depth), dtype=np.int16)
        table[: len(offsets), : len(weights)] = weights.reshape(len(weights), -1).T
        return {
            **self._padded(windows, as_bytes=False),
            "taps": taps,
            "tap_offsets": np.resize(offsets, taps),
            "tap_weights": aligned(table),
        }

    def _kernel(self, synapses: Synapses, weights: np.ndarray) -> np.ndarray:
        """(kernel rows, kernel columns, source depth, target depth), in bytes if they hold it."""
        is_narrow = max(int(weights.max()), -int(weights.min())) <= _INT8_MAX
        depth = self.source.slots if synapses.dense else self.source.depth
        shape = (*synapses.window.kernel, depth, self.target.depth)
        kernel = np.zeros(shape, dtype=np.int8 if is_narrow else np.int16)
        if synapses.dense:
            kernel[0, 0, self.source.slot_of, : synapses.per_group] = weights[:, 0, 0]
            return kernel
        rows, columns = synapses.rows_per_group, synapses.per_group
        for group, part in enumerate(np.split(weights, synapses.groups)):
            to = kernel[:, :, group * rows :, group * columns :]
            to[:, :, :rows, :columns] = part.transpose(1, 2, 0, 3)
        return kernel

    def _across_channels(self, kernel: np.ndarray, windows: Windows, byte_counts: bool) -> Struct:
        """The tables of either method or both, and what each costs."""
        as_bytes = bool(self.traits.has_bytes and byte_counts and kernel.dtype == np.int8)
        rows = math.prod(kernel.shape[:3])
        gathers = windows.source.depth % BLOCK == 0 and rows <= _MOST_ROWS
        fields = self._gather(kernel, windows, as_bytes) if gathers else {}
        if not gathers or self.target.cells > 1 or kernel.size <= CACHED_WEIGHTS:
            fields |= self._padded(windows, as_bytes=as_bytes)
            fields |= self._product(kernel, windows, as_bytes)
        return fields

    def _product(self, kernel: np.ndarray, windows: Windows, as_bytes: bool) -> Struct:
        unit, size = (_QUAD, 1) if as_bytes else (self.traits.unit, 2)
        kernel_rows, _, depth, targets = kernel.shape
        taps = windows.tap_offsets()
        row_slots = round_up(windows.span(1) * depth, unit)
        by_row = np.zeros((kernel_rows, row_slots, targets), dtype=f"i{size}")
        by_row[:, taps[0, :, None] + np.arange(depth)] = kernel
        units = by_row.reshape(-1, unit, targets // BLOCK, BLOCK)
        offsets = (taps[:, :1] + np.arange(0, row_slots, unit)).reshape(-1) * size
        order = (0, 2, 3, 1) if self.traits.interleaves else (0, 2, 1, 3)
        tiles: list[Struct] = []
        for first in range(0, targets // BLOCK, self.traits.product_blocks):
            tile = units[:, :, first : first + self.traits.product_blocks]
            used = tile.any(axis=(1, 2, 3))
            tiles.append(
                {
                    "first": first,
                    "blocks": tile.shape[2],
                    "units": int(used.sum()),
                    "offsets": offsets[used].astype(np.uint32),
                    "weights": aligned(tile[used].transpose(order)),
                }
            )
        counts = sum(tile["units"] * tile["blocks"] for tile in tiles) * self.traits.unit
        return {
            "tiles": tiles,
            "tile_count": len(tiles),
            "product_cycles": counts * self.traits.product_cycles,
        }

    def _gather(self, kernel: np.ndarray, windows: Windows, as_bytes: bool) -> Struct:
        lib, traits, source = extension().lib, self.traits, windows.source
        rows, targets = kernel.reshape(-1, kernel.shape[3]).shape
        # Widening a byte costs less than fetching a word from memory, but more than from cache.
        as_words = kernel.dtype == np.int16 or (kernel.size <= CACHED_WEIGHTS and not as_bytes)
        blocks = _tile_blocks(targets // BLOCK, _QUAD if as_bytes else 1, traits.gather_blocks)
        width = round_up(targets, blocks * BLOCK)
        table = np.zeros((rows, width), dtype=np.int16 if as_words else np.int8)
        table[:, :targets] = kernel.reshape(rows, targets)
        if as_bytes:
            table = table.view(np.int32).reshape(rows, -1, _QUAD, _QUAD).swapaxes(2, 3)
        tiles = width // (blocks * BLOCK)
        spans, frames = windows.spans(), self.steps * self.batch
        sizes = {
            "entries": frames * source.slots + SLACK,
            "starts": frames * (source.slots // BLOCK + 1),
            "windows": self.band * round_up(rows, _QUAD) + SLACK,
            "window_ends": self.band,
        }
        wide_kind = lib.SNN_WORD_ROWS if as_words else lib.SNN_BYTE_ROWS
        gather = {
            "table": aligned(table.reshape(rows, tiles, -1).swapaxes(0, 1)),
            "kind": lib.SNN_QUAD_ROWS if as_bytes else wide_kind,
            "tiles": tiles,
            "rows": rows,
            "blocks": blocks,
            "prefetches": kernel.size > CACHED_WEIGHTS,
            "span_count": spans.size // 3 // self.target.cells,
            "spans": spans,
            **{k: Scratch(4 * size, shared_as=f"{k} {self.place}") for k, size in sizes.items()},
        }
        visits = int((spans[..., 1] - spans[..., 0]).sum()) * BLOCK / source.slots
        row_cycles = width // BLOCK * traits.gather_cycles / (3 if as_bytes else 1)
        return {
            "gather": gather,
            "frame_cycles": source.slots // BLOCK * traits.list_cycles
            + self.target.cells * tiles * traits.window_cycles,
            "event_cycles": visits * row_cycles,
        }


def _tile_blocks(blocks: int, narrowest: int, most: int) -> int:
    """A power of two. Each tile reads the events again, which costs about as much as one block."""
    choices = [narrowest << k for k in range(most.bit_length())]
    return min(choices, key=lambda n: math.ceil(blocks / n) * (n + narrowest))
