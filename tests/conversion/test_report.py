import numpy as np
import pytest

import pynq_snn
from pynq_snn import FileError, SnnWarning
from pynq_snn.conversion import comparison
from tests.conversion.ann.onnx.graphs import Builder
from tests.conversion.models import CALIBRATION, UNSEEN, digits, padded_cnn, pictures

pytestmark = pytest.mark.slow


def warned(report, text):
    return any(text in warning for warning in report.warnings)


@pytest.mark.parametrize("data", [None, UNSEEN, UNSEEN[3]])
def test_a_good_conversion_has_no_findings(data):
    report = digits().report(data)
    assert (report.diverges_at, report.warnings) == (None, ())
    assert report.agreement >= 0.98
    assert [layer.name for layer in report.layers] == list(digits().graph.node_names[1:])
    assert all(0 < x.quantised_error < x.spiking_error < 0.1 for x in report.layers)
    assert "no layer diverges" in str(report)


def test_too_few_steps():
    report = digits().report(steps=2)
    assert report.diverges_at == digits().graph.node_names[1]
    assert warned(report, "too few spikes")
    assert warned(report, "too few steps")


def test_it_points_at_the_layer_whose_weights_are_too_coarse():
    g = Builder((None, 8))
    x = g.Relu(g.Gemm(g.x, g.weights(16, 8), transB=1), name="first")
    # Two huge weights that cancel leave no precision for the rest.
    x = g.Relu(g.Concat(x, g.Gather(x, [0], axis=1), axis=1))
    x = g.Relu(g.Gemm(x, np.eye(17)), name="copy")
    weights = g.weights(16, 17)
    weights[:, 0], weights[:, 16] = 500, -500
    x = g.Relu(g.Gemm(g.Clip(x, 0.0, 50.0), weights, transB=1), name="fragile")
    model, samples = g.model(g.dense(x, 16, 3)), g.samples(300)
    assert pynq_snn.convert(model, samples).report().warnings == ()
    with pytest.warns(SnnWarning, match="spiking scores differ"):
        report = pynq_snn.convert(model, samples, steps=256, weight_bits=8).report()
    assert warned(report, "most of all in 'fragile';")
    assert report.diverges_at == "fragile"
    assert warned(report, "weight_bits")
    assert not warned(report, "too few steps")
    assert "<- diverges" in str(report)


def test_saturation_is_told_from_too_few_steps():
    report = digits(percentile=60, max_count=1, steps=64).report()
    assert warned(report, "as fast as they can")
    assert not warned(report, "too few steps")


def test_silent_outputs():
    assert warned(digits(rate=0.01, steps=2).report(), "silent")


@pytest.mark.parametrize("change", [lambda x: x // 16, lambda x: 255 - x])
def test_other_pixels_than_the_calibrations(change):
    assert warned(digits().report(change(UNSEEN)), "does not match the calibration")


def test_a_calibration_that_was_too_dark():
    network = pynq_snn.convert(pynq_snn.zoo.DEMO_MODEL, CALIBRATION // 2, scale=1 / 255, steps=32)
    assert warned(network.report(UNSEEN), "outside that range")


def test_recording_in_small_parts_changes_nothing(monkeypatch):
    network = pynq_snn.convert(padded_cnn(), pictures(30), steps=16)
    whole = str(network.report(propagation="psp"))
    monkeypatch.setattr(comparison, "_RECORDED_VALUES", 10_000)
    assert str(network.report(propagation="psp")) == whole


def test_time_to_first_spike():
    report = digits(coding="ttfs").report()
    assert report.agreement >= 0.98
    assert report.diverges_at is None


def test_the_plot(tmp_path):
    pytest.importorskip("matplotlib")
    report = digits().report(steps=2)
    figure = report.plot(tmp_path / "report.png")
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")
    assert f"{report.diverges_at} diverges" in [axes.get_title() for axes in figure.axes]
    for drawn, has_curve in ((figure, True), (digits().report(steps=1).plot(), False)):
        assert any("by step" in axes.get_title() for axes in drawn.axes) == has_curve
    with pytest.raises(FileError, match=r"\.png"):
        report.plot(tmp_path / "report.txt")
