"""Boards as files, and every packaged board's emulator."""

from dataclasses import replace

import pytest

import pynq_snn
from pynq_snn.cli import main
from pynq_snn.errors import FileError, SettingsError, SnnWarning
from pynq_snn.fpga.boards import board_names, load_board
from pynq_snn.fpga.driver import host
from pynq_snn.fpga.driver.system import System
from pynq_snn.fpga.emulator.processors import processor_of
from pynq_snn.runtime.families import KERNELS
from pynq_snn.runtime.overlays import installable_bundle
from tests.fpga.driver.bundles import write_board, write_mock_bundle
from tests.fpga.driver.toy import Toy, toy_job


@pytest.fixture(autouse=True)
def overlays(tmp_path, monkeypatch):
    monkeypatch.setenv("PYNQ_SNN_OVERLAYS", str(tmp_path / "overlays"))
    return tmp_path / "overlays"


def detected(board, root, monkeypatch):
    processor_of(load_board(board)).write_system(root)
    monkeypatch.setattr(host, "THIS_SYSTEM", System(root))
    return host.detect_board()


@pytest.mark.slow
@pytest.mark.parametrize("board", board_names())
def test_every_board_is_detected_and_runs_at_its_presets_clock(bench, board, tmp_path, monkeypatch):
    assert detected(board, tmp_path, monkeypatch) == board
    design = replace(bench.design, clock_divisor=KERNELS["snn"](board).clock_divisor)
    engine = bench.open(Toy(design))
    engine.workload.check(engine.run(toy_job()), toy_job())
    assert bench.device.clock_hertz == pytest.approx(design.clock_hertz)


def test_a_users_board_is_detected_though_its_name_contains_one_of_ours(
    overlays, tmp_path, monkeypatch
):
    write_board(overlays, "kv260-plus")
    assert detected("kv260-plus", tmp_path, monkeypatch) == "kv260-plus"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"luts": None, "lut": 1}, "lut is unknown, luts is missing"),
        ({"family": "versal"}, "family must be one of zynq-7000, zynq-ultrascale"),
        ({"family": "zynq-7000"}, "is not of the family zynq-7000"),
        ({"crystal_hertz": 33.3}, "crystal_hertz must be a whole number"),
        ({"crystal_hertz": 0}, "crystal_hertz must be"),
        ({"luts": -1}, "luts must be"),
        ({"contiguous_mebibytes": 0}, "contiguous_mebibytes must be"),
        ({"ddr_megabytes_per_second": "fast"}, "ddr_megabytes_per_second must be"),
        ({"brams": True}, "brams must be"),
        ({"part": 7}, "part must be"),
        ({"board_part": "zcu104"}, "board_part must be like"),
        ({"fan_pin": "A12]"}, "fan_pin must be like"),
        ({"image_names": "Mine"}, "image_names must be a list"),
        ({"image_names": [""]}, "image_names must be a list"),
        ({"processor_settings": {"A": 1}}, "as text"),
        ({"presets": {"snn": {"lanes": 2}}}, "presets must hold"),
        ({"presets": {}}, "no default preset for snn"),
        ({"presets": {"snn": {"default": {"lanes": 2}}}}, "preset default of snn: unknown or miss"),
    ],
)
def test_a_wrong_file_is_named_with_its_fault(overlays, capsys, changes, words):
    path = write_board(overlays, "mine", **changes)
    assert main(["inspect", "mnist-demo", "--board", "mine"]) == 1
    error = capsys.readouterr().err
    assert str(path) in error and words in error


@pytest.mark.parametrize("text", [b"{", b"[]", b"\xff\xfe\xfd"])
def test_a_file_that_is_no_json_object_fails_the_doctor_and_spares_other_boards(
    overlays, capsys, text
):
    write_board(overlays, "mine").write_bytes(text)
    with pytest.raises(FileError, match="JSON"):
        load_board("mine")
    assert pynq_snn.load("mnist-demo").mapping("pynq-z2").fits
    assert main(["doctor"]) == 1
    assert "file of the mine" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["mine", "../overlay/zc706", 7])
def test_an_unknown_board_is_told_how_to_describe_itself(name):
    with pytest.raises(SettingsError, match=r"zc706, .*PYNQ_SNN_OVERLAYS/NAME/board\.json"):
        pynq_snn.load("mnist-demo").runner(backend="emulator", board=name)


def test_installing_keeps_a_differing_file_and_never_copies_a_packaged_one(overlays, tmp_path):
    write_board(overlays, "mine", luts=1000)
    bundle = write_mock_bundle(tmp_path / "mine.zip", KERNELS["snn"]("mine"))
    edited = write_board(overlays, "mine", luts=2000).read_bytes()
    with pytest.warns(SnnWarning, match="board.old.json"):
        installable_bundle(bundle).install()
    assert load_board("mine").luts == 1000
    assert (overlays / "mine" / "board.old.json").read_bytes() == edited

    assert main(["overlay", "install", str(write_mock_bundle(tmp_path / "ours.zip"))]) == 0
    assert [path.name for path in (overlays / "pynq-z2").iterdir()] == ["snn.zip"]
