import numpy as np
import onnx
import onnx.reference
import pytest
from onnx import helper

from pynq_snn.conversion.ann.onnx import activations, import_onnx
from pynq_snn.errors import ConversionError, FileError, SnnWarning
from tests.conversion.ann.onnx.graphs import Builder, assert_imports, run, save

BAD = {"name": "culprit"}
REFUSED = {
    "sigmoid": (lambda g, x: g.Sigmoid(x, **BAD), "Replace it with ReLU"),
    "tanh": (lambda g, x: g.Tanh(x, **BAD), "Replace it with ReLU"),
    "inner softmax": (lambda g, x: g.Softmax(x, **BAD), "Replace it with ReLU"),
    "gate": (lambda g, x: g.Mul(x, g.Relu(x), **BAD), "two activations"),
    "maxout": (lambda g, x: g.Max(x, g.Neg(x), **BAD), "Maxout"),
    "lrn": (lambda g, x: g.LRN(x, size=3, **BAD), "batch normalisation"),
    "transposed": (lambda g, x: g.ConvTranspose(x, g.weights(4, 4, 1, 1), **BAD), "enlarge"),
    "upsampling": (lambda g, x: g.Resize(x, "", [1, 1, 2.0, 2], **BAD), "enlarge"),
    "reflection": (lambda g, x: g.Pad(x, [0, 0, 1, 1] * 2, mode="reflect", **BAD), "zeros"),
    "unstated levels": (lambda g, x: g.Round(x, **BAD), "export_qonnx"),
    "rounding": (lambda g, x: g.Cast(x, to=onnx.TensorProto.INT32, **BAD), "rounds"),
    "fused": (lambda g, x: g.FusedConv(x, domain="com.microsoft", **BAD), "optimised"),
    "data as weights": (lambda g, x: g.Conv(x, x, **BAD), "depends on the data"),
    "nan": (lambda g, x: g.Add(x, np.nan, **BAD), "NaN"),
    "misfit": (lambda g, x: g.Conv(x, g.weights(4, 5, 1, 1), **BAD), "do not fit"),
    "volume": (lambda g, x: g.Conv(g.Unsqueeze(x, [2]), np.ones((4, 4, 1, 1, 1)), **BAD), "2-D"),
    "channel max": (lambda g, x: g.ReduceMax(x, axes=[1], **BAD), "across channels"),
    "attention": (lambda g, x: g.Einsum(x, x, equation="abcd,abed->abce", **BAD), "dense layer"),
    "unknown": (lambda g, x: g.CumSum(x, 1, **BAD), "no spiking form"),
    "training": (lambda g, x: g.norm(x, 4, training_mode=1, **BAD), "model.eval"),
}


def perceptron(outputs=4, **keywords):
    g = Builder((None, 6), **keywords)
    return g, g.dense(g.Relu(g.dense(g.x, 6, 32)), 32, outputs)


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_node_and_a_remedy(name):
    write, remedy = REFUSED[name]
    g = Builder((1, 2, 6, 6))
    x = g.conv(write(g, g.conv(g.x, 2, 4, 3, 3)), 4, 4, 1, 1)
    with pytest.raises(ConversionError, match=f"node 'culprit'.*{remedy}"):
        import_onnx(g.model(x))


def test_the_check_catches_a_wrong_import(monkeypatch):
    g, scores = perceptron()
    monkeypatch.setattr(activations, "rectify", lambda node, tensor: tensor)
    with pytest.raises(ConversionError, match="differ from the model's"):
        import_onnx(g.model(scores))


def test_external_weights(tmp_path):
    g, scores = perceptron()
    path = save(
        g.model(scores), tmp_path, save_as_external_data=True, location="w", size_threshold=0
    )
    samples = g.samples(3)
    found = import_onnx(path).scores(samples)
    np.testing.assert_allclose(found, run(g.model(scores), samples), atol=1e-5)
    (tmp_path / "w").write_bytes((tmp_path / "w").read_bytes()[:-8])
    with pytest.raises(ConversionError, match="another file"):
        import_onnx(path)
    (tmp_path / "w").unlink()
    with pytest.raises(ConversionError, match="another file"):
        import_onnx(path)


def test_half_precision():
    assert_imports(*perceptron(dtype=np.float16), tolerance=5e-3)


