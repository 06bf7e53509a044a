"""Checking the float graph against the original model."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from pynq_snn.common.extras import require
from pynq_snn.conversion.ann.graph import Ann, Layer
from pynq_snn.conversion.ann.onnx import qonnx
from pynq_snn.conversion.ann.onnx.model_input import InputLayout, ModelInput
from pynq_snn.conversion.ann.onnx.model_output import ancestors
from pynq_snn.conversion.ann.onnx.unsigned_weights import with_unsigned_weights
from pynq_snn.conversion.linear_maps import Floats
from pynq_snn.errors import ConversionError

# Models take inputs near 0 to 1, or near 0 to 255; the probes must activate neurons in both.
_PROBE_RANGES = ((0.0, 1.0), (-2.5, 2.5), (0.0, 255.0))
_TOLERANCE = 1e-3
_HALF_PRECISION_TOLERANCE = 3e-2
# One activation that rounds the other way spreads through a quantised model, so it is probed
# more often, and judged by its mean relative error.
_QUANTISED_TOLERANCE = 0.15
_TRAINED_TOLERANCE = 0.03
_QUANTISED_PROBES = 3
_NUDGE = 1e-3
_ROUNDING = ("QuantizeLinear", "DynamicQuantizeLinear", *qonnx.OPERATORS)


@dataclass(frozen=True)
class Runtime:
    """What runs the original model."""

    # Gives the tensor of some name for each of some inputs.
    run: Callable[[ModelInput, str, list[Floats]], list[Floats]]
    arithmetic: Literal["single", "half", "quantised"]


def onnx_runtime(model: Any) -> Runtime:
    run, graph = partial(run_original, model), model.graph
    if any(node.op_type in _ROUNDING for node in graph.node):
        return Runtime(run, "quantised")
    kinds = [x.data_type for x in graph.initializer]
    kinds += [x.type.tensor_type.elem_type for x in graph.input]
    return Runtime(run, "half" if require("onnx").TensorProto.FLOAT16 in kinds else "single")


def check(ann: Ann, runtime: Runtime, model_input: ModelInput, scores: str) -> None:
    """Raise unless the float graph gives the original's scores on random inputs."""
    half, quantised = runtime.arithmetic == "half", runtime.arithmetic == "quantised"
    generator = np.random.default_rng(0)
    ranges: tuple[tuple[float, float], ...] = _PROBE_RANGES[:2] if half else _PROBE_RANGES
    if model_input.dtype.kind != "f":
        ranges = _PROBE_RANGES[2:]
    probes = [
        generator.uniform(*span, model_input.shape).astype(model_input.dtype)
        for span in ranges * (_QUANTISED_PROBES if quantised else 1)
    ]
    order = np.argsort(InputLayout(ann.input_shape, ann.channels_last).order())
    originals = runtime.run(model_input, scores, probes)
    expected = [np.reshape(values, (model_input.batch, -1))[:2] for values in originals]

    def scores_of(graph: Ann) -> list[Floats]:
        return [graph.scores(probe.reshape(model_input.batch, -1)[:2, order]) for probe in probes]

    with np.errstate(all="ignore"):
        found = scores_of(ann)
        if quantised:
            tolerance = _TRAINED_TOLERANCE if ann.trained_levels else _QUANTISED_TOLERANCE
            excess = _mean_error(found, expected) - tolerance
            # Which way a runtime takes a tie can depend on the last bit of its arithmetic.
            same = excess <= 0 or excess <= 2 * _mean_error(
                scores_of(_nudged(ann, _NUDGE)), scores_of(_nudged(ann, -_NUDGE))
            )
        else:
            tolerance = _HALF_PRECISION_TOLERANCE if half else _TOLERANCE
            same = all(agree(*pair, tolerance) for pair in zip(found, expected, strict=True))
    if not same:
        raise ConversionError(
            f"the imported network's scores differ from the model's {scores!r}, so it was not "
            "converted. If the file is not damaged, this is a fault of pynq_snn: please report it"
        )


def _nudged(ann: Ann, amount: float) -> Ann:
    layers = (
        replace(x, bias=x.bias + amount) if isinstance(x, Layer) and x.rounding else x
        for x in ann.layers
    )
    return replace(ann, layers=tuple(layers))


def _mean_error(found: list[Floats], expected: list[Floats]) -> float:
    """Relative to each probe's scores or, where those happen to be small, to the usual ones."""
    if found[0].shape != expected[0].shape:
        return math.inf
    sizes = np.linalg.norm(np.array(expected, np.float64), axis=(1, 2))
    errors = np.linalg.norm(np.subtract(found, expected, dtype=np.float64), axis=(1, 2))
    return float(np.minimum(errors / (np.maximum(sizes, np.median(sizes)) + 1e-9), 1).mean())


def agree(found: Floats, expected: Floats, tolerance: float = _TOLERANCE) -> bool:
    if found.shape != expected.shape:
        return False
    error = np.abs(found - expected.astype(np.float64)).max()
    return bool(error <= tolerance * float(np.abs(expected).max()) + 1e-6)


def run_original(
    model: Any, model_input: ModelInput, name: str, inputs: list[Floats]
) -> list[Floats]:
    """One of the model's tensors, by ONNX Runtime or, where that cannot, by ONNX's reference."""
    part = with_unsigned_weights(qonnx.in_plain_onnx(_cut(model, model_input, name)))
    runtime = require("onnxruntime")
    options = runtime.SessionOptions()
    options.graph_optimization_level = runtime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    try:
        session = runtime.InferenceSession(
            part.SerializeToString(), options, providers=["CPUExecutionProvider"]
        )
        return [session.run(None, {model_input.name: values})[0] for values in inputs]
    except Exception as runtime_error:  # ONNX Runtime's errors share no narrower base.
        try:
            evaluator = require("onnx.reference").ReferenceEvaluator(part)
            return [evaluator.run(None, {model_input.name: values})[0] for values in inputs]
        except Exception as error:
            raise ConversionError(
                f"the import cannot be checked, because the model does not run ({runtime_error}); "
                "upgrade onnxruntime, or export the model again"
            ) from error


def _cut(model: Any, model_input: ModelInput, name: str) -> Any:
    """The part of the model that computes one tensor, without stale declarations of shapes."""
    helper = require("onnx.helper")
    kind = helper.np_dtype_to_tensor_dtype(model_input.dtype)
    graph = helper.make_graph(
        ancestors(model.graph.node, name),
        "part",
        [helper.make_tensor_value_info(model_input.name, kind, model_input.shape)],
        [helper.make_empty_tensor_value_info(name)],
        model.graph.initializer,
    )
    # From version 4 on, weights need not be listed as inputs.
    version = max(model.ir_version, 4)
    return helper.make_model(graph, opset_imports=model.opset_import, ir_version=version)
