"""The speed that `mapping` gives, against the emulator's."""

import json
from dataclasses import replace

import numpy as np
import pytest

import pynq_snn
from pynq_snn.analysis.activity import with_activity
from pynq_snn.cli import main
from pynq_snn.errors import DataError
from tests.support import LARGE_AND_SMALL_BOARD

PSP = {"propagation": "psp"}


def digits(count):
    return np.asarray(pynq_snn.mnist_sample()[0][:count])


@pytest.mark.slow
@pytest.mark.usefixtures("emulator")
@pytest.mark.parametrize("board", LARGE_AND_SMALL_BOARD)
@pytest.mark.parametrize(
    ("name", "settings", "samples", "on_chip"),
    [
        ("mnist-demo", {}, 8, None),
        ("mnist-demo", {"fold": 32}, 100, None),
        ("mnist-demo", {"steps": 8, **PSP}, 8, None),
        ("mnist-demo", {"steps": 8, **PSP}, 4, 0.2),
        ("mnist1", {"steps": 4}, 1, None),
        ("mnist2", {"fold": 32}, 2, None),
        ("sbs-mnist", {"steps": 20}, 1, None),
    ],
)
def test_it_is_within_a_quarter_of_the_emulators(board, name, settings, samples, on_chip):
    network, images = pynq_snn.load(name).with_settings(**settings), digits(samples)
    with network.runner(backend="emulator", board=board, on_chip=on_chip) as runner:
        first, later = (runner.run(images).modelled_images_per_second for _ in range(2))
    for emulated, given in ((first, {"data": images}), (later, {"batch": samples})):
        estimate = network.mapping(board, on_chip=on_chip, **given).images_per_second
        assert estimate == pytest.approx(emulated, rel=0.25)


@pytest.mark.usefixtures("emulator")
def test_early_exit_counts_where_it_has_been_measured():
    network, images = pynq_snn.load("mnist-demo").with_settings(early_exit=2), digits(32)
    emulated = network.run(images, backend="emulator").modelled_images_per_second
    guessed, noted = (n.mapping(batch=32) for n in (network, with_activity(network, images)))
    assert "as if none ended early" in str(guessed) and guessed.images_per_second < emulated / 2
    for mapping in (noted, network.mapping(data=images)):
        assert mapping.images_per_second == pytest.approx(emulated, rel=0.25)


def test_a_saved_measurement_carries_over_to_other_settings():
    dense = 255 - digits(16)
    plain = replace(pynq_snn.load("mnist-demo"), notes={})
    noted = with_activity(plain, dense)
    for settings in ({}, {"fold": 32}, {"steps": 8, **PSP}):
        truth, carried, guessed = (
            network.with_settings(**settings).mapping("pynq-z2", data=data, batch=16)
            for network, data in ((plain, dense), (noted, None), (plain, None))
        )
        assert carried.images_per_second == pytest.approx(truth.images_per_second, rel=0.25)
        assert guessed.images_per_second > 1.3 * truth.images_per_second
        assert "made-up samples" in str(guessed) and "made-up" not in str(carried)


@pytest.mark.parametrize("note", ["", "[]", '{"firing": [1]}', '{"steps": null}', "busy"])
def test_a_note_that_does_not_suit_is_ignored(note):
    network = replace(pynq_snn.load("mnist-demo"), notes={"activity": note})
    assert "made-up samples" in str(network.mapping())


def test_a_long_run_is_not_run_to_be_estimated():
    network = pynq_snn.load("mnist-demo")
    short, long = (network.with_settings(steps=n).mapping().images_per_second for n in (100, 10**6))
    assert short / long == pytest.approx(10**4, rel=0.1)


def test_inspect_names_the_slowest_layer_without_a_compiler(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("CXX", "no-such-compiler")
    monkeypatch.setenv("PYNQ_SNN_CACHE", str(tmp_path / "cache"))
    np.save(tmp_path / "digits.npy", digits(10))
    command = [
        "inspect",
        "mnist-demo",
        "--board",
        "pynq-z2",
        "--data",
        str(tmp_path / "digits.npy"),
    ]
    assert main([*command, "--json"]) == 0
    speed = json.loads(capsys.readouterr().out)["mapping"]["speed"]
    assert (speed["limiting_layer"], speed["batch"]) == ("dense1", 10)
    assert sum(speed["cycles"].values()) == pytest.approx(
        1e8 / speed["images_per_second"], rel=0.01
    )
    assert main(command) == 0
    assert "dense1, with" in capsys.readouterr().out


@pytest.mark.slow
def test_tune_models_a_board_without_a_compiler(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    network = pynq_snn.load("mnist-demo")
    tuning = pynq_snn.tune(network, digits(100), max_loss=3, objective="speed", board="pynq-z2")
    assert tuning.tuned.modelled
    assert tuning.tuned.images_per_second > 2 * tuning.reference.images_per_second
    saved = tuning.network.mapping("pynq-z2").images_per_second
    assert saved == pytest.approx(tuning.tuned.images_per_second, rel=0.1)


@pytest.mark.parametrize("data", ["digits.npy", np.zeros((3, 5)), np.zeros((0, 784)), 4])
def test_data_that_does_not_suit_is_refused(data):
    with pytest.raises(DataError):
        pynq_snn.load("mnist-demo").mapping(data=data)
