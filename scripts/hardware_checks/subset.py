"""The kernel stays within what Vitis HLS can synthesise, and builds what the source means."""

from collections import Counter
from collections.abc import Iterator

from clang.cindex import CursorKind, StorageClass

from scripts.hardware_checks.circuit import Circuit, array_of
from scripts.hardware_checks.elaborate import LOOPS
from scripts.hardware_checks.ranges import Range
from scripts.hardware_checks.shapes import Array, Other, Pointer, Shape, Stream, Struct
from scripts.hardware_checks.syntax import Finding, Node

_FORBIDDEN = {
    CursorKind.CXX_NEW_EXPR: "new",
    CursorKind.CXX_DELETE_EXPR: "delete",
    CursorKind.CXX_THROW_EXPR: "throw",
    CursorKind.CXX_TRY_STMT: "try",
    CursorKind.GOTO_STMT: "goto",
    CursorKind.ASM_STMT: "asm",
    CursorKind.LAMBDA_EXPR: "a lambda",
    CursorKind.CXX_FOR_RANGE_STMT: "a range-based for",
    CursorKind.FLOATING_LITERAL: "floating point",
    CursorKind.CXX_REINTERPRET_CAST_EXPR: "reinterpret_cast",
    CursorKind.CXX_CONST_CAST_EXPR: "const_cast",
    CursorKind.CXX_DYNAMIC_CAST_EXPR: "dynamic_cast",
}
_CASTS = (
    CursorKind.CSTYLE_CAST_EXPR,
    CursorKind.CXX_STATIC_CAST_EXPR,
    CursorKind.CXX_FUNCTIONAL_CAST_EXPR,
)


def check_subset(circuit: Circuit) -> set[Finding]:
    findings = {*circuit.obstacles, *_bursts(circuit), *_accidental_rams(circuit)}
    for function in circuit.functions.values():
        findings.update(_unlabelled(function))
        for node in function.walk():
            findings.update(Finding(node.where, problem) for problem in _problems(node))
    return findings


def _problems(node: Node) -> Iterator[str]:
    kind = node.kind
    if kind in _FORBIDDEN:
        yield f"{_FORBIDDEN[kind]} has no place in a kernel"
    elif kind in _CASTS and _casts_pointer(node):
        yield "a pointer is cast"
    elif kind == CursorKind.CXX_METHOD and node.cursor.is_virtual_method():
        yield f"{node.name} is virtual"
    elif kind == CursorKind.CONSTRUCTOR:
        yield f"{node.name} has a constructor, whose logic would not be counted"
    elif kind in (CursorKind.VAR_DECL, CursorKind.PARM_DECL):
        if node.cursor.type.get_canonical().get_declaration().kind == CursorKind.UNION_DECL:
            yield f"{node.name} is a union"
        yield from (f"{node.name} holds {what}" for what in _foreign(node.shape, outermost=True))
    elif kind == CursorKind.MEMBER_REF_EXPR and node.target and _has_default(node.target):
        yield f"{node.name} has a default value, which the count of widths would miss"
    elif kind in LOOPS:
        yield from _loop_problems(node.block)
    elif node.pragma and node.pragma.problem:
        yield node.pragma.problem


def _casts_pointer(cast: Node) -> bool:
    discards = isinstance(cast.shape, Other)
    return not discards and any(isinstance(n.shape, Pointer) for n in (cast, *cast.children))


def _has_default(member: Node) -> bool:
    if member.kind != CursorKind.FIELD_DECL:
        return False
    # Template arguments come before its name. A size or a width comes after, and is a number.
    values = (
        c for c in member.children if c.cursor.location.offset > member.cursor.location.offset
    )
    sized = isinstance(member.shape, Array) or member.cursor.is_bitfield()
    return any(not (sized and isinstance(value.shape, Range)) for value in values)


def _foreign(shape: Shape, *, outermost: bool = False) -> Iterator[str]:
    match shape:
        case Other(spelling, allowed) if not allowed:
            yield f"{spelling}, which is no integer of fixed width"
        case Pointer(target):
            yield from _foreign(target) if outermost else ["a pointer in memory"]
        case Array(element) | Stream(element):
            yield from _foreign(element)
        case Struct(fields):
            for field in fields:
                yield from _foreign(field.shape)


def _loop_problems(body: Node) -> Iterator[str]:
    waives = any(
        child.pragma.name == "DEPENDENCE" and child.pragma.options.get("dependent") == "false"
        for child in body.children
        if child.pragma
    )
    flatten = body.pragmas.get("LOOP_FLATTEN")
    if waives and "PIPELINE" in body.pragmas and not (flatten and "off" in flatten.options):
        yield (
            "a loop that waives a dependence needs LOOP_FLATTEN off, or it may be merged with the "
            "loop around it and never drain"
        )


def _unlabelled(function: Node) -> Iterator[Finding]:
    for parent in function.walk():
        for node in parent.children if parent.kind != CursorKind.LABEL_STMT else ():
            pragma = node.block.pragmas.get("PIPELINE") if node.kind in LOOPS else None
            if pragma and "off" not in pragma.options:
                yield Finding(node.where, "a pipelined loop needs a label, for the build's reports")


def _accidental_rams(circuit: Circuit) -> Iterator[Finding]:
    """An array that is filled in every cycle needs more ports than a RAM has."""
    for variable in circuit.variables:
        local = variable.declaration.cursor.storage_class != StorageClass.STATIC
        for path in variable.addressed if variable.in_pipeline and local else ():
            if variable.options("ARRAY_PARTITION", array_of(path)) is None:
                name = ".".join([variable.declaration.name, *path])
                problem = f"{name} is indexed at run time in a pipeline, and is not partitioned"
                yield Finding(variable.declaration.where, problem)


def _bursts(circuit: Circuit) -> Iterator[Finding]:
    bundles = {port: name for name, ports in circuit.bundles.items() for port in ports}
    uses = [use for use in circuit.port_uses if use.port in bundles]
    for use in uses:
        if use.conditional:
            name = use.port.declaration.name
            yield Finding(
                use.loop.node.where, f"{name} is used conditionally, which prevents a burst"
            )
    counts = Counter((use.loop, bundles[use.port], use.writes) for use in uses)
    for (loop, bundle, writes), times in counts.items():
        if times > 1:
            verb = "written" if writes else "read"
            yield Finding(loop.node.where, f"bundle {bundle} is {verb} {times} times in each cycle")
