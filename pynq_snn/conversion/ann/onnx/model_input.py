"""The model's input, and the ways in which its axes might be meant."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pynq_snn.common import limits
from pynq_snn.common.extras import require
from pynq_snn.common.fields import Shape
from pynq_snn.conversion.ann.graph import OpenShapeError
from pynq_snn.conversion.ann.onnx.tensors import Index
from pynq_snn.errors import ConversionError

_MOST_COLOURS = 4


@dataclass(frozen=True)
class InputLayout:
    """An input as (size,) or (channels, height, width), and where the model has its channels."""

    shape: Shape
    channels_last: bool = False

    def order(self) -> Index:
        """The neuron of each of the model's input values."""
        index = np.arange(math.prod(self.shape)).reshape(self.shape)
        return (np.moveaxis(index, 0, -1) if self.channels_last else index).ravel()


@dataclass(frozen=True)
class ModelInput:
    """The model's input. `shape` has a fixed batch size where the file does, else a batch of 1."""

    name: str
    shape: Shape
    dtype: np.dtype
    batched: bool

    @property
    def batch(self) -> int:
        return self.shape[0] if self.batched else 1

    @property
    def sample(self) -> Shape:
        return self.shape[self.batched :]

    def layouts(self) -> list[InputLayout]:
        """The likeliest first. The first convolution or pool decides among them."""
        axes = self.sample
        while len(axes) > 3 and axes[0] == 1:
            axes = axes[1:]
        if len(axes) == 3:
            both = layouts_of(axes)[:1] + layouts_of((axes[2], *axes[:2]))[-1:]
            return both[::-1] if axes[2] <= _MOST_COLOURS < axes[0] else both
        if len(axes) == 2:
            rows, columns = axes
            series = [InputLayout((rows, 1, columns)), layouts_of((columns, 1, rows))[-1]]
            flat = [InputLayout((rows * columns,))] if 1 in axes else []
            return [*flat, InputLayout((1, rows, columns)), *series]
        return [InputLayout((math.prod(axes),))]


def layouts_of(shape: Shape) -> list[InputLayout]:
    return [InputLayout(shape), InputLayout(shape, True)] if shape[0] > 1 else [InputLayout(shape)]


def find_input(graph: Any, needed: set[str], example: Shape | None) -> ModelInput:
    """The one input among the needed tensors. An example's shape fills axes of unknown length."""
    stored = {tensor.name for tensor in graph.initializer}
    inputs = [value for value in graph.input if value.name in needed - stored]
    if len(inputs) != 1:
        raise ConversionError(
            f"the scores depend on {len(inputs)} inputs, {[value.name for value in inputs]}, but "
            "a spiking network has one; join them into one tensor and export the model again"
        )
    name, kind = inputs[0].name, inputs[0].type.tensor_type
    if not kind.elem_type:
        raise ConversionError(f"the input {name!r} is not a tensor; export the model with one")
    lengths = [max(axis.dim_value, 0) for axis in kind.shape.dim] or [0, *(example or [0])]
    batched = len(lengths) > 1
    sample = _completed(lengths[batched:], example)
    if sample is None:
        raise OpenShapeError(
            f"the input {name!r} has axes of unknown length, {[n or '?' for n in lengths]}; give "
            "calibration data with the shape of one sample, or export with a fixed size"
        )
    if math.prod(sample) > limits.MAX_NEURONS:
        raise ConversionError(f"the input {sample} is over the limit of {limits.MAX_NEURONS:,}")
    dtype = np.dtype(require("onnx.helper").tensor_dtype_to_np_dtype(kind.elem_type))
    return ModelInput(name, (lengths[0] or 1, *sample) if batched else sample, dtype, batched)


def _completed(lengths: list[int], example: Shape | None) -> Shape | None:
    if all(lengths):
        return tuple(lengths)
    if example is None:
        return None
    options = [example, example[-1:] + example[:-1], example[1:] + example[:1]]
    options += [shape for depth in (1, 3) for shape in ((depth, *example), (*example, depth))]
    for option in [*options, (math.prod(example),)]:
        pairs = zip(lengths, option, strict=False)
        if len(option) == len(lengths) and all(known in (0, length) for known, length in pairs):
            return option
    return None
