"""The same quantised model with uint8 weights, which ONNX Runtime multiplies exactly.

On x86 processors without VNNI, its products of uint8 activations and int8 weights saturate at 16
bits, so a sound import would seem to differ from the model.
"""

import copy
from typing import Any

import numpy as np

from pynq_snn.common.extras import require

# Which inputs are the activations' zero point, the weights, and the weights' zero point.
_INPUTS = {
    **dict.fromkeys(("QLinearConv", "QLinearMatMul", "QGemm"), (2, 3, 5)),
    **dict.fromkeys(("ConvInteger", "MatMulInteger"), (2, 1, 3)),
}


def with_unsigned_weights(model: Any) -> Any:
    """Weights and their zero points rise by 128. Without such weights, the model itself."""
    if not any(node.op_type in _INPUTS for node in model.graph.node):
        return model
    onnx, model = require("onnx"), copy.deepcopy(model)
    stored = {tensor.name: tensor for tensor in model.graph.initializer}
    signed = {name for name, tensor in stored.items() if tensor.data_type == onnx.TensorProto.INT8}
    for number, node in enumerate(model.graph.node):
        if node.op_type not in _INPUTS:
            continue
        activation_zero, weights, zero = _INPUTS[node.op_type]
        names = [*node.input, *[""] * (zero + 1 - len(node.input))]
        if names[activation_zero] in signed or not signed >= {names[weights], names[zero]} - {""}:
            continue
        for place in (weights, zero):
            values = onnx.numpy_helper.to_array(stored[names[place]]) if names[place] else 0
            names[place] = f"unsigned/{number}/{place}"
            raised = np.asarray(np.asarray(values, np.int16) + 128, np.uint8)
            model.graph.initializer.append(onnx.numpy_helper.from_array(raised, names[place]))
        node.input[:] = names
    return model
