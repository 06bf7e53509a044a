"""The target for the TFLite importer, and a writer of small .tflite files for it and the tests."""

import contextlib
import random
from pathlib import Path
from typing import Any

import numpy as np

from pynq_snn.common.extras import require
from pynq_snn.conversion.ann.onnx.importer import import_graph
from pynq_snn.conversion.ann.onnx.verification import Runtime
from pynq_snn.conversion.ann.tflite.importer import translated


class TfliteFile:
    """Tensors are numbers, and the input is 0. A `quantised` tensor has (scale, zero point)."""

    def __init__(self, shape: tuple[int, ...], dtype: str = "float32", quantised: Any = None):
        self._schema = schema = require("ai_edge_litert.schema_py_generated")
        self.model, self.graph = schema.ModelT(), schema.SubGraphT()
        self.model.version, self.model.subgraphs = 3, [self.graph]
        self.model.buffers, self.model.operatorCodes = [schema.BufferT()], []
        self.graph.tensors, self.graph.operators = [], []
        self._dtype, self._random = dtype, np.random.default_rng(0)
        self.graph.inputs = [self.tensor(shape, dtype, quantised)]

    def tensor(self, shape: Any, dtype: str, quantised: Any = None, axis: int = 0) -> int:
        tensor = self._schema.TensorT()
        tensor.name, tensor.shape = f"t{len(self.graph.tensors)}", list(shape)
        tensor.type = getattr(self._schema.TensorType, dtype.upper())
        if quantised is not None:
            tensor.quantization = parameters = self._schema.QuantizationParametersT()
            scales, zeros = np.broadcast_arrays(*map(np.atleast_1d, quantised))
            parameters.scale, parameters.zeroPoint = scales.tolist(), zeros.tolist()
            parameters.quantizedDimension = axis
        self.graph.tensors.append(tensor)
        return len(self.graph.tensors) - 1

    def constant(
        self, values: Any, dtype: str = "int32", quantised: Any = None, axis: int = 0
    ) -> int:
        array, buffer = np.asarray(values, dtype), self._schema.BufferT()
        buffer.data = np.frombuffer(array.tobytes(), np.uint8)
        position = self.tensor(array.shape, dtype, quantised, axis)
        self.graph.tensors[position].buffer = len(self.model.buffers)
        self.model.buffers.append(buffer)
        return position

    def weights(self, *shape: int, axis: int = 0) -> tuple[int, int]:
        """Random weights and a bias. An int8 model's input to them must have a scale of 0.05."""
        values = self._random.normal(size=shape) * np.sqrt(2 * shape[axis] / np.prod(shape))
        bias = self._random.normal(size=shape[axis]) / 4
        if self._dtype == "float32":
            return self.constant(values, "float32"), self.constant(bias, "float32")
        others = tuple(at for at in range(len(shape)) if at != axis)
        scales = np.abs(values).max(axis=others, keepdims=True) / 127
        bias_scales = scales.ravel() * 0.05
        return (
            self.constant(np.rint(values / scales), "int8", (scales.ravel(), 0), axis),
            self.constant(np.rint(bias / bias_scales), "int32", (bias_scales, 0)),
        )

    def add(
        self,
        kind: str,
        inputs: Any,
        shape: Any,
        table: str = "",
        result: Any = None,
        **options: Any,
    ) -> Any:
        """An operator's output, or for a list of shapes its outputs, of (type, quantised)."""
        schema = self._schema
        operator, code = schema.OperatorT(), schema.OperatorCodeT()
        code.builtinCode = getattr(schema.BuiltinOperator, kind)
        code.deprecatedBuiltinCode = min(code.builtinCode, 127)
        operator.opcodeIndex, operator.inputs = len(self.model.operatorCodes), list(inputs)
        usual = self._dtype, None if self._dtype == "float32" else (0.05, 0)
        shapes = shape if isinstance(shape, list) else [shape]
        operator.outputs = [self.tensor(each, *(result or usual)) for each in shapes]
        if table:
            operator.builtinOptionsType = getattr(schema.BuiltinOptions, f"{table}Options")
            operator.builtinOptions = getattr(schema, f"{table}OptionsT")()
            vars(operator.builtinOptions).update(options)
        self.model.operatorCodes.append(code)
        self.graph.operators.append(operator)
        self.graph.outputs = operator.outputs[:1]
        return operator.outputs if isinstance(shape, list) else operator.outputs[0]

    def dense(self, x: int, outputs: int, **options: Any) -> int:
        inputs = int(np.prod(self.graph.tensors[x].shape))
        operands = x, *self.weights(outputs, inputs)
        return self.add("FULLY_CONNECTED", operands, (1, outputs), "FullyConnected", **options)

    def content(self) -> bytes:
        builder = require("flatbuffers").Builder(0)
        builder.Finish(self.model.Pack(builder), b"TFL3")
        return bytes(builder.Output())


RELU, RELU6, VALID = 1, 3, 1
UNIT_STRIDE = {"strideW": 1, "strideH": 1}


