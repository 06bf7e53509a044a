import json

import numpy as np
import pytest

import pynq_snn
from pynq_snn import zoo
from pynq_snn.cli import main
from tests.conversion.ann.onnx.graphs import Builder, run, save
from tests.conversion.models import CALIBRATION, LABELS, UNSEEN, digits, padded_cnn, pictures


@pytest.fixture
def convert(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("images.npy", CALIBRATION)

    def call(flags="", model=zoo.DEMO_MODEL, calibration="images.npy"):
        given = ["--calibration", calibration] if calibration else []
        status = main(["convert", str(model), "-o", "net.snn", *given, *flags.split()])
        return status, *capsys.readouterr()

    return call


def test_convert_then_run(convert, capsys):
    status, out, err = convert()
    assert (status, err) == (0, "")
    assert "wrote net.snn" in out
    np.savez("test.npz", x_test=UNSEEN, y_test=LABELS[500:600])
    assert main(["run", "net.snn", "test.npz", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["digest"] == digits().run(UNSEEN).digest
    assert summary["accuracy"] >= 0.95


@pytest.mark.slow
def test_flags_are_the_keywords(convert):
    flags = "--scale 0.004 --mean 0.1 --std 0.9 --weight-bits 6 --prune 0.3 --steps 12 --rate 2"
    assert convert(flags)[0] == 0
    expected = digits(scale=0.004, mean=0.1, std=0.9, weight_bits=6, prune=0.3, steps=12, rate=2)
    assert pynq_snn.load("net.snn").run(UNSEEN).digest == expected.run(UNSEEN).digest


@pytest.mark.slow
def test_the_report(convert, tmp_path):
    pytest.importorskip("matplotlib")
    np.save("inverted.npy", 255 - UNSEEN)
    status, out, _ = convert("--report-data inverted.npy --plot report.svg")
    assert status == 0
    assert "spiking error" in out
    assert "does not match the calibration" in out
    assert "<svg" in (tmp_path / "report.svg").read_text()


@pytest.mark.slow
def test_flat_rows_with_their_colours_last(convert, tmp_path):
    samples = pictures(50)
    np.save("rows.npy", np.moveaxis(samples, 1, -1).reshape(50, -1))
    assert convert("--channels last", save(padded_cnn(), tmp_path), "rows.npy")[0] == 0
    expected = pynq_snn.convert(padded_cnn(), samples).run(samples).digest
    assert pynq_snn.load("net.snn").run(samples).digest == expected


def test_a_table_of_small_whole_numbers_is_not_a_picture(convert, tmp_path):
    g = Builder((None, 5))
    model = g.model(g.dense(g.Relu(g.dense(g.x, 5, 16)), 16, 1))
    rows = g.random.integers(0, 10, (200, 5))
    np.savetxt("rows.csv", rows, "%d", ",", header="a,b,c,d,e", comments="")
    assert convert("", save(model, tmp_path), "rows.csv")[0] == 0
    expected = run(model, rows.astype(np.float32))
    values = pynq_snn.load("net.snn").run(rows).values
    assert np.abs(values - expected).mean() < 0.05 * expected.std()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"calibration": None}, "--calibration"),
        ({"calibration": "none.npy"}, "none.npy"),
        ({"model": "none.onnx"}, "cannot read"),
        ({"model": "images.npy"}, "not an ONNX model"),
        ({"flags": "--dialect norse"}, "dialect"),
        ({"flags": "--weight-bits 40"}, "2 to 16"),
        ({"flags": "--plot report.doc"}, ".png"),
        ({"flags": "-o none/net.snn"}, "no folder"),
        ({"flags": "-o images.npy"}, "replace an input"),
    ],
)
def test_a_failure_is_one_line_and_writes_nothing(convert, tmp_path, arguments, message):
    status, out, err = convert(**arguments)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err
    assert [path.name for path in tmp_path.iterdir()] == ["images.npy"]


def test_a_keras_file_is_not_taken_for_nir(convert, tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "model.h5", "w") as file:
        file.create_group("model_weights")
    status, _, err = convert(model="model.h5")
    assert status == 1
    assert "from_keras_model" in err
