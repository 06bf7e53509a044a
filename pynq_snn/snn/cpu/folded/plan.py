"""Describes a program as a `struct snn_folded`, if the folded path can run it."""

import math

import numpy as np

from pynq_snn.common.fields import map_shape
from pynq_snn.network import Graph, Input, MaxPool, Population
from pynq_snn.snn.compiler import Program, Synapses
from pynq_snn.snn.cpu.extension import extension
from pynq_snn.snn.cpu.folded import neurons
from pynq_snn.snn.cpu.folded.frames import BLOCK, CELL_GROUP, RUN, CountLayout, Windows, round_up
from pynq_snn.snn.cpu.folded.links import (
    CACHED_WEIGHTS,
    SLACK,
    LinkBuilder,
    is_depthwise,
    windows_of,
)
from pynq_snn.snn.cpu.memory import Scratch, Struct

# The time-stepped path gains from small counts, and from potentials that stay in registers.
_FEW_STEPS, _MOST_STEPS = 2, 32

_UINT8_MAX, _INT16_MAX = 255, 32767
_LARGEST_BATCH = 32
# A band's sums fill part of the nearest cache, unless more cells must share uncached weights.
_BAND_SUMS = 1 << 11
_CELLS_FOR_UNCACHED_WEIGHTS = 64
# Offsets within a batch have 32 bits, and memory should stay modest.
_MOST_SLOTS = 1 << 26
# Padding, or the zeros between a convolution's groups, may make this many times the work.
_MOST_GROWTH = 64


def most_steps(graph: Graph) -> int:
    counts = (node.max_count for node in graph.populations if isinstance(node, Population))
    return min(max([_FEW_STEPS, *counts]), _MOST_STEPS)


def suits(program: Program, steps: int) -> bool:
    """Whether this path runs the program, given a job with no early exit and no recordings."""
    if program.encoding != "direct" or steps > most_steps(program.graph):
        return False
    graph, frames = program.graph, _frames(program)
    if steps * sum(frame.slots for frame in frames) > _MOST_SLOTS:
        return False
    for position, node in enumerate(graph.nodes):
        if isinstance(node, MaxPool):
            windows = Windows(node.window, frames[graph.position(node.source)], frames[position])
            if not _is_compact(windows) or steps * _largest_count(graph, node.source) > _INT16_MAX:
                return False
        elif isinstance(node, Population) and not (
            neurons.suits(node, steps) and program.incoming(position)
        ):
            return False
    return all(_link_suits(s, frames[s.source], frames[s.target]) for s in program.synapses)


def _link_suits(synapses: Synapses, source: CountLayout, target: CountLayout) -> bool:
    return (
        synapses.tables is None
        and not synapses.max_delay
        and synapses.target_shape == (target.channels, target.height, target.width)
        and (is_depthwise(synapses) or synapses.groups <= _MOST_GROWTH)
        and _is_compact(windows_of(synapses, source, target))
        and int(synapses.fan_out.max()) <= _INT16_MAX
        and int(synapses.fan_out.sum(dtype=np.int64)) < 1 << 32
    )


def _is_compact(windows: Windows) -> bool:
    cells = math.prod(windows.padded_size)
    return cells <= _MOST_GROWTH * windows.source.cells and windows.frame_pitch <= _MOST_SLOTS


def _largest_count(graph: Graph, name: str) -> int:
    origin = graph.origin(name)
    return origin.full_scale if isinstance(origin, Input) else origin.max_count


def _frames(program: Program) -> list[CountLayout]:
    shapes = [map_shape(node.shape) for node in program.graph.nodes]
    frames = [CountLayout(*shape, round_up(shape[0], BLOCK)) for shape in shapes]
    # The input's few channels are padded only for what keeps channels apart.
    source = program.graph.input
    readers = [synapses for synapses in program.synapses if synapses.source == 0]
    pooled = any(isinstance(n, MaxPool) and n.source == source.name for n in program.graph.nodes)
    if not pooled and all(synapses.dense for synapses in readers):
        frames[0] = CountLayout(source.size, 1, 1, round_up(source.size, BLOCK))
    elif not pooled and not any(map(is_depthwise, readers)) and shapes[0][0] < BLOCK:
        frames[0] = CountLayout(*shapes[0], shapes[0][0])
    return frames


