"""The rules that files leave open: by hand, and against the frameworks themselves."""

import numpy as np
import pytest

from pynq_snn.conversion.nir import import_nir
from pynq_snn.errors import ConversionError, DataError, SnnWarning
from tests.conversion.nir.helpers import (
    DT,
    affine,
    assert_follows,
    chain,
    convert,
    if_,
    li,
    lif,
    nir,
    output_of,
    quietly,
    simulate,
    spikes,
    torch,
)

pytestmark = pytest.mark.slow

DATA = spikes(np.random.default_rng(3), (12,), samples=4, steps=60)


def fired(weight, steps, counts=1, **rules):
    source = chain((1,), nir.Linear(np.array([[weight]])), if_())
    return output_of(convert(source, **rules), np.full((1, steps, 1), counts)).ravel().tolist()


@pytest.mark.parametrize("weight", [0.25, 0.2])
def test_reaching_the_threshold_exactly(weight):
    steps = round(1 / weight)
    assert fired(weight, 9, dialect="nir").index(1) == steps
    assert fired(weight, 9, dialect="spikingjelly").index(1) == steps - 1


def test_resets():
    assert fired(0.75, 6, reset="zero") == [0, 1, 0, 1, 0, 1]
    assert fired(0.75, 6, reset="subtract") == [0, 1, 1, 0, 1, 1]
    assert fired(0.75, 6, reset="none") == [0, 1, 1, 1, 1, 1]
    assert fired(0.75, 4, counts=3, reset="subtract", max_count=9) == [2, 2, 2, 2]


def test_a_lower_bound():
    source = chain((2,), nir.Linear(np.array([[1.0, -4.0]])), if_(0.5))
    data = np.array([[[0, 1]] + [[1, 0]] * 5])
    assert output_of(convert(source), data).argmax() == 5
    assert output_of(convert(source, v_min=-1), data).argmax() == 2


def test_an_assumed_dialect_is_announced_and_noted():
    with pytest.warns(SnnWarning, match='assumed dialect="nir", reset="zero", dt=0.001'):
        model = import_nir(chain((2,), lif()))
    assert model.notes == {
        "source": "NIR",
        "dialect": "nir (assumed)",
        "dt": "0.001",
        "reset": "zero",
    }


def test_an_assumed_step_is_announced():
    with pytest.warns(SnnWarning, match="assumed dt=0.001"):
        import_nir(chain((2,), if_()), dialect="spikingjelly")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dialect": "brian"}, "choose from nir, snntorch"),
        ({"reset": "soft"}, "choose from zero"),
        ({"norm_input": False}, 'add dialect="sinabs"'),
        ({"max_count": 0}, "from 1 to 255"),
        ({"dt": "1e-3"}, "finite number"),
        ({"dt": 0}, "positive"),
        ({"dt": 1.0}, "'n0'.*implausible"),
        ({"weight_bits": 17}, "from 2 to 16"),
        ({"v_min": 2}, "at or below"),
    ],
)
def test_impossible_choices(options, message):
    with pytest.raises(ConversionError, match=message):
        convert(chain((2,), lif()), **options)


def recorded(network, data, *, reset=lambda: None):
    reset()
    with torch.no_grad():
        frames = torch.as_tensor(data, dtype=torch.float32).transpose(0, 1)
        return torch.stack([network(frame) for frame in frames], 1).numpy()


def linear(gain=3.0):
    torch.manual_seed(0)
    layer = torch.nn.Linear(12, 16)
    layer.weight.data = (layer.weight.data + 0.03) * gain
    return layer


def from_snntorch(kind, **options):
    snn = pytest.importorskip("snntorch")
    export = pytest.importorskip("snntorch.export_nir").export_to_nir
    options = {"beta": torch.linspace(0.5, 0.95, 16), "threshold": torch.ones(16)} | options
    if "Synaptic" in kind:
        options["alpha"] = torch.linspace(0.3, 0.7, 16)
    if kind.startswith("R"):
        options["linear_features"] = 16
    network = torch.nn.Sequential(linear(), getattr(snn, kind)(init_hidden=True, **options))
    expected = recorded(network, DATA)
    with np.errstate(all="ignore"):
        return export(network, torch.zeros(1, 12), ignore_dims=[0]), expected


@pytest.mark.parametrize("kind", ["Leaky", "Synaptic", "RLeaky", "RSynaptic"])
@pytest.mark.parametrize("reset", ["subtract", "zero", "none"])
def test_snntorch(kind, reset):
    source, expected = from_snntorch(kind, reset_mechanism=reset)
    assert_follows(quietly(import_nir, source, dialect="snntorch", reset=reset), DATA, expected)


def test_snntorch_decays_at_and_past_their_bounds():
    source, expected = from_snntorch("Leaky", beta=torch.tensor([0.0, 1.0, 1.1, -0.2] * 4))
    with pytest.warns(SnnWarning, match='assumed its default, reset="subtract"'):
        model = import_nir(source, dialect="snntorch")
    assert_follows(model, DATA, expected)


