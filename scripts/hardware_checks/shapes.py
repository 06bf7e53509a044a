"""C++ types, as hardware sees them."""

from dataclasses import dataclass
from typing import NamedTuple

from clang.cindex import Cursor, Type, TypeKind

from scripts.hardware_checks.ranges import Range

_SIGNED = (TypeKind.SCHAR, TypeKind.SHORT, TypeKind.INT, TypeKind.LONGLONG)
_UNSIGNED = (TypeKind.UCHAR, TypeKind.USHORT, TypeKind.UINT, TypeKind.ULONGLONG)


@dataclass(frozen=True)
class Array:
    element: "Shape"
    size: int


class Field(NamedTuple):
    name: str
    # What tells its declaration from all others.
    key: int
    shape: "Shape"


@dataclass(frozen=True)
class Struct:
    fields: tuple[Field, ...]


@dataclass(frozen=True)
class Stream:
    element: "Shape"


@dataclass(frozen=True)
class Pointer:
    """Or a reference."""

    target: "Shape"


@dataclass(frozen=True)
class Other:
    """`void`, a function, or a type that has no place in a kernel."""

    spelling: str
    allowed: bool = False


# An integer's shape is the range of its values.
Shape = Range | Array | Struct | Stream | Pointer | Other


def key_of(declaration: Cursor) -> int:
    """Unlike its name or place, this differs between the instances of a template."""
    return declaration.data[0]


def shape_of(written: Type) -> Shape:
    type_ = written.get_canonical()
    kind = type_.kind
    if kind == TypeKind.BOOL:
        return Range(0, 1)
    if kind in _SIGNED or kind in _UNSIGNED:
        return Range.of_bits(8 * type_.get_size(), signed=kind in _SIGNED)
    if kind == TypeKind.ENUM:
        return shape_of(type_.get_declaration().enum_type)
    if kind == TypeKind.CONSTANTARRAY:
        return Array(shape_of(type_.element_type), type_.element_count)
    if kind in (TypeKind.POINTER, TypeKind.LVALUEREFERENCE, TypeKind.RVALUEREFERENCE):
        target = type_.get_pointee()
        # Following a pointer to a struct could lead back here.
        return Pointer(Struct(()) if _is_struct(target) else shape_of(target))
    if is_burst_port(type_):
        return Pointer(shape_of(type_.get_template_argument_type(0)))
    if _is_struct(type_):
        return Struct(tuple(_field(field) for field in type_.get_fields()))
    if kind == TypeKind.RECORD:
        return Stream(shape_of(type_.get_template_argument_type(0)))
    return Other(type_.spelling, allowed=kind == TypeKind.VOID)


def bits_of(shape: Shape) -> int:
    """When packed into one word."""
    match shape:
        case Range():
            return shape.bits
        case Array(element, size):
            return bits_of(element) * size
        case Struct(fields):
            return sum(bits_of(field.shape) for field in fields)
    return 0


def innermost(shape: Shape) -> Shape:
    """What an array, of any rank, holds."""
    return innermost(shape.element) if isinstance(shape, Array) else shape


def is_burst_port(type_: Type) -> bool:
    return type_.get_canonical().spelling.removeprefix("const ").startswith("hls::burst_maxi<")


def _is_struct(type_: Type) -> bool:
    canonical = type_.get_canonical()
    return canonical.kind == TypeKind.RECORD and not canonical.spelling.startswith("hls::stream<")


def _field(field: Cursor) -> Field:
    shape = shape_of(field.type)
    if field.is_bitfield() and isinstance(shape, Range):
        shape = Range.of_bits(field.get_bitfield_width(), signed=shape.low < 0)
    return Field(field.spelling, key_of(field), shape)
