"""Folded steps: the transformation, and which runs it applies to."""

from dataclasses import replace

import numpy as np
import pytest

import pynq_snn
from pynq_snn import Dense, Graph, Input, Network, Population, Settings, SettingsError
from pynq_snn.network import ScoreUnit

IMAGES, LABELS = pynq_snn.mnist_sample()
DEMO = pynq_snn.load("mnist-demo")
FOLDED = DEMO.with_settings(fold="auto")


def chain(threshold, weight=3, **neurons):
    return Network(
        Graph(
            Input((1,), kind="counts", full_scale=9, max_count=9),
            [
                Population("a", (1,), threshold=threshold, bias=2, max_count=4, **neurons),
                Population("out", (1,), threshold=10, bias=-1, max_count=0),
            ],
            [Dense("input", "a", [[weight]], bits=16), Dense("a", "out", [[5]])],
        ),
        Settings(steps=8, encoding="direct"),
        score_unit=ScoreUnit(0.5),
    )


@pytest.mark.parametrize(("threshold", "weight"), [(7, 3), (16, 3), (8000, 2000)])
def test_one_folded_step_counts_what_its_steps_would(threshold, weight):
    network, inputs = chain(threshold, weight), np.arange(10)[:, None]
    slow, fast = network.run(inputs), network.run(inputs, fold=8)
    counts = np.minimum(8 * (weight * inputs + 2) // threshold, 32)
    assert (fast.fold, fast.mean_steps, slow.fold) == (8, 1, 1)
    assert np.array_equal(fast.scores, 5 * counts - 8)
    assert np.array_equal(fast.values, slow.values)


def test_a_read_out_fed_by_the_input_keeps_its_values():
    out = Population("out", (2,), threshold=4000, bias=[3, -7], max_count=0)
    graph = Graph(Input((2,)), [out], [Dense("input", "out", [[1, 2], [-3, 4]])])
    network, pixels = Network(graph, score_unit=ScoreUnit(0.25)), [[200, 17]]
    expected = network.run(pixels, encoding="direct").values
    for fold in (2, 15, 255):
        assert np.allclose(network.run(pixels, fold=fold).values, expected)


def test_a_saved_network_folds_with_one_flag():
    slow, fast = DEMO.run(IMAGES), DEMO.run(IMAGES, fold="auto")
    assert (fast.fold, fast.mean_steps) == (255, 1)
    assert fast.accuracy(LABELS) >= slow.accuracy(LABELS) - 0.002
    assert fast.synaptic_updates < slow.synaptic_updates / 10


@pytest.mark.parametrize(
    "options",
    [
        {"propagation": "psp"},
        {"early_exit": 1},
        {"steps": 5},
        {"encoding": "regular"},
        {"encoding": "bernoulli"},
        {"record_spikes": True},
        {"record_potentials": True},
    ],
)
def test_what_needs_time_runs_unfolded_unless_a_fold_is_given(options):
    result = FOLDED.run(IMAGES[:5], **options)
    assert (result.fold, result.digest) == (1, DEMO.run(IMAGES[:5], **options).digest)
    assert FOLDED.run(IMAGES[:5], fold=4, **options).fold == 4


def test_a_runner_folds_again_after_a_recording():
    with FOLDED.runner() as runner:
        before = runner.run(IMAGES[0])
        assert runner.run(IMAGES[0], record_spikes="input").spikes["input"].shape[1] == 32
        after = runner.run(IMAGES[0])
    assert (after.digest, after.fold) == (before.digest, 255)
    assert np.array_equal(after.values, before.values)


def test_a_stream_runs_unfolded():
    series = (IMAGES[:2, None] > 127).repeat(4, axis=1).astype(np.uint8)
    with FOLDED.stream() as ours, DEMO.stream() as theirs:
        assert ours.feed(series).digest == theirs.feed(series).digest


def test_a_fold_is_saved_and_can_be_undone(tmp_path):
    FOLDED.save(tmp_path / "net.snn")
    loaded = pynq_snn.load(tmp_path / "net.snn")
    assert loaded.run(IMAGES[:5]).digest == FOLDED.run(IMAGES[:5]).digest
    assert loaded.with_settings(fold=1).settings == DEMO.settings


@pytest.mark.parametrize("name", ["mnist-leaky", "mnist-ttfs", "sbs-mnist"])
@pytest.mark.parametrize("fold", [4, "auto"])
def test_other_codes_refuse_to_fold(name, fold):
    with pytest.raises(SettingsError, match="only rate-coded"):
        pynq_snn.load(name).runner(fold=fold)


@pytest.mark.parametrize("fold", [0, 256, 1.5, "fast", None])
def test_a_bad_fold_is_refused(fold):
    with pytest.raises(SettingsError, match="fold must be"):
        DEMO.runner(fold=fold)


@pytest.mark.parametrize("options", [{"fold": 255}, {"propagation": "psp", "clusters": 1}])
def test_weights_are_narrowed_where_only_folding_or_psp_would_overflow(options):
    largest = 1 if "fold" in options else 255
    weights = np.full((2, 600), 32767)
    weights[[0, 1], :] = np.where(
        np.arange(600) % 3 == [[0], [1]], 32767, 0 if largest > 1 else 9e3
    )
    weights += weights == 0
    graph = Graph(
        Input((600,), full_scale=1),
        [
            Population("a", (600,), threshold=1, max_count=largest),
            Population("b", (2,), threshold=1 << 24, max_count=largest),
            Population("out", (2,), threshold=1, max_count=0),
        ],
        [
            pynq_snn.Identity("input", "a", 1),
            Dense("a", "b", weights, bits=16),
            Dense("b", "out", np.eye(2)),
        ],
    )
    network, ones = Network(graph, Settings(steps=255)), np.ones(600, np.uint8)
    expected = network.run(ones).scores
    assert expected.min() > 50
    assert np.allclose(network.run(ones, **options).scores, expected, rtol=0.1)
    wide = replace(
        graph, populations=[replace(graph.populations[0], max_count=255), *graph.populations[1:]]
    )
    if "fold" in options:
        with pytest.raises(pynq_snn.NetworkError, match="overflows 32"):
            Network(wide).runner()


@pytest.mark.filterwarnings("ignore:NIR has no field")
def test_nir_gets_the_unfolded_steps():
    pytest.importorskip("nir")
    restored = pynq_snn.convert(pynq_snn.export_nir(FOLDED))
    assert restored.run(IMAGES[:5]).digest == DEMO.run(IMAGES[:5]).digest
