"""QONNX's quantisers, which Brevitas and QKeras write for FINN and hls4ml."""

from typing import Any

import numpy as np

from pynq_snn.common.extras import require
from pynq_snn.conversion.ann.onnx.model_output import ancestors
from pynq_snn.conversion.ann.onnx.nodes import Node, Operator, Value
from pynq_snn.conversion.ann.onnx.quantisers import Quantiser, affine
from pynq_snn.conversion.ann.onnx.refusal import UnsupportedError
from pynq_snn.conversion.ann.onnx.tensors import Tensor
from pynq_snn.conversion.ann.rounding import Ties

DOMAINS = ("qonnx.custom_op.general", "finn.custom_op.general", "onnx.brevitas")

# Each rounding mode, as a shift and then rounding to the nearest.
_MODES: dict[str, tuple[float, Ties]] = {
    "ROUND": (0.0, "even"),
    "HALF_EVEN": (0.0, "even"),
    "HALF_UP": (0.0, "outward"),
    "HALF_DOWN": (0.0, "inward"),
    "FLOOR": (-0.5, "up"),
    "CEIL": (0.5, "down"),
}
_UNSIGNED_MODES = {"DOWN": "FLOOR", "UP": "CEIL"}
_MOST_BITS = 64
# Adding this to a double, and taking it away again, rounds to even.
_NO_FRACTION = 1.5 * 2.0**52


def _bipolar(node: Node, value: Value) -> Value:
    """1 from 0 on, and -1 below."""
    if isinstance(value, np.ndarray):
        return np.where(value >= 0, 1.0, -1.0)
    step = Quantiser(np.ones(()), np.array(0.5), 0, 1, "up").integers(node, value)
    return affine(node, step, np.array(2.0), np.array(-1.0))


def _limits(bits: float, signed: bool, narrow: bool) -> tuple[int, int]:
    if signed:
        return narrow - int(2 ** (bits - 1)), int(2 ** (bits - 1)) - 1
    return 0, int(2**bits) - 1 - narrow


def _quant(node: Node) -> Value:
    value: Any = node.inputs[0]
    node.builder.trained_levels |= isinstance(value, Tensor)
    scale, zero = node.reals(1), node.reals(2, 0.0)
    widths, signed = np.unique(node.reals(3, 1.0)), bool(node.attribute("signed", 1))
    if widths.size != 1 or not 1 <= widths[0] <= _MOST_BITS or widths[0] % 1:
        raise UnsupportedError(
            f"its bit width is {widths.tolist()}", "Give each tensor one whole bit width"
        )
    if node.operator == "BipolarQuant":
        integers = _bipolar(node, value)
    elif signed and widths[0] == 1:
        integers = _bipolar(node, affine(node, value, 1 / scale, zero))
    else:
        mode = node.attribute("rounding_mode", "ROUND").upper()
        mode = mode if signed else _UNSIGNED_MODES.get(mode, mode)
        if mode not in _MODES:
            raise UnsupportedError(
                f"its rounding mode {mode!r} gives levels of uneven width",
                f"Train it with one of {', '.join(_MODES)}",
            )
        shift, ties = _MODES[mode]
        low, high = _limits(widths[0], signed, bool(node.attribute("narrow", 1)))
        integers = Quantiser(scale, zero + shift, low, high, ties).integers(node, value)
    return affine(node, integers, scale, -zero * scale)


OPERATORS: dict[str, Operator] = dict.fromkeys(("Quant", "IntQuant", "BipolarQuant"), _quant)


def in_plain_onnx(model: Any) -> Any:
    """The model with each quantiser spelt out, so that ONNX Runtime can run it."""
    if not any(proto.domain in DOMAINS for proto in model.graph.node):
        return model
    plain = require("onnx").ModelProto()
    plain.CopyFrom(model)
    plain.graph.ClearField("node")
    for proto in model.graph.node:
        if proto.domain in DOMAINS:
            _spell_out(proto, plain)
        else:
            plain.graph.node.append(proto)
    return plain


def _spell_out(proto: Any, model: Any) -> None:
    """Append the quantiser in operators that opset 8 has, which lacks Round."""
    onnx, graph = require("onnx"), model.graph
    settings = {a.name: onnx.helper.get_attribute_value(a) for a in proto.attribute}

    def add(operator: str, *inputs: Any, **attributes: Any) -> str:
        names = [x if isinstance(x, str) else constant(x) for x in inputs]
        name = f"{proto.output[0]}/{len(graph.node)}"
        graph.node.append(onnx.helper.make_node(operator, names, [name], **attributes))
        return name

    def constant(value: Any) -> str:
        array = np.asarray(value, np.float32) if type(value) in (int, float) else np.asarray(value)
        return add("Constant", value=onnx.numpy_helper.from_array(array))

    def real(name: str) -> str:
        return add("Cast", name, to=onnx.TensorProto.FLOAT)

    def sign(name: str) -> str:
        return add("Sub", 1, add("Mul", 2, real(add("Less", name, 0))))

    value, scale, *rest = map(real, proto.input)
    if proto.op_type == "BipolarQuant":
        integers = sign(value)
    else:
        x, signed = add("Add", add("Div", value, scale), rest[0]), settings.get("signed", 1)
        bits = float(_evaluated(model, proto.input[3]).flat[0])
        low, high = _limits(bits, signed, settings.get("narrow", 1))
        mode = settings.get("rounding_mode", b"ROUND").decode().upper()
        clipped = add("Min", add("Max", x, low), high)
        if signed and bits == 1:
            whole = sign(x)
        elif mode in ("FLOOR", "DOWN", "CEIL", "UP"):
            whole = add(_UNSIGNED_MODES.get(mode, mode).title(), clipped)
        elif mode in ("HALF_UP", "HALF_DOWN"):
            operator, half = ("Floor", 0.5) if mode == "HALF_UP" else ("Ceil", -0.5)
            whole = add("Mul", sign(x), add(operator, add("Add", add("Abs", clipped), half)))
        else:
            wide, large = add("Cast", clipped, to=onnx.TensorProto.DOUBLE), np.float64(_NO_FRACTION)
            whole = real(add("Sub", add("Add", wide, large), large))
        integers = add("Sub", whole, rest[0])
    graph.node.append(onnx.helper.make_node("Mul", [integers, scale], proto.output))


def _evaluated(model: Any, name: str) -> Any:
    """A tensor that does not depend on the input."""
    helper, nodes = require("onnx.helper"), ancestors(model.graph.node, name)
    needed = {name, *(source for node in nodes for source in node.input)}
    stored = [tensor for tensor in model.graph.initializer if tensor.name in needed]
    graph = helper.make_graph(nodes, name, [], [helper.make_empty_tensor_value_info(name)], stored)
    part = helper.make_model(graph, opset_imports=model.opset_import)
    return np.asarray(require("onnx.reference").ReferenceEvaluator(part).run(None, {})[0])
