"""Corners of the ONNX specification that the usual exporters seldom reach."""

import numpy as np
import onnx
import pytest
from onnx import helper

from pynq_snn.conversion.ann.onnx import import_onnx
from pynq_snn.errors import ConversionError
from tests.conversion.ann.onnx.graphs import Builder, assert_imports, run, save


def perceptron():
    g = Builder((None, 6))
    return g, g.dense(g.Relu(g.dense(g.x, 6, 8)), 8, 4)


def assert_same(model, original, samples):
    np.testing.assert_allclose(
        import_onnx(model).scores(samples), run(original, samples), atol=1e-5
    )


@pytest.mark.parametrize("axes", [[-2, -1], [3, 2], [2, -1]])
def test_axes_in_any_order(axes):
    g = Builder((None, 4), opset=11)
    x = g.Add(g.Unsqueeze(g.x, axes=axes), g.Unsqueeze(g.weights(1, 4), axes=axes))
    assert_imports(g, g.Squeeze(g.conv(x, 4, 3, 1, 1), axes=axes))


CORNERS = {
    "expand a fixed batch": ((5, 1, 4, 4), 13, lambda g: g.Expand(g.x, [5, 3, 4, 4])),
    "valid with ceil_mode": (
        (1, 2, 5, 5),
        11,
        lambda g: g.MaxPool(
            g.x, kernel_shape=[2, 2], strides=[2, 2], auto_pad="VALID", ceil_mode=1
        ),
    ),
    "same with a long stride": (
        (1, 2, 6, 6),
        11,
        lambda g: g.conv(g.x, 2, 2, 1, 1, strides=[2, 2], auto_pad="SAME_UPPER"),
    ),
    "not less": ((1, 6), 9, lambda g: g.Where(g.Not(g.Less(g.x, 0.0)), g.x, 0.0)),
    "dropout of nothing": ((1, 6), 13, lambda g: g.Dropout(g.x, 0.0, True)),
    "implicit einsum": ((1, 6), 13, lambda g: g.Einsum(g.x, g.weights(6, 3), equation="ab,bc")),
    "statistics by position": ((1, 2, 3, 3), 7, lambda g: g.norm(g.x, 2, 3, 3, spatial=0)),
    "pad some axes": ((1, 2, 3, 3), 18, lambda g: g.Pad(g.x, [1, 2], "", [-1])),
    "uneven split": ((1, 7), 18, lambda g: g.Split(g.x, axis=-1, num_outputs=2, outputs=2)[1]),
    "slice by attributes": ((1, 6), 9, lambda g: g.Slice(g.x, starts=[0, 2], ends=[2**31, 99])),
}


@pytest.mark.parametrize("name", CORNERS)
def test_corners(name):
    shape, opset, write = CORNERS[name]
    g = Builder(shape, opset=opset)
    assert_imports(g, g.head(write(g)))


def test_nodes_out_of_order():
    g, scores = perceptron()
    original = g.model(scores)
    g.nodes.reverse()
    model = g.model(scores)
    assert_same(model, original, g.samples(3))
    assert model == g.model(scores)
    g.nodes[-1].input[0] = scores
    with pytest.raises(ConversionError, match="cycle"):
        import_onnx(g.model(scores))


def test_the_highest_version_of_a_domain_counts():
    g, scores = perceptron()
    model = g.model(scores)
    model.opset_import.insert(0, helper.make_opsetid("", 1))
    assert_same(model, g.model(scores), g.samples(3))


def test_a_model_need_not_name_the_default_domain():
    g = Builder((None, 3))
    scores = g.LinearRegressor(g.x, coefficients=[1.0, 2.0, 3.0], domain="ai.onnx.ml")
    model = g.model(scores)
    del model.opset_import[0]
    assert_same(model, g.model(scores), g.samples(3))


def test_a_file_cut_anywhere_is_refused(tmp_path):
    g, scores = perceptron()
    model = g.model(scores)
    del model.opset_import[1]
    whole = model.SerializeToString()
    for length in range(len(whole)):
        (tmp_path / "cut.onnx").write_bytes(whole[:length])
        with pytest.raises(ConversionError, match="cut short"):
            import_onnx(tmp_path / "cut.onnx")


def test_a_model_loaded_without_its_weights(tmp_path):
    g, scores = perceptron()
    path = save(g.model(scores), tmp_path, save_as_external_data=True, size_threshold=0)
    with pytest.raises(ConversionError, match="give its path"):
        import_onnx(onnx.load(path, load_external_data=False))


@pytest.mark.parametrize(
    "write",
    [
        lambda g: g.MaxPool(g.x, kernel_shape=[2, 2], strides=[0, 0], auto_pad="SAME_UPPER"),
        lambda g: g.Einsum(g.x, g.weights(4, 4)),
        lambda g: g.Concat(g.Greater(g.x, 0.0), axis=1),
    ],
)
def test_a_malformed_node_is_named(write):
    g = Builder((1, 2, 4, 4))
    with pytest.raises(ConversionError, match="cannot convert node"):
        import_onnx(g.model(write(g)))


def test_a_head_behind_another_must_rank_the_scores_too():
    g, scores = perceptron()
    with pytest.raises(ConversionError, match="lowest scores"):
        import_onnx(g.model(g.TopK(g.Softmax(scores), [1], largest=0, outputs=2)[1]))
    with pytest.raises(ConversionError, match="does not span"):
        import_onnx(g.model(g.ArgMax(g.Sigmoid(g.Reshape(scores, [-1, 2, 2])), axis=1)))


def test_a_refused_last_node_can_be_left_off():
    g, scores = perceptron()
    model = g.model(g.Mul(g.Tanh(scores), 2.0))
    with pytest.raises(ConversionError, match=f"model_output={scores!r},"):
        import_onnx(model)
    assert import_onnx(model, output=scores).layers[-1].shape == (4,)
    with pytest.raises(ConversionError, match=r"export the model again$"):
        import_onnx(g.model(g.dense(g.Tanh(scores), 4, 2)))


def test_a_cut_is_offered_only_where_it_works():
    g = Builder((1, 96, 96, 1))
    x = g.Relu(g.conv(g.Transpose(g.x, perm=[0, 3, 1, 2]), 1, 4, 1, 1))
    # With its channels last, this map cannot be an output.
    model = g.model(g.Tanh(g.Transpose(x, perm=[0, 2, 3, 1])))
    with pytest.raises(ConversionError, match=f"model_output={x!r}"):
        import_onnx(model)
    import_onnx(model, output=x)
    g, scores = perceptron()
    with pytest.raises(ConversionError, match=f"model_output={scores!r}"):
        import_onnx(g.model(g.Add(g.Tanh(g.Mul(scores, 2.0)), scores)))
    g = Builder((1, 6))
    with pytest.raises(ConversionError, match=r"again$"):
        import_onnx(g.model(g.Add(g.Tanh(g.dense(g.x, 6, 6)), g.x)))


def test_leaky_relus_are_two_populations():
    g = Builder((None, 2, 8, 8))
    x = g.LeakyRelu(g.MaxPool(g.conv(g.x, 2, 4, 3, 3), kernel_shape=[2, 2]), alpha=0.1)
    x = g.PRelu(g.conv(x, 4, 3, 3, 3, pads=[1] * 4), np.reshape([0.3, 0, -0.5], (3, 1, 1)))
    x = g.PRelu(g.dense(g.Flatten(x), 75, 8), g.weights(8))
    ann = assert_imports(g, g.dense(x, 8, 3))
    assert sum(layer.name.endswith("/negative") for layer in ann.layers) == 3