def residual(dtype: str = "float32") -> TfliteFile:
    """Convolutions, a skip, both pools and a softmax, as float32 or int8."""
    f = TfliteFile((1, 9, 8, 3), dtype, None if dtype == "float32" else (0.05, -10))
    plane = 1, 5, 8, 4
    x = f.add(
        "CONV_2D", (0, *f.weights(4, 3, 2, 3)), plane, "Conv2D",
        strideH=2, strideW=1, fusedActivationFunction=RELU,
    )  # fmt: skip
    y = f.add(
        "CONV_2D", (x, *f.weights(4, 3, 3, 4)), plane, "Conv2D", **UNIT_STRIDE, dilationWFactor=2
    )
    x = f.add("ADD", (x, y), plane, "Add", fusedActivationFunction=RELU6)
    x = f.add("PAD", (x, f.constant([[0, 0], [1, 0], [0, 1], [0, 0]])), (1, 6, 9, 4))
    x = f.add(
        "DEPTHWISE_CONV_2D", (x, *f.weights(1, 3, 2, 8, axis=3)), (1, 4, 8, 8), "DepthwiseConv2D",
        **UNIT_STRIDE, padding=VALID, depthMultiplier=2, fusedActivationFunction=RELU,
    )  # fmt: skip
    window = {"strideW": 2, "strideH": 2, "filterWidth": 3, "filterHeight": 2}
    x = f.add("MAX_POOL_2D", (x,), (1, 2, 4, 8), "Pool2D", **window)
    x = f.add("AVERAGE_POOL_2D", (x,), (1, 1, 2, 8), "Pool2D", **window)
    x = f.dense(f.add("RESHAPE", (x, f.constant([-1, 16])), (1, 16)), 5)
    probabilities = dtype, None if dtype == "float32" else (1 / 256, -128)
    f.add("SOFTMAX", (x,), (1, 5), "Softmax", probabilities, beta=1.0)
    return f


def series() -> TfliteFile:
    """A dilated 1-D convolution and a Flatten as Keras writes them, and ways to cut and join."""
    f, whole = TfliteFile((1, 11, 3)), ("int32", None)
    x = f.add("SPACE_TO_BATCH_ND", (0, f.constant([2]), f.constant([[2, 3]])), (2, 8, 3))
    x = f.add("EXPAND_DIMS", (x, f.constant(-3)), (2, 1, 8, 3))
    x = f.add(
        "CONV_2D", (x, *f.weights(4, 1, 3, 3)), (2, 1, 6, 4), "Conv2D", **UNIT_STRIDE, padding=VALID
    )
    x = f.add("RESHAPE", (x, f.constant([-1, 6, 4])), (2, 6, 4))
    x = f.add("BATCH_TO_SPACE_ND", (x, f.constant([2]), f.constant([[0, 1]])), (1, 11, 4))
    x = f.add("LEAKY_RELU", (x,), (1, 11, 4), "LeakyRelu", alpha=0.3)
    first, second = f.add("SPLIT", (f.constant(2), x), [(1, 11, 2)] * 2, "Split", numSplits=2)
    x = f.add("CONCATENATION", (second, first), (1, 11, 4), "Concatenation", axis=-1)
    bounds = map(f.constant, ([0, 1, 0], [0, -1, 0], [1, 2, 1]))
    x = f.add("STRIDED_SLICE", (x, *bounds), (1, 5, 4), "StridedSlice", beginMask=5, endMask=5)
    x = f.add("SLICE", (x, f.constant([0, 1, 0]), f.constant([1, -1, 3])), (1, 4, 3))
    x = f.add("MEAN", (x, f.constant([1])), (1, 1, 3), "Reducer", keepDims=True)
    shape = f.add("SHAPE", (x,), (3,), "Shape", whole, outType=2)
    bounds = map(f.constant, ([0], [1], [1]))
    batch = f.add("STRIDED_SLICE", (shape, *bounds), (), "StridedSlice", whole, shrinkAxisMask=1)
    flat = f.add("PACK", (batch, f.constant(3)), (2,), "Pack", whole, valuesCount=2)
    f.dense(f.add("RESHAPE", (x, flat), (1, 3)), 4)
    return f


def tflite_seeds(folder: Path) -> list[bytes]:
    return [f.content() for f in (residual(), residual("int8"), series())]


def with_another_number(raw: bytes, chance: random.Random) -> bytes:
    """Offsets, lengths and options are words of 32 bits."""
    at = 4 * chance.randrange(max(len(raw) // 4, 1))
    number = chance.choice(
        [0, 1, 2, 3, -1, -2, 127, 1000, 1 << 16, 2**31 - 1, chance.randrange(40)]
    )
    return raw[:at] + number.to_bytes(4, "little", signed=True) + raw[at + 4 :]


class _TracedError(Exception):
    """Ends an import where it would start LiteRT, which is slow and is not ours to fuzz."""


def _stop(*_: object) -> list:
    raise _TracedError


def check_tflite(raw: bytes, folder: Path) -> None:
    _, model, _ = translated(raw, "the input")
    with contextlib.suppress(_TracedError):
        import_graph(model, Runtime(_stop, "single"), (8, 8, 3), None)
