"""What each of PyTorch's basic operations does to the ids of its tensors."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch.utils._pytree import tree_leaves, tree_map

from pynq_snn.conversion.modules.frames import (
    CONSTANT,
    Frame,
    Ids,
    Kind,
    Shadows,
    Tensor,
)
from pynq_snn.conversion.modules.framing import Framing, as_floats
from pynq_snn.conversion.nir.circuit import Floats, Shape
from pynq_snn.errors import ConversionError
from pynq_snn.network import Window

# These only move values, so they do the same to a shadow.
_MOVES = (
    "cat stack repeat index index_put index_select gather flip roll pixel_shuffle pixel_unshuffle "
    "upsample_nearest2d reflection_pad2d replication_pad2d channel_shuffle"
)
_FILLS = frozenset(("zero", "fill", "uniform", "normal"))
# These keep the order of the classes, so they may end a module.
SQUASHES = {
    "_softmax": "softmax",
    "_log_softmax": "log_softmax",
    "sigmoid": "sigmoid",
    "tanh": "tanh",
}
_MINUS_INFINITY = -1e30


class OperationError(ConversionError):
    """The module does something that no network can."""


class TensorOperations(Framing):
    """Each method named `on_...` takes an operation's result and arguments, and returns its ids."""

    def __init__(self, shadows: Shadows) -> None:
        super().__init__(shadows)
        self._has_drawn = False

    def run(self, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        shadows = self._shadows
        name = function.overloadpacket.__name__
        self._has_drawn |= torch.Tag.nondeterministic_seeded in function.tags
        traced = [each for each in tree_leaves((args, kwargs)) if shadows.has(each)]
        if not traced or name.endswith("_like") or name.startswith("new_"):
            return function(*args, **kwargs)
        in_place = name.endswith("_") and torch.Tag.inplace_view not in function.tags
        name = name.removesuffix("_")
        if in_place:
            before = args[0].clone()
            shadows.write(before, shadows.of(args[0]).numpy())
        result = function(*args, **kwargs)
        outputs = [each for each in tree_leaves(result) if isinstance(each, torch.Tensor)]
        if not outputs or (shadows.has(outputs[0]) and not in_place and "out" not in kwargs):
            return result  # a number, or a view
        if in_place:
            args = (before, *args[1:])
        try:
            ids = self._ids(name, function, outputs[0], args, kwargs)
        except ConversionError as error:
            ids = shadows.fault(error)
        shadows.write(outputs[0], ids)
        for other in outputs[1:]:
            shadows.write(other, shadows.fault(self._unsupported(f"the indices from {name}")))
        return result

    def _ids(self, name: str, function: Any, out: Tensor, args: Any, kwargs: Any) -> Any:
        def shadow(each: Any) -> Any:
            is_value = isinstance(each, torch.Tensor) and each.is_floating_point()
            return self._shadows.of(each).clone() if is_value or self._shadows.has(each) else each

        if name in _FILLS:
            return CONSTANT
        if name in ("clone", "_to_copy", "copy"):
            return self._shadows.of(args[name == "copy"]).numpy()
        if name == "constant_pad_nd":
            return function(shadow(args[0]), args[1], CONSTANT).numpy()
        if name in _MOVES.split():
            try:
                return function(*tree_map(shadow, args), **kwargs).numpy()
            except (IndexError, RuntimeError):
                raise self._unsupported("indices that depend on the input") from None
        for each in filter(self._shadows.has, tree_leaves((args, kwargs))):
            self._shadows.check(self._shadows.of(each).numpy())
        if name in SQUASHES:
            return self._elementwise(out, args[:1], self._unary("squash", SQUASHES[name]))
        handler = getattr(self, f"on_{name.lstrip('_')}", None)
        if handler is None:
            raise self._unsupported(name)
        return handler(out, *args, **kwargs)

    def _unsupported(self, what: str) -> OperationError:
        remedy = (
            "If it draws its input spikes at random, convert the layers after that encoder, with "
            "--encoding bernoulli"
            if self._has_drawn
            else "Between neurons it may have weights, batch normalisation, pooling, ReLU and "
            "sums; see docs/nir.md"
        )
        return OperationError(f"{self.place} applies {what}, which a network cannot. {remedy}")

    def on_add(self, out: Tensor, a: Any, b: Any, alpha: float = 1) -> Ids:
        return self._linear(out, a, b, 1, alpha)

    def on_sub(self, out: Tensor, a: Any, b: Any, alpha: float = 1) -> Ids:
        return self._linear(out, a, b, 1, -alpha)

    def on_rsub(self, out: Tensor, a: Any, b: Any, alpha: float = 1) -> Ids:
        return self._linear(out, a, b, -alpha, 1)

    def on_neg(self, out: Tensor, a: Tensor) -> Ids:
        return self._linear(out, a, 0, -1, 0)

    def on_mul(self, out: Tensor, a: Any, b: Any) -> Ids:
        def product(first: Any, second: Any) -> Frame:
            if isinstance(first, Frame) and isinstance(second, Frame):
                return Frame("product", first.shape, (first, second), place=self.place)
            frame, gain = (first, second) if isinstance(first, Frame) else (second, first)
            return self._scaled(frame, gain, 0)

        return self._elementwise(out, (a, b), product)

    def on_div(self, out: Tensor, a: Any, b: Any, rounding_mode: str | None = None) -> Ids:
        def quotient(first: Any, second: Any) -> Frame:
            if rounding_mode or isinstance(second, Frame):
                raise self._unsupported("a division by a signal, or one that rounds")
            return self._scaled(first, 1 / second, 0)

        return self._elementwise(out, (a, b), quotient)

    def on_relu(self, out: Tensor, a: Tensor) -> Ids:
        return self._elementwise(out, (a,), self._unary("relu"))

    def on_clamp(self, out: Tensor, x: Tensor, low: Any = None, high: Any = None) -> Ids:
        relu = self._unary("relu")

        def clamped(frame: Frame) -> Frame:
            if low is not None:
                frame = self._scaled(relu(self._scaled(frame, 1, -float(low))), 1, float(low))
            if high is None:
                return frame
            excess = self._scaled(relu(self._scaled(frame, 1, -float(high))), -1, 0)
            return Frame("add", frame.shape, (frame, excess), place=self.place)

        return self._elementwise(out, (x,), clamped)

    on_clamp_min = on_hardtanh = on_clamp

    def on_maximum(self, out: Tensor, a: Tensor, b: Tensor) -> Ids:
        def largest(first: Any, second: Any) -> Frame:
            if isinstance(first, Frame) and isinstance(second, Frame):
                return Frame("largest", first.shape, (first, second), place=self.place)
            frame, floor = (first, second) if isinstance(first, Frame) else (second, first)
            if (floor > _MINUS_INFINITY).any():
                raise self._unsupported("a lower bound")
            return frame

        return self._elementwise(out, (a, b), largest)

    def on_native_batch_norm(self, out: Tensor, x: Tensor, *parameters: Any) -> Ids:
        weight, bias, mean, variance, training, _, epsilon = parameters
        if training:
            raise self._unsupported("a normalisation without running statistics")
        gain = (1 if weight is None else weight.double()) / (variance.double() + epsilon).sqrt()
        offset = (0 if bias is None else bias.double()) - mean.double() * gain
        channels = (-1, *[1] * (x.ndim - 2))
        return self._elementwise(out, (x, gain.view(channels), offset.view(channels)), self._scaled)

    def on_native_batch_norm_legit_no_training(self, out: Tensor, x: Tensor, *rest: Any) -> Ids:
        return self.on_native_batch_norm(out, x, *rest[:4], False, *rest[4:])

    def on_mm(self, out: Tensor, a: Tensor, b: Tensor, bias: Tensor | None = None) -> Ids:
        if self._varies(a) == self._varies(b) or self._varies(bias):
            if self._varies(a) or self._varies(bias):
                raise self._unsupported("weights that depend on the input, as attention does")
            return np.zeros(out.shape, np.int64)
        if self._varies(b):
            return self.on_mm(out.T, b.T, a.T, bias if bias is None else bias.expand(out.shape).T).T
        offset = None if bias is None else bias.expand(out.shape)[0]

        def dense(frame: Frame) -> Frame:
            frame = Frame("dense", out.shape[1:], (frame,), (b.T,), self.place)
            return frame if offset is None else self._scaled(frame, 1, as_floats(offset))

        return self._by_row(out, a, dense)

    def on_addmm(self, out: Tensor, bias: Tensor, a: Tensor, b: Tensor) -> Ids:
        return self.on_mm(out, a, b, bias)

    def on_bmm(self, out: Tensor, a: Tensor, b: Tensor) -> Ids:
        return np.stack([self.on_mm(*each) for each in zip(out, a, b, strict=True)])

    def on_convolution(self, out: Tensor, x: Tensor, weight: Tensor, bias: Any, *rest: Any) -> Ids:
        stride, padding, dilation, transposed, *_ = rest
        if transposed or x.ndim > 4 or self._varies(weight):
            raise self._unsupported("a transposed or 3-D convolution")
        if x.ndim == 3:
            flat = out[:, :, None], x[:, :, None], weight[:, :, None], bias
            return self.on_convolution(*flat, [1, *stride], [0, *padding], [1, *dilation], False)[
                :, :, 0
            ]
        window = Window(_pair(weight.shape[2:]), _pair(stride), _pair(padding) * 2, _pair(dilation))

        def convolved(frame: Frame) -> Frame:
            data = weight, tuple(x.shape[1:]), window
            frame = Frame("convolution", out.shape[1:], (frame,), data, self.place)
            return frame if bias is None else self._scaled(frame, 1, as_floats(bias)[:, None, None])

        return self._by_row(out, x, convolved)

    def on_avg_pool2d(self, out: Tensor, x: Tensor, kernel: Any, *rest: Any) -> Ids:
        if x.ndim == 3:
            return self.on_avg_pool2d(out[:, None], x[:, None], kernel, *rest)[:, 0]
        window = _pool_window(out, x, kernel, *rest[:2])
        # Borders and options change the divisor, so it is measured.
        ones = torch.ones(1, 1, *x.shape[2:], dtype=torch.float64)
        means = torch.ops.aten.avg_pool2d(ones, kernel, *rest)[0].numpy()
        cells = np.zeros(means.shape)
        for tap in window.taps(*x.shape[2:]):
            cells[tap.outputs] += 1

        def pooled(frame: Frame) -> Frame:
            data = np.ones((x.shape[1], 1, *window.kernel)), tuple(x.shape[1:]), window
            sums = Frame("convolution", out.shape[1:], (frame,), data, self.place)
            return self._scaled(sums, means / cells, 0)

        return self._by_row(out, x, pooled)

    def on_adaptive_avg_pool2d(self, out: Tensor, x: Tensor, size: Any) -> Ids:
        return self.on_avg_pool2d(out, x, self._even_window(out, x))

    def on_max_pool2d_with_indices(self, out: Tensor, x: Tensor, *settings: Any) -> Ids:
        if x.ndim == 3:
            return self.on_max_pool2d_with_indices(out[:, None], x[:, None], *settings)[:, 0]
        data = tuple(x.shape[1:]), _pool_window(out, x, *settings[:4])
        return self._by_row(
            out, x, lambda frame: Frame("max_pool", out.shape[1:], (frame,), data, self.place)
        )

    def on_adaptive_max_pool2d(self, out: Tensor, x: Tensor, size: Any) -> Ids:
        return self.on_max_pool2d_with_indices(out, x, self._even_window(out, x))

    def on_sum(self, out: Tensor, x: Tensor, axes: Any = None, *_: Any, **__: Any) -> Ids:
        return self._reduced(out, x, axes, partial(self._shadows.gather, place=self.place))

    def on_mean(self, out: Tensor, x: Tensor, axes: Any = None, *_: Any, **__: Any) -> Ids:
        def mean(ids: Ids, values: Tensor, shape: Shape) -> Frame:
            total = self._shadows.gather(ids, values, shape, self.place)
            return self._scaled(total, out.numel() / x.numel(), 0)

        return self._reduced(out, x, axes, mean)

    def on_amax(self, out: Tensor, x: Tensor, axes: Any = None, *_: Any) -> Ids:
        def largest(ids: Ids, values: Tensor, shape: Shape) -> Frame:
            parts = self._shadows.parts(ids, shape, self.place)
            if len(parts) == ids.shape[1]:
                return Frame("largest", shape, tuple(parts), place=self.place)
            cells = (len(ids), 1, ids.shape[1])
            whole = self._shadows.gather(ids, values, cells, self.place)
            return Frame("max_pool", shape, (whole,), (cells, Window(cells[1:])), self.place)

        return self._reduced(out, x, axes, largest)

    on_max = on_amax

    def _varies(self, tensor: Any) -> bool:
        return self._shadows.has(tensor) and bool(self._shadows.of(tensor).any())

    def _even_window(self, out: Tensor, x: Tensor) -> list[int]:
        if x.shape[-2] % out.shape[-2] or x.shape[-1] % out.shape[-1]:
            raise self._unsupported("adaptive pooling with windows of several sizes")
        return [x.shape[-2] // out.shape[-2], x.shape[-1] // out.shape[-1]]

    def _unary(self, kind: Kind, *data: Any) -> Callable[[Frame], Frame]:
        return lambda frame: Frame(kind, frame.shape, (frame,), data, self.place)

    def _scaled(self, frame: Frame, gain: Any, offset: Any) -> Frame:
        data = _compact(gain, frame.shape), _compact(offset, frame.shape)
        if (data[0] == 1).all() and not data[1].any():
            return frame
        return Frame("scale", frame.shape, (frame,), data, self.place)

    def _linear(self, out: Tensor, a: Any, b: Any, *gains: float) -> Ids:
        def total(*operands: Any) -> Frame:
            pairs = list(zip(operands, gains, strict=True))
            offset = sum(each * gain for each, gain in pairs if not isinstance(each, Frame))
            terms = [
                self._scaled(each, gain, offset) for each, gain in pairs if isinstance(each, Frame)
            ]
            return (
                terms[0]
                if len(terms) == 1
                else Frame("add", terms[0].shape, tuple(terms), place=self.place)
            )

        return self._elementwise(out, (a, b), total)


def _compact(values: Any, shape: Shape) -> Floats:
    """An array that broadcasts to the shape, with one value for each channel if that will do."""
    values = np.asarray(values, np.float64)
    if values.size != math.prod(shape):
        return values
    values = values.reshape(shape)
    first = values[(slice(None), *[slice(1)] * (len(shape) - 1))]
    return first.copy() if (values == first).all() else values


def _pair(values: Any) -> tuple[int, int]:
    values = np.atleast_1d(values)
    return int(values[0]), int(values[-1])


def _pool_window(
    out: Tensor, x: Tensor, kernel: Any, stride: Any = (), padding: Any = 0, dilation: Any = 1
) -> Window:
    window = Window(_pair(kernel), _pair(stride or kernel), _pair(padding) * 2, _pair(dilation))
    # With ceil_mode, the last window may hang over the end.
    short = np.array(out.shape[2:]) - window.output_size(*x.shape[2:])
    after = window.padding[2:] + short * (np.array(window.stride) - 1)
    return replace(window, padding=(*window.padding[:2], *_pair(after)))
