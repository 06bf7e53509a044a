"""MNIST1, 784-1200-1200-10: against simulators, and against the float network it came from."""

import time
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
from onnx import helper, numpy_helper

from pynq_snn import Graph, load
from pynq_snn.common.text import Table
from scripts.benchmark_cpu import ours, peers
from scripts.benchmark_cpu.timing import Setup, fastest, fastest_of, race, ratio_table, speed_table
from scripts.training.data import load_splits

_STEPS = 100
_MARGIN = 0.5
_ONNX_BATCHES = (1, 16, 64, 250, 1000, 2500)
_INT8, _ONNX = "int8 simulation", "ONNX Runtime"


def onnx_runtime(graph: Graph, images: np.ndarray) -> Setup:
    """The ReLU network that the spiking one stands for, in float32."""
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
    model = helper.make_model(
        helper.make_graph(nodes, "ann", [x], [y], constants),
        opset_imports=[helper.make_opsetid("", 13)],
        ir_version=8,
    )
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    session = onnxruntime.InferenceSession(model.SerializeToString(), options)

    def predict(batch: np.ndarray) -> np.ndarray:
        pixels = batch.reshape(len(batch), -1) * np.float32(1 / graph.input.full_scale)
        return session.run(None, {"x": pixels})[0].argmax(1)

    return fastest([Setup(f"float32, batch {n}", n, predict) for n in _ONNX_BATCHES], images)


def tables(data: Path) -> list[Table]:
    images, labels = load_splits(data, "mnist").test
    network = load("mnist1").with_settings(steps=_STEPS)
    graph = network.graph
    assert isinstance(graph, Graph)
    entries = {
        "DET": (ours.public(network), 10_000),
        "PSP": (ours.public(network, propagation="psp"), 5000),
        "PSP, sorted lists": (
            ours.on_isa(network, None, sorted_lists=True, propagation="psp"),
            256,
        ),
    }
    for isa in ours.other_isas():
        entries[f"DET, {isa}"] = (ours.on_isa(network, isa), 1000)
        entries[f"PSP, {isa}"] = (ours.on_isa(network, isa, propagation="psp"), 256)
    entries[_INT8] = (peers.int8_simulation(graph, _STEPS, images), 2048)
    for name in peers.FRAMEWORKS:
        entries[name] = (peers.framework(name, graph, _STEPS, images), 256)
    stepped = race(entries, images)

    early = {"DET, early exit": ours.public(network, early_exit=_MARGIN)}
    early["PSP, early exit"] = ours.public(network, early_exit=_MARGIN, propagation="psp")
    early[_ONNX] = onnx_runtime(graph, images)
    quick = race({name: (setup, len(images)) for name, setup in early.items()}, images)

    on_threads = {
        "DET, one thread": (ours.public(network), len(images)),
        "DET, two threads": (ours.public(network, threads=2), len(images)),
    }
    threaded = race(on_threads, images, time.perf_counter)

    ratios = [
        ("DET", _INT8, 5),
        ("PSP", _INT8, 2.5),
        ("DET", fastest_of(stepped, peers.FRAMEWORKS), 30),
        ("DET, early exit", _ONNX, 2),
        ("DET, two threads", "DET, one thread", 1.7),
    ]
    return [
        speed_table(stepped, labels),
        speed_table(quick | threaded, labels),
        ratio_table(stepped | quick | threaded, ratios),
    ]
