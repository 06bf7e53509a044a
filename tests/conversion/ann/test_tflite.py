import io
import zipfile

import numpy as np
import pytest

import pynq_snn
from pynq_snn import ConversionError, SnnWarning
from pynq_snn.common import limits
from pynq_snn.conversion.ann.tflite import import_tflite, litert, operators
from scripts.fuzz.tflite_files import RELU, TfliteFile, residual, series
from tests.conversion.ann.onnx.graphs import channels_first

pytest.importorskip("tflite")
pytest.importorskip("ai_edge_litert")


def samples_for(file, count):
    shape = file.graph.tensors[0].shape[1:]
    return np.random.default_rng(1).normal(size=(count, *shape)).astype(np.float32)


def in_litert(file, samples, tensor):
    return litert.interpreted(file.content(), tensor, samples[:, None]).reshape(len(samples), -1)


def perceptron():
    f = TfliteFile((1, 6))
    return f, f.dense(f.dense(0, 16, fusedActivationFunction=RELU), 3)


@pytest.mark.parametrize(("make", "scores"), [(residual, -2), (series, -1)])
def test_a_float_model_gives_the_scores_of_litert(make, scores):
    file = make()
    samples, ann = samples_for(file, 5), import_tflite(file.content())
    expected = in_litert(file, samples, file.graph.operators[scores].outputs[0])
    np.testing.assert_allclose(ann.scores(channels_first(ann, samples)), expected, atol=1e-5)


@pytest.mark.slow
def test_an_int8_model_takes_real_units_and_loses_its_quantisers(tmp_path):
    file = residual("int8")
    (path := tmp_path / "no suffix").write_bytes(file.content())
    samples = samples_for(file, 150)
    network = pynq_snn.convert(path, samples, coding="rate")
    expected = in_litert(file, samples, file.graph.operators[-2].outputs[0])
    assert (network.run(samples).values - expected).std() < 0.2 * expected.std(axis=0).mean()
    assert len(network.graph.populations) == len(import_tflite(residual().content()).layers)


def test_an_int8_model_whose_classes_depend_on_its_rounding_keeps_it():
    f = TfliteFile((1, 6), "int8", (0.05, 0))
    scores = f.dense(f.dense(0, 16, fusedActivationFunction=RELU), 8, result=("int8", (0.5, 0)))
    samples = samples_for(f, 300)
    with pytest.warns(SnnWarning, match="depend on its 8-bit rounding"):
        network = pynq_snn.convert(f.content(), samples)
    expected = in_litert(f, samples, scores).argmax(axis=1)
    assert np.mean(network.run(samples).predictions == expected) > 0.98


def test_a_model_quantised_for_bytes_takes_pixels_as_they_are():
    f = TfliteFile((1, 6), "int8", (1.0, -128))
    f.add("RESHAPE", (0, f.constant([1, 6])), (1, 6), result=("int8", (1.0, -128)))
    assert import_tflite(f.content()).takes_bytes


def test_a_bias_with_the_axis_of_its_weights():
    file = residual("int8")
    file.graph.tensors[file.graph.operators[4].inputs[2]].quantization.quantizedDimension = 3
    assert import_tflite(file.content()).layers[-1].shape == (5,)


def test_the_check_catches_a_wrong_translation(monkeypatch):
    monkeypatch.setattr(operators, "_FUSED", (None,) * 6)
    for dtype in ("float32", "int8"):
        with pytest.raises(ConversionError, match="differ from the model's"):
            import_tflite(residual(dtype).content())


def test_a_refused_last_operator_can_be_left_off():
    f, scores = perceptron()
    f.graph.tensors[scores].name = "dense/MatMul;dense/BiasAdd"
    f.add("L2_NORMALIZATION", (scores,), (1, 3), "L2Norm")
    with pytest.raises(ConversionError, match=r"own statistics.*model_output='dense/MatMul'"):
        import_tflite(f.content())
    assert import_tflite(f.content(), output="dense/MatMul;dense/BiasAdd").layers[-1].shape == (3,)


def test_labels_come_from_the_metadata():
    file = io.BytesIO(perceptron()[0].content())
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr("labels.txt", "yes\r\nno\r\nmaybe\r\n")
    assert import_tflite(file.getvalue()).classes == ("yes", "no", "maybe")


def test_a_file_that_is_cut_short(tmp_path):
    content = residual().content()
    for length in range(0, len(content) - 16, 97):
        (tmp_path / "cut.tflite").write_bytes(content[:length])
        with pytest.raises(ConversionError, match="cut short or damaged"):
            pynq_snn.convert(tmp_path / "cut.tflite", np.zeros((4, 9, 8, 3)))


def _huge_padding(f):
    f.graph.operators[3].inputs[1] = f.constant([[0, 0], [1 << 20, 0], [0, 1 << 10], [0, 0]])


DAMAGE = {
    "stride": (lambda f: setattr(f.graph.operators[0].builtinOptions, "strideW", 0), "stride"),
    "operand": (lambda f: f.graph.operators[2].inputs.append(999), "does not have"),
    "order": (lambda f: f.graph.operators.reverse(), "nothing computes"),
    "weights": (lambda f: setattr(f.graph.tensors[1], "shape", [4, 3, 3, 3]), "damaged"),
    "shape": (lambda f: setattr(f.graph.tensors[0], "shape", [1, 1 << 15, 1 << 15, 3]), "limit"),
    "padding": (_huge_padding, "far larger"),
    "scale": (lambda f: setattr(f.graph.tensors[0].quantization, "scale", [np.nan]), "scale"),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_an_altered_file(name):
    file, (alter, message) = residual("int8"), DAMAGE[name]
    alter(file)
    with pytest.raises(ConversionError, match=message):
        import_tflite(file.content())


def test_an_oversized_file_is_not_read(tmp_path):
    with (tmp_path / "big.tflite").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(ConversionError, match="the limit is"):
        import_tflite(tmp_path / "big.tflite")


def test_a_crash_of_litert_is_an_error(tmp_path, monkeypatch):
    (tmp_path / "crash.py").write_text("import os; os.kill(os.getpid(), 9)")
    monkeypatch.setattr(litert, "__file__", str(tmp_path / "crash.py"))
    with pytest.raises(ConversionError, match=r"does not run in LiteRT \(it crashed\)"):
        import_tflite(perceptron()[0].content())
