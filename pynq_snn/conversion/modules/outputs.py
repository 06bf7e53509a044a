"""Which of a module's results is its output, and how that is read over time."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from pynq_snn.conversion.modules.formulas import Formula
from pynq_snn.conversion.modules.frames import ROOT, Frame, LayoutError, Shadows, Tensor
from pynq_snn.errors import ConversionError, warn
from pynq_snn.network.populations import Score

# A threshold this many times the largest membrane potential is not meant to be reached.
_OUT_OF_REACH = 20


def named_results(result: Any, *, each_step: bool) -> dict[str, Tensor]:
    """The tensors that a module returns, by position or key. A list of steps is stacked."""
    if each_step:
        steps = [named_results(each, each_step=False) for each in result]
        return {name: torch.stack([step[name] for step in steps]) for name in steps[-1]}
    if isinstance(result, Mapping):
        items = list(result.items())
    elif isinstance(result, tuple) or (isinstance(result, list) and _stacked(result) is None):
        items = list(enumerate(result))
    else:
        items = [(0, result)]
    tensors = {
        str(name): _stacked(item) if isinstance(item, list) else item for name, item in items
    }
    return {name: tensor for name, tensor in tensors.items() if torch.is_tensor(tensor)}


def _stacked(items: list[Any]) -> Tensor | None:
    shapes = {getattr(item, "shape", None) for item in items}
    return (
        torch.stack(items) if len(items) > 2 and len(shapes - {None}) == len(shapes) == 1 else None
    )


@dataclass(frozen=True)
class Output:
    """One of the module's results, and where it keeps its samples and steps."""

    name: str
    batch_axis: int
    # Whether the samples are the slower index, where they share their axis with the steps.
    samples_first: bool
    # Among the axes after the samples'. None if the module has reduced the steps itself.
    step_axis: int | None = None

    def arranged(self, tensor: Tensor, batch: int) -> Tensor:
        """As (samples, steps, outputs), with one step if there is no axis of steps."""
        tensor = self.by_sample(tensor, batch)
        if self.step_axis is None:
            return tensor.reshape(batch, 1, -1)
        return tensor.movedim(1 + self.step_axis, 1).flatten(2)

    def by_sample(self, tensor: Tensor, batch: int) -> Tensor:
        split = tensor.unflatten(
            self.batch_axis, (batch, -1) if self.samples_first else (-1, batch)
        )
        return split.movedim(self.batch_axis + (not self.samples_first), 0)[..., None]


def find_output(
    name: str, tensor: Tensor, shadows: Shadows, batch: int, steps: int
) -> tuple[Output, list[Frame]]:
    """The result's layout, and its frames in the last two steps, or its only frame."""
    shadow = shadows.of(tensor)
    shadows.check(shadow.numpy())
    for axis, samples_first in itertools.product(range(tensor.ndim), (True, False)):
        if tensor.shape[axis] % batch:
            continue
        ids = Output(name, axis, samples_first).by_sample(shadow, batch).numpy().astype(np.int64)
        if ids[0].max() > 0 and ids[0].min() >= 0 and ids[1:].max(initial=0) <= 0:
            output = Output(name, axis, samples_first, _step_axis(ids[0], shadows, steps))
            rows, values = (output.arranged(each, batch)[0, -2:] for each in (shadow, tensor))
            return output, [
                shadows.gather(row.numpy().astype(np.int64), value, row.shape, ROOT)
                for row, value in zip(rows, values, strict=True)
            ]
    raise LayoutError(f"result {name} of the module has no axis of samples")


def _step_axis(ids: Any, shadows: Shadows, steps: int) -> int | None:
    for axis in np.flatnonzero(np.array(ids.shape) == steps):
        numbers = shadows.numbers(np.moveaxis(ids, axis, 0).reshape(steps, -1).max(axis=1))
        spans = [shadows.frame(number).span for number in numbers]
        if [span and span[1] for span in spans] == list(range(steps)):
            return int(axis)
    return None


def preference(frame: Frame, readout: Score | None) -> tuple[int, bool]:
    """Lowest for the last layer's spikes, or its membrane potential where that is the answer."""
    source = frame
    while source.operands:
        source = max(source.operands, key=lambda each: each.depth)
    layer = source.data[0] if source.kind in ("spikes", "membrane") else None
    firing = layer and layer.dynamics.firing
    if not (layer and firing):
        return -frame.depth, False
    is_silent = firing.threshold.min() > _OUT_OF_REACH * layer.replay.largest > 0
    wants_membrane = firing.never_resets or is_silent or readout in ("last", "max")
    return -frame.depth, wants_membrane != (source.kind == "membrane")


@dataclass(frozen=True)
class Reading:
    """The module's output is `squash(factor × the formula's score)`."""

    formula: Formula
    score: Score | None
    factor: float = 1.0
    squash: str | None = None


def _delays(formula: Formula) -> set[int]:
    """How many steps ago each of its sources was."""
    if formula.kind in ("input", "spikes", "membrane"):
        return {formula.data[-1]}
    return {delay for operand in formula.operands for delay in _delays(operand)}


def reading_of(formula: Formula, output: Output, readout: Score | None) -> Reading:
    """Takes a reduction over time, and whatever follows it, off the end of the formula."""
    if output.step_axis is not None:
        return Reading(formula, readout)
    factor, squash = 1.0, None
    if formula.kind == "squash":
        formula, squash = formula.operands[0], formula.data[0]
    while formula.kind == "scale":
        gain, offset = formula.data
        if offset.any() or not 0 < gain.min() == gain.max():
            break
        formula, factor = formula.operands[0], factor * float(gain.max())
    score: Score = "last"
    if formula.kind == "peak" or (formula.kind == "filter" and (formula.data[0] == 1).all()):
        formula, score = formula.operands[0], "max" if formula.kind == "peak" else "sum"
    elif len(delays := _delays(formula)) > 2:
        warn(
            "the module reads only some of its steps, so the network reads its last "
            f"{max(delays) + 1}, however long it runs"
        )
    if readout not in (None, score):
        raise ConversionError(
            f"the module reads its output itself, as --readout {score} does; leave that option out"
        )
    return Reading(formula, score, factor, squash)