class FoldedPlan:
    """A program's constant tables, and the memory that each thread needs, for this many steps."""

    def __init__(self, program: Program, isa: int, steps: int) -> None:
        self._program, self._graph, self._steps = program, program.graph, steps
        self._traits = extension().lib.snn_folded_traits(isa)
        self._frames = frames = _frames(program)
        slots = sum(frame.slots for frame in frames)
        weights = sum(synapses.weights.size for synapses in program.synapses)
        # Samples share each weight that is fetched, but their counts compete for the cache.
        self.batch = max(1, min(_LARGEST_BATCH, weights // slots, _MOST_SLOTS // (steps * slots)))
        # In the units of `WorkerPlan.step_cost`.
        self.step_cost = BLOCK * slots + sum(
            frames[s.target].cells * s.weights.size for s in program.synapses
        )
        buffers = self._count_buffers()
        layers = [self._layer(position, buffer) for position, buffer in enumerate(buffers)]
        band_slots = max(layer["band"] * layer["depth"] for layer in layers[1:])
        folded = {
            "steps": steps,
            "batch": self.batch,
            "input_channels": frames[0].channels,
            "layer_count": len(layers),
            "layers": layers,
            "outputs": self._graph.output_size,
            "output_slots": frames[-1].slot_of,
            "direct_sums": Scratch(4 * band_slots),
            "sums": Scratch(4 * band_slots),
            "potentials": Scratch(4 * max(band_slots, layers[-1]["step_slots"])),
        }
        self.worker: Struct = {
            "isa": isa,
            "projections": len(program.synapses),
            "output_fires": self._graph.output_fires,
            "folded": [folded],
        }

    def _count_buffers(self) -> list[int]:
        """Each node's. A buffer is used again once its counts are read, while it is in cache."""
        graph = self._graph
        reads = [(s.source, s.target) for s in self._program.synapses] + [
            (graph.position(node.source), position)
            for position, node in enumerate(graph.nodes)
            if isinstance(node, MaxPool)
        ]
        last_reader = dict(sorted(reads))
        # The input keeps its own, in which idle slots stay zeros.
        buffers, in_use_until = [0], [len(graph.nodes)]
        for position in range(1, len(graph.nodes)):
            free = (k for k, last in enumerate(in_use_until) if last < position)
            buffers.append(buffer := next(free, len(in_use_until)))
            in_use_until[buffer : buffer + 1] = [last_reader.get(position, position)]
        return buffers

    def _layer(self, position: int, buffer: int) -> Struct:
        node, frame = self._graph.nodes[position], self._frames[position]
        step_slots = round_up(self.batch * frame.slots, RUN)
        size = 2 * (step_slots * (self._steps if position else 1) + SLACK)
        fields = {
            "cells": frame.cells,
            "depth": frame.depth,
            "slots": frame.slots,
            "counts": Scratch(size, shared_as=f"counts {buffer}", zeroed=True),
            "step_slots": step_slots if position else 0,
        }
        if isinstance(node, Input):
            return fields
        if isinstance(node, MaxPool):
            source = self._graph.position(node.source)
            builder = self._builder(source, position, self._steps, 0)
            link = {**builder.max_pool(node.window), "source": source, "steps": self._steps}
            return {**fields, "is_max_pool": True, "band": 0, "links": [link]}
        largest_sum = self._program.largest_sum(position)
        parameters = neurons.parameters(node, frame, largest_sum, self._steps, self.batch)
        return {**fields, **parameters, **self._incoming(position), "band": self._band(position)}

    def _band(self, position: int) -> int:
        frame = self._frames[position]
        cells = _BAND_SUMS // frame.depth
        if any(s.weights.size > CACHED_WEIGHTS for s in self._program.incoming(position)):
            cells = max(cells, _CELLS_FOR_UNCACHED_WEIGHTS)
        return round_up(max(1, min(cells, self.batch * frame.cells)), CELL_GROUP)

    def _builder(self, source: int, target: int, steps: int, place: int) -> LinkBuilder:
        frames, band = self._frames, self._band(target)
        return LinkBuilder(
            self._traits, frames[source], frames[target], steps, self.batch, band, place
        )

    def _incoming(self, position: int) -> Struct:
        incoming = sorted(self._program.incoming(position), key=lambda s: s.source > 0)
        direct = [synapses for synapses in incoming if synapses.source == 0]
        gain = math.gcd(*(int(np.gcd.reduce(s.weights, axis=None)) for s in direct)) or 1
        links = []
        for place, synapses in enumerate(incoming):
            name = self._graph.node_names[synapses.source]
            signed = getattr(self._graph.origin(name), "signed", False)
            steps = self._steps if synapses.source else 1
            link = self._builder(synapses.source, position, steps, place).projection(
                synapses,
                1 if synapses.source else gain,
                byte_counts=not signed and _largest_count(self._graph, name) <= _UINT8_MAX,
            )
            links.append({**link, "source": synapses.source, "steps": steps})
        return {"links": links, "link_count": len(links), "direct_links": len(direct), "gain": gain}
