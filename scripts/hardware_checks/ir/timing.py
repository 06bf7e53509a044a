"""A pipelined loop's worst recurrence, and the delay lines between its stages."""

from collections import Counter, defaultdict
from itertools import repeat
from math import ceil
from typing import NamedTuple

import networkx as nx

from scripts.hardware_checks.delays import Delays
from scripts.hardware_checks.ir.datapath import Cell, Datapath
from scripts.hardware_checks.ir.module import Module

_LUT_INPUTS = 6
# The inputs that each takes of a LUT.
_FITS_A_LUT = {"gate": 2, "select": 3}
# Vitis gives a product the DSP slice's own registers.
_DSP_CYCLES = 2
# Vivado turns a line of this many registers into a LUT, which holds up to 32.
_SHORTEST_SHIFT, _LONGEST_SHIFT = 3, 32
_TOLERANCE = 1e-6


class Timing(NamedTuple):
    label: str
    where: str
    # For each iteration that the worst recurrence spans, in ns.
    recurrence: float
    path: str
    stages: int
    delay_line_luts: int


def time_loop(module: Module, datapath: Datapath, delays: Delays, budget: float) -> Timing:
    graph = datapath.graph
    within = nx.DiGraph((a, b, data) for a, b, data in graph.edges.data() if "distance" not in data)
    within.add_nodes_from(graph)
    costs = _costs(within, delays, budget)
    recurrence, cycle = _worst_cycle(graph, costs)
    stages = _schedule(graph, within, costs, budget)
    return Timing(
        datapath.source.label,
        datapath.source.where,
        recurrence,
        _describe(module, graph, cycle, costs),
        1 + max(stages.values()),
        _delay_line_luts(within, stages),
    )


def _costs(within: nx.DiGraph, delays: Delays, budget: float) -> dict[Cell, float]:
    """Vitis merges a gate or a selection into its only user, as long as they fit one LUT."""
    costs, inputs = {}, {}
    for cell in nx.topological_sort(within):
        costs[cell] = sum(delays.of(*op) for op in cell.operators) + cell.latency * budget
        if len(cell.operators) == 1 and cell.operators[0].kind in _FITS_A_LUT:
            inputs[cell] = min(within.in_degree(cell), _FITS_A_LUT[cell.operators[0].kind])
            for source in within.predecessors(cell):
                is_mergeable = source in inputs and within.out_degree(source) == 1
                if is_mergeable and inputs[cell] + inputs[source] - 1 <= _LUT_INPUTS:
                    inputs[cell] += inputs[source] - 1
                    costs[source] = 0
    return costs


def _distance(graph: nx.DiGraph, cycle: list[Cell]) -> int:
    edges = zip(cycle, cycle[1:] + cycle[:1], strict=True)
    return sum(graph.edges[edge].get("distance", 0) for edge in edges)


def _worst_cycle(graph: nx.DiGraph, costs: dict[Cell, float]) -> tuple[float, list[Cell]]:
    """The most delay for each iteration spanned."""
    worst, cycle = 0.0, []
    for cells in nx.strongly_connected_components(graph):
        edges = [(a, b, n) for a, b, n in graph.edges.data("distance", 0, cells) if b in cells]
        while slower := _cycle_over(edges, costs, worst + _TOLERANCE):
            worst, cycle = sum(costs[cell] for cell in slower) / _distance(graph, slower), slower
    return worst, cycle


def _cycle_over(
    edges: list[tuple[Cell, Cell, int]], costs: dict[Cell, float], period: float
) -> list[Cell]:
    """Bellman-Ford: arrival times grow for ever only round a cycle that misses the period."""
    arrival: dict[Cell, float] = defaultdict(float)
    latest: dict[Cell, Cell] = {}
    for settled in repeat(True):
        for source, target, distance in edges:
            if (time := arrival[source] + costs[target] - distance * period) > arrival[target]:
                arrival[target], latest[target], settled = time, source, False
        if settled:
            break
        if cycle := next(nx.simple_cycles(nx.DiGraph(list(latest.items()))), None):
            return cycle[::-1]
    return []


def _describe(
    module: Module, graph: nx.DiGraph, cycle: list[Cell], costs: dict[Cell, float]
) -> str:
    carried = (i for i, cell in enumerate(cycle) if "distance" in graph.edges[cycle[i - 1], cell])
    start, steps = next(carried, 0), []
    for cell in cycle[start:] + cycle[:start]:
        if costs[cell]:
            kinds = " and ".join(dict.fromkeys(op.kind.replace("_", " ") for op in cell.operators))
            subject = cell.variable or module.where(cell.source)
            steps.append(f"{kinds} ({subject}) {costs[cell]:.2f}")
    spanned = _distance(graph, cycle)
    return ", ".join(steps) + (f", over {spanned} iterations" if spanned > 1 else "")


def _schedule(
    graph: nx.DiGraph, within: nx.DiGraph, costs: dict[Cell, float], budget: float
) -> dict[Cell, int]:
    """The stage in which each result is ready: as early as may be, unless later is cheaper."""
    through_registers = nx.DiGraph(
        (a, b) for a, b, distance in graph.edges.data("distance") if not (distance and b.latency)
    )
    through_registers.add_nodes_from(graph)
    groups = nx.condensation(through_registers)
    ready: dict[Cell, tuple[int, float]] = {}
    movable = []
    for group in nx.topological_sort(groups):
        cells = groups.nodes[group]["members"]
        inputs = (ready[s] for cell in cells for s in within.predecessors(cell) if s not in cells)
        stage, time = max(inputs, default=(0, 0.0))
        if len(cells) > 1:
            # A recurrence has one stage to itself.
            stage += time > 0
            ready.update({cell: (stage, budget if costs[cell] else 0.0) for cell in cells})
            continue
        (cell,) = cells
        cycles = _cycles(cell)
        cost = costs[cell] - cell.latency * budget
        if cycles or time + cost > budget:
            stage, time = stage + cycles + (time + cost > budget), 0.0
        ready[cell] = stage, time + cost
        movable.append(cell)
    stages = {cell: stage for cell, (stage, _) in ready.items()}
    for cell in reversed(movable):
        taken = sum(bits.bit_count() for _, _, bits in within.in_edges(cell, data="bits"))
        if within.out_degree(cell) and taken <= cell.bits:
            needed = min(stages[user] - _cycles(user) - bool(costs[user]) for user in within[cell])
            stages[cell] = max(stages[cell], needed)
    return stages


def _cycles(cell: Cell) -> int:
    return cell.latency + _DSP_CYCLES * sum(op.kind == "multiply" for op in cell.operators)


def _delay_line_luts(within: nx.DiGraph, stages: dict[Cell, int]) -> int:
    """Each bit that waits takes a LUT for each long stretch between its uses."""
    luts = 0
    varying = _varying(within)
    for cell in varying:
        uses: Counter[int] = Counter()
        for _, user, bits in within.out_edges(cell, data="bits"):
            uses[stages[user] - _cycles(user)] |= bits
        last = stages[cell]
        for stage in sorted(uses):
            waiting = 0
            for later, bits in uses.items():
                waiting |= bits if later >= stage else 0
            if stage - last >= _SHORTEST_SHIFT:
                luts += waiting.bit_count() * ceil((stage - last) / _LONGEST_SHIFT)
                last = stage
    return luts


def _varying(within: nx.DiGraph) -> set[Cell]:
    """What is the same in every iteration needs no delay line."""
    varying: set[Cell] = set()
    for cell in nx.topological_sort(within):
        if cell.variable or not varying.isdisjoint(within.predecessors(cell)):
            varying.add(cell)
    return varying
