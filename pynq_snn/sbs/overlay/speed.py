"""The cycles that the Spike-by-Spike kernel takes, which no input changes."""

from typing import Any

import numpy as np

from pynq_snn.engine.job import Job
from pynq_snn.fpga.emulator.kernel import Timing
from pynq_snn.fpga.speed import Activity, speed_facts
from pynq_snn.sbs.compiler import Rule
from pynq_snn.sbs.overlay.buffers import BufferMap
from pynq_snn.sbs.overlay.commands import RATES_PER_WORD
from pynq_snn.sbs.overlay.mapping import Mapping
from pynq_snn.sbs.overlay.tiling import PopulationTile, TiledLayer

# Cycles beyond a word or a row in each: of a burst, of a sweep of the states, and of a pass.
_BURST = Timing.ddr_latency + 7
_SWEEP = 55
_PASS = 4 * _BURST + 150


def modelled_speed(mapping: Mapping, activity: Activity) -> dict[str, Any]:
    steps, exits = activity.steps, activity.exits_from is not None
    job = Job(np.zeros((1, 0), dtype=np.uint8), steps, margin=0 if exits else None)
    buffers, sequential = BufferMap(mapping.layers, job), mapping.program.sequential

    def sample_cycles(layer: TiledLayer) -> float:
        is_judged = layer is mapping.layers[-1]
        total = 0.0
        for first in range(0, 1 if layer.stage.rule is Rule.MEAN else steps, buffers.chunk):
            chunk = min(buffers.chunk, steps - first)
            saves = sequential or first + chunk < steps
            copies = (first > 0) + saves + is_judged * (chunk if exits else 1)
            cycles = sum(_pass_cycles(mapping, layer, t, chunk, copies) for t in layer.tiles)
            total += cycles * (float(activity.live(first)) if is_judged or not sequential else 1)
        return total

    cycles = {layer.stage.name: sample_cycles(layer) for layer in mapping.layers}
    return speed_facts(
        lambda samples, _: {name: samples * each for name, each in cycles.items()},
        buffers.sizes,
        activity,
        mapping.parameters.design.clock_hertz,
    )


def _pass_cycles(
    mapping: Mapping, layer: TiledLayer, tile: PopulationTile, steps: int, copies: int
) -> float:
    """`copies` is how often the tile's states come from DDR or go there."""
    stage, row_words = layer.stage, mapping.parameters.lanes // 8
    rows, words = tile.populations * layer.groups, tile.populations * layer.pairs
    windows = tile.populations * layer.sources
    if stage.rule is Rule.MEAN:
        return _PASS + tile.source_words + windows + words
    start = max(
        layer.stationary * layer.weight_rows * row_words,
        steps / RATES_PER_WORD + words,
        stage.draws_own * (tile.source_words + windows),
    )
    sweep = rows + _SWEEP
    if layer.weight_rows and not layer.stationary:
        sweep = max(sweep, tile.populations * (_BURST + 4) + rows * row_words)
    receiving = layer.receives_spikes * (
        _BURST + tile.source_words + tile.populations * stage.cells
    )
    step = max(stage.spikes_received * sweep, receiving, _BURST + tile.populations)
    return _PASS + start + steps * step + sweep + copies * words
