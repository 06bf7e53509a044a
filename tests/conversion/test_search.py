"""What `convert` chooses by trial, and the warnings that its measurements give a run."""

import re
from dataclasses import replace

import numpy as np
import pytest

import pynq_snn
from pynq_snn import SettingsError, SnnWarning
from pynq_snn.analysis.describe import describe
from pynq_snn.analysis.scores import are_class_scores, score_error, softmax
from pynq_snn.conversion.losses import LossEstimate
from pynq_snn.conversion.psp_plan import with_plan
from pynq_snn.runtime.expected_loss import NOTE
from pynq_snn.storage import description
from tests.conversion.ann.onnx.graphs import Builder, run
from tests.conversion.models import UNSEEN, digit_scores, digits, padded_cnn, pictures

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::pynq_snn.SnnWarning")]


def changed(result):
    return np.mean(result.predictions != digit_scores().argmax(axis=1))


def test_the_default_is_one_folded_step_and_says_so():
    network = digits()
    fast, slow = network.run(UNSEEN), network.run(UNSEEN, fold=1)
    assert (fast.mean_steps, slow.mean_steps) == (1, network.settings.unfolded_steps)
    assert fast.synaptic_updates < slow.synaptic_updates / 10
    assert {projection.bits for projection in network.graph.projections} == {8}
    stated = float(re.search(r"by ([\d.]+)% of their spread", str(network))[1]) / 100
    found = score_error(fast.values, digit_scores(), digit_scores())
    assert found == pytest.approx(stated, rel=0.4)
    assert f"folded, {fast.fold} steps in each" in str(network)
    assert NOTE not in str(network)


@pytest.mark.parametrize("options", [{"steps": 1}, {"steps": 3}, {"steps": 2, "fold": 50}])
def test_given_steps_get_a_scheme_that_suits_them(options):
    samples = pictures(200)
    network, expected = (
        pynq_snn.convert(padded_cnn(), samples, **options),
        run(padded_cnn(), samples / np.float32(255)),
    )
    result = network.run(samples)
    assert (result.mean_steps, result.fold) == (options["steps"], options.get("fold", 1))
    assert score_error(result.values, expected, expected) < 0.08
    assert "of their spread" in network.notes["calibration"]


def test_given_steps_that_cannot_do_are_announced():
    with pytest.warns(SnnWarning, match=r"expected to lose about \d+"):
        digits(steps=1, binary_spikes=True)


def test_binary_spikes_are_the_papers_and_open_in_the_first_release():
    network = digits(binary_spikes=True)
    assert (network.settings.fold, network.settings.encoding) == (1, "regular")
    assert [node.max_count for node in network.graph.nodes] == [1, 1, 1, 0]
    formats = [description.format_number(description.describe(x)[0]) for x in (network, digits())]
    assert formats == [1, 2]


@pytest.mark.parametrize("options", [{"binary_spikes": True, "rate": 2}, {"fold": 4, "tau": 8}])
def test_options_that_contradict_each_other_are_refused(options):
    with pytest.raises(SettingsError, match="fold"):
        digits(**options)


def test_a_regressor_keeps_room_for_values_beyond_the_calibration():
    g = Builder((None, 6))
    model = g.model(g.MatMul(g.Relu(g.MatMul(g.x, np.eye(6))), np.ones((6, 1))))
    samples = np.random.default_rng(0).uniform(-1, 1, (600, 6)).astype(np.float32)
    network = pynq_snn.convert(model, samples, input_range=10)
    expected = run(model, far := 1.8 * samples)
    assert network.settings.fold > 1
    assert score_error(network.run(far).values, expected, expected) < 0.015


def test_psp_in_a_folded_step_is_warned_of():
    g = Builder((None, 6))
    x = g.Relu(g.dense(g.Relu(g.dense(g.x, 6, 24)), 24, 64))
    network = pynq_snn.convert(g.model(g.dense(x, 64, 1)), g.samples(200))
    network.runner(propagation="psp")
    for fold in ("auto", network.settings.fold // 2):
        with pytest.warns(SnnWarning, match="lose precision.*run it with fold=1"):
            network.runner(propagation="psp", fold=fold)


def test_only_the_layer_that_needs_wide_weights_gets_them():
    g = Builder((None, 16))
    x = g.Relu(g.dense(g.Relu(g.dense(g.x, 16, 64)), 64, 16))
    # Two huge weights that cancel leave no precision for the rest.
    x = g.Relu(g.Gemm(x, np.vstack([np.eye(16), np.eye(16)[0]]), transB=1))
    weights = g.weights(16, 17)
    weights[:, 0], weights[:, 16] = 100, -100
    x = g.Relu(g.Gemm(g.Clip(x, 0.0, 50.0), weights, transB=1), name="fragile")
    model, samples = g.model(g.dense(x, 16, 3)), g.samples(300)
    network = pynq_snn.convert(model, samples)
    bits = {projection.target: projection.bits for projection in network.graph.projections}
    assert (bits["fragile"], bits[network.graph.node_names[2]]) == (16, 8)
    assert score_error(network.run(samples).values, *[run(model, samples)] * 2) < 0.04


@pytest.mark.parametrize("options", [{"propagation": "psp"}, {"early_exit": 1}, {"steps": 64}])
def test_sound_settings_keep_the_classes_without_a_word(options):
    result = digits().run(UNSEEN, **options)
    assert result.fold == 1
    assert changed(result) <= 0.01


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"steps": 1}, "steps"),
        ({"fold": 2}, "own fold"),
        ({"early_exit": 0.01}, "early_exit"),
        ({"propagation": "psp", "clusters": 1, "steps": 2}, "steps"),
    ],
)
def test_poor_settings_warn_with_a_figure(options, remedy, tmp_path):
    digits().save(tmp_path / "net.snn")
    with pytest.warns(SnnWarning, match=f"points of accuracy; .*{remedy}") as caught:
        result = pynq_snn.load(tmp_path / "net.snn").run(UNSEEN, **options)
    stated = float(re.search(r"about ([\d.]+) points", str(caught[0].message))[1])
    assert stated / 4 < 100 * changed(result) < stated * 4


