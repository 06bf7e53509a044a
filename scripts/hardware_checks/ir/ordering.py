"""Every two uses of different streams in a process have an order that Vitis must keep.

The emulator shows that the order of the source cannot deadlock. Vitis may swap two uses that
nothing orders, or join them into one state, where each waits for the other.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx

from scripts.hardware_checks.circuit import Circuit
from scripts.hardware_checks.ir.flow import Flow, Loop, deciding_blocks
from scripts.hardware_checks.ir.module import Instruction, Module
from scripts.hardware_checks.syntax import Finding

_VERBS = {"hls_read": "the read of", "hls_write": "the write to"}


@dataclass(frozen=True, eq=False)
class _Step:
    """A use of streams or, with none, a boundary between states."""

    # The calls that it lies in, which Vitis may build as modules that run side by side.
    calls: tuple[str, ...]
    streams: frozenset[tuple[str, int | None]] = frozenset()
    what: str = ""
    where: str = ""

    def shares_stream(self, other: "_Step") -> bool:
        return any(
            a == b and (i == j or None in (i, j)) for a, i in self.streams for b, j in other.streams
        )

    def lies_in(self, other: "_Step") -> bool:
        return self.calls[: len(other.calls)] == other.calls


def check_ordering(module: Module, flow: Flow, circuit: Circuit) -> Iterator[Finding]:
    process = _Process(module, flow, circuit)
    for first, second in process.unordered():
        yield Finding(
            second.where,
            f"in {module.name_of(flow.function)}, nothing orders {first.what} ({first.where}) "
            f"before {second.what}, which can deadlock; put SNN_FENCE() between them",
        )


class _Process:
    def __init__(self, module: Module, flow: Flow, circuit: Circuit) -> None:
        self._module, self._flow = module, flow
        self._inlined = {f.where for f in circuit.functions.values() if f.inlining}
        name = module.name_of(flow.function)
        # The DMA sends its words whatever the kernel does, so no wait for one lasts.
        self._from_dma = {f"%{stream}" for user, stream in circuit.from_dma if user == name}
        # A pipelined loop becomes a module, so all of it is one step.
        self._steps: dict[Instruction, _Step] = {}
        self._pipelines = [loop for loop in flow.loops if loop.pipeline is not None]
        for loop in self._pipelines:
            self._add_pipeline(loop)
        for instruction in flow.instructions():
            if instruction not in self._steps and (step := self._step_of(instruction)):
                self._steps[instruction] = step
        self._blocks = self._without_loops()

    def unordered(self) -> Iterator[tuple[_Step, _Step]]:
        """The pairs with no other use between them."""
        sequence = self._sequence()
        steps = [node for node in nx.topological_sort(sequence) if isinstance(node, _Step)]
        later = {step: nx.descendants(sequence, step) for step in steps}
        uses = [step for step in steps if step.streams]
        needs = self._dependences()
        after: dict[_Step, set[_Step]] = {}
        for first in reversed(uses):
            following = [use for use in uses if use in later[first]]
            after[first] = self._beyond_boundaries(sequence, first, following)
            after[first] |= {u for u in following if first in needs[u] or u.shares_stream(first)}
            after[first] = after[first].union(*(after[use] for use in after[first]))
            loose = [use for use in following if use not in after[first]]
            for second in loose:
                if not any(second in later[between] for between in loose):
                    yield first, second

    def _beyond_boundaries(
        self, sequence: nx.DiGraph, first: _Step, uses: list[_Step]
    ) -> set[_Step]:
        """The uses to which every way from `first` passes a boundary that holds for both."""
        beyond = set()
        for depth in range(len(first.calls) + 1):
            shared = _Step(first.calls[:depth])
            reached: set[object] = set()
            waiting = [first]
            while waiting:
                for node in sequence.succ[waiting.pop()].keys() - reached:
                    reached.add(node)
                    if not (isinstance(node, _Step) and not node.streams and shared.lies_in(node)):
                        waiting.append(node)
            beyond |= {use for use in uses if use.lies_in(shared) and use not in reached}
        return beyond

    def _calls(self, instruction: Instruction) -> tuple[str, ...]:
        frames = self._module.frames(instruction)[1:]
        return tuple(frame.call for frame in frames if frame.declared not in self._inlined)

    def _streams(self, instruction: Instruction) -> frozenset[tuple[str, int | None]]:
        callee = self._module.functions.get(instruction.opcode)
        if instruction.opcode not in _VERBS and not (callee and "@hls_pipeline" in callee.text):
            return frozenset()
        pointers = (operand for operand in instruction.operands if isinstance(operand, str))
        places = [self._module.address(self._flow.function, pointer) for pointer in pointers]
        made = self._flow.function.values
        # A stream is a parameter of the process. A pipelined function may use all of an array.
        return frozenset(
            (place.root, None if callee or place.varying else place.offset)
            for place in places
            if place.root not in made and place.root not in self._from_dma
        )

    def _step_of(self, instruction: Instruction) -> _Step | None:
        if instruction.opcode == "ap_wait":
            return _Step(self._calls(instruction))
        if not (streams := self._streams(instruction)):
            return None
        if callee := self._module.functions.get(instruction.opcode):
            what, where = self._module.name_of(callee), self._module.where(instruction)
            return _Step(self._calls(instruction), streams, f"the call of {what}", where)
        # The innermost frame is the stream's own method.
        what = f"{_VERBS[instruction.opcode]} {min(streams)[0][1:]}"
        return _Step(
            self._calls(instruction)[:-1], streams, what, self._module.where(instruction, 1)
        )

    def _add_pipeline(self, loop: Loop) -> None:
        assert loop.pipeline is not None
        instructions = self._flow.instructions(loop.blocks)
        streams = frozenset().union(*map(self._streams, instructions))
        marker = next(i for i in instructions if i.opcode == "hls_pipeline")
        source = self._module.pipelines[loop.pipeline]
        if streams:
            step = _Step(self._calls(marker), streams, f"the loop {source.label}", source.where)
            self._steps.update(dict.fromkeys(instructions, step))

    def _without_loops(self) -> nx.DiGraph:
        """The blocks, where a backward branch leads through a copy of the header to each exit."""
        flow, graph = self._flow, nx.DiGraph()
        loops = {loop.header: loop for loop in flow.loops}

        def add(source: str, block: str, target: str) -> None:
            if not flow.is_backward(block, target):
                graph.add_edge(source, target)
                return
            again, inside = f"{target} again", loops[target].blocks
            is_new = again not in graph
            graph.add_edge(source, again)
            for last, exit_ in flow.graph.out_edges(inside) if is_new else ():
                if exit_ not in inside:
                    add(again, last, exit_)

        for block, target in flow.graph.edges:
            add(block, block, target)
        return graph

    def _sequence(self) -> nx.DiGraph:
        """The steps, and the blocks' starts and ends, in the order of the source."""
        flow, sequence = self._flow, nx.DiGraph()
        starts: dict[str, list[_Step]] = {}
        for loop in flow.loops:
            last = flow.function.blocks[loop.header][-1]
            if loop.pipeline is None:
                calls = min(map(self._calls, self._branches(loop)), key=len)
                starts[loop.header] = [_Step(calls)]
                starts[f"{loop.header} again"] = [_Step(calls)]
            elif last in self._steps:
                starts[loop.header] = [self._steps[last]]
        pipelined = frozenset().union(*(loop.blocks for loop in self._pipelines))
        for block in self._blocks:
            inside = [] if block in pipelined else flow.function.blocks.get(block, [])
            steps = [self._steps[i] for i in inside if i in self._steps]
            chain = [(block, "start"), *starts.get(block, []), *steps, (block, "end")]
            sequence.add_edges_from(pairwise(chain))
        sequence.add_edges_from(((a, "end"), (b, "start")) for a, b in self._blocks.edges)
        return sequence

    def _branches(self, loop: Loop) -> list[Instruction]:
        branches = [self._flow.function.blocks[block][-1] for block in loop.blocks]
        return [branch for branch in branches if branch.debug] or branches

    def _dependences(self) -> dict[_Step, set[_Step]]:
        """The uses whose words each use needs, as data or to decide whether it happens."""
        flow, function = self._flow, self._flow.function
        deciding = deciding_blocks(self._blocks)
        sources: dict[object, set[_Step]] = {}
        needs: dict[_Step, set[_Step]] = {step: set() for step in self._steps.values()}
        for instruction in flow.instructions():
            operands, step = instruction.operands, self._steps.get(instruction)
            if step:
                tests = (
                    flow.condition(b) for b in deciding[instruction.block] & function.blocks.keys()
                )
                operands = operands + [operand for test in tests for operand in test]
            found = set().union(*(sources.get(operand, ()) for operand in operands))
            if instruction.opcode == "store" and not step:
                entry = function.values.get(self._module.address(function, operands[1]).root)
                step = self._steps.get(entry) if entry else None
            if step:
                needs[step] |= found
            sources[instruction.name] = found | {step} if step else found
        return needs
