"""An input with the output that the framework recorded for it."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pynq_snn.conversion.nir.circuit import Floats, Shape
from pynq_snn.conversion.nir.inputs import is_one_vector_each
from pynq_snn.data.axes import as_numbers
from pynq_snn.data.events import is_events
from pynq_snn.data.sources import read_arrays
from pynq_snn.errors import DataError

_KEYS = ("input", "output")


@dataclass(frozen=True)
class Example:
    """The output is (samples, steps, outputs), or its totals, (samples, outputs)."""

    input: Any
    output: Floats

    @staticmethod
    def read(example: Any, shape: Shape, *, may_be_held: bool) -> Example:
        """`may_be_held` says that rows are samples, where they could be one sample's steps."""
        if isinstance(example, str | os.PathLike):
            example = read_arrays(Path(example), _KEYS)
        if isinstance(example, Mapping) and set(_KEYS) <= set(example):
            example = [example[key] for key in _KEYS]
        if not isinstance(example, tuple | list) or len(example) != 2:
            raise DataError(
                "an example is a pair (input, output), or an .npz with arrays 'input' and 'output'"
            )
        output = as_numbers(example[1], "the example's output").astype(np.float64)
        if not np.isfinite(output).all() or not output.any():
            raise DataError("the example's output is silent or not finite, so it settles nothing")
        if is_events(example[0]):
            return Example(example[0], output)
        data = as_numbers(example[0], "the example's input")
        if output.ndim == 2 and not may_be_held and is_one_vector_each(data, shape):
            return Example(data[None], output[None])
        return Example(data, output)

    @property
    def steps(self) -> int | None:
        return self.output.shape[1] if self.output.ndim > 2 else None

    @property
    def holds_spikes(self) -> bool:
        return bool((self.output == np.abs(np.rint(self.output))).all())

    def readings(self, is_series: bool) -> Iterator[Example]:
        """As given, then with steps first in either array, as a loop over time stacks them."""
        inputs, outputs = [self.input], [self.output]
        if is_series and not is_events(self.input) and self.input.ndim > 2:
            inputs.append(self.input.swapaxes(0, 1))
        if self.output.ndim > 2:
            outputs.append(self.output.swapaxes(0, 1))
        samples, rows = len(self.input), len(self.output)
        if self.output.ndim > 1 and rows > samples and rows % samples == 0:
            # Sinabs keeps samples and steps in one axis.
            outputs.append(self.output.reshape(samples, -1, *self.output.shape[1:]))
        for data, output in itertools.product(inputs, outputs):
            has_steps = is_series and output.ndim > 2 and not is_events(data)
            leading = data.shape[:2] if has_steps else (len(data),)
            if output.shape[: len(leading)] == leading or (len(data) == 1 and output.ndim == 1):
                yield Example(data, output)
