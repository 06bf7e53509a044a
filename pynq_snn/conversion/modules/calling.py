"""The ways in which a module may expect its samples and its steps."""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import torch

from pynq_snn.conversion.modules.frames import Tensor
from pynq_snn.conversion.nir.circuit import Shape

Layout = Literal["own loop", "each step", "steps first", "samples first", "merged"]
# What the module takes in each layout, for messages.
LAYOUTS: dict[Layout, str] = {
    "own loop": "(samples, ...) for its own loop",
    "each step": "(samples, ...) in each step",
    "steps first": "(steps, samples, ...)",
    "samples first": "(samples, steps, ...)",
    "merged": "(samples × steps, ...)",
}
# Two samples show which axis is the batch.
USUAL_BATCH = 2
_LARGEST_BATCH = 1024
_STEP_COUNT = re.compile(r"T|(n_?|num_?)?(time_?)?steps?|seq_len(gth)?", re.IGNORECASE)
_COLOURS = 3


@dataclass(frozen=True)
class Call:
    layout: Layout
    # One step of one sample.
    shape: Shape
    is_series: bool
    # The one batch size that the module takes, if it takes only one.
    batch: int | None

    def run(
        self,
        module: Any,
        data: Tensor,
        steps: int,
        mark: Callable[[Tensor, int | None], None] = lambda tensor, step: None,
    ) -> Any:
        """The module's result, or a list of its results if it is called for each step.

        `data` is (samples, ...), or (samples, steps, ...) for a series. `mark` is shown each step.
        """
        counts, states = _further_parameters(module)
        named = dict.fromkeys(counts, steps) | dict.fromkeys(states)
        if self.layout == "own loop":
            held = data.clone()
            mark(held, None)
            return module(held, **named)
        series = data[:, :steps] if self.is_series else data[:, None].expand(-1, steps, *self.shape)
        axis = int(self.layout in ("samples first", "merged"))
        whole = series.movedim(1, axis).clone(memory_format=torch.contiguous_format)
        for step, tensor in enumerate(whole.unbind(axis)):
            mark(tensor, step)
        if self.layout != "each step":
            return module(whole.flatten(0, 1) if self.layout == "merged" else whole, **named)
        results = []
        for tensor in whole:
            results.append(module(tensor, **named))
            if states and isinstance(results[-1], tuple) and len(results[-1]) > len(states):
                named |= dict(zip(states, results[-1][-len(states) :], strict=True))
        return results


def _further_parameters(module: Any) -> tuple[list[str], list[str]]:
    """After the input: those that need the number of steps, and those that may carry a state."""
    parameters = list(inspect.signature(module.forward).parameters.values())[1:]
    usable = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    open_ = [p.name for p in usable if p.default is p.empty or p.default is None]
    counts = [name for name in open_ if _STEP_COUNT.fullmatch(name)]
    return counts, [name for name in open_ if name not in counts]


def likely_shapes(sample: Shape) -> list[Shape]:
    """The shapes in which a module might take such a sample, PyTorch's usual one first."""
    size, side = math.prod(sample), math.isqrt(math.prod(sample))
    shapes: list[Shape] = [sample]
    if len(sample) == 3 and sample[2] <= _COLOURS < sample[0]:
        shapes = [(sample[2], *sample[:2])]
    elif len(sample) == 2:
        shapes = [(1, *sample), sample]
    elif len(sample) == 1 and side > 1 and side**2 == size:
        shapes.append((1, side, side))
    return list(dict.fromkeys([*shapes, (size,)]))


def likely_batches(module: Any, samples: int) -> list[int | None]:
    """None, for any size, and then each size that the module's code may have fixed."""
    sizes = [value for name, value in _constants(module) if "batch" in name.lower()]
    fixed = [size for size in (*sizes, samples, 1) if 0 < size <= _LARGEST_BATCH]
    return list(dict.fromkeys([USUAL_BATCH if USUAL_BATCH in sizes else None, *fixed]))


def stated_steps(module: Any) -> int | None:
    """The steps that Sinabs' layers were built for."""
    counts = (getattr(part, "num_timesteps", 0) for part in module.modules())
    return next((count for count in counts if isinstance(count, int) and count > 1), None)


def _constants(module: Any) -> list[tuple[str, int]]:
    """The whole numbers among the attributes of its parts, and the variables that they use."""
    scopes: list[Mapping[str, Any]] = []
    for part in module.modules():
        scopes.append(vars(part))
        if inspect.isfunction(type(part).forward):
            used = inspect.getclosurevars(type(part).forward)
            scopes += [used.nonlocals, used.globals]
    return [
        (name, value) for scope in scopes for name, value in scope.items() if type(value) is int
    ]
