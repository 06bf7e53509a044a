import json
from dataclasses import replace

import numpy as np
import pytest

import pynq_snn
from pynq_snn import DataError, Dense, Graph, Input, Network, Population, Settings, SettingsError
from pynq_snn.analysis.scores import score_error
from pynq_snn.analysis.tune import tune
from pynq_snn.analysis.tune.stopping import LossBudget, Trace, allowed_steps, record_trace
from pynq_snn.cli.main import main
from tests.conversion.ann.onnx.graphs import Builder, run

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def digits():
    return pynq_snn.mnist_sample()


@pytest.fixture(scope="module")
def demo():
    return pynq_snn.load("mnist-demo")


def spiking_classifier(**output):
    """Three inputs, each of which drives its own output."""
    populations = [
        Population("hidden", (3,), threshold=8),
        Population("out", (3,), **{"threshold": 4, **output}),
    ]
    weights = 4 * np.eye(3)
    projections = [Dense("input", "hidden", weights + 1), Dense("hidden", "out", weights)]
    graph = Graph(Input((3,), kind="counts"), populations, projections)
    return Network(graph, Settings(steps=None, encoding="spikes"))


def spike_trains(samples=60, steps=40):
    labels = np.arange(samples) % 3
    rates = np.where(np.eye(3)[labels] > 0, 0.9, 0.1)[:, None, :]
    return (np.random.default_rng(0).random((samples, steps, 3)) < rates).astype(np.uint8), labels


def test_saved_settings_give_the_reported_figures_and_hold_on_other_data(demo, digits, tmp_path):
    images, labels = digits
    tuning = tune(demo, images[:600], labels[:600], max_loss=1)
    tuning.network.save(tmp_path / "tuned.snn")
    tuned = pynq_snn.load(tmp_path / "tuned.snn")
    before, after = demo.run(images[:600]), tuned.run(images[:600])

    assert tuned.settings.propagation == "psp"
    assert after.synaptic_updates == tuning.tuned.synaptic_updates < before.synaptic_updates / 10
    assert before.synaptic_updates == tuning.reference.synaptic_updates
    fall = 100 * (before.accuracy(labels[:600]) - after.accuracy(labels[:600]))
    assert fall == pytest.approx(tuning.loss)
    assert fall <= 1
    assert tuned.run(images[600:]).accuracy(labels[600:]) > 0.96


@pytest.mark.parametrize("max_loss", [0, 2])
def test_without_labels_the_loss_is_the_share_of_changed_predictions(demo, digits, max_loss):
    images = digits[0][:300]
    tuning = tune(demo, images, max_loss=max_loss)
    changed = np.mean(tuning.network.run(images).predictions != demo.run(images).predictions)
    assert 100 * changed == pytest.approx(tuning.loss)
    assert tuning.loss <= max_loss
    assert tuning.tuned.accuracy is None
    assert tuning.tuned.mean_steps < 16


def test_fixed_steps_choose_only_propagation(demo, digits):
    tuning = tune(demo, digits[0][:300], max_loss=1, steps=20, fixed_steps=True)
    assert (tuning.network.settings.steps, tuning.network.settings.early_exit) == (20, None)
    assert tuning.tuned.synaptic_updates < tuning.reference.synaptic_updates / 2


def test_the_fold_is_searched_too(demo, digits):
    images = digits[0][:300]
    tuning = tune(demo, images, max_loss=0, objective="speed")
    settings = tuning.network.settings
    assert settings.fold > 1
    assert (settings.steps, settings.unfolded_steps, tuning.loss) == (1, 32, 0)
    assert tune(demo, images, max_loss=0, objective="speed", fold=1).network.settings.fold == 1
    assert tune(demo, images, max_loss=2, fold=40).network.settings.fold == 40


def test_energy_is_an_objective(demo, digits):
    images = digits[0][:32]
    tuning = tune(demo, images, max_loss=10, objective="energy", on_chip=0.5, steps=8)
    counted = tuning.network.run(images, count_accesses=True)
    assert tuning.tuned.modelled_joules == counted.energy(0.5).total
    assert tuning.tuned.modelled_joules < tuning.reference.modelled_joules / 2
    assert "joules per sample, modelled" in repr(tuning)


