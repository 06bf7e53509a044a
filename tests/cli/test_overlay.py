import json
import zipfile

import pytest

from pynq_snn.cli import main
from pynq_snn.errors import SnnWarning
from pynq_snn.fpga import emulator
from pynq_snn.snn.overlay import load_parameters
from tests.fpga.driver.bundles import write_mock_bundle


@pytest.fixture(autouse=True)
def overlays(tmp_path, monkeypatch):
    monkeypatch.setenv("PYNQ_SNN_OVERLAYS", str(tmp_path / "overlays"))
    return tmp_path / "overlays"


def listed(capsys):
    capsys.readouterr()
    assert main(["overlay", "list", "--json"]) == 0
    return json.loads(capsys.readouterr().out)["overlays"]


def rewrite(path, members=None, **changes):
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    files["parameters.json"] = json.dumps(json.loads(files["parameters.json"]) | changes)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in (files | (members or {})).items():
            if data is not None:
                archive.writestr(name, data)


def test_an_installed_bundle_is_listed_and_adopted(tmp_path, capsys):
    assert main(["overlay", "list"]) == 0
    assert "ARM CPU" in capsys.readouterr().out
    parameters = load_parameters("pynq-z2", "bringup", bypass_depth=6)
    assert main(["overlay", "install", str(write_mock_bundle(tmp_path / "a.zip", parameters))]) == 0
    (entry,) = listed(capsys)
    assert (entry["board"], entry["kernel"], entry["problem"]) == ("pynq-z2", "snn", None)
    assert main(["overlay", "list"]) == 0
    assert "bypass_depth=6" in capsys.readouterr().out
    assert emulator.adopted_parameters(load_parameters, "pynq-z2") == parameters
    assert emulator.adopted_parameters(load_parameters, "zc706") == load_parameters("zc706")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.unlink(), "cannot read"),
        (lambda path: path.write_bytes(path.read_bytes()[:-30]), "not a whole overlay bundle"),
        (lambda path: rewrite(path, {"overlay.hwh": None}), "it has no overlay.hwh"),
        (lambda path: rewrite(path, {"overlay.bit": b"7z020clg400"}), "not the one that was built"),
        (lambda path: rewrite(path, {"overlay.bit": bytes(65 << 20)}), "larger than any"),
        (lambda path: rewrite(path, {"parameters.json": "[]"}), "parameters.json is wrong"),
        (lambda path: rewrite(path, board="../zc706"), "unknown board"),
        (lambda path: rewrite(path, kernel="later"), "upgrade"),
        (lambda path: rewrite(path, format=2), "from a newer pynq_snn"),
        (lambda path: rewrite(path, options={"lanes": "2"}), "whole numbers"),
        (lambda path: rewrite(path, slowdown=0), "a whole number from 1"),
        (lambda path: rewrite(path, options={"gone": 1}), "is stale"),
        (lambda path: rewrite(path, identity={}), "differs in magic"),
        (lambda path: write_mock_bundle(path, bit=b"7z045ffg900"), "no bitstream for the pynq-z2"),
        (lambda path: write_mock_bundle(path, hwh=b"<"), "not a hardware description"),
    ],
)
def test_a_bad_bundle_is_refused_and_the_old_one_stays(tmp_path, overlays, capsys, spoil, words):
    old = write_mock_bundle(overlays / "pynq-z2" / "snn.zip")
    before, path = old.read_bytes(), write_mock_bundle(tmp_path / "new.zip")
    spoil(path)
    assert main(["overlay", "install", str(path)]) == 1
    assert words in capsys.readouterr().err
    assert old.read_bytes() == before


def test_a_bundle_that_an_upgrade_made_stale_is_reported_everywhere(overlays, capsys):
    identity = load_parameters("pynq-z2").design.identity | {"logic": 1}
    rewrite(write_mock_bundle(overlays / "pynq-z2" / "snn.zip"), identity=identity)
    assert "differs in logic" in listed(capsys)[0]["problem"]
    with pytest.warns(SnnWarning, match="stale"):
        assert emulator.adopted_parameters(load_parameters, "pynq-z2") == load_parameters("pynq-z2")
    assert main(["doctor"]) == 1
    assert "make bitstream BOARD=pynq-z2" in capsys.readouterr().out
