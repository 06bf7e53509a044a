"""The PyTorch importer. It goes through ONNX, so both accept the same networks."""

import contextlib
import copy
import io
import itertools
import math
import re
import warnings
from typing import Any

import numpy as np

from pynq_snn.common.extras import require
from pynq_snn.common.fields import Shape
from pynq_snn.conversion.ann.graph import Ann, OpenShapeError
from pynq_snn.conversion.ann.onnx import import_onnx
from pynq_snn.conversion.ann.onnx.model_input import find_input
from pynq_snn.conversion.ann.onnx.verification import agree, run_original
from pynq_snn.conversion.linear_maps import Floats
from pynq_snn.data.axes import as_numbers
from pynq_snn.errors import ConversionError, warn

_COLOURS = 3
_AVERAGE_POOL = [
    "input",
    "kernel_size",
    "stride",
    "padding",
    "ceil_mode",
    "count_include_pad",
    "divisor_override",
]
_ADAPTIVE_POOL = re.compile(r"adaptive_(avg|max)_pool([12])d")


def is_module(model: object) -> bool:
    return _inherits_from(model, "torch.nn.modules.module")


def is_dataset(data: object) -> bool:
    """Whether this is a PyTorch Dataset that has a length."""
    return _inherits_from(data, "torch.utils.data.dataset") and hasattr(data, "__len__")


def _inherits_from(value: object, module: str) -> bool:
    """An isinstance that does not import torch."""
    return any(kind.__module__ == module for kind in type(value).__mro__)


def import_torch(
    module: Any, *, example: Shape | None, output: str | None = None, raw_pixels: bool = False
) -> Ann:
    """Import a module in evaluation mode, leaving it as it is.

    `example` is one sample's shape, and `raw_pixels` says that the samples are 8-bit images.
    """
    module = _copied(module).cpu().float().eval()
    with require("torch").no_grad():
        inputs = _example_input(module, example, raw_pixels)
    model = _exported(module, inputs)
    ann = import_onnx(model, output=output)
    _check_export(module, model)
    return ann


def _copied(module: Any) -> Any:
    # Pruning and weight normalisation leave computed tensors behind, which deepcopy refuses.
    torch = require("torch")
    computed = {
        id(value): value.detach().clone()
        for part in module.modules()
        for value in vars(part).values()
        if isinstance(value, torch.Tensor) and not value.is_leaf
    }
    return copy.deepcopy(module, computed)


