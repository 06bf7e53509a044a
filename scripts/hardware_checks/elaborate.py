"""Builds a kernel's circuit as synthesis would: every call inlined, and marked loops unrolled."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count

from clang.cindex import CursorKind, StorageClass

from scripts.hardware_checks.circuit import (
    SEQUENTIAL,
    Circuit,
    Directive,
    Pipeline,
    Place,
    Process,
    Variable,
)
from scripts.hardware_checks.expressions import Expressions, Value, range_of
from scripts.hardware_checks.ranges import BOOL, Range
from scripts.hardware_checks.shapes import Array, Pointer, Stream, Struct, bits_of, is_burst_port
from scripts.hardware_checks.syntax import Node, Tree

LOOPS = (CursorKind.FOR_STMT, CursorKind.WHILE_STMT, CursorKind.DO_STMT)
_MAX_COPIES = 1024


def elaborate(tree: Tree) -> Circuit:
    """The first walk finds the values that each field and variable holds, for the second."""
    return _Elaborator(_Elaborator({}).run(tree.top).stored).run(tree.top)


@dataclass
class _Frame:
    function: Node
    this: Value = None
    names: dict[int, Value] = field(default_factory=dict)
    results: list[Value] = field(default_factory=list)
    # The keys of the functions that it has called as modules of their own.
    modules: set[int] = field(default_factory=set)


class _Elaborator(Expressions):
    def __init__(self, bounds: dict[int, Range]) -> None:
        super().__init__(bounds)
        self._frames: list[_Frame] = []
        self._statics: dict[int, Place] = {}
        self._numbers = count(1)

    def run(self, top: Node) -> Circuit:
        frame = _Frame(top)
        for parameter in top.arguments:
            place, shape = self._create(parameter), parameter.shape
            if isinstance(shape, Pointer):
                place.variable.is_port = True
                target = shape.target
                place = place._replace(
                    shape=target if isinstance(target, Stream) else Array(target, 0)
                )
            self.note(parameter.key, range_of(shape))
            frame.names[parameter.key] = place
        self._enter(frame)
        return self.circuit

    def named(self, node: Node) -> Value:
        frame, target = self._frames[-1], node.target
        if node.kind != CursorKind.DECL_REF_EXPR or target is None:
            return frame.this
        if target.key in frame.names:
            return frame.names[target.key]
        return self._static(target) if target.kind == CursorKind.VAR_DECL else None

    def call(self, node: Node) -> Value:
        if node.pragma:
            self._direct(node)
            return None
        function, arguments, this = node.target, node.arguments, None
        if function is not None and function.kind == CursorKind.CXX_METHOD:
            callee = node.children[0].bare
            if len(arguments) > len(function.arguments):
                this, arguments = self.evaluate(arguments[0]), arguments[1:]
            elif not function.cursor.is_static_method():
                this = self.evaluate(callee.children[0]) if callee.children else self.named(callee)
        if function is None or function.body is None or function.cursor.is_default_method():
            return self._built_in(node, this, arguments)
        if any(frame.function is function for frame in self._frames):
            self.refuse(node, f"{function.name} calls itself")
            return None

        caller = self._frames[-1].function.body
        is_process = caller is not None and "DATAFLOW" in caller.pragmas
        with self._scope():
            if is_process:
                self.process = Process(next(self._numbers), function.name)
                self.circuit.processes[function.key] = function
            frame = _Frame(function, this)
            for parameter, argument in zip(function.arguments, arguments, strict=True):
                frame.names[parameter.key] = self._bind(parameter, argument, function)
            if function.inlining is False and not (is_process or self.pipeline):
                self._share(frame)
            self._enter(frame)
        return self._result(node, frame.results)

    def _share(self, frame: _Frame) -> None:
        """A module's calls of a function that is not inlined take turns on one instance of it."""
        parent = next(outer for outer in reversed(self._frames) if not outer.function.inlining)
        self.shared |= frame.function.key in parent.modules
        parent.modules.add(frame.function.key)
        for parameter in frame.function.arguments:
            if isinstance(parameter.shape, Range) and isinstance(frame.names[parameter.key], Range):
                frame.names[parameter.key] = parameter.shape

    def _built_in(self, node: Node, this: Value, arguments: list[Node]) -> Value:
        """A use of a stream or of a burst port, a fence, or a copy of a struct."""
        values = arguments or ([] if node.target else node.children)
        if is_burst_port(node.cursor.type):
            return self.evaluate(values[0])
        for argument in values:
            self.number(argument)
        if isinstance(this, Place) and isinstance(this.shape, Stream | Struct):
            if node.name == "read":
                self.use(this, writes=False)
            else:
                self.write(node, this, Range.of_bits(bits_of(this.shape), signed=False))
        elif isinstance(this, Place) and this.variable.is_port:
            self.use(this, writes=False)
        elif node.name == "ap_wait":
            if self.pipeline:
                self.refuse(node, "a fence in a pipeline would break its interval")
        elif node.target and node.target.kind != CursorKind.CONSTRUCTOR:
            self.refuse(node, f"{node.name} is not a function with a body")
        return None

    def _result(self, node: Node, results: list[Value]) -> Value:
        if len(results) == 1:
            return results[0]
        joined = None
        for result in results if isinstance(node.shape, Range) else ():
            value = self.read(result, node.shape)
            if joined is not None:
                self.build(node, "select", joined, value, joined.join(value))
            joined = value.join(joined or value)
        return joined

    @contextmanager
    def _scope(self) -> Iterator[None]:
        saved = self.process, self.pipeline, self.branch, self.shared
        yield
        self.process, self.pipeline, self.branch, self.shared = saved

    def _enter(self, frame: _Frame) -> None:
        function = frame.function
        assert function.body
        self.circuit.functions[function.key] = function
        for parameter in function.arguments:
            given = frame.names[parameter.key]
            if isinstance(given, Place) and given.variable.is_port:
                self.circuit.from_dma.add((function.name, parameter.name))
        self._frames.append(frame)
        self._start_pipeline(function, function.body)
        self._execute(function.body)
        self._frames.pop()

    def _create(self, declaration: Node, owner: Process | None = None) -> Place:
        variable = Variable(declaration, owner or self.process, self.branch, bool(self.pipeline))
        self.circuit.variables.append(variable)
        return Place(variable, declaration.shape, declaration.key)

    def _static(self, declaration: Node, owner: Process = SEQUENTIAL) -> Place:
        if declaration.key not in self._statics:
            self._statics[declaration.key] = self._create(declaration, owner)
            if (first := declaration.initialiser) is not None:
                self.initialise(declaration.key, declaration.shape, first)
        return self._statics[declaration.key]

    def _bind(self, declaration: Node, first: Node | None, function: Node) -> Value:
        """What a parameter or local variable stands for."""
        shape = declaration.shape
        decays = declaration.kind == CursorKind.PARM_DECL and not isinstance(shape, Range | Struct)
        if first and (isinstance(shape, Pointer) or decays):
            return self.evaluate(first)
        if first and isinstance(shape, Range) and declaration.key not in function.changed:
            return self.number(first).cast(shape)
        place = self._create(declaration)
        if first:
            self.initialise(declaration.key, shape, first)
        return place

    def _direct(self, node: Node) -> None:
        assert node.pragma
        options: dict[str, str | int] = {k: v.lower() for k, v in node.pragma.options.items()}
        place = None
        for option, argument in zip(node.pragma.expressions, node.arguments[1:], strict=True):
            if option in ("variable", "port"):
                place = self.evaluate(argument)
            elif argument.constant is None:
                self.refuse(node, f"the pragma's {option} is not a constant")
            else:
                options[option] = argument.constant
        if isinstance(place, Place):
            directive = Directive(node.pragma.name, place.path, options)
            if directive not in place.variable.directives:
                place.variable.directives.append(directive)
            if directive.name == "DEPENDENCE" and options.get("type") != "intra" and self.pipeline:
                distance = 0 if options.get("dependent") == "false" else options.get("distance", 1)
                distances = self.circuit.distances.setdefault(self.pipeline.node.where, {})
                distances[place.variable.declaration.name] = int(distance)

    def _execute(self, node: Node) -> None:
        frame = self._frames[-1]
        if node.kind == CursorKind.VAR_DECL:
            if node.cursor.storage_class == StorageClass.STATIC:
                frame.names[node.key] = self._static(node, self.process)
            else:
                self.in_fabric = node.name in frame.function.in_fabric
                frame.names[node.key] = self._bind(node, node.initialiser, frame.function)
                self.in_fabric = False
        elif node.kind in LOOPS:
            self._loop(node)
        elif node.kind in (CursorKind.IF_STMT, CursorKind.SWITCH_STMT):
            self._branch(node)
        elif node.kind == CursorKind.RETURN_STMT:
            frame.results += map(self.evaluate, node.children)
        elif node.kind.is_expression():
            self.evaluate(node)
        elif node.kind.is_statement():
            with self._scope():
                for child in node.children:
                    self._execute(child)

    def _branch(self, node: Node) -> None:
        condition, *branches = node.children
        test = self.number(condition).constant
        if test is not None and node.kind == CursorKind.IF_STMT:
            branches = branches[:1] if test else branches[1:]
        with self._scope():
            self.branch = node if test is None else self.branch
            for branch in branches:
                self._execute(branch)
        if test is None and node.kind == CursorKind.IF_STMT and node.jumps:
            self.branch = node

    def _start_pipeline(self, node: Node, body: Node) -> None:
        pragma = body.pragmas.get("PIPELINE")
        if pragma and "off" not in pragma.options and not self.pipeline:
            free_running = pragma.options.get("style") == "frp"
            self.pipeline, self.branch = Pipeline(node, next(self._numbers), free_running), None
            self.circuit.pipelines.append(node)

    def _loop(self, node: Node) -> None:
        body = node.block
        if self.pipeline or "UNROLL" in body.pragmas:
            self.circuit.unrolled.add(node)
            if not self._unroll(node):
                self.refuse(node, "a loop that must be unrolled has no constant count")
            return
        with self._scope():
            self._start_pipeline(node, body)
            self.build(node, "loop", BOOL, BOOL, BOOL)
            for child in node.children:
                self._execute(child)

    def _unroll(self, node: Node) -> bool:
        if len(node.children) != 4 or node.children[0].kind != CursorKind.DECL_STMT:
            return False
        start, condition, step, body = node.children
        for declaration in start.children:
            first, counter = declaration.initialiser, self._create(declaration)
            counter.variable.value = self.number(first) if first else range_of(counter.shape)
            self._frames[-1].names[declaration.key] = counter
        for _ in range(_MAX_COPIES):
            test = self.number(condition).constant
            if not test:
                return test is not None
            self._execute(body)
            self.evaluate(step)
        return False
