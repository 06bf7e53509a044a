"""The whole build, with its real Tcl, on tools that only leave logs and files."""

import shlex
import zipfile
from pathlib import Path

import pytest

from pynq_snn.fpga import emulator
from pynq_snn.fpga.emulator.hwh import minimal_hwh
from pynq_snn.runtime.families import KERNELS
from pynq_snn.runtime.overlays import checked_bundle
from scripts.bitstream.__main__ import main
from tests.support import need_tool

STAGES = ["csim", "synth", "cosim", "export", "design", "implement"]


class Workshop:
    def __init__(self, folder, monkeypatch, capsys):
        self.folder, self.monkeypatch, self.capsys = folder, monkeypatch, capsys
        self.bundle = folder / "overlays" / "pynq-z2" / "snn.zip"
        mock = shlex.join([need_tool("tclsh"), str(Path(__file__).with_name("mock_tools.tcl"))])
        for tool in ("vitis_hls", "vivado"):
            (folder / tool).write_text(f'#!/bin/sh\nexec {mock} "$@"\n')
            (folder / tool).chmod(0o755)
        monkeypatch.setenv("PATH", str(folder))
        monkeypatch.setenv("PYNQ_SNN_OVERLAYS", str(folder / "overlays"))

    def build(self, flags="", *, board="pynq-z2", kernel="snn", hwh=lambda text: text, **mocks):
        """Returns the exit status, and keeps the output and the stages that ran."""
        (self.folder / "mock.hwh").write_bytes(hwh(minimal_hwh(KERNELS[kernel](board).design)))
        calls = self.folder / "work" / "calls.txt"
        calls.unlink(missing_ok=True)
        with self.monkeypatch.context() as patch:
            for name, value in {"HWH": self.folder / "mock.hwh", **mocks}.items():
                patch.setenv(f"MOCK_{name}", str(value))
            place = ["--board", board, "--kernel", kernel, "--folder", str(calls.parent)]
            status = main([*place, *shlex.split(flags)])
        self.output = "".join(self.capsys.readouterr())
        self.ran = calls.read_text().split() if calls.exists() else []
        return status

    def report(self):
        return zipfile.ZipFile(self.bundle).read("report.txt").decode()


@pytest.fixture
def shop(tmp_path, monkeypatch, capsys):
    return Workshop(tmp_path, monkeypatch, capsys)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("board", ["zc706", "pynq-z2"])
def test_a_build_gives_a_bundle_whose_options_the_emulator_adopts(shop, board, kernel):
    flags = "--preset bringup --set lanes=16 --set clock_divisor=12"
    assert shop.build(flags, board=board, kernel=kernel) == 0, shop.output
    assert shop.ran == STAGES
    checked_bundle(shop.folder / "overlays" / board / f"{kernel}.zip")
    load = KERNELS[kernel]
    adopted = emulator.adopted_parameters(load, board)
    assert adopted == load(board, "bringup", lanes=16, clock_divisor=12)


def test_the_report_says_what_was_reached(shop):
    shop.build()
    for line in (
        "accumulate: interval 1",
        "setup slack: 0.25 ns",
        "26,600 of 53,200 (50%)",
        "2024.1",
    ):
        assert line in shop.report()


def test_a_build_resumes_and_repeats_only_what_an_option_touches(shop):
    assert shop.build(COSIM="FAIL") == 1
    assert (shop.build(), shop.ran) == (0, STAGES[2:])
    assert (shop.build("--jobs 1"), shop.ran) == (0, [])
    assert (shop.build("--strategy Flow_Quick"), shop.ran) == (0, ["implement"])
    assert (shop.build("--set queue_depth=8"), shop.ran) == (0, STAGES)


def test_each_stage_runs_alone_once_those_before_it_have_passed(shop):
    assert shop.build("--stage export") == 1
    assert "run STAGE=synth" in shop.output
    for stage in STAGES:
        assert shop.build("--stage bundle") == 1
        assert (shop.build(f"--stage {stage}"), shop.ran) == (0, [stage])
    assert shop.build("--stage bundle --set queue_depth=8") == 1
    assert not shop.bundle.exists()
    assert shop.build("--stage bundle") == 0
    assert shop.build("--stage export") == 0
    assert (shop.build(), shop.ran) == (0, ["design", "implement"])


