"""Checks that the dataclasses run on their own fields."""

import dataclasses
import math
import numbers
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from pynq_snn.common import limits
from pynq_snn.errors import NetworkError, SnnError

INT32_MIN = -(1 << 31)
INT32_MAX = (1 << 31) - 1

Shape: TypeAlias = tuple[int, ...]
# A number or an array when given; a read-only array once its dataclass is built.
Values: TypeAlias = Any


def map_shape(shape: Shape) -> tuple[int, int, int]:
    """(channels, height, width), where a flat shape has one channel per neuron."""
    channels, height, width = (*shape, 1, 1)[:3]
    return channels, height, width


def fields_in_use(owner: Any) -> list[str]:
    """The names of a dataclass's fields, but for those that have their default."""
    fields = (field for field in dataclasses.fields(owner) if field.init)
    return [field.name for field in fields if not _is_default(getattr(owner, field.name), field)]


def _is_default(value: object, field: dataclasses.Field[Any]) -> bool:
    factory = field.default_factory
    default = field.default if factory is dataclasses.MISSING else factory()
    if isinstance(value, np.ndarray):
        return isinstance(default, numbers.Real) and bool((value == default).all())
    return bool(value == default)


def _is_whole(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


class Fields:
    """Checks the fields of a frozen dataclass, and stores each in its normal form."""

    def __init__(self, owner: object, label: str, error: type[SnnError] = NetworkError) -> None:
        self._owner = owner
        self._label = label
        self._error = error

    def fail(self, problem: str) -> SnnError:
        return self._error(f"{self._label}: {problem}")

    def store(self, field: str, value: object) -> None:
        object.__setattr__(self._owner, field, value)

    def text(self, field: str) -> None:
        value = getattr(self._owner, field)
        if not isinstance(value, str) or not value or not value.isprintable():
            raise self.fail(f"{field} must be non-empty, printable text, not {value!r}")

    def instance(self, field: str, kind: type, *, optional: bool = False) -> None:
        value = getattr(self._owner, field)
        if not isinstance(value, kind) and not (optional and value is None):
            raise self.fail(f"{field} must be a {kind.__name__}, not {value!r}")

    def choice(self, field: str, choices: Sequence[str]) -> None:
        value = getattr(self._owner, field)
        if not isinstance(value, str) or value not in choices:
            raise self.fail(f"{field} must be one of {', '.join(choices)}, not {value!r}")

    def whole(self, field: str, low: int, high: int, *, optional: bool = False) -> None:
        value = getattr(self._owner, field)
        if optional and value is None:
            return
        if not _is_whole(value) or not low <= value <= high:
            raise self.fail(f"{field} must be a whole number from {low} to {high:,}, not {value!r}")
        self.store(field, int(value))

    def real(self, field: str, low: float = -math.inf, *, optional: bool = False) -> None:
        value = getattr(self._owner, field)
        if optional and value is None:
            return
        if isinstance(value, bool):
            # False would pass for 0, and a margin of 0 ends every sample at once.
            off = ", or None" if optional else ""
            raise self.fail(f"{field} must be a number{off}, not {value}")
        if not isinstance(value, numbers.Real) or not low <= float(value) < math.inf:
            bound = f" of at least {low:g}" if low > -math.inf else ""
            raise self.fail(f"{field} must be a finite number{bound}, not {value!r}")
        self.store(field, float(value))

    def wholes(self, field: str, length: int, low: int, high: int) -> None:
        """A tuple of whole numbers, where one number stands for all of them."""
        value = getattr(self._owner, field)
        items = tuple(value) if isinstance(value, tuple | list) else (value,) * length
        if len(items) != length or not all(_is_whole(n) and low <= n <= high for n in items):
            raise self.fail(
                f"{field} must be {length} whole numbers from {low} to {high:,}, not {value!r}"
            )
        self.store(field, tuple(int(n) for n in items))

    def shape(self, field: str = "shape") -> None:
        value = getattr(self._owner, field)
        length = len(value) if isinstance(value, tuple | list) else 1
        if length not in (1, 3):
            raise self.fail(f"{field} must be (size,) or (channels, height, width), not {value!r}")
        self.wholes(field, length, 1, limits.MAX_NEURONS)
        if math.prod(getattr(self._owner, field)) > limits.MAX_NEURONS:
            raise self.fail(f"{field} {value} is over the limit of {limits.MAX_NEURONS:,} neurons")

    def reals(self, field: str, shape: Shape | None = None) -> None:
        self._store_array(field, self._numbers(field), np.float64, shape)

    def integers(
        self, field: str, low: int, high: int, dtype: type, shape: Shape | None = None
    ) -> None:
        """A whole-number array. Given a shape, it must broadcast to it, and stays compact."""
        array = self._numbers(field)
        if array.dtype.kind == "f" and (array != np.rint(array)).any():
            raise self.fail(f"{field} must hold whole numbers; scale and round it first")
        if array.size and not low <= int(array.min()) <= int(array.max()) <= high:
            raise self.fail(
                f"{field} must lie from {low:,} to {high:,}, "
                f"but spans {int(array.min()):,} to {int(array.max()):,}"
            )
        self._store_array(field, array, dtype, shape)

    def _numbers(self, field: str) -> np.ndarray:
        try:
            array = np.asarray(getattr(self._owner, field))
        except ValueError as error:
            raise self.fail(f"{field} is not a regular array ({error})") from error
        if array.dtype.kind not in "biuf":
            raise self.fail(f"{field} must hold numbers, not {array.dtype}")
        if array.dtype.kind == "f" and not np.isfinite(array).all():
            raise self.fail(f"{field} holds NaN or infinity")
        return array

    def _store_array(self, field: str, array: np.ndarray, dtype: type, shape: Shape | None) -> None:
        if shape is not None:
            array = self._aligned(field, array, shape)
        # An array that is frozen already is shared; any other could still change under us.
        frozen = array.flags.owndata and not array.flags.writeable
        if not (frozen and array.dtype == dtype and array.flags.c_contiguous):
            array = np.array(array, dtype=dtype, order="C")
            array.flags.writeable = False
        self.store(field, array)

    def _aligned(self, field: str, array: np.ndarray, shape: Shape) -> np.ndarray:
        if array.size == 1:
            return array.reshape((1,) * len(shape))
        if array.shape == (math.prod(shape),) and array.shape != shape:
            return array.reshape(shape)
        if len(shape) == 3 and array.shape == shape[:1]:
            return array.reshape(-1, 1, 1)
        if array.ndim == len(shape) and all(
            n in (1, m) for n, m in zip(array.shape, shape, strict=True)
        ):
            return array
        raise self.fail(
            f"{field} has shape {array.shape}; give one value, one per channel, or shape {shape}"
        )
