"""Reads the text of LLVM IR, as far as a kernel in the synthesisable subset needs."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from math import gcd
from pathlib import Path
from typing import NamedTuple

from scripts.hardware_checks.syntax import Node

_NAME = r'(?:"[^"]*"|[-\w.$]+)'
_FUNCTION = re.compile(rf"^define [^@]*@({_NAME})\(([^\n]*)!dbg (!\d+) {{\n(.*?)^}}", re.M | re.S)
_INSTRUCTION = re.compile(rf"\s+(?:(%{_NAME}) = )?(?:tail |musttail )?(\w+) ?(.*?)(, !.*)?$")
_TOKENS = re.compile(r'"[^"]*"|[(\[{<]|[)\]}>]|,')
_FLAGS = re.compile(r"^(?:(?:nuw|nsw|nusw|exact|inbounds|disjoint|nneg|samesign) )*")
_WORDS = {"true": 1, "false": 0, "undef": 0, "poison": 0, "null": 0, "zeroinitializer": 0}
_POINTER_BITS = 32
_LARGEST_ALIGNMENT = 4

# A number, or the name of a value, or a constant address.
Operand = int | str


def split_list(text: str) -> list[str]:
    """At the commas that are in no brackets."""
    parts, start, depth = [], 0, 0
    for token in _TOKENS.finditer(text):
        depth += (token[0] in "([{<") - (token[0] in ")]}>")
        if token[0] == "," and depth == 0:
            parts.append(text[start : token.start()].strip())
            start = token.end()
    return [*parts, text[start:].strip()] if text.strip() else []


def _operand(text: str) -> Operand:
    if "getelementptr" in text:
        return text[text.index("getelementptr") :]
    word = text.rsplit(" ", 1)[-1]
    return int(word) if word.lstrip("-").isdecimal() else _WORDS.get(word, word)


def _bits(text: str) -> int:
    """Of the first type in the text."""
    found = re.search(r"(?:^| )(?:i(\d+)|ptr)\b", text)
    return int(found[1]) if found and found[1] else _POINTER_BITS


@dataclass(eq=False)
class Instruction:
    name: str
    # For a call, the function's name without its mangled types: "hls_read" or "llvm.umin".
    opcode: str
    block: str
    debug: str
    operands: list[Operand] = field(default_factory=list)
    # Of the result, or of what is stored or compared.
    bits: int = 0
    # The type that is allocated or indexed, or a comparison's predicate.
    detail: str = ""
    # Where a branch goes, or where a phi's operands come from.
    blocks: list[str] = field(default_factory=list)

    @staticmethod
    def parse(line: str, block: str) -> "Instruction":
        found = _INSTRUCTION.match(line)
        assert found, line
        name, opcode, rest, attached = found.groups("")
        debug = re.search(r"!dbg (!\d+)", attached)
        parsed = Instruction(name, opcode, block, debug[1] if debug else "")
        parsed._read_operands(_FLAGS.sub("", rest))
        return parsed

    def _read_operands(self, text: str) -> None:
        self.bits = _bits(text)
        parts = [part for part in split_list(text) if not part.startswith("align ")]
        if self.opcode == "call":
            callee = re.search(rf"@({_NAME})\((.*)\)", text)
            assert callee, text
            self.opcode = ".".join(callee[1].split(".")[:2])
            parts = split_list(callee[2])
        elif self.opcode == "phi":
            pairs = [split_list(part[part.index("[ ") + 1 : -1]) for part in parts]
            parts, self.blocks = [value for value, _ in pairs], [block for _, block in pairs]
        elif self.opcode in ("br", "switch"):
            self.blocks = re.findall(rf"label (%{_NAME})", text)
            parts = parts[:1] if len(self.blocks) > 1 else []
        elif self.opcode in ("alloca", "getelementptr", "load"):
            self.detail, *parts = parts
            self.bits = self.bits if self.opcode == "load" else _POINTER_BITS
        elif self.opcode == "icmp":
            self.detail = text.split()[0]
        elif self.opcode == "select":
            self.bits = _bits(parts[1])
        elif " to " in text:
            source, target = text.rsplit(" to ", 1)
            parts, self.bits = [source], _bits(target)
        self.operands = [_operand(part) for part in parts]


@dataclass(eq=False)
class Function:
    symbol: str
    debug: str
    text: str

    @cached_property
    def blocks(self) -> dict[str, list[Instruction]]:
        """The first is the entry."""
        blocks: dict[str, list[Instruction]] = {}
        block = ""
        # The cases of a switch have a line each.
        for line in re.sub(r"\n    |\n  (?=\])", " ", self.text).splitlines():
            if line.startswith(" "):
                blocks[block].append(Instruction.parse(line, block))
            elif line:
                block = "%" + line.split(":")[0]
                blocks[block] = []
        return blocks

    @cached_property
    def values(self) -> dict[Operand, Instruction]:
        return {i.name: i for block in self.blocks.values() for i in block if i.name}


class Address(NamedTuple):
    """Bytes into a variable. Each index that varies has a stride and, if known, a count."""

    root: str
    offset: int = 0
    varying: tuple[tuple[int, int | None], ...] = ()


class Frame(NamedTuple):
    """A call that was inlined, or the function itself."""

    call: str
    function: str
    declared: str


class Module:
    def __init__(self, text: str, pipelines: list[Node]) -> None:
        """The argument of a call of `hls_pipeline` is an index into `pipelines`."""
        self.pipelines = pipelines
        self.functions = {f[1]: Function(f[1], f[3], f[4]) for f in _FUNCTION.finditer(text)}
        self._types = dict(re.findall(rf"^(%{_NAME}) = type (.*)$", text, re.M))
        self._metadata = dict(re.findall(r"^(!\d+) = (.*)$", text, re.M))

    def name_of(self, function: Function) -> str:
        return self._frame("", function.debug).function

    def where(self, instruction: Instruction, skipping: int = 0) -> str:
        """Its file and line, or those of the call so many frames further out."""
        location = instruction.debug
        for _ in range(skipping):
            location = self._field(location, "inlinedAt")
        return self._line(self._field(location, "scope"), location) if location else "?"

    def frames(self, instruction: Instruction) -> list[Frame]:
        """From the outermost in."""
        frames, location = [], instruction.debug
        while location:
            call = self._field(location, "inlinedAt")
            frames.append(self._frame(call, self._field(location, "scope")))
            location = call
        return frames[::-1]

    def address(self, function: Function, pointer: Operand) -> Address:
        made = function.values.get(pointer)
        if str(pointer).startswith("getelementptr"):
            text = str(pointer)
            made = Instruction.parse(f" getelementptr {text[text.index('(') + 1 : -1]}", "")
        if made is None or made.opcode not in ("getelementptr", "bitcast", "phi", "select"):
            return Address(str(pointer))
        if made.opcode in ("phi", "select"):
            root = self._root(function, made)
            return Address(root, 0, ((1, None),))
        root, offset, varying = self.address(function, made.operands[0])
        type_ = f"[0 x {made.detail}]"
        for index in made.operands[1:]:
            type_ = self._types.get(type_, type_)
            if array := re.fullmatch(r"\[(\d+) x (.*)\]", type_):
                type_, stride = array[2], self.size_of(array[2])
                offset += index * stride if isinstance(index, int) else 0
                varying += () if isinstance(index, int) else ((stride, int(array[1]) or None),)
            else:
                offset += self._layout(type_)[0][int(index)]
                type_ = split_list(type_.strip("<>")[1:-1])[int(index)]
        return Address(root, offset, varying)

    def size_of(self, type_: str) -> int:
        return self._layout(type_)[0][-1]

    def _root(self, function: Function, choice: Instruction) -> str:
        """The variable that a pointer which is chosen at run time points into."""
        seen, pointers = set(), [choice.name]
        while pointers:
            made = function.values.get(pointer := pointers.pop())
            if made is None or made.opcode not in ("getelementptr", "phi", "select"):
                return self.address(function, pointer).root
            if made not in seen:
                seen.add(made)
                sources = {"phi": made.operands, "select": made.operands[1:]}
                pointers += map(str, sources.get(made.opcode, made.operands[:1]))
        return choice.name

    def _layout(self, type_: str) -> tuple[list[int], int]:
        """The offset of each field and then the size, and the alignment."""
        type_ = self._types.get(type_, type_)
        if array := re.fullmatch(r"\[(\d+) x (.*)\]", type_):
            offsets, alignment = self._layout(array[2])
            return [int(array[1]) * offsets[-1]], alignment
        if not type_.endswith(("}", ">")):
            size = (_bits(type_) + 7) // 8
            return [size], gcd(size, _LARGEST_ALIGNMENT)
        offsets, end, widest = [], 0, 1
        for member in split_list(type_.strip("<>")[1:-1]):
            inner, alignment = self._layout(member)
            alignment = 1 if type_.startswith("<") else alignment
            offsets.append(end + -end % alignment)
            end, widest = offsets[-1] + inner[-1], max(widest, alignment)
        return [*offsets, end + -end % widest], widest

    def _field(self, node: str, name: str) -> str:
        found = re.search(rf'\b{name}: ("[^"]*"|[^,)]+)', self._metadata.get(node, ""))
        return found[1].strip('"') if found else ""

    def _line(self, scope: str, node: str) -> str:
        file = self._field(self._field(scope, "file"), "filename")
        return f"{Path(file).name}:{self._field(node, 'line')}"

    def _frame(self, call: str, scope: str) -> Frame:
        while "DISubprogram" not in self._metadata[scope]:
            scope = self._field(scope, "scope")
        return Frame(call, self._field(scope, "name").split("<")[0], self._line(scope, scope))