CROWDED = "ERROR: [DRC UTLZ-1] Resource utilization: {} over-utilized in Top Level Design"


@pytest.mark.parametrize(
    ("mocks", "last", "words"),
    [
        ({"CSIM_ERRORS": 1}, "csim", "PRESET=bringup"),
        ({"INTERVAL": 3}, "synth", "--accept-interval 3"),
        ({"SYNTHESIS": "nothing"}, "synth", "no pipelined loop"),
        ({"SYNTHESIS": "Unable to satisfy pipeline directive"}, "synth", "could not pipeline"),
        ({"COSIM": "FAIL"}, "cosim", "SET=bypass_depth="),
        ({"MHZ": 90}, "design", "installing the board files"),
        ({"HIGH_ADDRESS": "0x0FFFFFFF"}, "design", "only a part of the board's memory"),
        ({"hwh": lambda text: text.replace(b'"32"', b'"16"')}, "design", "is 0x10, not 0x20"),
        ({"SETUP": -1.2}, "implement", "SET=clock_divisor=12"),
        ({"HOLD": -0.01}, "implement", "--strategy"),
        ({"SETUP": ""}, "implement", "no slack"),
        ({"RUN_ERROR": CROWDED.format("RAMB36/FIFO")}, "implement", "SET=table_words="),
        ({"RUN_ERROR": CROWDED.format("Slice LUTs")}, "implement", "SET=lanes="),
        ({"RUN_ERROR": "ERROR: A valid license was not found"}, "implement", "licence that covers"),
    ],
)
def test_a_failure_stops_the_build_and_names_what_to_try(shop, mocks, last, words):
    assert shop.build(**mocks) == 1
    assert shop.ran[-1] == last
    assert words in shop.output
    assert shop.build("--stage bundle") == 1
    assert not shop.bundle.exists()


def test_a_build_resumes_after_the_synthesis_of_one_ip_has_failed(shop):
    assert shop.build(IP_ERROR="ERROR: out of memory") == 1
    assert "ERROR: out of memory" in shop.output
    assert (shop.build("--jobs 1"), shop.ran) == (0, ["implement"])


def test_advice_follows_from_the_failure_and_not_from_the_scripts_own_text(shop):
    assert shop.build(hwh=lambda text: text.replace(b'"32"', b'"16"')) == 1
    assert "board files" not in shop.output


def test_accepting_an_interval_repeats_no_synthesis_and_is_recorded(shop):
    assert shop.build(INTERVAL=3) == 1
    assert shop.build("--accept-interval 2") == 1
    assert (shop.build("--accept-interval 3"), shop.ran) == (0, STAGES[2:])
    assert checked_bundle(shop.bundle).accepted == {"accumulate": 3}


def test_skipping_cosimulation_is_recorded(shop):
    assert shop.build("--skip-cosim", COSIM="FAIL") == 0
    assert "cosim: skipped" in shop.report()


def test_a_high_estimate_and_another_release_only_warn(shop):
    assert shop.build(BRAM=300, RELEASE="2023.2") == 0
    assert "too many BRAM_18K" in shop.output
    assert "not for 2023.2" in shop.output


def test_missing_tools_are_named_before_anything_runs(shop):
    (shop.folder / "vivado").unlink()
    assert (shop.build(), shop.ran) == (1, [])
    assert "cannot find vivado. Install" in shop.output
    (shop.folder / "vitis_hls").rename(shop.folder / "vitis-run")
    assert shop.build("--stage csim") == 0


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--set lane=2", "lanes"),
        ("--set lanes=0", "lanes"),
        ("--preset x", "bringup"),
        ("--jobs 0", "1"),
    ],
)
def test_a_wrong_option_is_refused(shop, flags, words):
    assert (shop.build(flags), shop.ran) == (1, [])
    assert words in shop.output
