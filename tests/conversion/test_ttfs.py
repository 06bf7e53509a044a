from dataclasses import replace

import numpy as np
import pytest

import pynq_snn
from pynq_snn import ConversionError, SettingsError, Window, zoo
from pynq_snn.cli.main import main
from pynq_snn.conversion.ann.graph import INPUT, Ann, Layer, Link, MaxPoolLayer
from pynq_snn.conversion.ann_options import AnnOptions
from pynq_snn.conversion.calibrated import calibrate
from pynq_snn.conversion.trials import run
from pynq_snn.conversion.ttfs.cost import yoso_cost
from pynq_snn.conversion.ttfs.fine_tuning import TimedLayer, rates
from pynq_snn.conversion.ttfs.windowed import counting_network, in_time, with_levels

IMAGES, LABELS = pynq_snn.mnist_sample()
CALIBRATION = IMAGES[500:]
PICTURES = np.random.RandomState(0).randint(0, 256, (200, 2, 8, 8)).astype(np.uint8)


def residual_network(ceiling=np.inf):
    """Padding, biases, both pools, and shortcuts past one and two windows."""
    rng = np.random.RandomState(1)
    same, halving = Window((3, 3), padding=(1, 1, 1, 1)), Window((2, 2), (2, 2))

    def convolution(source, channels):
        return Link(rng.normal(0, 0.25, (4, channels, 3, 3)), same, source=source)

    def layer(name, shape, *links, **more):
        return Layer(name, shape, links, rng.normal(0.1, 0.2, shape), **more)

    def each_channel(source, weight, window):
        return Link(np.full((4, 1, *window.kernel), weight), window, 4, source=source)

    point, small = Window((1, 1)), (4, 4, 4)
    layers = (
        layer("stem", (4, 8, 8), convolution(INPUT, 2)),
        MaxPoolLayer("max", small, 0, halving),
        layer("a", small, convolution(1, 4), ceiling=ceiling),
        layer("b", small, convolution(2, 4), each_channel(1, 1.0, point)),
        layer("c", small, convolution(3, 4), each_channel(1, 0.5, point)),
        layer("mean", (4, 2, 2), each_channel(4, 0.25, halving)),
        layer("out", (5,), Link(rng.normal(0, 0.3, (5, 16)), source=5), rectified=False),
    )
    return Ann((2, 8, 8), layers)


def convert(model=zoo.DEMO_MODEL, calibration=CALIBRATION, **options):
    return pynq_snn.convert(model, calibration, coding="ttfs", **options)


pytestmark = pytest.mark.filterwarnings("ignore:the float model puts")


@pytest.fixture(autouse=True)
def _needs_onnx():
    pytest.importorskip("onnx")


@pytest.mark.parametrize("ceiling", [np.inf, 1.0])
@pytest.mark.parametrize("window", [1, 7, 15, 16, 40])
def test_spike_times_carry_exactly_what_counts_would(window, ceiling):
    calibrated = calibrate(residual_network(ceiling), PICTURES, AnnOptions())
    levels = with_levels(calibrated, window)
    counting = counting_network(levels, 8)
    timed = in_time(counting, calibrated.input)
    counts = run(counting.model, levels.integers[:8], 1, record_spikes=True)
    times = run(
        timed.model, calibrated.integers[:8], timed.model.settings.steps, record_spikes=True
    )

    assert np.array_equal(times.scores, counts.scores)
    assert np.array_equal(times.values, counts.values)
    assert not times.saturated.any()
    assert max(spikes.sum(axis=1).max() for spikes in times.spikes.values()) == 1
    for position, layer in enumerate(calibrated.ann.layers[:-1]):
        found = timed.decode(position, times.spikes[layer.name])
        assert np.array_equal(found, counting.decode(position, counts.spikes[layer.name]))


def test_a_wait_too_long_for_a_delay_and_too_short_for_a_relay_is_stretched():
    calibrated = calibrate(residual_network(), PICTURES, AnnOptions())
    levels = with_levels(calibrated, 24)
    counting = counting_network(levels, 8)
    graph = counting.model.graph
    brief = [replace(p, max_count=18) if p.name == "a" else p for p in graph.populations]
    model = replace(counting.model, graph=replace(graph, populations=brief))
    timed = in_time(replace(counting, model=model), calibrated.input).model
    times = run(timed, calibrated.integers[:8], timed.settings.steps)
    assert np.array_equal(times.scores, run(model, levels.integers[:8], 1).scores)


def test_a_residual_network_on_real_values_keeps_its_scores():
    ann, values = residual_network(), np.random.RandomState(2).normal(0, 1, (300, 2, 8, 8))
    found, expected = convert(ann, values[50:]).run(values[:50]).values, ann.scores(values[:50])
    assert np.sqrt(np.square(found - expected).mean()) < 0.1 * expected.std(axis=0).mean()


def test_more_steps_change_nothing_and_too_few_are_announced():
    network = convert(window=16)
    assert network.settings.steps == 48
    scores = network.run(IMAGES[:20]).scores
    assert np.array_equal(network.run(IMAGES[:20], steps=100, early_exit=0.01).scores, scores)
    with pytest.warns(pynq_snn.SnnWarning, match="48"):
        network.run(IMAGES[:2], steps=16)


@pytest.mark.parametrize(("readout", "steps"), [("potential", 60), ("first-spike", 70)])
def test_given_steps_are_shared_among_the_windows(readout, steps):
    assert convert(steps=steps + 2, readout=readout).settings.steps == steps