def test_convolutions_in_double_precision():
    g = Builder((1, 2, 6, 6), dtype=np.float64)
    scores = g.dense(g.Flatten(g.Relu(g.conv(g.x, 2, 4, 3, 3))), 64, 3)
    sample = g.samples(1)
    [expected] = onnx.reference.ReferenceEvaluator(g.model(scores)).run(None, {"x": sample})
    np.testing.assert_allclose(import_onnx(g.model(scores)).scores(sample), expected, atol=1e-5)


def test_local_functions():
    g = Builder((None, 6))
    scores = g.dense(g.Activation(g.dense(g.x, 6, 8), domain="mine"), 8, 3)
    model = g.model(scores)
    body = [helper.make_node("Relu", ["a"], ["b"])]
    opsets = [helper.make_opsetid("", 17)]
    model.functions.append(helper.make_function("mine", "Activation", ["a"], ["b"], body, opsets))
    model.opset_import.append(helper.make_opsetid("mine", 1))
    samples = g.samples(3)
    np.testing.assert_allclose(import_onnx(model).scores(samples), run(model, samples), atol=1e-5)


def test_an_open_size_comes_from_the_data():
    g = Builder((None, 3, None, None))
    model = g.model(g.GlobalAveragePool(g.Relu(g.conv(g.x, 3, 4, 3, 3))))
    assert import_onnx(model, example=(10, 12, 3)).input_shape == (3, 10, 12)
    with pytest.raises(ConversionError, match="unknown length"):
        import_onnx(model)


def test_one_sigmoid_gives_two_classes():
    g, logit = perceptron(outputs=1)
    with pytest.warns(SnnWarning, match="one sigmoid"):
        ann = import_onnx(g.model(g.Sigmoid(logit)))
    samples = g.samples(9)
    expected = np.pad(run(g.model(logit), samples), ((0, 0), (1, 0)))
    np.testing.assert_allclose(ann.scores(samples), expected, atol=1e-5)


def test_choosing_among_outputs():
    g = Builder((None, 6))
    features = g.Relu(g.dense(g.x, 6, 8))
    first, second = g.dense(features, 8, 3), g.dense(features, 8, 5)
    assert import_onnx(g.model(features, first)).layers[-1].shape == (3,)
    with pytest.warns(SnnWarning, match="several outputs"):
        assert import_onnx(g.model(first, second)).layers[-1].shape == (3,)
    assert import_onnx(g.model(first, second), output=second).layers[-1].shape == (5,)
    with pytest.raises(ConversionError, match="no tensor 'typo'"):
        import_onnx(g.model(first), output="typo")


def test_a_head_that_does_not_rank_all_scores_is_refused():
    g, scores = perceptron()
    with pytest.raises(ConversionError, match="does not span"):
        import_onnx(g.model(g.Softmax(g.Reshape(scores, [-1, 2, 2]))))
    with pytest.raises(ConversionError, match="lowest scores"):
        import_onnx(g.model(g.TopK(scores, [1], largest=0, outputs=2)[1]))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("model.h5", b"\x89HDF\r\n\x1a\n", "from_keras_model"),
        ("model.keras", b"PK\x03\x04", "from_keras_model"),
        ("model.weights.h5", b"\x89HDF", "weights alone"),
        ("saved_model.pb", b"", "from_saved_model"),
        ("frozen.pb", b"", "--graphdef"),
        ("model.pt", b"PK\x03\x04", "torch.onnx.export"),
        ("model.onnx", b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        ("model.onnx", b"", "not an ONNX model"),
    ],
)
def test_other_files_get_their_export_command(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ConversionError, match=message):
        import_onnx(tmp_path / name)


def test_missing_cut_and_ancient_files(tmp_path):
    g, scores = perceptron()
    with pytest.raises(FileError, match="cannot read"):
        import_onnx(tmp_path / "none.onnx")
    (tmp_path / "cut.onnx").write_bytes(g.model(scores).SerializeToString()[:500])
    with pytest.raises(ConversionError, match="cut short"):
        import_onnx(tmp_path / "cut.onnx")
    g.opset = 6
    with pytest.raises(ConversionError, match="opset 6"):
        import_onnx(g.model(scores))
