"""What happens when someone adds a neuron field or a PSP method."""

import json
import zipfile
from dataclasses import dataclass, replace

import numpy as np
import pytest

import pynq_snn
from pynq_snn import storage
from pynq_snn.common.fields import Fields, Values
from pynq_snn.errors import BackendError, ConversionError, FileError
from pynq_snn.network import Dense, Graph, Input, Population, Psp
from pynq_snn.network.psp_methods import METHODS
from pynq_snn.storage import description

IMAGES = np.random.default_rng(0).integers(0, 256, (3, 12), dtype=np.uint8)


@dataclass(frozen=True, eq=False)
class Refractory(Population):
    refractory: Values = 0

    def __post_init__(self):
        super().__post_init__()
        Fields(self, self.name).integers("refractory", 0, 255, np.int32, self.shape)


def network(neurons=Refractory, **fields):
    weights = np.random.default_rng(1).integers(-20, 60, (8, 12))
    population = neurons("out", (8,), threshold=100, reset="value", **fields)
    projection = Dense("input", "out", weights, psp=Psp(clusters=1))
    return pynq_snn.Network(Graph(Input((12,)), [population], [projection]))


@pytest.fixture
def later_release(monkeypatch):
    """Files are saved and read as if `Population` had gained the field."""
    monkeypatch.setitem(description._CLASSES, "Population", Refractory)
    monkeypatch.setitem(description._NAMES, Refractory, "Population")
    return monkeypatch


def format_of(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("network.json"))["format"]


@pytest.mark.parametrize(
    ("use", "error", "who"),
    [
        (lambda net: net.run(IMAGES, backend="reference"), BackendError, "reference engine"),
        (lambda net: net.run(IMAGES, backend="cpu"), BackendError, "C engine"),
        (pynq_snn.export_nir, ConversionError, "NIR exporter"),
    ],
)
def test_a_neuron_field_is_refused_where_it_is_not_implemented(use, error, who):
    if error is ConversionError:
        pytest.importorskip("nir")
    use(network())
    with pytest.raises(error, match=f"{who} does not implement .*'refractory'.* 'out'"):
        use(network(refractory=[0, 0, 0, 2, 0, 0, 0, 0]))


def test_the_overlay_refuses_a_neuron_field_that_it_does_not_implement():
    assert network().mapping("pynq-z2").fits
    mapping = network(refractory=2).mapping("pynq-z2")
    assert not mapping.fits
    assert "overlay does not implement the neuron field 'refractory'" in str(mapping)


def test_a_new_field_at_its_default_leaves_the_file_as_it_was(tmp_path, later_release):
    network().save(tmp_path / "later.snn")
    later_release.undo()
    network(Population).save(tmp_path / "today.snn")
    assert (tmp_path / "later.snn").read_bytes() == (tmp_path / "today.snn").read_bytes()
    assert format_of(tmp_path / "later.snn") == 1


def test_a_new_field_in_use_is_kept_and_tells_older_readers_to_upgrade(tmp_path, later_release):
    path = tmp_path / "net.snn"
    network(refractory=2).save(path)
    assert format_of(path) == 2
    assert storage.load(path).graph.output.refractory == 2
    later_release.undo()
    with pytest.raises(FileError, match=r"unknown field 'refractory'.*upgrade"):
        storage.load(path)


def test_a_psp_method_is_one_entry_in_one_table(tmp_path, monkeypatch):
    monkeypatch.setitem(METHODS, "twin", METHODS["weight-transform"])
    net = network()
    twin, original, exact = (
        net.run(IMAGES, propagation="psp", method=method, count_accesses=True)
        for method in ("twin", "weight-transform", "histogram")
    )
    assert twin.digest == original.digest != exact.digest
    assert twin.accesses(0.2) == original.accesses(0.2) != exact.accesses(0.2)
    replace(net, settings=net.settings.changed({"method": "twin"})).save(tmp_path / "net.snn")
    assert format_of(tmp_path / "net.snn") == 2
