"""One iteration of a pipelined loop as Vitis schedules it: operators, with no branches.

A branch becomes a choice between values, and a condition on each read, write and register. An
edge with a `distance` leads to a later iteration.
"""

import re
from dataclasses import dataclass, field
from itertools import product

import networkx as nx

from scripts.hardware_checks.circuit import Circuit
from scripts.hardware_checks.ir.flow import END, Flow, Loop, deciding_blocks
from scripts.hardware_checks.ir.module import Address, Instruction, Module, Operand
from scripts.hardware_checks.ir.operators import Operator, choice_among, operators_of
from scripts.hardware_checks.ir.widths import Widths

_ALL = (1 << 64) - 1
_COPIES = ("llvm.memcpy", "llvm.memmove")
_STORES = ("store", "llvm.memset", *_COPIES)
_REGISTER = [Operator("register")]


@dataclass(eq=False)
class Cell:
    """Logic, or with no operators the output of a register."""

    operators: list[Operator]
    source: Instruction
    # The variable that it holds, for messages.
    variable: str = ""
    # The whole cycles that its result takes besides.
    latency: int = 0
    # Its result's bits that are used, though it need not be a value of the IR.
    bits: int = 1


# What each byte of the arrays in registers may hold, at some point of an iteration.
_Contents = dict[tuple[str, int], frozenset[Cell]]


@dataclass
class _Ram:
    reads: list[Cell] = field(default_factory=list)
    writes: list[Cell] = field(default_factory=list)


def variable_name(symbol: str) -> str:
    """Of a local or static variable, without what inlining and mangling add."""
    if symbol.startswith("@_Z"):
        tails = (re.match(r"(\d+)(\w+?)(_\d)?$", symbol[at:]) for at in range(len(symbol), 0, -1))
        return next((t[2] for t in tails if t and int(t[1]) == len(t[2])), symbol)
    return re.sub(r"\d+$", "", symbol[1:].split(".")[0])


