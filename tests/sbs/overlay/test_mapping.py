"""Spike-by-Spike networks on the overlay, as users meet them."""

import json
from dataclasses import replace

import numpy as np
import pytest

import pynq_snn
from pynq_snn import BackendError, Input, Network, Settings, SettingsError, sbs
from pynq_snn.common.text import as_text
from pynq_snn.fpga.speed import Activity
from pynq_snn.sbs.compiler import compile_graph
from pynq_snn.sbs.overlay import describe_mapping, load_parameters

# Half of what Nevarez et al. measured on the same chip.
HALF_THE_PAPERS_CYCLE = 1.67e-3 / 2


def both_ways(network, board, **options):
    image = pynq_snn.mnist_sample()[0][:1]
    emulated = network.run(image, backend="emulator", board=board, **options)
    assert emulated.digest == network.run(image, backend="cpu", threads=1, **options).digest
    return emulated


@pytest.mark.slow
def test_network_a_gives_the_cpus_digest(data_dir):
    both_ways(pynq_snn.convert(data_dir / "sbs"), "pynq-z2")


@pytest.mark.slow
def test_network_b_gives_the_cpus_digest_in_half_the_papers_time():
    result = both_ways(pynq_snn.load("sbs-mnist"), "pynq-z2")
    assert result.steps[0] == 1000
    assert result.hardware["modelled_seconds"] / 1000 < HALF_THE_PAPERS_CYCLE


@pytest.mark.slow
@pytest.mark.parametrize("weight_format", ["float", "log"])
def test_network_b_in_short_formats(weight_format):
    both_ways(sbs.with_format(pynq_snn.load("sbs-mnist"), weight_format), "zc706", steps=60)


def dense(sources, neurons):
    layer = sbs.SbsDense("wide", np.ones((sources, neurons), dtype=np.uint8), epsilon=0.1)
    return Network(sbs.SbsGraph(Input((sources,)), [layer]), Settings(steps=4))


def describe(network, **changes):
    program = compile_graph(network.graph, network.settings)
    return describe_mapping(program, load_parameters("pynq-z2", **changes), lambda: Activity(8))


def test_early_exit_saves_cycles():
    layer = sbs.SbsDense("out", np.eye(4) + 0.1, epsilon=0.1)
    network = Network(sbs.SbsGraph(Input((4,)), [layer]), Settings(steps=640))
    full, early = (
        network.run([[255, 0, 0, 0]], backend="emulator", board="pynq-z2", early_exit=margin)
        for margin in (None, 0.5)
    )
    assert early.steps[0] < 64
    assert early.hardware["modelled_cycles"] < full.hardware["modelled_cycles"] / 5


@pytest.mark.slow
@pytest.mark.parametrize(("sources", "neurons"), [(16384, 3), (3, 8192)])
def test_the_stated_limits_run(sources, neurons):
    rng = np.random.RandomState(0)
    network = dense(sources, neurons)
    layer = replace(network.graph.layers[0], weights=rng.rand(sources, neurons))
    network = Network(replace(network.graph, layers=[layer]), Settings(steps=40))
    inputs = rng.randint(0, 256, (2, sources)).astype(np.uint8)
    emulated = network.run(inputs, backend="emulator", board="pynq-z2")
    assert emulated.digest == network.run(inputs, backend="reference").digest


def test_a_network_with_no_weights_runs():
    layer = sbs.SbsPooling("pool", epsilon=0.1)
    network = Network(sbs.SbsGraph(Input((3, 2, 2)), [layer]), Settings(steps=9))
    inputs = np.arange(24, dtype=np.uint8).reshape(2, 3, 2, 2)
    emulated = network.run(inputs, backend="emulator", board="pynq-z2")
    assert emulated.digest == network.run(inputs, backend="reference").digest


def test_a_network_beyond_the_limits_is_refused():
    with pytest.raises(BackendError, match=r"'wide' does not fit.*source_words.*cpu backend"):
        dense(16385, 2).run(np.ones((1, 16385), np.uint8), backend="emulator", board="pynq-z2")


@pytest.mark.parametrize("option", ["state_rows", "source_words", "window_entries"])
def test_a_description_names_the_option_that_is_too_small(option):
    description = describe(dense(100, 100), **{option: 4})
    assert not description.data["fits"]
    assert f"more {option}" in description.data["problem"]
    assert description.data["problem"] in as_text(description.tables)


def test_a_description_shows_tiles_and_where_weights_stay():
    description = describe(pynq_snn.load("sbs-mnist"))
    layers = json.loads(json.dumps(description.data))["layers"]
    assert [layer["tiles"] for layer in layers] == [3, 1, 1, 1, 1, 1]
    places = [layer["weights"] for layer in layers]
    assert places == ["stationary", "none", "stationary", "none", "streamed", "stationary"]
    assert "6,400" in as_text(description.tables)


@pytest.mark.parametrize(
    "arguments", [{"lanes": 12}, {"neurons": 4}, {"preset": "huge"}, {"board": "zybo"}]
)
def test_bad_parameters_are_refused(arguments):
    with pytest.raises(SettingsError):
        load_parameters(**arguments)
