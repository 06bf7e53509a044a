"""Block RAM, UltraRAM, DSP slices and LUTs, counted from a circuit's arrays and operators.

The LUT count is rough. docs/hardware-checks.md gives the rules.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, prod
from typing import NamedTuple

from pynq_snn.fpga.boards import Board
from scripts.hardware_checks.circuit import Circuit, Operation, Path, Variable, array_of
from scripts.hardware_checks.ranges import BITWISE, COMPARISONS, Range
from scripts.hardware_checks.shapes import Array, Shape, Stream, Struct, bits_of, innermost
from scripts.hardware_checks.syntax import Finding

LIMIT = 0.8
# The widths of an 18-kbit block at each depth.
_BLOCK_WIDTHS = {512: 36, 1024: 18, 2048: 9, 4096: 4, 8192: 2, 16384: 1}
_URAM_DEPTH, _URAM_WIDTH = 4096, 72
# A smaller memory goes into LUTs, unless a pragma says otherwise.
_SMALLEST_BLOCK_BITS = 1024
# A DSP48E1 multiplies this many bits, and a sign, on each side.
_WIDE, _NARROW = 24, 17
_WORD = (1 << 64) - 1
_LOOP_LUTS, _FIFO_LUTS = 40, 24
# For stall logic and enables, which have no operator in the source.
_PIPELINE_FACTOR = 1.25


@dataclass(frozen=True)
class Usage:
    # Blocks of 36 kbit.
    brams: float = 0
    dsps: int = 0
    luts: float = 0
    urams: int = 0

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(
            self.brams + other.brams,
            self.dsps + other.dsps,
            self.luts + other.luts,
            self.urams + other.urams,
        )

    def __mul__(self, times: int) -> "Usage":
        return Usage(self.brams * times, self.dsps * times, self.luts * times, self.urams * times)

    def shares(self, board: Board) -> dict[str, float]:
        return {
            "BRAM": self.brams / board.brams,
            "URAM": self.urams / max(board.urams, 1),
            "DSP": self.dsps / board.dsps,
            "LUT": self.luts / board.luts,
        }


# Allowances, not counts: an m_axi adapter with its interconnect, and the DMA, control and resets.
_BUNDLE = Usage(brams=4, luts=2000)
_SHELL = Usage(brams=3, luts=3500)


class _Memory(NamedTuple):
    path: Path
    copies: int
    depth: int
    width: int
    # Of a choice among its copies that is made at run time.
    ways: int = 1


class Cost(NamedTuple):
    # "top" has the streams, and the code around the regions.
    process: str
    where: str
    usage: Usage


def count_resources(circuit: Circuit) -> list[Cost]:
    costs = []
    for (process, operation), times in circuit.operations.items():
        logic = _operator(operation)
        usage = Usage(dsps=logic.dsps, luts=logic.luts * _PIPELINE_FACTOR) * times
        costs.append(Cost(process.name, operation.where, usage))
    for variable in circuit.variables:
        if variable.value is None and not variable.is_port:
            costs.append(Cost(variable.owner.name, variable.declaration.where, _storage(variable)))
    return [*costs, Cost("AXI and DMA", "allowance", _SHELL + _BUNDLE * len(circuit.bundles))]


def check_resources(usage: Usage, board: Board) -> set[Finding]:
    return {
        Finding(board.name, f"{what} use is {share:.0%} of the part; the limit is {LIMIT:.0%}")
        for what, share in usage.shares(board).items()
        if share >= LIMIT
    }


def _operator(operation: Operation) -> Usage:
    symbol, left, right, result, in_fabric, _ = operation
    width = max(left.wires, right.wires)
    fixed = right.constant if right.constant is not None else left.constant
    if symbol == "*":
        return _multiplier(left, right, result.bits, in_fabric)
    if symbol in "/%":
        if right.constant is None:
            return Usage(luts=2 * left.bits * right.bits)
        reciprocal = Range.of_bits(left.bits + 1, signed=False)
        shifts = right.constant.bit_count() == 1
        return Usage() if shifts else _multiplier(left, reciprocal, 2 * left.bits + 1, in_fabric)
    if symbol in "+-":
        # Where only one side varies, the carry chain does most of the work.
        both = (
            min(left.wires, right.wires)
            if symbol == "+" and min(left.low, right.low) >= 0
            else width
        )
        both = both if fixed is None else 0
        return Usage(luts=0 if right.constant == 0 else both + (width - both) / 4)
    if symbol in ("<<", ">>"):
        # A LUT chooses one of four.
        levels = 0 if right.constant is not None else min(right.wires, 6)
        return Usage(luts=result.bits * ceil(levels / 2))
    if symbol in COMPARISONS:
        return Usage(luts=width / (2 if fixed is None else 5))
    if symbol in BITWISE:
        return Usage(
            luts=min(result.wires, (left.ones & right.ones & _WORD).bit_count()) / 3
            if fixed is None
            else 0
        )
    return Usage(luts=_LOOP_LUTS if symbol == "loop" else result.wires / 2)


def _multiplier(left: Range, right: Range, product_bits: int, in_fabric: bool) -> Usage:
    fixed = right.constant if right.constant is not None else left.constant
    # With at most two bits set, a constant is a shift or one addition.
    if fixed is not None and fixed.bit_count() <= 2:
        return Usage(luts=product_bits * (fixed.bit_count() == 2))
    if in_fabric or min(left.bits, right.bits) <= 2:
        return Usage(luts=left.wires * right.wires)
    a, b = left.magnitude_bits, right.magnitude_bits
    slices = min(
        sum(i + j < product_bits for i in range(0, x, _WIDE) for j in range(0, y, _NARROW))
        for x, y in ((a, b), (b, a))
    )
    return Usage(dsps=slices, luts=product_bits * (slices > 1))


def _storage(variable: Variable) -> Usage:
    shape, sizes = variable.declaration.shape, []
    while isinstance(shape, Array):
        sizes.append(shape.size)
        shape = shape.element
    if isinstance(shape, Stream):
        depth = int((variable.options("STREAM") or {}).get("depth", 2))
        fifo = _ram(variable, depth, bits_of(shape.element)) + Usage(luts=_FIFO_LUTS)
        # A free-running pipeline gets a queue of its own at each output.
        buffer = Usage(luts=bits_of(shape.element) + _FIFO_LUTS)
        return fifo * prod(sizes) + buffer * len(variable.buffered)
    total = Usage()
    for memory in _memories(variable, variable.declaration.shape, _Memory((), 1, 1, 0)):
        if any(memory.path[: len(path)] == path for path in variable.addressed):
            choice = Usage(luts=memory.width * (memory.ways - 1) / 3)
            total += _ram(variable, memory.depth, memory.width) * memory.copies + choice
    return total


def _memories(variable: Variable, shape: Shape, outer: _Memory) -> Iterator[_Memory]:
    """Vitis gives each field of a struct a memory of its own, unless the struct is aggregated."""
    path = outer.path
    if isinstance(shape, Array):
        banks = _banks(variable, path, shape.size)
        inner = outer._replace(
            path=(*path, "[]"),
            copies=outer.copies * banks,
            depth=outer.depth * ceil(shape.size / banks),
            ways=outer.ways * (banks if path in variable.addressed else 1),
        )
        yield from _memories(variable, shape.element, inner)
    elif isinstance(shape, Struct) and variable.options("AGGREGATE", array_of(path)) is None:
        for name, _, part in shape.fields:
            yield from _memories(variable, part, outer._replace(path=(*path, name)))
    else:
        yield outer._replace(width=bits_of(shape))


def _banks(variable: Variable, path: Path, size: int) -> int:
    array = array_of(path)
    for name, named, options in variable.directives:
        applies = options.get("dim", 1) in (0, len(path) - len(array) + 1)
        if name == "ARRAY_PARTITION" and named == array and applies:
            return int(options.get("factor", size))
    return 1


def _ram(variable: Variable, depth: int, width: int) -> Usage:
    if depth == 1:
        return Usage()
    chosen = (variable.options("BIND_STORAGE") or {}).get("impl", "auto")
    if chosen == "uram":
        return Usage(urams=ceil(depth / _URAM_DEPTH) * ceil(width / _URAM_WIDTH))
    if chosen == "bram" or (chosen == "auto" and depth * width > _SMALLEST_BLOCK_BITS):
        # Synthesis decodes whole address bits.
        addressed = 1 << (depth - 1).bit_length()
        blocks = min(ceil(addressed / d) * ceil(width / w) for d, w in _BLOCK_WIDTHS.items())
        return Usage(brams=blocks / 2)
    if isinstance(innermost(variable.declaration.shape), Stream):
        return Usage(luts=width * ceil(depth / 32))
    # Four LUTs hold 32 words of 6 bits, or 64 of 3.
    return Usage(luts=width * ceil(depth / 32) * 2 / 3)
