"""From the frames of one step to a formula that holds for every step."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from pynq_snn.conversion.modules.frames import Frame
from pynq_snn.conversion.nir.circuit import CircuitNode, Floats, Shape


@dataclass(frozen=True, eq=False)
class Formula:
    """A frame without its step. A source's last datum is its delay.

    It has two more kinds, which run over the steps: `filter` (y = decay × y + x) and `peak`.
    """

    kind: str
    shape: Shape
    operands: tuple[Formula, ...]
    data: tuple[Any, ...]
    place: CircuitNode


class Formulas:
    """Equal formulas are one object, so `is` compares two steps, and shared work stays shared."""

    def __init__(self) -> None:
        self._known: dict[tuple[Any, ...], Formula] = {}
        self._by_frame: dict[tuple[Frame, int], Formula] = {}

    def of(self, frame: Frame, step: int) -> Formula:
        """The frame as a layer sees it in this step."""
        key = frame, step if frame.span else 0
        if key not in self._by_frame:
            self._by_frame[key] = self._over_time(frame, step) or self._plain(frame, step)
        return self._by_frame[key]

    def _plain(self, frame: Frame, step: int) -> Formula:
        data = frame.data
        if frame.kind in ("input", "spikes", "membrane"):
            data = (*data, step - frame.span[0] if frame.span else 0)
        inner_step = step - (frame.kind == "late")
        return self._made(frame.kind, frame, [self.of(x, inner_step) for x in frame.operands], data)

    def _over_time(self, frame: Frame, step: int) -> Formula | None:
        """A sum, a leaky sum or a maximum over all steps so far: of a stack, or kept in a loop."""
        if frame.kind not in ("add", "largest") or frame.span != (0, step) or step < 2:
            return None
        is_sum = frame.kind == "add"
        stack = sorted(frame.operands, key=_last_step)
        if list(map(_last_step, stack)) == list(range(step + 1)):
            newest = self.of(stack[-1], step)
            if step > 2 and newest is not self.of(stack[-2], step - 1):
                return None
            decay = np.ones(())
        else:
            terms: dict[Frame, Any] = {}
            if is_sum:
                offset = _expand(frame, np.ones(()), step, terms)
            else:
                terms, offset = dict.fromkeys(stack, np.ones(())), np.zeros(())
            kept = [x for x in terms if x.kind == frame.kind and x.span == (0, step - 1)]
            if len(kept) != 1:
                return None
            decay = terms.pop(kept[0])
            parts = [self._scaled(frame, self.of(x, step), gain, 0) for x, gain in terms.items()]
            total = parts[0] if len(parts) == 1 else self._made("add", frame, parts, ())
            newest = self._scaled(frame, total, 1, offset)
        return self._made("filter" if is_sum else "peak", frame, [newest], (decay,))

    def _scaled(self, frame: Frame, formula: Formula, gain: Any, offset: Any) -> Formula:
        if np.all(gain == 1) and not np.any(offset):
            return formula
        return self._made("scale", frame, [formula], (np.asarray(gain), np.asarray(offset)))

    def _made(self, kind: str, frame: Frame, operands: list[Formula], data: Any) -> Formula:
        data = tuple(x.detach().double().numpy() if torch.is_tensor(x) else x for x in data)
        key = kind, frame.shape, tuple(operands), tuple(map(_fingerprint, data))
        return self._known.setdefault(key, Formula(*key[:3], data, frame.place))


def _last_step(frame: Frame) -> int:
    return frame.span[1] if frame.span else -1


def _expand(frame: Frame, gain: Floats, step: int, terms: dict[Frame, Any]) -> Floats:
    """Write this step's sums and scalings as terms with a gain each, and return their offset."""
    if frame.kind == "scale":
        scale, offset = frame.data
        inner = _expand(frame.operands[0], _product(gain, scale, frame), step, terms)
        return _flat(inner, frame) + _product(gain, offset, frame)
    if frame.kind == "add" and _last_step(frame) == step:
        return sum((_expand(x, gain, step, terms) for x in frame.operands), np.zeros(()))
    terms[frame] = terms.get(frame, 0) + gain
    return np.zeros(())


def _product(gain: Floats, values: Floats, frame: Frame) -> Floats:
    return gain * _flat(values, frame)


def _flat(values: Floats, frame: Frame) -> Floats:
    return spread(values, frame.shape) if values.ndim else values


def spread(values: Floats, shape: Shape) -> Floats:
    """One value for each element, from values that are that already, or that broadcast."""
    return (values if values.size == np.prod(shape) else np.broadcast_to(values, shape)).ravel()


def _fingerprint(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    return value.shape, hashlib.sha1(value.tobytes(), usedforsecurity=False).digest()
