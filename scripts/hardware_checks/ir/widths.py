"""The bits of each value that can be set and that something uses. Synthesis builds no others."""

from functools import reduce
from operator import or_

from scripts.hardware_checks.ir.flow import Flow
from scripts.hardware_checks.ir.module import Instruction, Operand

SHIFTS = ("shl", "lshr", "ashr")
_COPIES = ("phi", "select", "freeze", "trunc", "zext", "or", "xor", "llvm.umin", "llvm.umax")
_ANY = (1 << 64) - 1


def _below(mask: int) -> int:
    """Every bit up to the highest."""
    return (1 << mask.bit_length()) - 1


def data_operands(instruction: Instruction) -> list[Operand]:
    return instruction.operands[1:] if instruction.opcode == "select" else instruction.operands


class Widths:
    def __init__(self, flow: Flow) -> None:
        self._values = flow.function.values
        instructions = flow.instructions()
        self._ones: dict[Operand, int] = {}
        # The second round knows what comes back to the top of each loop.
        for instruction in instructions * 2:
            if instruction.name:
                self._ones[instruction.name] = self._result(instruction) & self._all(instruction)
        self._used: dict[Operand, int] = {}
        waiting = [i for i in instructions if not i.name or i.opcode.startswith("hls_")]
        while waiting:
            user = waiting.pop()
            for place, operand in enumerate(user.operands):
                before = self._used.get(operand, 0)
                used = before | self.wanted(user, place, self._used.get(user.name, _ANY)) & _ANY
                if used != before and operand in self._values:
                    self._used[operand] = used
                    waiting.append(self._values[operand])

    def ones(self, operand: Operand) -> int:
        return operand & _ANY if isinstance(operand, int) else self._ones.get(operand, _ANY)

    def live(self, instruction: Instruction) -> int:
        return self.ones(instruction.name) & self._used.get(instruction.name, 0)

    def significant(self, operand: Operand) -> int:
        """Its bits, without the copies of a sign."""
        made = self._values.get(operand)
        if made and made.opcode == "sext":
            return self.significant(made.operands[0])
        return self.ones(operand) & (self._all(made) if made else _ANY)

    def wanted(self, user: Instruction, place: int, used: int) -> int:
        """The bits of an operand that these bits of the result need."""
        opcode, last = user.opcode, user.operands[-1]
        if opcode in SHIFTS and isinstance(last, int):
            moved = used >> last if opcode == "shl" else used << last
            is_signed = opcode == "ashr" and moved >> user.bits
            return moved | 1 << user.bits - 1 if is_signed else moved
        if opcode == "and":
            return used & self.ones(user.operands[1 - place])
        if opcode in ("add", "sub", "mul") or (opcode, place) == ("shl", 0):
            return _below(used)
        if opcode == "sext":
            return used | (_below(self.ones(last)) + 1) >> 1
        is_copy = opcode in _COPIES and "." not in opcode and (opcode, place) != ("select", 0)
        return used if is_copy else _ANY

    @staticmethod
    def _all(instruction: Instruction) -> int:
        return 1 if instruction.opcode == "icmp" else (1 << instruction.bits) - 1

    def _result(self, instruction: Instruction) -> int:
        opcode, operands = instruction.opcode, data_operands(instruction)
        ones = [self.ones(operand) & self._all(instruction) for operand in operands]
        if opcode in _COPIES:
            mask = reduce(or_, ones)
            return _below(mask) if "." in opcode else mask
        if opcode == "and":
            return ones[0] & ones[1]
        if opcode == "add":
            lowest = (ones[0] | ones[1]) & -(ones[0] | ones[1])
            return _below(ones[0] + ones[1]) & -lowest
        if opcode == "mul":
            return _below(ones[0] * ones[1])
        if opcode == "lshr" or (opcode == "shl" and isinstance(operands[1], int)):
            if not isinstance(operands[1], int):
                return _below(ones[0])
            return ones[0] << operands[1] if opcode == "shl" else ones[0] >> operands[1]
        return _ANY