@pytest.mark.parametrize("note", ["", "[1]", '{"runs": [{"encoding": 3, "by_steps": []}]}'])
def test_an_edited_note_is_ignored(note):
    assert len(replace(digits(), notes={NOTE: note}).run(UNSEEN[:2], steps=1)) == 2


def test_psp_that_has_nothing_to_do_says_so():
    with pytest.warns(SnnWarning, match="no effect: the network keeps every projection DET"):
        with_plan(digits(), {}).runner(propagation="psp")
    with pytest.warns(SnnWarning, match="no effect: each of its clusters holds one synapse"):
        pynq_snn.load("mnist-demo").runner(propagation="psp", clusters=256)
    g = Builder((None, 8))
    shallow = pynq_snn.convert(g.model(g.dense(g.Relu(g.dense(g.x, 8, 8)), 8, 2)), g.samples(50))
    with pytest.warns(SnnWarning, match="no effect: direct input and read-outs"):
        shallow.runner(propagation="psp")


def test_clusters_never_outnumber_the_targets():
    network = pynq_snn.load("mnist-demo").with_settings(clusters=200)
    assert [p["psp"] and p["psp"]["clusters"] for p in describe(network)["projections"]] == [
        200,
        128,
        None,
    ]


@pytest.mark.parametrize("noise", [0.5, 2.0])
def test_a_loss_is_estimated_without_labels(noise):
    random = np.random.default_rng(0)
    scores = random.normal(0, 4, (40_000, 10))
    labels = (softmax(scores).cumsum(axis=1) > random.random((40_000, 1))).argmax(axis=1)
    noisy = scores + random.normal(0, noise, scores.shape)
    loss = 100 * (np.mean(scores.argmax(1) == labels) - np.mean(noisy.argmax(1) == labels))
    estimate = LossEstimate(scores[:1000])
    assert estimate.of_values(noisy[:200]) == pytest.approx(loss, rel=0.35)
    assert estimate.of_values(3 * scores[:32] + 1) == 0


def test_class_scores_are_told_from_a_regressors_outputs():
    values = np.random.default_rng(0).normal(size=(300, 6))
    assert are_class_scores(digit_scores())
    assert not any(map(are_class_scores, (values, values[:, :1], values * 5 + np.arange(6) * 50)))


@pytest.mark.parametrize("outputs", [2, 3, 6])
def test_a_few_large_outputs_are_class_scores_only_if_opposed(outputs):
    values = np.random.default_rng(0).normal(0, 5, (300, outputs))
    assert not are_class_scores(values)
    assert are_class_scores(values - 0.6 * values.mean(axis=1, keepdims=True))


def test_the_keyword_model_keeps_its_accuracy_or_is_warned_of(data_dir):
    data = np.load(data_dir / "tiny/kws.npz")
    network = pynq_snn.convert(data_dir / "tiny/kws.onnx", data["calibration"])
    samples, labels = data["x_test"][:100], data["y_test"][:100]
    fast, psp = network.run(samples), network.run(samples, propagation="psp")
    assert fast.mean_steps == 1
    assert psp.accuracy(labels) >= fast.accuracy(labels) - 0.01
    forced = with_plan(network, dict.fromkeys(range(len(network.graph.projections)), 16))
    with pytest.warns(SnnWarning, match="points of accuracy; keep the layers"):
        noisy = forced.run(samples[:20], propagation="psp")
    errors = [score_error(x.values[:20], fast.values[:20], fast.values) for x in (psp, noisy)]
    assert errors[1] > 2 * errors[0]


def test_the_autoencoder_gets_wide_weights_or_the_report_names_them(data_dir):
    model, windows = data_dir / "tiny/anomaly.onnx", np.load(data_dir / "tiny/anomaly.npy")
    report = pynq_snn.convert(model, windows[::2]).report()
    assert report.layers[-1].spiking_error < 0.04
    with pytest.warns(SnnWarning, match="spiking scores differ"):
        narrow = pynq_snn.convert(model, windows[::2], weight_bits=8)
    assert any("rounding the weights" in text for text in narrow.report().warnings)