def _candidates(example: Shape) -> list[Shape]:
    """The inputs that a module might take for such samples, in PyTorch's usual layouts first."""
    size = math.prod(example)
    if len(example) == 3:
        moved = (example[2], *example[:2])
        shapes = [moved, example] if example[2] <= _COLOURS < example[0] else [example, moved]
        planes = [shapes[0][1:]] if shapes[0][0] == 1 else []
        return [*shapes, *[(_COLOURS, *plane) for plane in planes], *planes, (size,)]
    if len(example) == 2:
        return [(1, *example), example, example[::-1], (_COLOURS, *example), (size,)]
    sides = {depth: math.isqrt(size // depth) for depth in (1, _COLOURS)}
    images = [(depth, side, side) for depth, side in sides.items() if depth * side**2 == size]
    coloured = [(_COLOURS, *image[1:]) for image in images if image[0] == 1]
    # A flat array may also be many samples of one feature.
    return [(size,), *images, (1, size), *coloured, (1,)]


def _example_input(module: Any, example: Shape | None, raw_pixels: bool) -> Any:
    """A batch that the module takes: of one sample, unless its code squeezes that axis away."""
    if example is None:
        raise OpenShapeError("a PyTorch module does not state its input's shape; give calibration")
    zeros, errors = require("torch").zeros, []
    # Two samples show that the first axis is the batch, but some code takes only one.
    for batch, shape in itertools.product((2, 1), _candidates(example)):
        try:
            _scores(module, zeros(batch, *shape))
        except Exception as error:  # The user's code may raise anything.
            errors.append(error)
            continue
        if shape != example and _suits_as_given(module, batch, example, raw_pixels):
            shape = example
        with contextlib.suppress(Exception):
            module(zeros(1, *shape))
            batch = 1
        return zeros(batch, *shape)
    raise ConversionError(
        f"the module takes samples of shape {example} in no layout ({errors[0]}); "
        "give calibration data of the shape that it was trained on"
    )


def _suits_as_given(module: Any, batch: int, example: Shape, raw_pixels: bool) -> bool:
    """Whether to keep the samples' own layout, where the module takes PyTorch's usual one too."""
    given = _noise((batch, *example))
    usual = given.movedim(-1, 1).contiguous() if len(example) == 3 else given.unsqueeze(1)
    try:
        if agree(_scores(module, given), _scores(module, usual)):
            return False
    except Exception:  # It does not take them.
        return False
    if len(example) != 3:
        return True
    remedy = (
        "were put first, as ToTensor does; if it was trained with them last, flatten each sample"
        if raw_pixels
        else "were left last; if it was trained with them first, transpose the data"
    )
    warn(f"the module takes samples of shape {example} in either order. Their channels {remedy}")
    return not raw_pixels


def _scores(module: Any, inputs: Any) -> Floats:
    result = _first(module(inputs.clone()))
    if not isinstance(result, require("torch").Tensor):
        raise TypeError(f"forward() gives {type(result).__name__}, not a tensor")
    # A result with the input's rows in it shows that a dense layer took only the last axis.
    has_rows = result.ndim > 2 and result.shape[1:-1] == inputs.shape[1:-1]
    if result.shape[:1] != inputs.shape[:1] or has_rows:
        raise ValueError("it does not give one row of scores for each sample")
    return as_numbers(result)


def _noise(shape: Shape) -> Any:
    torch = require("torch")
    return torch.rand(shape, generator=torch.Generator().manual_seed(0))


def _first(result: Any) -> Any:
    while isinstance(result, tuple | list | dict):
        result = next(iter(result.values() if isinstance(result, dict) else result))
    return result


def _exported(module: Any, example: Any) -> Any:
    """The module as ONNX, by the tracing exporter, which is quick, or else the newer one."""
    torch = require("torch")
    has_both = tuple(map(int, torch.__version__.split(".")[:2])) >= (2, 5)
    tracing = {"dynamo": False} if has_both else {}
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        try:
            file = io.BytesIO()
            with _plain_pooling():
                torch.onnx.export(module, (example,), file, **tracing)
            return require("onnx").load_from_string(file.getvalue())
        except Exception as error:
            with contextlib.suppress(Exception):
                return torch.onnx.export(module, (example,), dynamo=True, verbose=False).model_proto
            raise ConversionError(
                f"PyTorch cannot export the module to ONNX ({error}); build it from dense, "
                "convolution, pooling, batch normalisation and ReLU layers"
            ) from error


def _plain_pooling() -> Any:
    """A context in which pools that ONNX lacks are spelt out: uneven windows, and own divisors."""
    torch = require("torch")

    def dispatch(_: Any, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = function(*args, **(kwargs or {}))
        if function is torch.nn.functional.avg_pool2d:
            return _with_divisor(
                result, **dict(zip(_AVERAGE_POOL, args, strict=False)), **kwargs or {}
            )
        match = _ADAPTIVE_POOL.fullmatch(getattr(function, "__name__", ""))
        if match is None or isinstance(result, tuple):
            return result
        axes = range(-int(match[2]), 0)
        if all(args[0].shape[axis] % result.shape[axis] == 0 for axis in axes):
            return result
        reduce = torch.mean if match[1] == "avg" else torch.amax
        return _pooled(args[0], {axis: int(result.shape[axis]) for axis in axes}, axes, reduce)

    return type(
        "PlainPooling", (torch.overrides.TorchFunctionMode,), {"__torch_function__": dispatch}
    )()


def _with_divisor(result: Any, input: Any, kernel_size: Any, **options: Any) -> Any:
    """An average pool with `divisor_override`, which the exporter ignores, as a scaled sum."""
    if not (divisor := options.get("divisor_override")):
        return result
    functional = require("torch").nn.functional
    kernel, stride, padding = (
        np.resize(x, 2)
        for x in (kernel_size, options.get("stride") or kernel_size, options.get("padding", 0))
    )
    sizes, outputs = ([int(length) for length in x.shape[-2:]] for x in (input, result))
    after = np.maximum((np.array(outputs) - 1) * stride + kernel - padding - sizes, 0)
    padded = functional.pad(input, [int(x) for x in (padding[1], after[1], padding[0], after[0])])
    mean = functional.avg_pool2d(padded, kernel.tolist(), stride.tolist())
    return mean * (int(kernel.prod()) / divisor)


def _pooled(values: Any, sizes: dict[int, int], axes: range, reduce: Any) -> Any:
    """Cut out the windows along each axis in `sizes`, and reduce each window."""
    if not sizes:
        return reduce(values, tuple(axes), keepdim=True)
    (axis, size), *rest = sizes.items()
    length = int(values.shape[axis])
    edges = [(cell * length // size, -(-(cell + 1) * length // size)) for cell in range(size)]
    windows = [values.narrow(axis, start, stop - start) for start, stop in edges]
    return require("torch").cat([_pooled(x, dict(rest), axes, reduce) for x in windows], axis)


def _check_export(module: Any, model: Any) -> None:
    """Tracing records one path through the code, which must also be right for other inputs."""
    torch = require("torch")
    model_input = find_input(model.graph, {value.name for value in model.graph.input}, None)
    noise = _noise(model_input.shape)
    probes = [noise, 5 * noise - 2.5, -noise]
    exported = run_original(
        model, model_input, model.graph.output[0].name, [x.numpy() for x in probes]
    )
    for probe, found in zip(probes, exported, strict=True):
        with torch.no_grad():
            expected = _first(module(probe)).numpy()
        if not agree(found, expected):
            raise ConversionError(
                "the module's forward() takes different paths for different inputs, or is random; "
                "a spiking network has one fixed graph, so remove that branch"
            )
