"""Describes a program as a `struct snn_worker`."""

import math
from dataclasses import replace

import numpy as np

from pynq_snn.common.fields import INT32_MAX, INT32_MIN
from pynq_snn.errors import BackendError
from pynq_snn.network import NO_DECAY, Input, MaxPool, Population
from pynq_snn.network.populations import NEVER
from pynq_snn.snn.compiler import Program, Synapses
from pynq_snn.snn.cpu import forms, wiring
from pynq_snn.snn.cpu.extension import extension
from pynq_snn.snn.cpu.memory import Scratch, Struct, aligned, state
from pynq_snn.snn.cpu.slots import STRIP, TILE_STRIPS, SlotMap

# Longer chunks reuse weights better, and shorter ones keep a node's counts in cache.
_LONGEST_CHUNK = 128
_CACHED_COUNTS = 1 << 20
_SHORTEST_CACHED_CHUNK = 8
# All nodes' counts for one chunk, which bounds a worker's memory.
_MOST_COUNTS = 1 << 24
# Slots and events are numbered in 32 bits.
_MOST_SLOTS = 1 << 29
# Products take steps in blocks of this many.
_STEP_BLOCK = 4
# Rounding can then never make an estimated quotient too large.
_JUST_UNDER_ONE = 1 - 2.0**-20
# What idle slots hold, where 0 would not keep them silent.
_IDLE = {"threshold": INT32_MAX, "floor": INT32_MIN}


