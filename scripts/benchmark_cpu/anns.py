"""The float models that the comparison with int8 converts."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnx
from onnx import helper, numpy_helper

from pynq_snn import Graph, Network, convert, load
from scripts.benchmark_cpu import peers
from scripts.training.data import load_splits

_CALIBRATION = 128
_TIMED_IMAGES = 256
_TIMED_DIGITS = 5000
_WAKE_WORD_ZOOM = 3
_RESNET20 = {"mean": (0.4914, 0.4822, 0.4465), "std": (0.2023, 0.1994, 0.201)}


class Ann(NamedTuple):
    name: str
    path: Path
    # Keywords of `convert`.
    preprocessing: dict[str, Any]
    calibration: np.ndarray
    samples: np.ndarray

    def converted(self) -> Network:
        return convert(self.path, self.calibration, **self.preprocessing)

    def floats(self, samples: np.ndarray) -> np.ndarray:
        """What the float model takes."""
        if samples.dtype.kind == "f":
            return samples
        given = self.preprocessing
        values = samples * given.get("scale", 1 / 255)
        if "mean" in given:
            mean, std = (np.reshape(given[name], (-1, 1, 1)) for name in ("mean", "std"))
            values = (values - mean) / std
        return values.astype(np.float32)


def anns(data: Path, scratch: Path) -> Iterator[Ann]:
    digits = load_splits(data, "mnist")
    onnx.save(mnist1(), path := scratch / "mnist1.onnx")
    calibration, samples = digits.held_out.images[:_CALIBRATION], digits.test.images[:_TIMED_DIGITS]
    yield Ann("MNIST1", path, {}, *(x.reshape(len(x), -1) for x in (calibration, samples)))

    cifar = load_splits(data, "cifar10")
    chosen = np.linspace(0, len(cifar.test.images) - 1, _TIMED_IMAGES).astype(int)
    images = cifar.held_out.images[:_CALIBRATION], cifar.test.images[chosen]
    yield Ann("ResNet-20", data / "onnx" / "cifar10_torch_resnet20.onnx", _RESNET20, *images)
    interleaved = [np.ascontiguousarray(x.transpose(0, 2, 3, 1)) for x in images]
    yield Ann("ResNet-8", data / "tiny" / "resnet8.onnx", {"scale": 1}, *interleaved)
    words = np.load(data / "tiny" / "kws.npz")
    yield Ann("keywords", data / "tiny" / "kws.onnx", {}, words["calibration"], words["x_test"])
    zoomed = [x.repeat(_WAKE_WORD_ZOOM, 1).repeat(_WAKE_WORD_ZOOM, 2) for x in interleaved]
    yield Ann("wake words", data / "tiny" / "vww.onnx", {}, *zoomed)


def mnist1() -> onnx.ModelProto:
    """The ReLU network that the zoo's spiking one stands for, in float32."""
    graph = load("mnist1").graph
    assert isinstance(graph, Graph)
    nodes, constants, signal = [], [], "x"
    for k, (projection, target) in enumerate(peers.chain(graph)):
        weights, bias = peers.in_thresholds(projection, target)
        constants += [numpy_helper.from_array(weights, f"w{k}")]
        constants += [numpy_helper.from_array(bias, f"b{k}")]
        nodes.append(helper.make_node("Gemm", [signal, f"w{k}", f"b{k}"], [f"s{k}"], transB=1))
        signal = f"s{k}"
        if target.fires:
            nodes.append(helper.make_node("Relu", [signal], [f"a{k}"]))
            signal = f"a{k}"
    x, y = (
        helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["batch", size])
        for name, size in (("x", graph.input.size), (signal, graph.output_size))
    )
    return helper.make_model(
        helper.make_graph(nodes, "ann", [x], [y], constants),
        opset_imports=[helper.make_opsetid("", 13)],
        ir_version=8,
    )
