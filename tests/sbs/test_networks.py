"""Spike-by-Spike networks as users meet them."""

import json
from dataclasses import replace

import numpy as np
import pytest

import pynq_snn
from pynq_snn import Input, Network, NetworkError, Settings, SettingsError, sbs
from pynq_snn.cli import main

WEIGHTS = np.random.RandomState(0).rand(1, 3, 3, 4)


def small(weights=WEIGHTS, **options):
    layers = [
        sbs.SbsConvolution("features", weights, epsilon=0.1),
        sbs.SbsPooling("pool", epsilon=0.025),
        sbs.SbsDense("out", np.random.RandomState(1).rand(16, 3), epsilon=0.025),
    ]
    return Network(sbs.SbsGraph(Input((1, 6, 6)), layers, **options), Settings(steps=60))


@pytest.fixture
def images():
    return np.random.RandomState(2).randint(0, 256, (5, 6, 6)).astype(np.uint8)


@pytest.mark.parametrize("weight_format", ["linear", "float", "log"])
def test_a_saved_network_gives_the_same_result(weight_format, images, tmp_path, capsys):
    network = sbs.with_format(small(), weight_format)
    file, data = str(tmp_path / "net.snn"), str(tmp_path / "images.npy")
    network.save(file)
    np.save(data, images)
    assert main(["run", file, data, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["digest"] == network.run(images, backend="reference").digest
    assert report["synaptic_updates"] == 60 * (16 * 4 + 16 * 4 + 4 * 3)
    assert main(["inspect", file, "--json"]) == 0
    first = json.loads(capsys.readouterr().out)["projections"][0]
    assert (first["format"], first["weights"]) == (weight_format, 36)


def test_each_format_is_really_used(images):
    choices = [("linear",), ("linear", 4), ("float",), ("log",)]
    assert len({sbs.with_format(small(), *each).run(images).digest for each in choices}) == 4


@pytest.mark.parametrize("backend", ["reference", "cpu"])
def test_a_black_image_counts_as_an_even_one(backend):
    black, even = np.zeros((1, 6, 6), np.uint8), np.ones((1, 6, 6), np.uint8)
    network = small()
    assert network.run(black, backend=backend).digest == network.run(even, backend=backend).digest
    assert sbs.run_float(network, black).sum() == pytest.approx(1, abs=1e-4)


def test_a_source_with_no_weights_changes_no_order():
    layer = sbs.SbsDense("out", [[0, 0, 0], [1, 2, 3]], epsilon=0.1)
    scores = Network(sbs.SbsGraph(Input((2,)), [layer])).run([[255, 0]]).scores
    assert np.ptp(scores) == 0 and scores.sum() > 0.99 * 2**24


def test_early_exit_stops_at_the_first_lead(images):
    full = small().run(images, record_potentials="out").potentials["out"].reshape(5, 60, 3)
    leads = np.diff(np.sort(full, axis=2)[..., -2:], axis=2)[..., 0] >= 0.02 * 2**24
    assert leads.any(axis=1).all()
    assert (small().run(images, early_exit=0.02).steps == leads.argmax(axis=1) + 1).all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: small(-WEIGHTS), "negative weights"),
        (lambda: small(WEIGHTS * np.nan), "NaN"),
        (lambda: small(WEIGHTS[0]), "must have shape"),
        (lambda: small(on_off=True), "first axis is 2"),
        (lambda: small(crop=2), "larger than"),
        (lambda: small(weight_bits=9), "weight_bits"),
        (lambda: small(weight_format="log", weight_bits=4), "fixed width"),
        (lambda: sbs.SbsPooling("pool", epsilon=0), "epsilon"),
        (lambda: replace(small().graph, layers=small().graph.layers[:2]), "one population"),
        (lambda: replace(small().graph, layers=[sbs.MeanPooling("mean")]), "sequential"),
        (lambda: sbs.with_format(small().graph, "log"), "takes a Network"),
    ],
)
def test_a_bad_network_is_refused(build, message):
    with pytest.raises(NetworkError, match=message):
        build()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"propagation": "psp"}, "does not apply"),
        ({"encoding": "bernoulli"}, "does not apply"),
        ({"early_exit": 0.5}, "simultaneous"),
        ({"record_spikes": "pool"}, "sends no spikes"),
    ],
)
def test_a_setting_that_does_not_apply_is_refused(options, message, images):
    with pytest.raises(SettingsError, match=message):
        small(schedule="sequential").run(images, **options)


@pytest.fixture(params=["A", "B"])
def published(request):
    if request.param == "B":
        return pynq_snn.load("sbs-mnist")
    return pynq_snn.convert(request.getfixturevalue("data_dir") / "sbs")


@pytest.mark.slow
def test_the_published_networks_read_digits(published):
    images, labels = pynq_snn.mnist_sample()
    result = published.run(images[:100], threads=1)
    assert result.accuracy(labels[:100]) >= 0.97
    assert (published.run(images[:1], backend="reference").scores == result.scores[:1]).all()
    assert (sbs.run_float(published, images[:2]).argmax(axis=1) == labels[:2]).all()


@pytest.mark.slow
@pytest.mark.parametrize("weight_format", ["float", "log"])
def test_sbs_mnist_bears_short_weights(weight_format):
    images, labels = pynq_snn.mnist_sample()
    network = sbs.with_format(pynq_snn.load("sbs-mnist"), weight_format)
    assert network.run(images[:60], threads=1).accuracy(labels[:60]) >= 0.96
