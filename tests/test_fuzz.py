"""The fuzzer's targets work, and what it found stays mended."""

import random
import warnings
import zipfile

import pytest

from pynq_snn.errors import SnnError, SnnWarning
from scripts.fuzz import networks
from scripts.fuzz.__main__ import TARGETS, Target, finding

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["snn", "sbs"])
def test_the_networks_that_are_mutated_load_and_run(name, tmp_path, monkeypatch):
    target, runs = TARGETS[name], []
    run = networks.Runner.run
    monkeypatch.setattr(networks.Runner, "run", lambda *given: runs.append(run(*given)) or runs[-1])
    seeds = target.seeds(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SnnWarning)
        for seed in seeds:
            target.check(seed, tmp_path)
    assert [result.backend for result in runs] == ["cpu", "reference"] * len(seeds)


@pytest.mark.parametrize("name", TARGETS)
def test_a_few_mutations_find_nothing(name, tmp_path):
    target, chance = TARGETS[name], random.Random(0)
    for seed in target.seeds(tmp_path):
        for _ in range(10):
            changed = bytearray(target.mutate(seed, chance) if target.mutate else seed)
            if changed == seed:
                changed[chance.randrange(len(changed))] = chance.randrange(256)
            assert finding(target, bytes(changed), tmp_path) is None


def test_a_zip_of_something_else_given_as_labels(tmp_path):
    with zipfile.ZipFile(tmp_path / "labels.zip", "w") as archive:
        archive.writestr("labels.txt", "0")
    with pytest.raises(SnnError, match="without NumPy arrays"):
        TARGETS["numpy"].check((tmp_path / "labels.zip").read_bytes(), tmp_path)


def test_a_foreign_exception_is_a_finding(tmp_path):
    careless = Target(lambda raw, folder: raw[9], lambda folder: [])
    assert isinstance(finding(careless, b"short", tmp_path), IndexError)


@pytest.mark.parametrize(
    "text", [b"/* " * 300_000, b'"' + b'\\"' * 300_000], ids=["comment", "string"]
)
def test_what_is_never_closed_in_sbs_settings_is_refused_without_a_hang(text, tmp_path):
    with pytest.raises(SnnError, match="damaged"):
        TARGETS["sbs"].check(b"{" + text, tmp_path)
