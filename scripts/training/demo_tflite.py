"""Writes notebooks/mnist-demo.tflite: the demo's float model, with 8-bit weights.

Run: python -m scripts.training.demo_tflite
"""

from pathlib import Path

import numpy as np

from pynq_snn import zoo
from pynq_snn.common.extras import require
from scripts.fuzz.tflite_files import RELU, TfliteFile

PATH = Path(__file__).parents[2] / "notebooks" / "mnist-demo.tflite"


def content() -> bytes:
    onnx = require("onnx")
    graph = onnx.load(zoo.DEMO_MODEL).graph
    arrays = {tensor.name: onnx.numpy_helper.to_array(tensor) for tensor in graph.initializer}
    layers = [node for node in graph.node if node.op_type == "Gemm"]
    file = TfliteFile((1, 28, 28, 1))
    x = file.add("RESHAPE", (0, file.constant([1, 784])), (1, 784))
    for layer in layers:
        weights, bias = (arrays[name] for name in layer.input[1:])
        scale = np.abs(weights).max() / 127
        stored = file.constant(np.rint(weights / scale), "int8", (scale, 0))
        operands = (
            x,
            file.add("DEQUANTIZE", (stored,), weights.shape),
            file.constant(bias, "float32"),
        )
        activation = {} if layer is layers[-1] else {"fusedActivationFunction": RELU}
        x = file.add("FULLY_CONNECTED", operands, (1, len(bias)), "FullyConnected", **activation)
    return file.content()


if __name__ == "__main__":
    PATH.write_bytes(content())
