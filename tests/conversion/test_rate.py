import functools

import numpy as np
import pytest

import pynq_snn
from pynq_snn import ConversionError, DataError, SettingsError, SnnWarning, zoo
from pynq_snn.conversion import trials
from pynq_snn.conversion.psp_plan import with_plan
from pynq_snn.snn.compiler import compile_graph
from tests.conversion.ann.onnx.graphs import Builder, run
from tests.conversion.models import (
    CALIBRATION,
    UNSEEN,
    digit_scores,
    digits,
    error,
    padded_cnn,
    pictures,
)

pytestmark = pytest.mark.slow


def agreement(network, **settings):
    return np.mean(network.run(UNSEEN, **settings).predictions == digit_scores().argmax(axis=1))


@pytest.mark.filterwarnings("error")
def test_a_shallow_perceptron_gets_single_spikes():
    network = digits()
    assert network.settings.encoding == "regular"
    assert [node.max_count for node in network.graph.nodes] == [1, 1, 1, 0]
    assert error(network.run(UNSEEN).values, digit_scores()) < 0.06


@pytest.mark.filterwarnings("ignore:by the calibration data")
def test_the_unfolded_steps_are_the_fewest_that_are_good():
    network = digits(fold=1)
    chosen = network.settings.steps
    errors = [
        error(network.run(UNSEEN, steps=n).values, digit_scores()) for n in (chosen // 4, chosen)
    ]
    assert errors[0] > 2 * trials.GOOD_ERROR > errors[1]


@pytest.mark.parametrize(("bits", "least"), [(2, 0.93), (3, 0.97), (4, 0.98), (16, 0.99)])
@pytest.mark.filterwarnings("ignore:the spiking scores differ")
def test_weights_of_any_width(bits, least):
    network = digits(weight_bits=bits)
    assert {projection.bits for projection in network.graph.projections} == {bits}
    assert agreement(network) >= least


@functools.cache
def cnn_built_for(encoding):
    network = pynq_snn.convert(padded_cnn(), pictures(200), encoding=encoding, rate=2, steps=512)
    return with_plan(network, dict.fromkeys(range(len(network.graph.projections)), 16))


@pytest.mark.filterwarnings("ignore:by the calibration data")
@pytest.mark.parametrize("propagation", ["det", "psp"])
@pytest.mark.parametrize("encoding", ["regular", "bernoulli", "direct"])
@pytest.mark.parametrize("built_for", ["regular", "direct"])
def test_every_encoding_and_propagation(built_for, encoding, propagation):
    network, samples = cnn_built_for(built_for), pictures(200)
    result = network.run(samples[:12], encoding=encoding, propagation=propagation)
    assert error(result.values, run(padded_cnn(), samples[:12] / np.float32(255))) < 0.3
    assert not result.saturated.any()


def test_given_spike_trains_mean_what_the_regular_encoding_means():
    network, samples = pynq_snn.convert(padded_cnn(), pictures(100), steps=16), pictures(3)
    regular = network.run(samples, encoding="regular", record_spikes="input")
    trains = regular.spikes["input"]
    assert trains.max() == 1
    assert network.run(trains, encoding="spikes").digest == regular.digest


def test_mean_and_std_stay_right_under_zero_padding():
    mean, std = np.array([0.9, 0.5, 0.1]), np.array([0.2, 0.3, 0.4])
    samples = pictures(300)
    network = pynq_snn.convert(padded_cnn(), samples, mean=mean, std=std)
    inputs = (samples[:50] / 255 - mean[:, None, None]) / std[:, None, None]
    values = network.run(np.moveaxis(samples[:50], 1, -1)).values
    assert error(values, run(padded_cnn(), inputs.astype(np.float32))) < 0.08


def test_channels_of_unlike_scale_lead_to_a_finer_scheme():
    g, scales = Builder((None, 784)), np.geomspace(0.01, 10, 32)
    hidden = g.Relu(g.Gemm(g.x, g.weights(32, 784) * scales[:, None], scales / 2, transB=1))
    model = g.model(g.Gemm(hidden, g.weights(4, 32) / scales, transB=1))
    expected = run(model, UNSEEN.reshape(-1, 784) / np.float32(255))
    plain = pynq_snn.convert(model, CALIBRATION, normalise="layer", max_count=1, steps=64)
    assert error(plain.run(UNSEEN).values, expected) > 0.3
    assert error(pynq_snn.convert(model, CALIBRATION).run(UNSEEN).values, expected) < 0.08


def test_a_bounded_relu_keeps_its_bound():
    g = Builder((None, 8))
    model = g.model(g.dense(g.Clip(g.Mul(g.dense(g.x, 8, 32), 20.0), 0.0, 6.0), 32, 3))
    samples = g.samples(300)
    assert error(pynq_snn.convert(model, samples).run(samples).values, run(model, samples)) < 0.05


@pytest.mark.parametrize("hidden", [0, 1, 4])
def test_regression_on_signed_features_of_any_scale(hidden):
    g = Builder((None, 8))
    centres, widths = np.linspace(-300, 500, 8), np.geomspace(0.01, 1000, 8)
    x, size = g.Div(g.Sub(g.x, centres), widths), 8
    for _ in range(hidden):
        x, size = g.Relu(g.dense(x, size, 32)), 32
    model = g.model(g.Add(g.Mul(g.dense(x, size, 2), [2000.0, 20.0]), [-9000.0, 3.0]))
    samples = (g.random.normal(size=(600, 8)) * widths + centres).astype(np.float32)
    result = pynq_snn.convert(model, samples[:500]).run(samples[500:])
    assert error(result.values, run(model, samples[500:])) < 0.06


def test_values_beyond_the_calibration_are_reported():
    g = Builder((None, 8))
    network = pynq_snn.convert(g.model(g.dense(g.Relu(g.dense(g.x, 8, 8)), 8, 2)), g.samples(200))
    with pytest.warns(SnnWarning, match="clipped"):
        network.run(g.samples(5) * 10)


def test_pruning_cuts_the_updates_and_the_stored_lists():
    whole, thin = digits(steps=32), digits(steps=32, prune=0.6)
    for projection in thin.graph.projections:
        assert np.mean(projection.weights == 0) >= 0.599
    for propagation in ("det", "psp"):
        updates = [x.run(UNSEEN, propagation=propagation).synaptic_updates for x in (whole, thin)]
        assert updates[1] < (0.6 if propagation == "det" else 0.9) * updates[0]
    programs = [compile_graph(x.graph, x.settings) for x in (whole, thin)]
    entries = [sum(synapses.fan_out.sum() for synapses in p.synapses) for p in programs]
    assert entries[1] < 0.45 * entries[0]
    assert agreement(thin) >= 0.97


def test_without_a_c_compiler_the_file_is_the_same(tmp_path, monkeypatch):
    pynq_snn.convert(padded_cnn(), pictures(40)).save(tmp_path / "fast.snn")
    monkeypatch.setattr(trials, "available_isas", tuple)
    pynq_snn.convert(padded_cnn(), pictures(40)).save(tmp_path / "slow.snn")
    assert (tmp_path / "fast.snn").read_bytes() == (tmp_path / "slow.snn").read_bytes()


def test_calibration_in_any_form_gives_one_network(tmp_path):
    np.save(tmp_path / "images.npy", CALIBRATION)
    forms = [CALIBRATION.reshape(-1, 784), CALIBRATION[..., None].astype(">f4")]
    forms += [tmp_path / "images.npy", pynq_snn.read_dataset(tmp_path / "images.npy")]
    networks = [pynq_snn.convert(zoo.DEMO_MODEL, form, steps=32) for form in forms]
    with pytest.warns(SnnWarning, match="1 was taken as white"):
        networks.append(pynq_snn.convert(zoo.DEMO_MODEL, CALIBRATION / 255, steps=32))
    assert {x.run(UNSEEN).digest for x in networks} == {digits(steps=32).run(UNSEEN).digest}


def test_progress_counts_samples():
    counts = []
    pynq_snn.convert(zoo.DEMO_MODEL, CALIBRATION, progress=counts.append)
    assert sum(counts) > len(CALIBRATION)


def test_doubtful_preprocessing_and_data_are_announced():
    with pytest.warns(SnnWarning, match="check scale"):
        pynq_snn.convert(zoo.DEMO_MODEL, CALIBRATION, scale=1e-6, steps=8)
    with pytest.warns(SnnWarning, match="one distinct sample"):
        pynq_snn.convert(zoo.DEMO_MODEL, CALIBRATION[0], steps=8)


@pytest.mark.parametrize(
    ("calibration", "options", "kind", "message"),
    [
        (None, {}, ConversionError, "calibration="),
        (CALIBRATION[:, :20], {}, DataError, "shape"),
        (CALIBRATION[:0], {}, DataError, "empty"),
        (CALIBRATION * np.nan, {}, DataError, "NaN"),
        (CALIBRATION, {"weight_bits": 1}, SettingsError, "weight_bits"),
        (CALIBRATION, {"std": 0}, SettingsError, "std"),
        (CALIBRATION, {"scale": -1}, SettingsError, "scale"),
        (CALIBRATION, {"scale": 1e30}, ConversionError, "overflow"),
        (CALIBRATION, {"mean": [1, 2, 3]}, SettingsError, "3 values"),
        (CALIBRATION, {"prune": 1}, SettingsError, "fraction"),
        (CALIBRATION, {"window": 8}, SettingsError, "only with coding"),
        (CALIBRATION, {"dialect": "norse"}, SettingsError, "no option 'dialect'"),
    ],
)
def test_bad_input(calibration, options, kind, message):
    with pytest.raises(kind, match=message):
        pynq_snn.convert(zoo.DEMO_MODEL, calibration, **options)


def test_other_objects_are_refused():
    with pytest.raises(ConversionError, match="state dict"):
        pynq_snn.convert({"weight": 1}, CALIBRATION)


@pytest.mark.parametrize(
    "rescale", [lambda g: g.Div(g.x, 255.0), lambda g: g.Mul(g.Sub(g.x, 127.5), 1 / 127.5)]
)
def test_a_model_that_divides_its_pixels_itself(rescale):
    g, samples = Builder((None, 3, 8, 8)), pictures(100)
    model = g.model(g.head(g.Relu(g.conv(rescale(g), 3, 4, 3, 3))))
    values = pynq_snn.convert(model, samples).run(samples[:20]).values
    assert error(values, run(model, samples[:20].astype(np.float32))) < 0.08
    with pytest.warns(SnnWarning, match="need no scale"):
        pynq_snn.convert(model, samples, scale=1 / 255, rate=1, steps=8)


def test_preprocessing_in_the_wrong_units_is_announced():
    quick = {"rate": 1, "steps": 8}
    with pytest.warns(SnnWarning, match="pass scale=1"):
        pynq_snn.convert(padded_cnn(), pictures(40), mean=127.5, std=127.5, **quick)
    with pytest.warns(SnnWarning, match="divided already"):
        pynq_snn.convert(padded_cnn(), pictures(40) / 300, scale=1 / 255, **quick)


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("built_for", [None, "regular"])
def test_a_read_out_that_takes_the_pixels_keeps_its_units(built_for, pooled):
    g, samples = Builder((None, 3, 8, 8)), pictures(100)
    model = g.model(g.head(g.MaxPool(g.x, kernel_shape=[2, 2]) if pooled else g.x))
    network = pynq_snn.convert(model, samples, encoding=built_for, steps=255)
    expected = run(model, samples[:20] / np.float32(255))
    exits = []
    for encoding in ("regular", "direct"):
        assert error(network.run(samples[:20], encoding=encoding).values, expected) < 0.1
        exits.append(network.run(samples[:20], encoding=encoding, early_exit=8).mean_steps)
    assert exits[1] == pytest.approx(exits[0], rel=0.3)
    assert not network.report(encoding="direct").warnings
