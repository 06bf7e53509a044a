"""A kernel's syntax tree as Vitis would see it, with its templates and pragmas in place."""

import ctypes
import json
import re
import subprocess
import tempfile
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

from clang import cindex
from clang.cindex import Cursor, CursorKind

from pynq_snn.fpga.design import Design
from pynq_snn.fpga.emulator.toolchain import find_compiler
from scripts.hardware_checks.pragmas import Pragma
from scripts.hardware_checks.ranges import Range
from scripts.hardware_checks.shapes import Shape, key_of, shape_of

_INCLUDE = Path(__file__).resolve().parent / "include"
_PRAGMA = re.compile(r"^\s*#\s*pragma\s+(.*)$", re.MULTILINE)
# In the order of libclang's CXBinaryOperatorKind and CXUnaryOperatorKind.
_BINARY = (
    "? .* ->* * / % + - << >> <=> < > <= >= == != & ^ | && || = *= /= %= += -= <<= >>= &= ^= |= ,"
)
_UNARY = "? x++ x-- ++ -- & * + - ~ !"
_INTEGER_RESULT = 1
_JUMPS = (CursorKind.BREAK_STMT, CursorKind.CONTINUE_STMT, CursorKind.RETURN_STMT)
# Nodes that pass their operand on as it is.
_TRANSPARENT = (CursorKind.PAREN_EXPR, CursorKind.CONDITIONAL_OPERATOR)


class Finding(NamedTuple):
    where: str
    problem: str

    def __str__(self) -> str:
        return f"{self.where}: {self.problem}"


class UnreadableError(Exception):
    """The kernel does not compile with only <cstdint> and blocking streams."""


@cache
def _library_call(name: str, result: Any, *arguments: Any) -> Any:
    """A function of libclang that its Python binding leaves out."""
    return ctypes.CFUNCTYPE(result, *arguments)((name, cindex.conf.lib))


def _where(location: cindex.SourceLocation) -> str:
    name, line = cindex._CXString(), ctypes.c_uint()
    pointers = [ctypes.c_void_p] * 3
    presumed = _library_call("clang_getPresumedLocation", None, cindex.SourceLocation, *pointers)
    presumed(location, ctypes.byref(name), ctypes.byref(line), None)
    return f"{Path(cindex._CXString.from_result(name)).name}:{line.value}"


