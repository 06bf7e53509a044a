"""Rewriting a quantised model's two ends, so that it takes real values and gives real scores."""

import copy
from typing import Any

from pynq_snn.common.extras import require
from pynq_snn.errors import warn

_QUANTISED_HEADS = {"QLinearSoftmax": "Softmax", "QLinearSigmoid": "Sigmoid"}
_MOVES = ("Transpose", "Reshape", "Flatten", "Squeeze", "Unsqueeze", "Identity")


def in_real_units(model: Any) -> Any:
    """The model itself, if it has nothing to rewrite."""
    onnx, graph = require("onnx"), model.graph
    stored = {tensor.name for tensor in graph.initializer}
    readers = {
        value.name: reader
        for value in graph.input
        if value.name not in stored and (reader := _dequantising(graph, value.name)) is not None
    }
    if not readers and not any(node.op_type in _QUANTISED_HEADS for node in graph.node):
        return model
    make, nodes = onnx.helper.make_node, []
    model = copy.deepcopy(model)
    for value in model.graph.input:
        if (reader := readers.get(value.name)) is not None:
            warn(f"the input {value.name!r} is quantised; give data in real units, not as integers")
            inputs = [f"{value.name}/real", *reader.input[1:3]]
            if not any(inputs[2:]):
                kind = onnx.helper.tensor_dtype_to_np_dtype(value.type.tensor_type.elem_type)
                inputs[2:] = [f"{value.name}/zero"]
                model.graph.initializer.append(
                    onnx.numpy_helper.from_array(kind.type(0), inputs[2])
                )
            nodes.append(make("QuantizeLinear", inputs, [value.name]))
            value.name, value.type.tensor_type.elem_type = inputs[0], onnx.TensorProto.FLOAT
    for node in graph.node:
        nodes += _unfused(node) if node.op_type in _QUANTISED_HEADS else [node]
    model.graph.ClearField("node")
    model.graph.node.extend(nodes)
    return model


def _dequantising(graph: Any, name: str) -> Any:
    """The node that first gives an integer input a scale, if there is one."""
    for node in graph.node:
        if node.input[:1] == [name] and node.output:
            if node.op_type.startswith(("DequantizeLinear", "QLinear", "QGemm")):
                return node
            name = node.output[0] if node.op_type in _MOVES else name
    return None


def _unfused(node: Any) -> list[Any]:
    make, name = require("onnx.helper").make_node, "".join(node.output)
    scores, result = f"{name}/scores", f"{name}/real"
    head = make(_QUANTISED_HEADS[node.op_type], [scores], [result], node.name)
    head.attribute.extend(attribute for attribute in node.attribute if attribute.name == "axis")
    return [
        make("DequantizeLinear", node.input[:3], [scores]),
        head,
        make("QuantizeLinear", [result, *node.input[3:5]], node.output),
    ]
