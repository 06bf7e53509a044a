"""The hardware that an instruction becomes."""

from typing import NamedTuple

from scripts.hardware_checks.ir.module import Instruction
from scripts.hardware_checks.ir.widths import SHIFTS, Widths
from scripts.hardware_checks.syntax import UnreadableError

_WIRES = {"trunc", "zext", "sext", "bitcast", "freeze", "extractvalue", "ptrtoint", "alloca", "br"}
_WIRES |= {"unreachable", "hls_pipeline", "llvm.assume", "llvm.bswap", "llvm.bitreverse"}
# The inliner adds these markers.
_WIRES |= {"llvm.lifetime"}
_SIGN_TESTS = (("slt", 0), ("sgt", -1))
_COMPARE_AND_SELECT = ("umin", "umax", "smin", "smax", "abs", "usub", "uadd", "ssub", "sadd")


class Operator(NamedTuple):
    # An entry of `delays.json`.
    kind: str
    width: int = 1


def operators_of(instruction: Instruction, widths: Widths) -> list[Operator]:
    """Those that its result passes through, one after another. Wiring has none."""
    opcode, operands = instruction.opcode, instruction.operands
    live = widths.live(instruction)
    width = live.bit_count()
    fixed = any(isinstance(operand, int) for operand in operands)
    if opcode in _WIRES or opcode.startswith("llvm.experimental"):
        return []
    if opcode in ("hls_read", "hls_write", "hls_burst"):
        return [Operator("stream")]
    if opcode in ("and", "or", "xor"):
        overlap = widths.ones(operands[0]) & widths.ones(operands[1]) & live
        return [Operator("gate")] if overlap and not fixed else []
    if opcode in (*SHIFTS, "llvm.fshl", "llvm.fshr"):
        return [] if isinstance(operands[-1], int) else [Operator("shift", width)]
    if opcode in ("add", "sub"):
        return [Operator("add", width) if width > 1 else Operator("gate")]
    if opcode == "getelementptr":
        # Banks and powers of two make an address by putting indices side by side.
        return []
    if opcode in ("icmp", "switch"):
        varying = [widths.significant(o) for o in operands if not isinstance(o, int)]
        compared = min(max(map(int.bit_count, varying), default=0), instruction.bits)
        is_wire = (fixed and compared <= 1) or (instruction.detail, operands[-1]) in _SIGN_TESTS
        return [] if is_wire else [Operator("compare", compared)]
    if opcode == "select":
        return [Operator("select", width)]
    if opcode == "mul":
        factor = next((o for o in operands if isinstance(o, int)), None)
        return [Operator("add" if factor and factor.bit_count() <= 2 else "multiply", width)]
    if opcode in ("udiv", "sdiv", "urem", "srem"):
        return [Operator("multiply")] * 2 if fixed else [Operator("add", width)] * instruction.bits
    if opcode.removeprefix("llvm.") in _COMPARE_AND_SELECT:
        return [Operator("compare", width), Operator("select", width)]
    if opcode in ("llvm.ctpop", "llvm.ctlz", "llvm.cttz"):
        return [Operator("add", 2 + level) for level in range(instruction.bits.bit_length() - 2)]
    raise UnreadableError(f"the timing check does not know the instruction {opcode}")


def choice_among(ways: int, width: int) -> list[Operator]:
    if ways < 2:
        return []
    return [Operator("select", width) if ways == 2 else Operator("multiplexer", ways)]
