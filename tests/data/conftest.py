import importlib.util
import json
import sys
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import pytest

from pynq_snn import storage
from pynq_snn.cli import main
from tests.data.samples import NETWORKS


@dataclass
class Run:
    """What `pynq-snn run --json` gave."""

    status: int
    summary: dict
    messages: str

    @property
    def result(self):
        assert self.status == 0, self.messages
        return self.summary["digest"], self.summary["accuracy"]

    @property
    def warnings(self):
        return [line for line in self.messages.splitlines() if line.startswith("warning")]

    @property
    def error(self):
        assert self.status == 1
        return self.messages.splitlines()[-1]


@pytest.fixture(scope="session")
def network_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("networks")
    for name, network in NETWORKS.items():
        storage.save(network, folder / f"{name}.snn")
    return folder


@pytest.fixture
def run(network_files, capsys):
    def run(network, path, *flags):
        arguments = [network_files / f"{network}.snn", path, *flags, "--backend", "reference"]
        status = main(["run", *map(str, arguments), "--json"])
        printed = capsys.readouterr()
        return Run(status, json.loads(printed.out or "{}"), printed.err)

    return run


@pytest.fixture
def spikingjelly_events(monkeypatch):
    """SpikingJelly's readers of events, without the rest of its data sets and torchvision."""
    package = pytest.importorskip("spikingjelly")
    for name in ("torchvision", "torchvision.transforms"):
        monkeypatch.setitem(sys.modules, name, mock.Mock())
    path = Path(package.__file__).parent / "datasets" / "utils.py"
    spec = importlib.util.spec_from_file_location("spikingjelly.datasets.utils", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
