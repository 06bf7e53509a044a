"""Random chains of convolution, pooling, padding and scaling, against ONNX Runtime."""

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

import pynq_snn
from tests.conversion.ann.onnx.graphs import Builder, assert_imports, run

pytestmark = pytest.mark.slow


def window(draw, plane, *, pooling):
    def each(low, high):
        return [draw(st.integers(low, high)) for _ in plane]

    mode = draw(st.sampled_from(["NOTSET"] * 3 + ["VALID", "SAME_UPPER", "SAME_LOWER"]))
    kernel = [draw(st.integers(1, min(4, length))) for length in plane]
    if mode != "NOTSET":
        # ONNX Runtime has no dilated SAME, and pads by negative amounts where a stride skips cells.
        strides = [min(pair) for pair in zip(each(1, 3), kernel, strict=True)]
        return {"kernel_shape": kernel, "strides": strides, "auto_pad": mode}
    fits = [2 * size - 1 <= length for size, length in zip(kernel, plane, strict=True)]
    return {
        "kernel_shape": kernel,
        "strides": each(1, 3),
        "dilations": [draw(st.integers(1, 1 + fit)) for fit in fits],
        "pads": [draw(st.integers(0, size - pooling)) for size in kernel * 2],
        **({"ceil_mode": draw(st.booleans())} if pooling else {}),
    }


def layer(draw, g, x, shape):
    channels, *plane = shape
    ones = [1] * len(plane)
    kinds = [
        "conv",
        "conv",
        "relu",
        "relu",
        "clip",
        "max",
        "average",
        "norm",
        "pad",
        "add",
        "concat",
        "offset",
    ]
    match draw(st.sampled_from(kinds)):
        case "conv":
            group = draw(st.sampled_from([n for n in (1, 2, channels) if channels % n == 0]))
            settings = window(draw, plane, pooling=False)
            outputs = group * draw(st.integers(1, 3))
            return g.conv(x, channels, outputs, *settings["kernel_shape"], group=group, **settings)
        case "relu":
            return g.Relu(x)
        case "clip":
            return g.Clip(x, draw(st.sampled_from([0.0, -0.5])), 1.5)
        case "max":
            return g.MaxPool(x, **window(draw, plane, pooling=True))
        case "average":
            counted = draw(st.booleans())
            return g.AveragePool(x, count_include_pad=counted, **window(draw, plane, pooling=True))
        case "norm":
            return g.norm(x, channels)
        case "pad":
            before, after = ([draw(st.integers(0, 2)) for _ in shape] for _ in range(2))
            return g.Pad(x, [0, *before, 0, *after], draw(st.sampled_from([0.0, 0.5])))
        case "add":
            return g.Add(g.Relu(g.conv(x, channels, channels, *ones)), x)
        case "concat":
            return g.Concat(x, g.Relu(g.conv(x, channels, 2, *ones)), axis=1)
    return g.Sub(x, g.weights(*shape))


@st.composite
def chains(draw):
    shape = draw(st.sampled_from([(2, 9, 10), (1, 8, 8), (4, 7, 12), (3, 16), (1, 21)]))
    last = draw(st.booleans())
    g = Builder((None, *shape[1:], shape[0]) if last else (None, *shape), opset=22)
    x = g.Transpose(g.x, perm=[0, len(shape), *range(1, len(shape))]) if last else g.x
    for _ in range(draw(st.integers(1, 7))):
        x = layer(draw, g, x, shape)
        shape = tuple(run(g.model(g.Shape(x)), g.samples(1))[0, 1:].tolist())
    scores = g.head(x)
    values = run(g.model(scores), g.samples(5))
    # A window of nothing but padding has no value, and dead layers leave nothing to compare.
    assume(np.abs(values).max() < 1e6 and values.std(axis=0).min() > 1e-2)
    return g, scores


@settings(max_examples=150, phases=[Phase.generate])
@given(chains())
def test_any_chain_imports_exactly(chain):
    assert_imports(*chain)


@settings(max_examples=30, phases=[Phase.generate])
@given(chains())
def test_any_chain_spikes_like_the_model(chain):
    g, scores = chain
    samples = g.samples(200)
    network = pynq_snn.convert(g.model(scores), samples, rate=16, steps=64, weight_bits=12)
    expected = run(g.model(scores), samples)
    errors = network.run(samples[:4], backend="reference").values - expected[:4]
    assert np.abs(errors).mean() < 0.05 * expected.std(axis=0).mean()