class WorkerPlan:
    """A program's constant tables, and the memory that each thread needs to run it."""

    # How many samples run together.
    batch = 1

    def __init__(self, program: Program, isa: int, *, sorted_lists: bool) -> None:
        self._lib = extension().lib
        self._program, self._graph = program, program.graph
        self._sorted_lists = sorted_lists
        self._isa = isa
        nodes = self._graph.nodes
        self._layouts = [SlotMap.of(n.shape, tiled=not isinstance(n, Input)) for n in nodes]
        if sum(layout.slots for layout in self._layouts) > _MOST_SLOTS:
            raise BackendError(
                "this network's maps are too tall and narrow for the C engine; "
                "make their long side the width, or use the reference backend"
            )
        # Roughly what a step costs if every source fires, in synapses of the fastest form.
        self.step_cost = STRIP * sum(layout.slots for layout in self._layouts)
        self._chunk = self._chunk_steps()
        source, slots = self._graph.input, self._layouts[0].slots
        widest = max(layout.slots for layout in self._layouts)
        described = [self._node(position) for position in range(len(nodes))]
        for position in range(1, len(nodes) - 1):
            described[position] |= self._bands(position, described[position + 1])
        self.worker: Struct = {
            "isa": isa,
            "chunk": self._chunk,
            "node_count": len(nodes),
            "projections": len(program.synapses),
            "output_fires": self._graph.output_fires,
            "input": {
                "encoding": getattr(self._lib, f"SNN_{program.encoding.upper()}"),
                "full_scale": source.full_scale,
                "spike_count": source.spike_count,
                "values": Scratch(2 * slots),
                "timing": Scratch(4 * slots),
            },
            "nodes": described,
            "sums": Scratch(4 * (self._chunk + 1) * TILE_STRIPS * STRIP),
            "busy": Scratch(2 * widest),
            "spare": Scratch(2 * widest),
        }

    def _chunk_steps(self) -> int:
        slots = [layout.slots for layout in self._layouts]
        cached = max(
            _CACHED_COUNTS // max(slots) // _STEP_BLOCK * _STEP_BLOCK, _SHORTEST_CACHED_CHUNK
        )
        # A backward event must not arrive within the chunk that sent it.
        loops = [int(s.delays.min()) for s in self._program.synapses if s.target <= s.source]
        # One source's updates in a chunk are counted in 32 bits.
        counted = [0xFFFFFFFF // s.weights[0].size for s in self._program.synapses]
        return min(_LONGEST_CHUNK, cached, max(1, _MOST_COUNTS // sum(slots)), *loops, *counted)

    def _node(self, position: int) -> Struct:
        node, layout = self._graph.nodes[position], self._layouts[position]
        leaving = [s for s in self._program.synapses if s.source == position]
        history = max((synapses.max_delay for synapses in leaving), default=0)
        constant = position == 0 and self._program.encoding == "direct" and not history
        # An odd number of cache lines keeps a tile's rows out of each other's cache sets.
        stride = 0 if constant else layout.slots + STRIP // 2
        size = stride * (history + self._chunk) or layout.slots
        fields = {
            "neurons": layout.neurons,
            "slots": layout.slots,
            "slot_of": None if layout.in_order else layout.slot_of,
            "counts": Scratch(2 * size, kept=2 * stride * history),
            "stride": stride,
            "history": history,
        }
        if isinstance(node, Input):
            return {**fields, "rule": self._lib.SNN_INPUT}
        fields |= {
            "tiles": len(layout.tile_starts) - 1,
            "tile_starts": layout.tile_starts,
            "trace": Scratch(4 * self._chunk * layout.slots),
            "potential": state(4 * layout.slots),
        }
        if isinstance(node, MaxPool):
            return fields | self._max_pool(node, layout)
        return (
            fields
            | _neurons(node, layout, self._chunk * self._program.largest_sum(position))
            | self._incoming(position)
        )

    def _bands(self, position: int, following: Struct) -> Struct:
        """Where a population feeds only the next, which pools rows that do not overlap."""
        graph, links = self._graph, following.get("links", ())
        leaving = [s for s in self._program.synapses if s.source == position]
        max_pooled = {graph.position(n.source) for n in graph.nodes if isinstance(n, MaxPool)}
        if (
            not isinstance(graph.nodes[position], Population)
            or position in max_pooled
            or [synapses.target for synapses in leaving] != [position + 1]
            or [link["form"] for link in links] != [self._lib.SNN_CHANNELS]
            or leaving[0].max_delay
        ):
            return {}
        bands = wiring.bands(leaving[0].window, *self._layouts[position : position + 2])
        return {} if bands is None else {"bands": bands, "band_count": len(bands) - 1}

    def _max_pool(self, pool: MaxPool, layout: SlotMap) -> Struct:
        source = self._graph.position(pool.source)
        self.step_cost += STRIP * layout.slots * math.prod(pool.window.kernel)
        return {
            "rule": self._lib.SNN_MAX_POOL,
            "source": source,
            "wiring": wiring.one_to_one(pool.window, self._layouts[source], layout)._asdict(),
            "totals": state(4 * self._layouts[source].slots),
        }

    def _incoming(self, position: int) -> Struct:
        target = self._layouts[position]
        links: list[Struct] = []
        for synapses in self._program.incoming(position):
            source = self._layouts[synapses.source]
            origin = self._graph.origin(self._graph.node_names[synapses.source])
            signed = isinstance(origin, Input) and origin.signed
            passes = forms.passes(
                synapses,
                source,
                target,
                signed=signed,
                isa=self._isa,
                sorted_lists=self._sorted_lists,
            )
            for number, tables in enumerate(passes):
                link = self._link(synapses, tables, len(links))
                links.append({**link, "counts_events": number == 0})
        constant = any(link["constant_input"] for link in links)
        scatters = any(link["form"] == self._lib.SNN_SORTED for link in links)
        scattered = Scratch(4 * self._chunk * target.slots, shared_as="scattered")
        return {
            "links": links,
            "link_count": len(links),
            "drive": state(4 * target.slots) if constant else None,
            "scattered": scattered if scatters else None,
        }

    def _link(self, synapses: Synapses, tables: Struct, place: int) -> Struct:
        form = tables["form"]
        source, target = self._layouts[synapses.source], self._layouts[synapses.target]
        steps = 1 if synapses.held else self._chunk
        fan_in = synapses.weights.size // synapses.target_shape[0]
        self.step_cost += target.slots * fan_in * (STRIP if form == self._lib.SNN_SORTED else 1)
        shortest = int(synapses.delays.min())
        varied = shortest != synapses.max_delay
        if product := tables.get("product"):
            size = math.ceil(steps / _STEP_BLOCK) * _STEP_BLOCK * product["step_bytes"]
            product["bytes"] = Scratch(size, shared_as=f"bytes {place}")
        return {
            **tables,
            "projection": synapses.index,
            "source": synapses.source,
            "constant_input": synapses.held,
            "delay": shortest,
            "longest_delay": synapses.max_delay,
            "delays": source.spread(synapses.delays, np.uint8) if varied else None,
            "delayed": Scratch(2 * steps * source.slots) if varied else None,
            "events": self._event_lists(tables, steps, source.slots, place),
            "counted_slots": 0xFFFFFFFF // (steps * max(1, int(tables["fan_out"].max()))),
            "drawn_updates": Scratch(8 * steps) if synapses.tables else None,
        }

    def _event_lists(self, tables: Struct, steps: int, slots: int, place: int) -> Struct:
        """Lists last only while their population runs, so all populations share them."""
        form = tables["form"]
        if form == self._lib.SNN_CHANNELS:
            return {}
        events, strips = steps * slots, (steps + 1) * (slots // STRIP + 1)
        sizes = {
            "sources": 4 * (events + self._lib.SNN_LIST_SLACK),
            "amounts": 4 * (events + self._lib.SNN_LIST_SLACK),
            "masks": 8 * strips,
            "ranks": 4 * strips,
            "active": 4 * (slots + self._lib.SNN_LIST_SLACK),
            "by_source": 8 * events,
            "starts": 4 * (slots + 1),
        }
        if tables.get("has_windows"):
            sizes["short_sources"] = 2 * (events + self._lib.SNN_LIST_SLACK)
            sizes["windows"] = 2 * steps * (tables["rows"] + self._lib.SNN_LIST_SLACK)
            sizes["window_lengths"] = 4 * steps
        if form in (self._lib.SNN_COMPARE, self._lib.SNN_WIDE_COMPARE):
            sizes["draws"] = extension().ffi.sizeof("struct snn_draw") * events
        return {name: Scratch(size, shared_as=f"{name} {place}") for name, size in sizes.items()}


def is_plain(p: Population) -> bool:
    """Whether the neurons integrate, fire and subtract their threshold, and do nothing else."""
    return bool(
        (p.reset, p.opens, p.closes) == ("subtract", 0, NEVER)
        and p.ramp is None
        and not (p.current_decay.any() or p.leak.any())
        and (p.potential_decay == NO_DECAY).all()
        and (p.reset_value == p.threshold).all()
        and (p.floor <= 0).all()
    )


def low_inverse(thresholds: np.ndarray) -> np.ndarray:
    """float32 factors that turn a membrane potential into its count, or one less."""
    return (_JUST_UNDER_ONE / thresholds).astype(np.float32)


def _neurons(population: Population, layout: SlotMap, reach: int) -> Struct:
    """`reach` is the most that one chunk can add to a potential, or take from it."""
    p, lib = population, extension().lib
    has_current = bool(p.current_decay.any())
    used = {
        **dict.fromkeys(["threshold", "bias", "floor", "initial_potential"], True),
        "initial_current": has_current,
        "current_decay": has_current and (p.current_decay != NO_DECAY).any(),
        "potential_decay": (p.potential_decay != NO_DECAY).any(),
        "leak": p.leak.any(),
        "reset_value": p.reset != "once",
        "ramp": p.ramp is not None,
    }
    plain = p.fires and is_plain(p)
    rule = {"max_count": p.max_count, "opens": p.opens, "closes": p.closes}
    rule["safe_potential"] = max(0, min(INT32_MAX, -int(p.floor.max())) - reach)
    arrays = _parameters(p, layout, [name for name in used if used[name]])
    if plain and p.max_count > 1:
        arrays["inverse"] = aligned(low_inverse(arrays["threshold"]))
    return {
        "rule": lib.SNN_PLAIN if plain else lib.SNN_GENERAL,
        "parameters": {**rule, **arrays, "subtracts": p.reset == "subtract"},
        "current": state(4 * layout.slots) if has_current else None,
        "spent": state(4 * layout.slots) if p.reset == "once" else None,
    }


def _parameters(population: Population, layout: SlotMap, names: list[str]) -> Struct:
    """Arrays for one row of the map, if that tells all, or else for every slot."""
    shape = (layout.channels, layout.height, layout.width)
    maps = {name: population.per_neuron(name).reshape(shape) for name in names}
    if all((values == values[:, :1]).all() for values in maps.values()):
        layout = replace(layout, height=1)
    arrays = {
        name: aligned(layout.spread(values[:, : layout.height], np.int32, _IDLE.get(name, 0)))
        for name, values in maps.items()
    }
    return {**arrays, "period": layout.slots}