class Datapath:
    """Each edge of `graph` has the `bits` that it carries."""

    def __init__(
        self, module: Module, flow: Flow, widths: Widths, loop: Loop, circuit: Circuit
    ) -> None:
        assert loop.pipeline is not None
        self.source = module.pipelines[loop.pipeline]
        self.graph = nx.DiGraph()
        self._module, self._flow, self._widths, self._loop = module, flow, widths, loop
        self._storage = {v.declaration.name: v for v in circuit.variables if v.directives}
        self._distances = circuit.distances.get(self.source.where, {})
        self._iteration = flow.iteration(loop)
        self._deciding = deciding_blocks(self._iteration)
        self._instructions = flow.instructions(loop.blocks)
        self._inside: dict[Operand, Instruction] = {i.name: i for i in self._instructions if i.name}
        self._cells: dict[Instruction, Cell] = {}
        self._rams: dict[str, _Ram] = {}
        self._held: dict[tuple[str, int], Cell] = {}
        self._find_memories()

        header = flow.function.blocks[loop.header]
        self._running = self._cell([], header[-1], "the loop's end")
        contents: dict[str, _Contents] = {}
        for block in (block for block in flow.order if block in loop.blocks):
            contents[block] = self._merged(block, contents)
            for instruction in flow.function.blocks[block]:
                self._add(instruction, contents[block])
        self._close_registers([i for i in header if i.opcode == "phi"], self._merged(END, contents))
        self._close_rams()

    def _cell(self, operators: list[Operator], source: Instruction, variable: str = "") -> Cell:
        cell = Cell(operators, source, variable, bits=self._widths.live(source).bit_count() or 1)
        self.graph.add_node(cell)
        return cell

    def _join(self, source: Cell, target: Cell, bits: int = 1) -> None:
        known = self.graph.get_edge_data(source, target, {"bits": 0})["bits"]
        self.graph.add_edge(source, target, bits=known | bits)

    def _connect(self, operand: Operand, cell: Cell, bits: int = _ALL) -> None:
        """Follow these bits back through wiring."""
        made = self._inside.get(operand)
        if made is None or not (bits := bits & self._widths.live(made)):
            return
        if made in self._cells:
            self._join(self._cells[made], cell, bits)
        else:
            for place, inner in enumerate(made.operands):
                self._connect(inner, cell, self._widths.wanted(made, place, bits))

    def _condition(self, blocks: set[str], cell: Cell) -> None:
        for block in blocks:
            last = self._flow.function.blocks[block][-1]
            if last in self._cells:
                self._join(self._cells[last], cell)
            else:
                for operand in self._flow.condition(block):
                    self._connect(operand, cell)

    def _add(self, instruction: Instruction, contents: _Contents) -> None:
        opcode, widths = instruction.opcode, self._widths
        if opcode == "phi":
            self._add_choice(instruction)
        elif opcode == "load" or opcode in _STORES:
            self._add_access(instruction, contents)
        elif operators := operators_of(instruction, widths):
            cell = self._cells[instruction] = self._cell(operators, instruction)
            used = widths.live(instruction) if instruction.name else _ALL
            for place, operand in enumerate(instruction.operands):
                self._connect(operand, cell, widths.wanted(instruction, place, used))
            if opcode in ("hls_read", "hls_write"):
                cell.variable = self._address(instruction.operands[0]).root[1:]
                self._make_conditional(cell)
            elif opcode == "hls_burst":
                # Vitis gives an m_axi operation a whole cycle.
                cell.variable, cell.latency = "m_axi", 1
                self._make_conditional(cell)

    def _make_conditional(self, cell: Cell) -> None:
        self._condition(self._deciding[cell.source.block], cell)
        self._join(self._running, cell)

    def _add_choice(self, phi: Instruction) -> None:
        if phi.block == self._loop.header:
            self._cells[phi] = self._cell([], phi, variable_name(phi.name))
            return
        # A choice that only one register takes is that register's own multiplexer.
        users = [user for user in self._instructions if phi.name in user.operands]
        ways = 1 if self._only_stored(users) else len(set(phi.operands))
        operators = choice_among(ways, self._widths.live(phi).bit_count())
        cell = self._cells[phi] = self._cell(operators, phi)
        for operand in phi.operands:
            self._connect(operand, cell, self._widths.live(phi))
        deciding = set(phi.blocks).union(*(self._deciding[block] for block in phi.blocks))
        self._condition(deciding - self._deciding[phi.block], cell)

    def _only_stored(self, users: list[Instruction]) -> bool:
        if len(users) != 1 or users[0].opcode != "phi":
            return False
        further = [user for user in self._instructions if users[0].name in user.operands]
        return users[0].block == self._loop.header or self._only_stored(further)

    def _address(self, pointer: Operand) -> Address:
        return self._module.address(self._flow.function, pointer)

    def _find_memories(self) -> None:
        """An array that is indexed at run time is a RAM, unless it is partitioned."""
        for instruction in self._instructions:
            for pointer, writes in _pointers(instruction):
                address = self._address(pointer)
                variable = self._storage.get(variable_name(address.root))
                is_bound = variable and variable.options("BIND_STORAGE") is not None
                is_split = variable and variable.options("ARRAY_PARTITION") is not None
                if is_bound or (address.varying and not is_split):
                    self._rams[address.root] = _Ram()
                elif writes and address.root not in self._inside:
                    for byte in self._bytes(instruction, address):
                        cell = Cell([], instruction, variable_name(address.root), bits=8)
                        self._held.setdefault(byte, cell)

    def _bytes(self, access: Instruction, address: Address) -> list[tuple[str, int]]:
        length = access.operands[2] if "." in access.opcode else (access.bits + 7) // 8
        starts = self._starts(address)
        return [(address.root, start + byte) for start in starts for byte in range(int(length))]

    def _starts(self, address: Address) -> set[int]:
        made = self._flow.function.values.get(address.root)
        size = self._module.size_of(made.detail) if made and made.opcode == "alloca" else 1
        steps = [
            range(0, stride * (count or -(-size // stride)), stride)
            for stride, count in address.varying
        ]
        return {address.offset + sum(parts) for parts in product(*steps)}

    def _add_access(self, access: Instruction, contents: _Contents) -> None:
        read = None
        for pointer, writes in _pointers(access):
            address = self._address(pointer)
            entry = self._inside.get(address.root)
            if entry and writes:
                # This fills the entry that a stream is given.
                cell = self._cells[entry]
            elif address.root in self._rams:
                cell = self._ram_port(access, address.root, writes)
            elif writes:
                cell = self._write_register(access, address, contents)
            else:
                cell = self._read_register(access, address, contents)
            if not (entry and writes):
                self._connect(pointer, cell)
            if not writes:
                read = self._cells[access] = cell
            elif read:
                self._join(read, cell, (1 << read.bits) - 1)
            elif access.opcode == "store":
                self._connect(access.operands[0], cell)

    def _ram_port(self, access: Instruction, root: str, writes: bool) -> Cell:
        variable = self._storage.get(name := variable_name(root))
        options = (variable and variable.options("BIND_STORAGE")) or {}
        kind = "lut_ram" if options.get("impl") == "lutram" else "block_ram"
        cell = self._cell([Operator(kind)], access, name)
        if writes:
            self._make_conditional(cell)
            self._rams[root].writes.append(cell)
        else:
            cell.latency = int(options.get("latency", 1))
            self._rams[root].reads.append(cell)
        return cell

    def _write_register(self, access: Instruction, address: Address, contents: _Contents) -> Cell:
        cell = self._cell([], access)
        self._condition(self._deciding[access.block], cell)
        for byte in self._bytes(access, address):
            contents[byte] = (contents[byte] if address.varying else frozenset()) | {cell}
        return cell

    def _read_register(self, access: Instruction, address: Address, contents: _Contents) -> Cell:
        held = [contents.get(byte, frozenset()) for byte in self._bytes(access, address)]
        ways = max(len(self._starts(address)), *map(len, held))
        cell = self._cell(choice_among(ways, access.bits), access)
        for source in frozenset().union(*held):
            self._join(source, cell, (1 << min(source.bits, cell.bits)) - 1)
        return cell

    def _merged(self, block: str, contents: dict[str, _Contents]) -> _Contents:
        if block == self._loop.header:
            self.graph.add_nodes_from(self._held.values())
            return {byte: frozenset([cell]) for byte, cell in self._held.items()}
        before = [contents[other] for other in self._iteration.predecessors(block)]
        return {byte: frozenset().union(*(c[byte] for c in before)) for byte in self._held}

    def _close_registers(self, phis: list[Instruction], last: _Contents) -> None:
        """A register takes its next value unless the loop ends."""
        inside = self._loop.blocks
        exits = {block for block, to in self._flow.graph.out_edges(inside) if to not in inside}
        exits = exits.union(*(self._deciding[block] for block in exits))

        def register(output: Cell, deciding: set[str]) -> Cell:
            cell = self._cell(_REGISTER, output.source, output.variable)
            self._condition(deciding, cell)
            self.graph.add_edge(cell, output, bits=0, distance=1)
            return cell

        register(self._running, exits)
        for phi in phis:
            back = {b: v for b, v in zip(phi.blocks, phi.operands, strict=True) if b in inside}
            deciding = set(back).union(*(self._deciding[block] for block in back))
            cell = register(self._cells[phi], deciding if len(back) > 1 else exits)
            for value in back.values():
                self._connect(value, cell, self._widths.live(phi))
        for byte, output in self._held.items():
            cell = register(output, exits)
            for source in last[byte] - {output}:
                self._join(source, cell, 0xFF)

    def _close_rams(self) -> None:
        """A read may need the last iteration's write, unless a pragma says otherwise."""
        for root, ram in self._rams.items():
            if distance := self._distances.get(variable_name(root), 1):
                for write, read in product(ram.writes, ram.reads):
                    self.graph.add_edge(write, read, bits=0, distance=distance)


def _pointers(instruction: Instruction) -> list[tuple[Operand, bool]]:
    """Those that it reads through, and then those that it writes through."""
    opcode, operands = instruction.opcode, instruction.operands
    if opcode in _COPIES:
        return [(operands[1], False), (operands[0], True)]
    if opcode in _STORES:
        return [(operands[opcode == "store"], True)]
    return [(operands[0], False)] if opcode == "load" else []