class Node:
    """A cursor that remembers what libclang said about it, since asking is slow."""

    def __init__(self, cursor: Cursor, tree: "Tree", label: str = "") -> None:
        self.cursor = cursor
        # Of a loop, or the name of a function.
        self.label = label
        self.kind = cursor.kind
        self._tree = tree

    @cached_property
    def children(self) -> list["Node"]:
        """Without the references to types and namespaces."""
        cursors = (c for c in self.cursor.get_children() if not c.kind.is_reference())
        label = self.name if self.kind == CursorKind.LABEL_STMT else ""
        return [Node(cursor, self._tree, label) for cursor in cursors]

    @cached_property
    def arguments(self) -> list["Node"]:
        """Of a call, or the parameters of a function."""
        return [Node(cursor, self._tree) for cursor in self.cursor.get_arguments()]

    @cached_property
    def name(self) -> str:
        return self.cursor.spelling

    @cached_property
    def where(self) -> str:
        return _where(self.cursor.location)

    @cached_property
    def key(self) -> int:
        return key_of(self.cursor)

    @cached_property
    def shape(self) -> Shape:
        return self._tree.shape(self.cursor.type)

    @cached_property
    def target(self) -> "Node | None":
        """The definition, or else the declaration, of what this names or calls."""
        named = self.cursor.referenced
        return None if named is None else self._tree.declaration(named.get_definition() or named)

    @cached_property
    def body(self) -> "Node | None":
        return next((c for c in self.children if c.kind == CursorKind.COMPOUND_STMT), None)

    @cached_property
    def block(self) -> "Node":
        """The body of a loop or of a function."""
        if self.kind.is_statement():
            return self.children[0 if self.kind == CursorKind.DO_STMT else -1]
        assert self.body
        return self.body

    @cached_property
    def initialiser(self) -> "Node | None":
        """Of a variable. Its children also hold the sizes in its type."""
        first = _library_call("clang_Cursor_getVarDeclInitializer", Cursor, Cursor)(self.cursor)
        if first == cindex.conf.lib.clang_getNullCursor():
            return None
        return Node(Cursor.from_cursor_result(first, None, [self.cursor]), self._tree)

    @cached_property
    def symbol(self) -> str:
        """Of an operator. Increments that follow their operand start with an x."""
        unary = self.kind == CursorKind.UNARY_OPERATOR
        name = f"clang_getCursor{'Unary' if unary else 'Binary'}OperatorKind"
        number = _library_call(name, ctypes.c_int, Cursor)(self.cursor)
        return (_UNARY if unary else _BINARY).split()[number]

    @cached_property
    def constant(self) -> int | None:
        """The value of an integer expression that the compiler can work out."""
        if not self.kind.is_expression() or not isinstance(self.shape, Range):
            return None
        handle = ctypes.c_void_p
        result = _library_call("clang_Cursor_Evaluate", handle, Cursor)(self.cursor)
        if not result:
            return None
        whole = _library_call("clang_EvalResult_getKind", ctypes.c_int, handle)(result)
        value = _library_call("clang_EvalResult_getAsLongLong", ctypes.c_longlong, handle)(result)
        _library_call("clang_EvalResult_dispose", None, handle)(result)
        return Range(value, value).cast(self.shape).low if whole == _INTEGER_RESULT else None

    @cached_property
    def pragma(self) -> Pragma | None:
        if self.kind != CursorKind.CALL_EXPR or self.name != "hls_pragma":
            return None
        return Pragma.parse(json.loads(self.arguments[0].bare.name))

    @cached_property
    def pragmas(self) -> dict[str, Pragma]:
        """Those that stand directly in this block, by name."""
        return {child.pragma.name: child.pragma for child in self.children if child.pragma}

    @cached_property
    def bare(self) -> "Node":
        """Without brackets and implicit conversions."""
        wraps = self.kind in (CursorKind.UNEXPOSED_EXPR, CursorKind.PAREN_EXPR)
        return self.children[0].bare if wraps and len(self.children) == 1 else self

    @cached_property
    def changed(self) -> set[int]:
        """The keys of the variables that this function does more than read."""
        keys = set()

        def visit(node: Node, reading: bool) -> None:
            if node.kind == CursorKind.DECL_REF_EXPR and not reading and node.target:
                keys.add(node.target.key)
            # Taking a value is an implicit conversion.
            converts = node.kind == CursorKind.UNEXPOSED_EXPR
            for child in node.children:
                visit(child, converts or (reading and node.kind in _TRANSPARENT))

        visit(self, reading=False)
        return keys

    @cached_property
    def in_fabric(self) -> set[str]:
        """The variables of this function whose products a pragma keeps out of DSP slices."""
        return {
            options.get("variable", "")
            for options in (node.pragma.options for node in self.walk() if node.pragma)
            if (options.get("op"), options.get("impl")) == ("mul", "fabric")
        }

    @cached_property
    def inlining(self) -> bool | None:
        """Whether this function asks to be inlined, or not to be. None leaves it to the tool."""
        pragma = self.body.pragmas.get("INLINE") if self.body else None
        return None if pragma is None else "off" not in pragma.options

    @cached_property
    def jumps(self) -> bool:
        """Whether this statement may skip those that follow it."""
        return any(node.kind in _JUMPS for node in self.walk())

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in () if self.pragma else self.children:
            yield from child.walk()


class Tree:
    """Raises `UnreadableError` with the compiler's complaints."""

    def __init__(self, design: Design) -> None:
        self.source = _PRAGMA.sub(_as_call, _preprocess(design))
        flags = ["-std=c++14", "-nostdinc", "-target", "x86_64-linux-gnu", "-w"]
        self._unit = cindex.Index.create().parse("top.cpp", flags, [("top.cpp", self.source)])
        errors = [d for d in self._unit.diagnostics if d.severity >= cindex.Diagnostic.Error]
        if errors:
            raise UnreadableError("\n".join(f"{_where(d.location)}: {d.spelling}" for d in errors))
        self._declarations: dict[int, Node] = {}
        self._shapes: dict[int, Shape] = {}
        top = next(c for c in self._unit.cursor.get_children() if c.spelling == design.top)
        self.top = self.declaration(top.get_definition())

    def declaration(self, cursor: Cursor) -> Node:
        return self._declarations.setdefault(key_of(cursor), Node(cursor, self, cursor.spelling))

    def shape(self, type_: cindex.Type) -> Shape:
        if (key := type_.data[0]) not in self._shapes:
            self._shapes[key] = shape_of(type_)
        return self._shapes[key]


def _preprocess(design: Design) -> str:
    with tempfile.TemporaryDirectory() as folder:
        top = design.write_sources(Path(folder))
        includes = [f"-I{path}" for path in (folder, _INCLUDE, *design.include_folders)]
        flags = ["-E", "-std=c++14", "-nostdinc", "-D__SYNTHESIS__"]
        done = subprocess.run(
            [*find_compiler(), *flags, *includes, str(top)], capture_output=True, text=True
        )
    if done.returncode:
        raise UnreadableError(done.stderr.strip())
    return done.stdout


def _as_call(match: re.Match[str]) -> str:
    text = re.sub(r"^HLS\s+", "", match[1], flags=re.IGNORECASE)
    arguments = [json.dumps(text), *Pragma.parse(text).expressions.values()]
    return f"hls_pragma({', '.join(arguments)});"