@pytest.mark.slow
@pytest.mark.parametrize("readout", ["potential", "first-spike"])
@pytest.mark.parametrize(("form", "least"), [("windowed", 0.985), ("paper", 0.97)])
def test_each_form_and_read_out_classifies_with_one_spike_a_neuron(form, least, readout):
    network = convert(ttfs_form=form, readout=readout)
    result = network.run(IMAGES[:500], record_spikes=network.graph.node_names[:-1])
    assert result.accuracy(LABELS[:500]) >= least
    assert [spikes.sum(axis=1).max() for spikes in result.spikes.values()] == [1, 1, 1]
    assert "processing elements" in network.notes["on YOSO, modelled"]
    assert "output" in str(network.report())


@pytest.mark.filterwarnings("ignore:the scores differ")
@pytest.mark.parametrize("form", ["windowed", "paper"])
def test_the_first_output_spike_wins_and_ends_the_sample(form):
    network = convert(ttfs_form=form, readout="first-spike", steps=16, fine_tune=False)
    result = network.run(IMAGES[:300], record_spikes="output")
    spikes = result.spikes["output"]
    fired = spikes.any(axis=(1, 2))
    first = spikes.any(axis=2).argmax(axis=1)
    racers = spikes[np.arange(300), first]
    alone = racers.sum(axis=1) == 1

    assert alone.sum() > 200
    assert (fired & ~alone).any(), "the case has ties"
    assert np.array_equal(result.steps[alone], first[alone] + 1)
    assert racers[np.arange(300), result.predictions][fired].all()


def test_a_first_spike_read_out_takes_scores_that_are_all_negative():
    ann = residual_network()
    last = replace(
        ann.layers[-1], bias=ann.layers[-1].bias - ann.scores(PICTURES / 255).mean(0) - 50
    )
    ann = replace(ann, layers=(*ann.layers[:-1], last))
    network = convert(ann, PICTURES, readout="first-spike", window=64)
    expected = ann.scores(PICTURES / 255).argmax(axis=1)
    assert np.bincount(expected).max() < 100
    assert network.run(PICTURES).accuracy(expected) > 0.85


def test_the_paper_form_fires_when_its_equation_says():
    # Equation 6: (threshold + sum of weight × arrival) / (sum of weights + bias).
    layer = TimedLayer(np.array([[0.5, 0.25], [0.5, -1.0]]), np.array([0.25, 0.0]), 8.0, 32)
    assert layer.spike_times(np.array([[2, 4]])).tolist() == [[(8 + 1 + 1) - 1, 32]]


def test_fine_tuning_brings_rates_closer_to_activations_on_other_samples():
    rng = np.random.RandomState(0)
    inputs = rng.rand(1200, 30) * (rng.rand(1200, 30) < 0.5)
    weights = rng.normal(0.02, 0.08, (20, 30))
    wanted = np.maximum(inputs @ weights.T, 0)
    arrivals = np.minimum(4 / np.maximum(inputs, 1e-3), 64).astype(int)

    def error(layer):
        return np.square(rates(layer.spike_times(arrivals[1000:]), 8, 64) - wanted[1000:]).mean()

    layer = TimedLayer(weights, np.zeros(20), 8.0, 64)
    assert error(layer.fine_tuned(arrivals[:1000], wanted[:1000])) < 0.95 * error(layer)


@pytest.mark.slow
def test_fine_tuning_does_not_bring_pruned_weights_back():
    network = convert(ttfs_form="paper", prune=0.5, weight_bits=16)
    assert all(np.mean(p.weights == 0) >= 0.499 for p in network.graph.projections)


def test_a_paper_form_that_misclassifies_is_announced():
    with pytest.warns(pynq_snn.SnnWarning, match="another class"):
        convert(ttfs_form="paper", prune=0.99, fine_tune=False)


def test_the_cost_follows_the_papers_table():
    # Table I: a spike into 256 neurons reads 768 bytes and writes 512; a step, 1,024 and 512.
    output = pynq_snn.Population("out", 256, threshold=1, max_count=0)
    projection = pynq_snn.Dense("input", "out", np.ones((256, 200)))
    graph = pynq_snn.Graph(pynq_snn.Input(200), [output], [projection])
    network = pynq_snn.Network(graph, pynq_snn.Settings(steps=5, encoding="latency"))
    cost = yoso_cost(network, network.run(255 * (np.arange(200) < 3).astype(np.uint8)))
    assert (cost.bytes_read, cost.bytes_written) == (3 * 768 + 5 * 1024, 3 * 512 + 5 * 512)
    # Its 51,200 weights overflow one element's 40 kB.
    assert cost.processing_elements == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ttfs_form": "yoso"}, "windowed, paper"),
        ({"readout": "softmax"}, "potential, first-spike"),
        ({"window": 0}, "window"),
        ({"window": 8, "steps": 24}, "only one"),
        ({"steps": 2}, "3 windows"),
        ({"fine_tune": True}, "paper"),
        ({"ttfs_form": "paper", "percentile": 99}, "largest activation"),
        ({"ttfs_form": "paper", "window": 32, "steps": 16}, "longer than"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(SettingsError, match=message):
        convert(calibration=CALIBRATION[:50], **options)


def test_the_paper_form_refuses_a_convolution_and_names_the_remedy():
    with pytest.raises(ConversionError, match=r"'stem'.*windowed"):
        convert(residual_network(), PICTURES, ttfs_form="paper")


def test_the_command_writes_a_network_that_runs_as_saved(tmp_path):
    data, saved = str(tmp_path / "images.npy"), str(tmp_path / "net.snn")
    np.save(data, CALIBRATION)
    flags = ["--coding", "ttfs", "--ttfs-form", "paper", "--no-fine-tune"]
    assert main(["convert", str(zoo.DEMO_MODEL), "-o", saved, "--calibration", data, *flags]) == 0
    direct = convert(ttfs_form="paper", fine_tune=False)
    assert pynq_snn.load(saved).run(IMAGES[:20]).digest == direct.run(IMAGES[:20]).digest
