"""Models from ONNX Runtime's own quantisers, and other exporters' spellings."""

import numpy as np
import onnx
import pytest
from onnxruntime import quantization
from onnxruntime.quantization import QuantFormat, QuantType

import pynq_snn
from pynq_snn import SnnWarning
from pynq_snn.conversion.ann.onnx import import_onnx
from pynq_snn.conversion.ann.onnx.unsigned_weights import with_unsigned_weights
from pynq_snn.conversion.ann.ranges import relaxed
from tests.conversion.ann.onnx.graphs import Builder, assert_imports, run, save

STATIC = {
    "qdq": {"per_channel": True},
    "symmetric": {"extra_options": {"ActivationSymmetric": True, "AddQDQPairToWeight": True}},
    "qoperator": {
        "quant_format": QuantFormat.QOperator,
        "activation_type": QuantType.QUInt8,
        "per_channel": True,
    },
    "16 bits": {"activation_type": QuantType.QInt16},
}


def mixed():
    g = Builder((1, 2, 8, 8))
    x = g.Relu(
        g.MaxPool(g.conv(g.x, 2, 6, 3, 3, pads=[1] * 4), kernel_shape=[2, 2], strides=[2, 2])
    )
    x = g.Relu(g.Add(x, g.conv(x, 6, 6, 3, 3, pads=[1] * 4)))
    x = g.Concat(x, g.LeakyRelu(g.conv(x, 6, 2, 1, 1), alpha=0.2), axis=1)
    x = g.Flatten(g.AveragePool(x, kernel_shape=[2, 2], strides=[2, 2]))
    # The quantiser removes this Clip, and leaves its bounds as the range.
    x = g.Clip(g.Add(g.MatMul(x, g.weights(32, 16)), g.weights(16)), -1.0, 1.0)
    return g, g.dense(x, 16, 4)


class Samples(quantization.CalibrationDataReader):
    def __init__(self, samples):
        self.feeds = ({"x": sample[None]} for sample in samples)

    def get_next(self):
        return next(self.feeds, None)


@pytest.mark.parametrize("form", [*STATIC, "dynamic"])
def test_the_float_graph_follows_each_form(form, tmp_path):
    g, scores = mixed()
    model, samples = g.model(scores), g.samples(100)
    model.graph.output[0].CopyFrom(onnx.helper.make_tensor_value_info(scores, 1, [1, 4]))
    paths = save(model, tmp_path), tmp_path / "quantised.onnx"
    if form == "dynamic":
        quantization.quantize_dynamic(*paths, weight_type=QuantType.QUInt8, per_channel=True)
    else:
        quantization.quantize_static(*paths, Samples(samples), **STATIC[form])
    ann = relaxed(import_onnx(paths[1]), samples)
    expected = run(with_unsigned_weights(onnx.load(paths[1])), samples)
    assert (ann.scores(samples) - expected).std() < 0.15 * expected.std(axis=0).mean()
    assert not ann.trained_levels
    assert len(ann.layers) <= len(import_onnx(model).layers) + 1


def test_the_largest_integer_products_do_not_saturate_in_the_check():
    g = Builder((1, 8), dtype=np.float32)
    weights = np.full((8, 2), [127, -128], np.int8)
    x = g.QuantizeLinear(g.x, 1.0, np.uint8(0))
    model = g.model(g.Cast(g.MatMulInteger(x, weights), to=onnx.TensorProto.FLOAT))
    scores = run(with_unsigned_weights(model), np.full((1, 8), 255, np.float32))
    assert scores.tolist() == [[8 * 255 * 127, 8 * 255 * -128]]


@pytest.mark.parametrize("opset", [10, 13, 21])
def test_dequantised_weights_at_any_opset(opset):
    g = Builder((None, 6), opset=opset)
    integers = g.random.integers(-127, 128, (6, 3)).astype(np.int8)
    if opset == 10:
        weights = g.DequantizeLinear(integers, 0.01, np.int8(3))
    elif opset == 13:
        weights = g.DequantizeLinear(integers, [0.01, 0.02, 0.03], axis=-1)
    else:
        weights = g.DequantizeLinear(integers, g.random.random((2, 3)), axis=0, block_size=4)
    assert_imports(g, g.MatMul(g.x, weights))


def test_an_integer_input_is_given_in_real_units():
    g, weights = Builder((None, 6), input_dtype=np.int8), np.eye(6)[:, :3]
    model = g.model(g.MatMul(g.DequantizeLinear(g.Flatten(g.x), 0.02), weights))
    samples = g.random.normal(size=(100, 6)) / 2
    with pytest.warns(SnnWarning, match="real units"):
        network = pynq_snn.convert(model, samples)
    np.testing.assert_allclose(network.run(samples).values, samples[:, :3], atol=0.03)
    with pytest.warns(SnnWarning) as caught:
        pynq_snn.convert(model, samples / 0.02)
    assert any("outside the range" in str(warning.message) for warning in caught)


def test_integers_narrowed_by_a_clip_are_trained_levels():
    g, encoding = Builder((None, 6)), (0.3, np.uint8(0))
    integers = g.Clip(g.QuantizeLinear(g.dense(g.x, 6, 16), *encoding), np.uint8(0), np.uint8(3))
    integers = g.Cast(integers, to=onnx.TensorProto.UINT8)
    model, samples = (
        g.model(g.dense(g.DequantizeLinear(integers, *encoding), 16, 3)),
        g.samples(200),
    )
    network = pynq_snn.convert(model, samples)
    assert [neurons.max_count for neurons in network.graph.populations] == [3, 0]
    wrong = np.abs(network.run(samples).values - run(model, samples)).max(axis=1) > 1e-3
    assert wrong.mean() < 0.02


def test_a_quantised_softmax_leaves_real_scores():
    g = Builder((1, 6))
    logits, encoding = g.dense(g.x, 6, 3), (0.02, np.uint8(128))
    soft = g.QLinearSoftmax(
        g.QuantizeLinear(logits, *encoding), *encoding, 1 / 256, np.uint8(0),
        domain="com.microsoft", opset=13,
    )  # fmt: skip
    model, samples = g.model(g.DequantizeLinear(soft, 1 / 256, np.uint8(0))), g.samples(9)
    del g.nodes[1:]
    np.testing.assert_allclose(
        import_onnx(model).scores(samples), run(g.model(logits), samples), atol=0.011
    )
