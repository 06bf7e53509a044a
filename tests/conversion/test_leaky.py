import math

import pytest

import pynq_snn
from pynq_snn import ConversionError, Dense, Graph, Input, Network, Population, SettingsError, zoo
from pynq_snn.api import as_network
from pynq_snn.conversion.leaky import make_leaky


def one_neuron(**neuron):
    populations = [
        Population("hidden", 1, threshold=1000, **neuron),
        Population("out", 1, threshold=1, max_count=0),
    ]
    projections = [Dense("input", "hidden", [[400]], bits=16), Dense("hidden", "out", [[1]])]
    return Network(Graph(Input(1), populations, projections))


def potentials(network, pixel):
    result = as_network(network).run([[pixel]], steps=4, record_potentials="hidden")
    return result.potentials["hidden"].ravel().tolist()


def test_an_exponential_leak_relaxes_to_half_the_threshold():
    expected = [500 + 400 * math.exp(-step / 4) for step in (1, 2, 3, 4)]
    leaky = make_leaky(one_neuron(initial_potential=900), tau=4)
    assert potentials(leaky, 0) == pytest.approx(expected, abs=2)


def test_a_constant_leak_forgets_inhibition():
    leaky = make_leaky(one_neuron(initial_potential=-900), leak=0.1)
    assert potentials(leaky, 0) == [-700, -500, -300, -100]


@pytest.mark.parametrize(("reset", "left"), [("subtract", 200), ("value", 0)])
def test_the_reset_keeps_or_drops_the_excess(reset, left):
    assert potentials(make_leaky(one_neuron(), reset=reset), 255) == [400, 800, left, left + 400]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the spiking scores differ")
@pytest.mark.parametrize("options", [{"tau": 16, "reset": "value"}, {"tau": 4}, {"leak": 0.05}])
def test_a_leaky_conversion_still_classifies(options):
    pytest.importorskip("onnx")
    images, labels = pynq_snn.mnist_sample()
    network = pynq_snn.convert(zoo.DEMO_MODEL, images[500:], weight_bits=16, **options)
    *hidden, output = network.graph.populations
    assert all(p.leak.any() or p.potential_decay.max() < pynq_snn.decay_factor(1) for p in hidden)
    assert output.potential_decay.min() == pynq_snn.decay_factor(1)
    assert network.run(images[:500]).accuracy(labels[:500]) >= 0.975


@pytest.mark.parametrize("options", [{"tau": 0.5}, {"leak": 1}, {"leak": -0.1}, {"reset": "once"}])
def test_bad_options_are_named(options):
    with pytest.raises(SettingsError, match=next(iter(options))):
        make_leaky(one_neuron(), **options)


def test_neurons_that_fire_once_are_refused():
    with pytest.raises(ConversionError, match="rate-coded"):
        make_leaky(one_neuron(reset="once"), tau=4)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"tau": 1}, {"prune": 0.99}])
def test_a_loss_of_classes_is_announced_when_the_steps_are_given(options):
    pytest.importorskip("onnx")
    with pytest.warns(pynq_snn.SnnWarning, match="another class"):
        pynq_snn.convert(zoo.DEMO_MODEL, pynq_snn.mnist_sample()[0][:200], steps=16, **options)