def test_a_folded_network_is_its_own_reference_however_often_it_is_tuned(demo, digits):
    images, folded = digits[0][:200], demo.with_settings(fold="auto")
    once = tune(folded, images, max_loss=5)
    twice = tune(once.network, images, max_loss=5)
    assert once.reference.synaptic_updates == folded.run(images).synaptic_updates
    assert once.tuned.synaptic_updates < once.reference.synaptic_updates
    assert (twice.reference, twice.tuned) == (once.reference, once.tuned)


@pytest.mark.parametrize("outputs", [1, 3])
@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.filterwarnings("ignore:the outputs do not look like class scores")
def test_a_regressor_is_judged_by_its_error(outputs, labelled):
    g = Builder((None, 8))
    model = g.model(g.Mul(g.dense(g.Relu(g.dense(g.x, 8, 32)), 32, outputs), 0.1))
    samples = g.samples(300)
    network, targets = pynq_snn.convert(model, samples, fold=1), run(model, samples)
    tuning = tune(network, samples, targets if labelled else None, max_loss=1)
    before, after = (
        score_error(x.run(samples).values, targets, targets) for x in (network, tuning.network)
    )
    assert after < before + 0.015
    assert tuning.tuned.error == pytest.approx(after, abs=0.01)
    assert tuning.tuned.synaptic_updates < tuning.reference.synaptic_updates
    assert (tuning.network.settings.early_exit, tuning.tuned.agreement) == (None, None)


def test_tuning_again_keeps_the_first_reference(demo, digits):
    images = digits[0][:200]
    once = tune(demo, images, max_loss=5)
    twice = tune(once.network, images, max_loss=5)
    assert once.network.settings.steps < demo.settings.steps
    assert twice.reference == once.reference
    assert twice.tuned == once.tuned


@pytest.mark.parametrize("backend", ["cpu", "emulator"])
def test_tuning_for_speed_reports_the_backends_speed(backend):
    trains, labels = spike_trains()
    tuning = tune(
        spiking_classifier(), trains, labels, max_loss=5, objective="speed", backend=backend
    )
    assert tuning.tuned.modelled == (backend == "emulator")
    assert tuning.tuned.images_per_second > 0
    assert tuning.loss <= 5
    if backend == "emulator":
        assert tuning.tuned.images_per_second > tuning.reference.images_per_second


def test_a_series_into_an_output_that_fires():
    trains, labels = spike_trains()
    tuning = tune(spiking_classifier(), trains, labels, max_loss=0)
    assert tuning.reference.mean_steps == 40
    assert tuning.network.run(trains).accuracy(labels) == tuning.reference.accuracy == 1
    assert tuning.tuned.mean_steps < 10


def test_latency_input_with_no_window_keeps_its_steps(demo, digits):
    stretching = demo.with_settings(encoding="latency", steps=8)
    assert tune(stretching, digits[0][:50], max_loss=20).network.settings.steps == 8


@pytest.mark.parametrize("propagation", ["det", "psp"])
@pytest.mark.parametrize(("margin", "min_steps"), [(0.25, 1), (1.5, 1), (0.5, 5), (1000, 1)])
def test_a_trace_foretells_the_engines_early_exit(
    demo, digits, monkeypatch, propagation, margin, min_steps
):
    monkeypatch.setattr("pynq_snn.analysis.tune.stopping._RECORDED_SCORES", 4000)
    images, network = digits[0][:60], demo.with_settings(steps=16, propagation=propagation)
    trace = record_trace(network.runner(), network.graph, images, 16)
    result = network.run(images, early_exit=margin, min_steps=min_steps)
    exits = trace.exits(margin, min_steps)
    assert np.array_equal(exits, result.steps)
    assert np.array_equal(trace.predictions_after(exits), result.predictions)


def test_lucky_corrections_do_not_pay_for_new_errors_in_full():
    labels, index = np.zeros(100, int), np.arange(100)
    reference, swapped = (index < 8).astype(int), (index >= 92).astype(int)
    assert LossBudget(reference, labels, 7, 2).loss(swapped) == 0
    assert not LossBudget(reference, labels, 7, 2).allows(swapped)
    assert LossBudget(reference, labels, 8, 2).allows(swapped)
    assert not LossBudget(reference, labels, 4, 2).allows(labels)


