"""Whole models, exported by their frameworks here and now, against those frameworks' output."""

import numpy as np
import pytest

from pynq_snn.conversion.nir import import_nir
from pynq_snn.errors import SnnWarning
from tests.conversion.nir.helpers import assert_follows, nir, quietly, spikes, torch

nn = torch.nn
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::DeprecationWarning")]

STEPS = 20
RNG = np.random.default_rng(11)
MAPS = spikes(RNG, (2, 10, 10), steps=STEPS)
ROWS = spikes(RNG, (12,), steps=STEPS)


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def lively(layer, gain=3.0):
    layer.weight.data = (layer.weight.data + 0.1 * layer.weight.data.abs().max()) * gain
    return layer


def tensor(data):
    return torch.as_tensor(np.asarray(data), dtype=torch.float32)


def step_by_step(network, data):
    with torch.no_grad():
        return torch.stack([network(frame) for frame in tensor(data).transpose(0, 1)], 1).numpy()


def written(graph, tmp_path):
    nir.write(tmp_path / "model.nir", graph)
    return tmp_path / "model.nir"


def check(source, data, expected, dialect, **options):
    assert_follows(quietly(import_nir, source, dialect=dialect, **options), data, expected)


class TestSnnTorch:
    @pytest.fixture
    def snn(self):
        return pytest.importorskip("snntorch")

    @pytest.fixture
    def export(self):
        export_to_nir = pytest.importorskip("snntorch.export_nir").export_to_nir
        return lambda network, data: export_to_nir(network, tensor(data), ignore_dims=[0])

    @staticmethod
    def each(shape, **values):
        return {name: torch.full(shape, value) for name, value in values.items()}

    @pytest.mark.parametrize("reset", ["subtract", "zero"])
    def test_a_convolutional_network(self, snn, export, reset, tmp_path):
        def leaky(*shape):
            values = self.each(shape, beta=0.8, threshold=1.0)
            return snn.Leaky(**values, init_hidden=True, reset_mechanism=reset)

        network = nn.Sequential(
            lively(nn.Conv2d(2, 4, 3)),
            nn.AvgPool2d(2),
            leaky(4, 4, 4),
            lively(nn.Conv2d(4, 6, 3, stride=2, padding=1, bias=False)),
            leaky(6, 2, 2),
            nn.Flatten(),
            lively(nn.Linear(24, 5)),
            leaky(5),
        )
        expected = step_by_step(network, MAPS)
        check(
            written(export(network, MAPS[:, 0]), tmp_path), MAPS, expected, "snntorch", reset=reset
        )

    def test_feedback_from_each_neuron_to_itself(self, snn, export, tmp_path):
        cell = snn.RLeaky(beta=0.9, V=torch.linspace(-1, 1, 8), all_to_all=False, init_hidden=True)
        network = nn.Sequential(lively(nn.Linear(12, 8)), cell)
        expected = step_by_step(network, ROWS)
        check(written(export(network, ROWS[:, 0]), tmp_path), ROWS, expected, "snntorch")

    def test_real_values_into_recurrent_synaptic_neurons(self, snn, export, tmp_path):
        network = nn.Sequential(
            nn.Linear(12, 16),
            snn.RSynaptic(alpha=0.6, beta=0.85, linear_features=16, init_hidden=True),
            lively(nn.Linear(16, 4)),
            snn.Synaptic(**self.each((4,), alpha=0.5, beta=0.9, threshold=1.0), init_hidden=True),
        )
        series = RNG.normal(0, 1, ROWS.shape)
        expected = step_by_step(network, series)
        path = written(export(network, series[:, 0]), tmp_path)
        check(path, series, expected, "snntorch", calibration=series)

    @pytest.mark.parametrize("steps_first", [False, True])
    def test_an_example_with_held_images(self, snn, export, steps_first):
        cell = snn.Leaky(**self.each((8,), beta=0.9, threshold=1.0), init_hidden=True)
        network = nn.Sequential(nn.Flatten(), nn.Linear(64, 8), cell)
        images = RNG.integers(0, 256, (6, 1, 8, 8), dtype=np.uint8)
        expected = step_by_step(network, np.repeat(images[:, None], STEPS, axis=1) / 255)
        example = images, expected.swapaxes(0, 1) if steps_first else expected
        with pytest.warns(SnnWarning, match='matches dialect="snntorch", reset="subtract",'):
            model = import_nir(export(network, images), scale=1 / 255, example=example)
        assert (model.settings.encoding, model.settings.steps) == ("direct", STEPS)
        assert_follows(model, images, expected)

    @pytest.mark.parametrize("form", ["steps first", "one series"])
    def test_an_example_as_a_loop_stacks_it(self, snn, export, form):
        values = self.each((8,), alpha=0.5, beta=0.9, threshold=1.0)
        cell = snn.Synaptic(**values, reset_mechanism="zero", init_hidden=True)
        network = nn.Sequential(lively(nn.Linear(12, 8)), cell)
        expected = step_by_step(network, ROWS)
        example = [a[0] if form == "one series" else a.swapaxes(0, 1) for a in (ROWS, expected)]
        with pytest.warns(SnnWarning, match='matches dialect="snntorch", reset="zero",'):
            model = import_nir(export(network, ROWS[:, 0]), example=example)
        assert_follows(model, ROWS, expected)