def test_snntorch_without_a_reset_delay():
    source, expected = from_snntorch("Synaptic", reset_mechanism="zero", reset_delay=False)
    with pytest.warns(SnnWarning, match='For reset_delay=False, pass reset="zero-immediate"'):
        import_nir(source, dialect="snntorch", reset="zero")
    model = convert(source, dialect="snntorch", dt=None, reset="zero-immediate")
    assert_follows(model, DATA, expected)


@pytest.mark.parametrize("kind", ["Leaky", "Synaptic", "RLeaky"])
def test_snntorch_subtracts_again_without_a_reset_delay(kind):
    source, expected = from_snntorch(kind, threshold=torch.full((16,), 0.3), reset_delay=False)
    model = convert(source, dialect="snntorch", dt=None, reset="subtract-immediate")
    assert_follows(model, DATA, expected)
    plain = convert(source, dialect="nir", dt=1e-4, reset="subtract")
    with pytest.raises(AssertionError):
        assert_follows(plain, DATA, expected)


@pytest.mark.parametrize("dt", [1e-3, 2.5e-3])
def test_rockpool_and_the_step_that_its_file_implies(dt):
    weights, ones = affine(np.random.default_rng(2), 16, 12).weight, np.ones(16)
    keep_current, keep_potential = np.exp(-dt / 0.005), np.exp(-dt / 0.02)
    neurons = nir.CubaLIF(
        0.005 * ones, 0.02 * ones, keep_potential * 0.02 / dt * ones, 0 * ones, ones
    )
    current, potential, expected = 0, 0, []
    for frame in DATA.swapaxes(0, 1):
        current = (current + frame @ weights.T) * keep_current
        potential = potential * keep_potential + current
        expected.append(np.floor(potential.clip(0)))
        potential = potential - expected[-1]
    source = chain((12,), nir.Linear(weights), neurons)
    assert_follows(convert(source, dialect="rockpool", dt=None), DATA, np.stack(expected, 1))
    with pytest.warns(SnnWarning, match="look like an export from rockpool"):
        import_nir(source)


def test_norse_in_seconds_takes_its_default_step():
    with pytest.warns(SnnWarning, match="assumed dt=0.001"):
        assert import_nir(chain((12,), lif(10.0, r=1.0)), dialect="norse").dt == 1e-3


def test_sinabs_without_a_lower_bound_is_announced():
    with pytest.warns(SnnWarning, match="assumed no lower bound.*from_model.*v_min=-1"):
        import_nir(chain((12,), nir.IF(np.ones(12), np.ones(12))), dialect="sinabs")


@pytest.mark.parametrize("kind", ["IFNode", "LIFNode", "ParametricLIFNode", "CUBALIFNode"])
def test_spikingjelly_with_a_resting_potential(kind):
    neuron = pytest.importorskip("spikingjelly.activation_based.neuron")
    exchange = pytest.importorskip("spikingjelly.activation_based.nir_exchange")
    network = torch.nn.Sequential(linear(), getattr(neuron, kind)(v_threshold=0.7, v_reset=-0.4))
    source = exchange.export_to_nir(network, torch.zeros(1, 12), dt=DT)
    assert_follows(convert(source, dialect="spikingjelly"), DATA, recorded(network, DATA))


def test_sinabs_with_a_lower_bound():
    sinabs = pytest.importorskip("sinabs")
    neurons = sinabs.layers.IAFSqueeze(batch_size=len(DATA), min_v_mem=-1.0)
    network, flat = (
        torch.nn.Sequential(linear(), neurons),
        torch.as_tensor(DATA).flatten(0, 1).float(),
    )
    expected = network(flat).detach().numpy()
    with pytest.warns(SnnWarning, match='matches dialect="sinabs", reset="subtract", .*v_min=-1 '):
        model = import_nir(sinabs.to_nir(network, flat), example=(DATA, expected))
    assert_follows(model, DATA, expected)


def test_an_example_of_totals_or_potentials():
    rng = np.random.default_rng(4)
    hidden = [affine(rng, 16, 12), lif()]
    for source, summarise in (
        (chain((12,), *hidden), lambda output: output.sum(axis=1)),
        (chain((12,), *hidden, affine(rng, 3, 16), li()), lambda output: output),
    ):
        with pytest.warns(SnnWarning, match='matches .*reset="zero", dt=0.001 .*nir'):
            import_nir(source, example=(DATA, summarise(simulate(source, DATA))))


def test_an_example_that_nothing_matches():
    source = chain((12,), lif())
    with pytest.raises(ConversionError, match="no rules reproduce the example"):
        import_nir(source, example=(DATA, DATA[::-1]))
    for example, message in (
        ((DATA, DATA[:, :7]), "has shape"),
        ((DATA, 0 * DATA), "silent"),
        (DATA, "is a pair"),
        ("missing.npz", "cannot read"),
    ):
        with pytest.raises(DataError, match=message):
            quietly(import_nir, source, example=example)
