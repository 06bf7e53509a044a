"""Files that the frameworks and the NIR paper's authors wrote, against their recorded output."""

import zipfile

import numpy as np
import pytest

from pynq_snn.conversion.nir import import_nir
from pynq_snn.data.events import bin_events, parse_nmnist
from pynq_snn.errors import ConversionError, SnnWarning
from pynq_snn.network import Convolution, Dense
from pynq_snn.runtime import Runner, Stream
from tests.conversion.nir.helpers import convert, output_of, quietly
from tests.support import LARGE_AND_SMALL_BOARD

pytestmark = pytest.mark.slow

EXPORTS = [
    "snntorch_leaky",
    "snntorch_leaky_zero",
    "snntorch_synaptic",
    "snntorch_rleaky",
    "sinabs_iaf",
    "sinabs_lif",
    "spikingjelly_if",
    "spikingjelly_lif",
    "norse_lifbox",
    "norse_lif",
]


def agreement(model, recording):
    return np.mean(output_of(model, recording["input"]) == recording["output"])


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_matches_its_framework(data_dir, name):
    path = data_dir / "nir/exports" / f"{name}.nir"
    recording = dict(np.load(path.with_suffix(".npz")))
    reset = "zero" if name.endswith("zero") else None
    model = quietly(import_nir, path, dialect=name.split("_")[0], reset=reset)
    assert float(model.notes["dt"]) == pytest.approx(recording["dt"])
    assert agreement(model, recording) >= 0.98


@pytest.mark.parametrize("name", EXPORTS)
def test_an_example_names_the_rules(data_dir, name):
    path = data_dir / "nir/exports" / f"{name}.nir"
    with pytest.warns(SnnWarning, match=f"the example matches.*{name.split('_')[0]}"):
        model = import_nir(path, example=path.with_suffix(".npz"))
    assert agreement(model, dict(np.load(path.with_suffix(".npz")))) >= 0.98


@pytest.mark.parametrize(
    ("name", "dialect"),
    [
        ("snntorch_leaky", "sinabs"),
        ("snntorch_leaky", "norse"),
        ("sinabs_iaf", "snntorch"),
        ("sinabs_lif", "snntorch"),
        ("spikingjelly_if", "sinabs"),
        ("spikingjelly_lif", "sinabs"),
        ("spikingjelly_lif", "snntorch"),
        ("norse_lif", "sinabs"),
    ],
)
def test_an_implausible_dialect_is_reported(data_dir, name, dialect):
    with pytest.warns(SnnWarning, match="implausible"):
        import_nir(data_dir / "nir/exports" / f"{name}.nir", dialect=dialect)


def test_a_step_longer_than_a_time_constant_is_refused(data_dir):
    with pytest.raises(ConversionError, match="implausible"):
        import_nir(data_dir / "nir/exports/norse_lif.nir", dialect="snntorch")


@pytest.mark.parametrize(
    ("name", "steps"), [("norse", [460, 510, 710, 760]), ("rockpool", [460, 520, 720, 780])]
)
def test_one_neuron_fires_at_the_steps_of_its_solution(data_dir, name, steps):
    exact = np.genfromtxt(data_dir / "nir/lif_exact.csv", delimiter=",", names=True)
    model = quietly(import_nir, data_dir / f"nir/lif_{name}.nir")
    assert np.flatnonzero(output_of(model, exact["input"][None, :, None])).tolist() == steps


def test_a_norse_file_in_plain_seconds_gets_a_step_that_suits_it(data_dir):
    with pytest.warns(SnnWarning, match="implausible.*assumed dt=0.0001"):
        model = import_nir(data_dir / "nir/lif_norse.nir", dialect="norse")
    assert model.notes["dt"] == "0.0001"


@pytest.mark.parametrize("name", ["bias_zero", "bias_zero_subgraph", "noBias_subtract"])
def test_braille_gives_its_recorded_class(data_dir, name):
    stem = f"nir/braille_noDelay_{name}"
    recording = dict(np.load(data_dir / f"{stem.removesuffix('_subgraph')}.npz"))
    reset = "subtract-immediate" if "subtract" in name else "zero-immediate"
    model = quietly(import_nir, data_dir / f"{stem}.nir", dialect="snntorch", reset=reset)
    assert output_of(model, recording["input"]).sum(axis=1).argmax() == recording["label"]


def test_a_stream_gives_the_result_of_one_run(data_dir):
    path = data_dir / "nir/braille_noDelay_bias_zero.nir"
    model, data = convert(path, dt=1e-4), np.load(path.with_suffix(".npz"))["input"]
    pieces = np.split(data, [1, 2, 40, 41, 200], axis=1)
    expected = output_of(model, data)
    with Stream(model) as stream:
        for _ in range(2):
            fired = [stream.feed(piece).spikes["lif2"] for piece in pieces]
            np.testing.assert_array_equal(np.concatenate(fired, axis=1), expected)
            np.testing.assert_array_equal(stream.scores, expected.sum(axis=1))
            stream.reset()


@pytest.fixture(scope="module")
def nmnist(data_dir):
    """The Sinabs network, the recordings, and Sinabs' own class for each."""
    with pytest.warns(SnnWarning, match="assumed v_min=-1"):
        model = import_nir(data_dir / "nir/cnn_sinabs.nir", dialect="sinabs")
    table = np.loadtxt(data_dir / "events/cnn_sinabs_counts.csv", str, delimiter=",", skiprows=1)
    with zipfile.ZipFile(data_dir / "events/nmnist_test100.zip") as archive:
        events = [parse_nmnist(archive.read(name), name) for name in table[:, 0]]
    recordings = bin_events(events, model.graph.input.shape, steps=300)
    return model, recordings, table[:, 2:].astype(int).argmax(axis=1)


def test_the_sinabs_network_gives_sinabs_classes(nmnist):
    model, recordings, classes = nmnist
    assert [type(p) for p in model.graph.projections] == [Convolution] * 3 + [Dense] * 2
    result = Runner(model, backend="cpu").run(recordings)
    assert np.count_nonzero(result.predictions == classes) >= 98
    assert not result.saturated.any()


@pytest.mark.parametrize("board", LARGE_AND_SMALL_BOARD)
def test_the_emulator_runs_the_sinabs_network_as_the_cpu_does(nmnist, board):
    pytest.importorskip("pynq")
    model, recordings, _ = nmnist
    with Runner(model, backend="emulator", board=board) as emulator:
        emulated = emulator.run(recordings[::34])
    assert emulated.digest == Runner(model, backend="cpu").run(recordings[::34]).digest
