"""Writing ONNX models by hand, and comparing an import with ONNX Runtime."""

import numpy as np
import onnx
import onnxruntime
from onnx import helper, numpy_helper

from pynq_snn.conversion.ann.onnx import import_onnx


class Builder:
    """`g.Relu(x)` adds a node and gives its output's name. Arrays become initializers."""

    def __init__(self, shape, opset=17, dtype=np.float32, input_dtype=None, seed=0):
        self.shape, self.opset, self.dtype = shape, opset, dtype
        self.input_dtype = np.dtype(input_dtype or dtype)
        self.random = np.random.default_rng(seed)
        self.nodes, self.stored = [], []
        self.x = "x"

    def __getattr__(self, operator):
        def add(*inputs, outputs=1, name=None, domain=None, **attributes):
            names = [f"t{len(self.nodes)}_{k}" for k in range(outputs)]
            inputs = [x if isinstance(x, str) else self.constant(x) for x in inputs]
            name = name or f"{operator}_{len(self.nodes)}"
            self.nodes.append(
                helper.make_node(operator, inputs, names, name, None, domain, **attributes)
            )
            return names[0] if outputs == 1 else names

        return add

    def constant(self, values):
        array = np.asarray(values)
        array = array.astype(self.dtype) if array.dtype == np.float64 else array
        self.stored.append(numpy_helper.from_array(array, f"c{len(self.stored)}"))
        return self.stored[-1].name

    def weights(self, *shape):
        return self.random.normal(size=shape) * np.sqrt(2 / max(np.prod(shape[1:]), 8))

    def dense(self, x, inputs, outputs):
        return self.Gemm(x, self.weights(outputs, inputs), self.weights(outputs) / 4, transB=1)

    def conv(self, x, inputs, outputs, *kernel, **attributes):
        weights = self.weights(outputs, inputs // attributes.get("group", 1), *kernel)
        return self.Conv(x, weights, self.weights(outputs) / 4, **attributes)

    def norm(self, x, *shape, **attributes):
        scale, bias, mean = self.random.normal(size=(3, *shape))
        variance = self.random.uniform(0.5, 2, shape)
        return self.BatchNormalization(x, scale, bias / 4, mean / 4, variance, **attributes)

    def head(self, x, outputs=4):
        """Flatten, then a dense layer."""
        flat = self.Flatten(x)
        return self.dense(flat, run(self.model(flat), self.samples(1)).shape[1], outputs)

    def samples(self, count):
        shape = (count, *(n or 8 for n in self.shape[1:]))
        if self.input_dtype.kind != "f":
            return self.random.integers(0, 256, shape).astype(self.input_dtype)
        return self.random.uniform(-1, 1, shape).astype(self.input_dtype)

    def model(self, *outputs):
        kind = helper.np_dtype_to_tensor_dtype(self.input_dtype)
        graph = helper.make_graph(
            self.nodes,
            "test",
            [helper.make_tensor_value_info("x", kind, self.shape)],
            [helper.make_empty_tensor_value_info(name) for name in outputs],
            self.stored,
        )
        opsets = [helper.make_opsetid("", self.opset), helper.make_opsetid("ai.onnx.ml", 1)]
        return helper.make_model(graph, opset_imports=opsets, ir_version=10)


def run(model, samples):
    """The model's first output, (samples, values), in batches of the size that it takes."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    session = onnxruntime.InferenceSession(model.SerializeToString(), options)
    port = session.get_inputs()[0]
    batch = port.shape[0] if isinstance(port.shape[0], int) else len(samples)
    padded = np.resize(samples, (-(-len(samples) // batch) * batch, *samples.shape[1:]))
    parts = [session.run(None, {port.name: x})[0] for x in np.split(padded, len(padded) // batch)]
    return np.concatenate([part.reshape(batch, -1) for part in parts])[: len(samples)]


def channels_first(ann, samples):
    if not ann.channels_last:
        return samples
    return np.moveaxis(samples.reshape(len(samples), *ann.input_shape[1:], -1), -1, 1)


def assert_imports(g, scores, output=None, tolerance=1e-4):
    """Import the model that ends in `output`, and compare it with the tensor `scores`."""
    ann = import_onnx(g.model(output or scores))
    samples = g.samples(5)
    expected = run(g.model(scores), samples)
    assert np.ptp(expected, axis=0).any()
    found = ann.scores(channels_first(ann, samples))
    np.testing.assert_allclose(found, expected, atol=tolerance * np.abs(expected).max())
    return ann


def save(model, folder, **keywords):
    onnx.save(model, folder / "model.onnx", **keywords)
    return folder / "model.onnx"
