"""QONNX models keep their own levels. The expected values come from NumPy, in double precision."""

import numpy as np
import pytest

import pynq_snn
from pynq_snn import ConversionError, SnnWarning
from pynq_snn.conversion.ann.onnx import import_onnx, qonnx
from pynq_snn.conversion.ann.rounding import Rounding
from pynq_snn.conversion.levels import integer_channel, weight_grids
from tests.conversion.ann.onnx.graphs import Builder, run

QONNX = {"domain": "qonnx.custom_op.general"}
MODES = {
    "ROUND": np.rint,
    "FLOOR": np.floor,
    "CEIL": np.ceil,
    "HALF_UP": lambda x: np.floor(x + 0.5),
    "HALF_DOWN": lambda x: np.ceil(x - 0.5),
}


def quant(g, x, scale, bits, signed=1, mode="ROUND"):
    return g.Quant(x, scale, 0.0, float(bits), signed=signed, narrow=0, rounding_mode=mode, **QONNX)


def fixed_point(mode="ROUND", opset=17):
    """All scales are powers of two, so one sum in eight is a tie."""
    g = Builder((None, 8), opset=opset)
    first, second = (g.random.integers(-7, 8, shape) / 8 for shape in ((8, 24), (24, 4)))
    x = g.Relu(g.MatMul(quant(g, g.x, 0.25, 3), quant(g, first, 0.125, 4)))
    model = g.model(g.MatMul(quant(g, x, 0.25, 3, 0, mode), quant(g, second, 0.125, 4)))

    def expected(samples):
        inputs = np.clip(np.rint(samples * 4.0), -4, 3) / 4
        return np.clip(MODES[mode](inputs @ first * 4), 0, 7) / 4 @ second

    return model, g.samples(300), expected


@pytest.mark.parametrize("mode", MODES)
def test_every_rounding_mode_is_exact_at_ties(mode):
    model, samples, expected = fixed_point(mode, opset=9)
    network = pynq_snn.convert(model, samples[:100])
    np.testing.assert_allclose(network.run(samples).values, expected(samples), atol=1e-9)
    assert "exactly" in network.notes["coding"]
    assert max(projection.bits for projection in network.graph.projections) == 4


def test_steps_and_backends_change_nothing():
    model, samples, expected = fixed_point()
    network = pynq_snn.convert(model, samples)
    assert network.settings.steps == 1
    result = network.run(samples, steps=5, backend="reference")
    np.testing.assert_allclose(result.values, expected(samples), atol=1e-9)
    assert network.report().agreement == 1


def test_spike_encodings_are_announced():
    model, samples, _ = fixed_point()
    with pytest.warns(SnnWarning, match="keep no potential"):
        pynq_snn.convert(model, samples).run(samples[:2], encoding="regular")


@pytest.mark.parametrize("bits", [1, 2, 4])
def test_convolutions_with_normalisation_padding_and_pools(bits):
    g = Builder((None, 1, 16, 16))

    def activation(x):
        return g.BipolarQuant(x, 0.7, **QONNX) if bits == 1 else quant(g, x, 2.1 / 2**bits, bits)

    def weights(*shape):
        scales = g.random.uniform(0.05, 0.1, (shape[0],) + (1,) * (len(shape) - 1))
        return quant(g, g.weights(*shape), scales, bits)

    x = activation(g.norm(g.Conv(g.x, weights(4, 1, 3, 3)), 4))
    x = g.MaxPool(x, kernel_shape=[2, 2], strides=[2, 2])
    x = activation(g.norm(g.Conv(x, weights(6, 4, 3, 3), pads=[1] * 4), 6))
    model = g.model(g.Gemm(g.Flatten(x), weights(3, 294), g.weights(3), transB=1))
    pixels = g.random.integers(0, 256, (60, 1, 16, 16), np.uint8)
    network = pynq_snn.convert(model, pixels, mean=0.5, std=0.1)
    expected = run(qonnx.in_plain_onnx(model), ((pixels / 255 - 0.5) / 0.1).astype(np.float32))
    wrong = np.abs(network.run(pixels).values - expected).max(axis=1) > 2e-3
    assert wrong.sum() <= 1  # single precision may round one value the other way
    assert "exactly" in network.notes["coding"]


def test_a_layer_without_levels_is_named():
    g = Builder((None, 8))
    x = g.Relu(g.dense(quant(g, g.dense(g.x, 8, 16), 0.5, 3), 16, 16), name="plain")
    model, samples = g.model(quant(g, g.dense(x, 16, 3), 2**-10, 16)), g.samples(200)
    network, expected = pynq_snn.convert(model, samples), run(qonnx.in_plain_onnx(model), samples)
    assert "plain" in network.notes["coding"]
    assert np.median(np.abs(network.run(samples).values - expected)) < 0.01 * expected.std()


def test_options_that_replace_the_levels_are_announced():
    model, samples, _ = fixed_point()
    with pytest.warns(SnnWarning, match="rate= replaces the model's trained levels"):
        assert "own levels" not in pynq_snn.convert(model, samples, rate=4).notes["coding"]


def test_the_check_catches_a_wrong_quantiser(monkeypatch):
    monkeypatch.setitem(qonnx._MODES, "ROUND", (0.5, "down"))
    g = Builder((None, 8))
    with pytest.raises(ConversionError, match="differ from the model's"):
        import_onnx(g.model(g.dense(quant(g, g.dense(g.x, 8, 16), 0.3, 3), 16, 3)))


def test_other_operators_of_qonnx_are_refused():
    g = Builder((None, 8))
    model = g.model(g.dense(g.MultiThreshold(g.x, np.zeros((8, 1)), **QONNX), 8, 2))
    with pytest.raises(ConversionError, match="before FINN's transformations"):
        import_onnx(model)


def test_an_integer_neuron_has_the_levels_of_any_real_one():
    random, sums = np.random.default_rng(0), np.arange(-3000, 3000)
    for _ in range(60):
        grid, top = random.uniform(0.01, 3), int(random.choice([1, 3, 15, 63]))
        weights, bias = np.array([-7, 2, 3]) * grid, random.normal(size=2) * 5
        assert weight_grids(weights[None]) == pytest.approx(grid)
        found = integer_channel(weights, grid, 3000 * grid, bias, top, Rounding())
        counts = (round(found.scale * grid) * sums + found.bias[:, None]) // found.threshold
        levels = np.rint(grid * sums + bias[:, None])
        assert (counts.clip(0, top) == levels.clip(0, top)).all()