class TestSinabs:
    @pytest.fixture
    def sinabs(self):
        return pytest.importorskip("sinabs")

    def test_a_converted_convolutional_network(self, sinabs):
        ann = nn.Sequential(
            lively(nn.Conv2d(2, 4, 3, padding=1, bias=False)),
            nn.ReLU(),
            sinabs.layers.SumPool2d(2),
            lively(nn.Conv2d(4, 4, 3, bias=False), 1.0),
            nn.ReLU(),
            nn.Flatten(),
            lively(nn.Linear(36, 5, bias=False)),
            nn.ReLU(),
        )
        network = sinabs.from_model(ann, batch_size=len(MAPS)).spiking_model
        frames = tensor(MAPS).flatten(0, 1)
        expected = network(frames).detach().numpy()
        check(sinabs.to_nir(network, frames), MAPS, expected, "sinabs")

    def test_one_dimensional_convolutions(self, sinabs):
        data = spikes(RNG, (3, 16), steps=STEPS)
        network = nn.Sequential(
            lively(nn.Conv1d(3, 4, 3, stride=2, dilation=2)),
            sinabs.layers.IAFSqueeze(batch_size=len(data), spike_threshold=torch.tensor(0.7)),
        )
        frames = tensor(data).flatten(0, 1)
        expected = network(frames).detach().numpy()
        check(sinabs.to_nir(network, frames), data, expected, "sinabs")

    def test_a_read_out_with_time_as_an_axis(self, sinabs):
        network = nn.Sequential(
            lively(nn.Linear(12, 16), 8.0),
            sinabs.layers.LIF(tau_mem=5.0),
            nn.Linear(16, 3),
            sinabs.layers.ExpLeak(tau_mem=4.0),
        )
        expected = network(tensor(ROWS)).detach().numpy()
        check(sinabs.to_nir(network, tensor(ROWS)), ROWS, expected, "sinabs")

    @pytest.mark.parametrize("variant", ["unscaled input", "single spikes", "zero reset"])
    def test_an_example_finds_what_the_export_drops(self, sinabs, variant):
        options = {
            "unscaled input": {"norm_input": False},
            "single spikes": {"spike_fn": sinabs.activation.SingleSpike},
            "zero reset": {"reset_fn": sinabs.activation.MembraneReset()},
        }[variant]
        gain = 3.0 if variant == "unscaled input" else 25.0
        cell = sinabs.layers.LIF(tau_mem=5.0, **options)
        network = nn.Sequential(lively(nn.Linear(12, 16), gain), cell)
        expected = network(tensor(ROWS)).detach().numpy()
        with pytest.warns(SnnWarning) as caught:
            model = import_nir(sinabs.to_nir(network, tensor(ROWS)), example=(ROWS, expected))
        assert 'the example matches dialect="sinabs"' in str(caught[-1].message)
        assert_follows(model, ROWS, expected)

    def test_a_default_leaky_read_out(self, sinabs):
        network = nn.Sequential(nn.Linear(12, 3), sinabs.layers.ExpLeak(tau_mem=4.0))
        expected = network(tensor(ROWS)).detach().numpy()
        check(sinabs.to_nir(network, tensor(ROWS)), ROWS, expected, "sinabs")


class TestSpikingJelly:
    @pytest.fixture
    def jelly(self):
        pytest.importorskip("spikingjelly.activation_based.nir_exchange")
        return pytest.importorskip("spikingjelly.activation_based")

    @pytest.mark.parametrize("dt", [1e-4, 1e-3, 1.0])
    def test_a_convolutional_network_in_multi_step_mode(self, jelly, dt, tmp_path):
        layer, neuron = jelly.layer, jelly.neuron
        network = nn.Sequential(
            lively(layer.Conv2d(2, 4, 3, padding="same", step_mode="m")),
            neuron.IFNode(step_mode="m"),
            layer.AvgPool2d(2, step_mode="m"),
            lively(layer.Conv2d(4, 4, 3, step_mode="m")),
            neuron.LIFNode(tau=3.0, decay_input=False, step_mode="m"),
            layer.Flatten(step_mode="m"),
            lively(layer.Linear(36, 5, step_mode="m")),
            neuron.ParametricLIFNode(step_mode="m"),
        )
        steps_first = tensor(MAPS).transpose(0, 1)
        source = jelly.nir_exchange.export_to_nir(network, steps_first, dt=dt)
        expected = network(steps_first).transpose(0, 1).detach().numpy()
        check(written(source, tmp_path), MAPS, expected, "spikingjelly")

    def test_an_example_finds_the_step_of_a_default_leaky_network(self, jelly):
        network = nn.Sequential(lively(nn.Linear(12, 8), 6.0), jelly.neuron.LIFNode(tau=2.0))
        source = jelly.nir_exchange.export_to_nir(network, tensor(ROWS[:, 0]), dt=1e-3)
        expected = step_by_step(network, ROWS)
        with pytest.warns(SnnWarning, match="the example matches .*dt=0.001"):
            assert_follows(import_nir(source, example=(ROWS, expected)), ROWS, expected)

    def test_a_residual_block(self, jelly, tmp_path):
        class Residual(nn.Module):
            def __init__(self):
                super().__init__()
                self.first, self.second = lively(nn.Linear(12, 8)), lively(nn.Linear(8, 8), 1.0)
                self.inner, self.outer = jelly.neuron.IFNode(), jelly.neuron.LIFNode()

            def forward(self, x):
                x = self.inner(self.first(x))
                return self.outer(self.second(x) + x)

        network = Residual()
        source = jelly.nir_exchange.export_to_nir(network, tensor(ROWS[:, 0]))
        check(written(source, tmp_path), ROWS, step_by_step(network, ROWS), "spikingjelly")
