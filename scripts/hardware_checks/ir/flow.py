"""A function's loops, and which branches decide whether each of its blocks runs."""

from functools import cached_property
from typing import NamedTuple

import networkx as nx

from scripts.hardware_checks.ir.module import Function, Instruction, Operand

END = "end"


class Loop(NamedTuple):
    header: str
    blocks: frozenset[str]
    # Its index in `Module.pipelines`, if it is pipelined.
    pipeline: int | None


class Flow:
    def __init__(self, function: Function) -> None:
        self.function = function
        self.entry = next(iter(function.blocks))
        self.graph = nx.DiGraph()
        for block, instructions in function.blocks.items():
            self.graph.add_edges_from((block, to) for to in instructions[-1].blocks or [END])
        finished = list(nx.dfs_postorder_nodes(self.graph, self.entry))
        self.graph.remove_nodes_from(set(self.graph) - {*finished, END})
        self._rank = {block: rank for rank, block in enumerate(reversed(finished))}
        # Each comes after all that lead to it within one iteration.
        self.order = [block for block in self._rank if block != END]

    def is_backward(self, source: str, target: str) -> bool:
        return self._rank[target] <= self._rank[source]

    def instructions(self, among: frozenset[str] | None = None) -> list[Instruction]:
        blocks = (block for block in self.order if among is None or block in among)
        return [instruction for block in blocks for instruction in self.function.blocks[block]]

    def condition(self, block: str) -> list[Operand]:
        """What the branch at its end tests, if anything."""
        last = self.function.blocks[block][-1]
        return last.operands if last.blocks else []

    @cached_property
    def loops(self) -> list[Loop]:
        loops = []
        for header in self.order:
            found = {b for b in self.graph.predecessors(header) if self.is_backward(b, header)}
            blocks = {header}
            has_latch = bool(found)
            while found := found - blocks:
                blocks |= found
                found = {before for block in found for before in self.graph.predecessors(block)}
            if has_latch:
                loops.append(Loop(header, frozenset(blocks), None))
        for marker in (i for i in self.instructions() if i.opcode == "hls_pipeline"):
            around = [index for index, loop in enumerate(loops) if marker.block in loop.blocks]
            if around:
                loops[around[-1]] = loops[around[-1]]._replace(pipeline=int(marker.operands[0]))
        return loops

    def iteration(self, loop: Loop) -> nx.DiGraph:
        """One way through a loop, whose exits and backward branches all lead to END."""
        graph = nx.DiGraph()
        for block, to in self.graph.out_edges(loop.blocks):
            graph.add_edge(block, to if to in loop.blocks and to != loop.header else END)
        return graph


def deciding_blocks(graph: nx.DiGraph) -> dict[str, set[str]]:
    """For each block of a graph with no loop, those whose branches decide whether it runs."""
    frontiers = nx.dominance_frontiers(graph.reverse(), END)
    deciding: dict[str, set[str]] = {}
    for block in nx.topological_sort(graph):
        nearest = frontiers.get(block, set())
        deciding[block] = nearest.union(*(deciding[other] for other in nearest))
    return deciding
