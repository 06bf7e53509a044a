"""A model's own class names and numbers, and the range of a real input."""

import csv

import numpy as np
import pytest

import pynq_snn
from pynq_snn import DataError, SettingsError, SnnWarning
from pynq_snn.cli import main
from tests.conversion.ann.onnx.graphs import Builder

WINNERS = [2, 0, 1, 1, 2, 0]
SAMPLES = np.eye(3)[WINNERS] + 0.25


def classifier(classes, **options):
    """Picks the largest feature, and ends as scikit-learn's exports do."""
    g = Builder((None, 3))
    best = g.ArgMax(g.Softmax(g.MatMul(g.x, np.eye(3))), axis=1)
    table = np.array(classes, object if isinstance(classes[0], str) else np.int32)
    model = g.model(g.ArrayFeatureExtractor(table, best, domain="ai.onnx.ml"))
    return pynq_snn.convert(model, SAMPLES, **options)


@pytest.mark.parametrize("classes", [(1, 2, 3), (7, -1, 40), ("yes", "no", "maybe")])
def test_classes_survive_saving_running_and_the_csv(classes, tmp_path, capsys):
    classifier(classes).save(tmp_path / "net.snn")
    network, expected = pynq_snn.load(tmp_path / "net.snn"), [classes[k] for k in WINNERS]
    result = network.run(SAMPLES)
    assert (network.classes, result.predictions.tolist()) == (classes, WINNERS)
    assert result.labels.tolist() == expected
    assert result.accuracy(expected) == 1
    assert result.accuracy(expected[::-1]) == pytest.approx(1 / 3)
    rows = [f"{a},{b},{c},{label}" for (a, b, c), label in zip(SAMPLES, expected, strict=True)]
    (tmp_path / "in.csv").write_text("\n".join(["a,b,c,label", *rows]))
    paths = [str(tmp_path / name) for name in ("net.snn", "in.csv", "out.csv")]
    assert main(["run", paths[0], paths[1], "--output", paths[2]]) == 0
    assert "100.00%" in capsys.readouterr().out
    table = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["class"] for row in table] == list(map(str, expected))
    assert all(row["label"] == row["prediction"] for row in table)


def test_calibration_takes_a_table_with_any_labels(tmp_path):
    rows = [f"{a},{b},{c},-1" for a, b, c in SAMPLES]
    (tmp_path / "in.csv").write_text("\n".join(["a,b,c,label", *rows]))
    g = Builder((None, 3))
    network = pynq_snn.convert(g.model(g.dense(g.x, 3, 2)), tmp_path / "in.csv")
    assert network.columns == ("a", "b", "c")


def test_labels_that_are_not_the_models():
    result = classifier((1, 2, 3)).run(SAMPLES)
    with pytest.warns(SnnWarning, match="taken for positions"):
        assert result.accuracy(WINNERS) == 1
    with pytest.raises(DataError, match="label 4 is none of the model's classes, 1, 2, 3"):
        result.accuracy([1, 2, 3, 4, 1, 2])
    result = classifier(("a", "b", "c")).run(SAMPLES)
    assert result.accuracy(WINNERS) == 1
    with pytest.raises(DataError, match="has the classes 'd'"):
        result.accuracy(list("abcdab"))


def test_classes_that_are_positions_are_not_saved():
    assert classifier((0, 1, 2)).classes is None


def test_clipping_names_the_feature_and_a_wider_range_ends_it(recwarn):
    far = np.array([[0.5, -2.0, 0.5]])
    with pytest.warns(SnnWarning, match=r"Feature 1, .* spans -2 to -2, and takes 0 to 1.75"):
        classifier((0, 1, 2)).run(far)
    for wider in (2.5, (-3, 1), [(0, 1), (-3, 1), (0, 1)]):
        values = classifier((0, 1, 2), input_range=wider).run(far).values
        np.testing.assert_allclose(values, far, atol=0.05)
    assert not [warning for warning in recwarn if "clipped" in str(warning.message)]
    with pytest.raises(SettingsError, match="a lowest and then a highest"):
        classifier((0, 1, 2), input_range=(3, 1))