def test_a_step_count_that_passes_below_a_failure_is_not_taken():
    trace = Trace(np.array([[0, 1, 0, 0]]), np.ones((1, 4), int), 1)
    assert allowed_steps(trace, LossBudget(np.array([0]), None, 0, 2), [4, 3, 2, 1]) == [4, 3]


def test_too_few_samples_for_the_loss_are_announced(demo, digits):
    with pytest.warns(pynq_snn.SnnWarning, match="2,000 or more"):
        tune(demo, digits[0][:20])


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"max_loss": -1}, SettingsError, "max_loss"),
        ({"max_loss": 100}, SettingsError, "percentage points"),
        ({"objective": "area"}, SettingsError, "objective.*updates"),
        ({"backend": "gpu"}, SettingsError, "backend"),
        ({"steps": 0}, SettingsError, "steps"),
        ({"labels": [1, 2]}, DataError, "labels"),
        ({"data": [[1, 2], [3]]}, DataError, "not an array"),
        ({"data": np.zeros((28, 28), np.uint8)}, DataError, "many samples"),
        ({"data": np.zeros((0, 28, 28), np.uint8)}, DataError, "empty|many samples"),
    ],
)
def test_bad_arguments_are_named(demo, digits, options, kind, message):
    with pytest.raises(kind, match=message):
        tune(demo, **{"data": digits[0][:10], **options})


@pytest.mark.parametrize("spoil", [np.flip, lambda labels: (labels + 1) % 10, np.zeros_like])
def test_labels_that_do_not_match_the_samples_are_refused(demo, digits, spoil):
    with pytest.raises(DataError, match="guessing"):
        tune(demo, digits[0][:100], spoil(digits[1][:100]), max_loss=2)


def test_samples_of_one_class_are_announced(demo, digits):
    ones = digits[0][digits[1] == 1][:10]
    with pytest.warns(pynq_snn.SnnWarning, match="every sample in class 1"):
        tune(demo, ones, np.ones(10, int), max_loss=20)


def test_steps_that_cut_a_window_short_are_announced():
    network = spiking_classifier(opens=30).with_settings(steps=40)
    with pytest.warns(pynq_snn.SnnWarning) as caught:
        tune(network, spike_trains(steps=20)[0], steps=20, max_loss=5)
    assert any("before the output's window" in str(warning.message) for warning in caught)


def test_networks_with_nothing_to_tune_are_refused():
    trains = spike_trains()[0]
    with pytest.raises(SettingsError, match="give a network"):
        tune("mnist-demo", trains)
    with pytest.raises(SettingsError, match="first-spike"):
        tune(spiking_classifier(reset="once"), trains)
    network = spiking_classifier()
    output = Population("out", (1,), threshold=1, max_count=0)
    graph = Graph(network.graph.input, [output], [Dense("input", "out", [[1, 1, 1]])])
    with pytest.raises(SettingsError, match="one output"):
        tune(replace(network, graph=graph), trains, task="classification")


def test_the_command_rewrites_its_file(demo, digits, tmp_path, capsys):
    network, data = str(tmp_path / "net.snn"), str(tmp_path / "data.npz")
    demo.save(network)
    np.savez(data, images=digits[0][:200], labels=digits[1][:200])
    assert main(["tune", network, data, "--max-loss", "2", "--json"]) == 0
    tuned = json.loads(capsys.readouterr().out)["tuned"]
    assert main(["run", network, data, "--json"]) == 0
    ran = json.loads(capsys.readouterr().out)
    for key in ("accuracy", "mean_steps", "synaptic_updates"):
        assert ran[key] == tuned[key]


def test_the_command_never_rewrites_a_packaged_network(tmp_path, capsys):
    assert main(["tune", "mnist-demo", "unread.npy"]) == 1
    assert "-o" in capsys.readouterr().err
    assert main(["tune", "mnist-demo", "unread.npy", "-o", str(tmp_path / "no" / "a.snn")]) == 1
    assert "folder" in capsys.readouterr().err
