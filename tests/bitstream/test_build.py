"""The whole build, with its real Tcl, on tools that only leave logs and files."""

import os
import re
import shlex
import zipfile
from pathlib import Path

import pytest

import pynq_snn
from pynq_snn import cli
from pynq_snn.fpga import emulator
from pynq_snn.fpga.boards import board_names
from pynq_snn.fpga.emulator.hwh import minimal_hwh
from pynq_snn.runtime.families import KERNELS
from pynq_snn.runtime.overlays import checked_bundle
from scripts.bitstream import reports
from scripts.bitstream.__main__ import main
from tests.fpga.driver.bundles import write_board
from tests.support import need_tool

pytestmark = pytest.mark.slow

STAGES = ["csim", "synth", "cosim", "export", "design", "implement"]


class Workshop:
    def __init__(self, folder, monkeypatch, capsys):
        self.folder, self.monkeypatch, self.capsys = folder, monkeypatch, capsys
        self.bundle = folder / "overlays" / "pynq-z2" / "snn.zip"
        mock = shlex.join([need_tool("tclsh"), str(Path(__file__).with_name("mock_tools.tcl"))])
        for tool in ("vitis_hls", "vivado"):
            (folder / tool).write_text(f'#!/bin/sh\nexec {mock} "$@"\n')
            (folder / tool).chmod(0o755)
        self.user_path = os.environ["PATH"]
        monkeypatch.setenv("PATH", str(folder))
        monkeypatch.setenv("PYNQ_SNN_OVERLAYS", str(folder / "overlays"))

    def build(self, flags="", *, board="pynq-z2", kernel="snn", hwh=lambda text: text, **mocks):
        """Returns the exit status, and keeps the output and the stages that ran."""
        design = KERNELS[kernel](board).design
        (self.folder / "mock.hwh").write_bytes(hwh(minimal_hwh(design)))
        mocks = {"HWH": self.folder / "mock.hwh", "PART": design.board.part, **mocks}
        calls = self.folder / "work" / "calls.txt"
        calls.unlink(missing_ok=True)
        with self.monkeypatch.context() as patch:
            patch.setenv("HOME", str(self.folder))
            for name, value in mocks.items():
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
@pytest.mark.parametrize("board", board_names())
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
        "given up: nothing",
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
DEADLOCK = "// ERROR!!! DEADLOCK DETECTED at 1000 ns! SIMULATION WILL BE STOPPED! //"
MISMATCH = "ERROR: [COSIM 212-361] C TB post check failed, nonzero return value '1'."
NO_PART = "ERROR: No parts matched"


def spoiled(name):
    return lambda text: text.replace(name, b"other")


def assert_stops(shop, flags, mocks, last, words):
    assert shop.build(flags, **mocks) == 1
    assert shop.ran[-1] == last
    assert words in shop.output
    report = shop.folder / "work" / "bug-report.zip"
    assert str(report) in shop.output
    with zipfile.ZipFile(report) as archive:
        assert {f"{last}.log", "options.tcl", "source/top.cpp"} < set(archive.namelist())
        assert words in archive.read("failure.txt").decode()
    assert shop.build(f"{flags} --stage bundle") == 1
    assert not shop.bundle.exists()


@pytest.mark.parametrize(
    ("mocks", "last", "words"),
    [
        ({"CSIM_ERRORS": 1}, "csim", "PRESET=bringup"),
        ({"COSIM": "FAIL", "COSIM_LOG": MISMATCH}, "cosim", "SET=bypass_depth="),
        ({"COSIM": "FAIL", "COSIM_LOG": DEADLOCK}, "cosim", "deeper queues do not fix"),
        ({"COSIM_LOG": DEADLOCK}, "cosim", "The RTL deadlocks"),
        ({"COSIM": "FAIL"}, "cosim", "--skip-cosim"),
        ({"MHZ": 90}, "design", "installing the board files"),
        ({"HIGH_ADDRESS": "0x0FFFFFFF"}, "design", "only a part of the board's memory"),
        ({"hwh": lambda text: text.replace(b'"32"', b'"16"')}, "design", "is 0x10, not 0x20"),
        ({"HIGH_ADDRESS": "0x7FFFFFFF", "board": "aup-zu3"}, "design", "processor_settings in"),
        ({"hwh": spoiled(b"1_DDR_HIGH"), "board": "kv260"}, "design", "not reach HP1_DDR_HIGH"),
        ({"hwh": spoiled(b"SAXIGP4"), "board": "zcu104"}, "design", "width of HP2 is missing"),
        ({"hwh": spoiled(b"c_addr_width"), "board": "kv260"}, "design", "c_addr_width is missing"),
        ({"SETUP": -1.2, "HOLD": -0.01}, "implement", "cannot fix hold slack"),
        ({"SETUP": -70}, "implement", "setup slack is -70.0 ns"),
        ({"SETUP": ""}, "implement", "no slack"),
        ({"RUN_ERROR": CROWDED.format("Slice LUTs")}, "implement", "PRESET=bringup"),
        ({"RUN_ERROR": "ERROR: A valid license was not found"}, "implement", "licence that covers"),
        ({"RUN_ERROR": NO_PART}, "implement", "Try:\n  - adding the xc7z020"),
        ({"RUN_ERROR": NO_PART, "board": "zc706"}, "implement", "the free one lacks it"),
    ],
)
def test_a_failure_stops_the_build_and_names_what_to_try(shop, mocks, last, words):
    assert_stops(shop, "", mocks, last, words)


@pytest.mark.parametrize(
    ("mocks", "last", "words"),
    [
        ({"INTERVAL": 3}, "synth", "--accept-interval 3"),
        ({"SYNTHESIS": "nothing"}, "synth", "no pipelined loop"),
        ({"SETUP": -1.2}, "implement", "SET=clock_divisor=12"),
        ({"TABLE_WORDS": 2048}, "implement", "SET='table_words="),
        ({"LANES": 2}, "implement", "SET='lanes="),
    ],
)
def test_a_strict_build_gives_up_no_speed(shop, mocks, last, words):
    assert_stops(shop, "--strict", mocks, last, words)
    assert shop.ran.count("csim") <= 1


@pytest.mark.parametrize(
    ("flags", "mocks", "words", "changes"),
    [
        ("", {"INTERVAL": 3}, "accumulate has an initiation interval of 3", {}),
        ("", {"SETUP": -1.2}, "the clock is 45.455 MHz, not 50", {"clock_divisor": 22}),
        ("--set lanes=4", {"LANES": 2}, "lanes from 4 to 2, for lack of logic", {"lanes": 2}),
    ],
)
@pytest.mark.usefixtures("unoptimised")
def test_lost_speed_ends_in_an_exact_bundle_that_says_so(shop, flags, mocks, words, changes):
    assert shop.build(f"--preset bringup {flags}", **mocks) == 0, shop.output
    assert f"given up: {words}" in shop.report()
    assert words in shop.output.partition("the build gave up")[2]
    assert words in checked_bundle(shop.bundle).given_up[0]
    parameters = KERNELS["snn"]("pynq-z2", "bringup", **changes)
    assert emulator.adopted_parameters(KERNELS["snn"], "pynq-z2") == parameters

    shop.monkeypatch.setenv("PATH", shop.user_path)
    pytest.importorskip("pynq")
    need_tool("c++")
    network, images = pynq_snn.load("mnist-demo"), pynq_snn.mnist_sample()[0][:2]
    result = network.run(images, steps=4, backend="emulator", board="pynq-z2")
    assert result.digest == network.run(images, steps=4, backend="reference").digest
    hertz = result.hardware["modelled_cycles"] / result.hardware["modelled_seconds"]
    assert hertz == pytest.approx(parameters.design.clock_hertz)


@pytest.mark.parametrize(("slack", "period"), [(-0.001, 11), (-0.9, 11), (-1, 12), (-4.5, 15)])
def test_a_lowered_clock_meets_timing_and_needs_no_rebuild(shop, slack, period):
    assert shop.build("--strict --set clock_divisor=10", SETUP=slack) == 1
    assert (shop.build("--set clock_divisor=10"), shop.ran) == (0, [])
    assert checked_bundle(shop.bundle).options["clock_divisor"] == period
    assert not (shop.folder / "work" / "bug-report.zip").exists()


@pytest.mark.parametrize("kernel", KERNELS)
def test_an_overfull_part_is_retried_smaller_and_the_result_is_remembered(shop, kernel):
    place = {"board": "zc706", "kernel": kernel}
    assert shop.build(**place, LANES=11, TABLE_WORDS=6000) == 0, shop.output
    options = checked_bundle(path := shop.folder / "overlays/zc706" / f"{kernel}.zip").options
    assert options["lanes"] <= 11 and options.get("table_words", 0) <= 6000
    assert (shop.build(**place), shop.ran) == (0, [])
    assert checked_bundle(path).options == options
    assert (shop.build("--strict", **place), shop.ran) == (0, STAGES)
    assert not checked_bundle(path).given_up


def test_a_cosimulation_that_never_ends_is_stopped(shop):
    assert_stops(shop, "--cosim-hours 0.0001", {"COSIM_MILLISECONDS": 60000}, "cosim", "deadlock")


def test_a_real_log_of_a_missed_clock_is_reported(shop, data_dir):
    log = (data_dir / "vitis" / "missed_clock.log").read_text().partition("Generating RTL")[0]
    assert shop.build(SYNTHESIS=log, REPORT=data_dir / "vitis" / "missed_clock_csynth.xml") == 0
    warnings = [line.strip() for line in shop.report().splitlines() if "warning" in line]
    assert warnings[0].startswith("warning: Vitis estimates a period of 3.229 ns, over its budget")
    assert warnings[1:] == [
        "warning: VITIS_LOOP_137_1_VITIS_LOOP_140_2 takes 3.229 ns, through top.cpp:146",
        "warning: FRONT_LOOP takes 2.986 ns, through top.cpp:82",
        "warning: VITIS_LOOP_162_1 takes 2.986 ns, through top.cpp:168",
        "warning: VITIS_LOOP_113_1_VITIS_LOOP_115_2 takes 2.597 ns, through top.cpp:115, "
        "top.cpp:113, top.cpp:125",
    ]
    assert warnings[1] in shop.output


def burst_loops(kernel="snn"):
    """Each loop of a kernel that SNN_BURST announces, with the place of its `for`."""
    for header in KERNELS[kernel]("pynq-z2").design.headers:
        lines = header.read_text().splitlines()
        for index, line in enumerate(lines):
            if line.endswith(":") and "SNN_BURST(" in "".join(lines[max(index - 2, 0) : index]):
                yield line.strip(" :"), f"source/{header.name}:{index + 2}:5"


SCHEDULED = "INFO: [HLS 200-1470] Pipelining result : Target II = 1, Final II = 1, Depth = 3"
BURST = "INFO: [HLS 214-115] Multiple burst reads of variable length and bit width 64"


@pytest.mark.parametrize("kernel", KERNELS)
def test_every_burst_of_a_kernel_is_expected_and_is_known_by_its_line(shop, kernel):
    loops = dict(burst_loops(kernel))
    log = [f"{SCHEDULED}, loop '{loop}'" for loop in loops]
    bursts = [f"{BURST} has been inferred on bundle 'events'. ({at})" for at in loops.values()]
    for lines, lost in ((log, len(loops)), (log + bursts, 0)):
        assert shop.build("--stage synth", kernel=kernel, SYNTHESIS="\n".join(lines)) == 0
        assert shop.output.count("with no burst") == lost
    assert len(loops) > 2


def test_warnings_that_change_the_hardware_name_their_loop(shop):
    (first, place), (second, _), (third, third_place), *_ = loops = list(burst_loops())
    log = [
        *(f"{SCHEDULED}, loop '{loop}'" for loop, _ in loops[:3]),
        f"WARNING: [HLS 207-5554] unexpected pragma parameter 'style' ({place})",
        f"WARNING: [HLS 207-5523] 'Resource pragma' is deprecated ({place})",
        "WARNING: [HLS 200-1964] Disabling free running pipeline (frp) architecture on pipeline "
        "'deliver' because it has non-blocking accesses on an input port",
        f"{BURST} in loop '{second}' has been inferred on bundle 'events'.",
        f"{BURST} has been inferred on bundle 'events'. ({third_place})",
        "WARNING: [SCHED 204-65] Unable to satisfy pipeline directive for loop 'walk'",
    ]
    assert shop.build(SYNTHESIS="\n".join(log)) == 0
    report, bundle = shop.report(), checked_bundle(shop.bundle)
    assert f"pragma ignored in {first}: [HLS 207-5554]" in report
    assert "deprecated" not in report
    assert "free-running pipeline disabled: [HLS 200-1964]" in report
    assert bundle.given_up == [
        "a pipeline: Unable to satisfy pipeline directive for loop 'walk'",
        f"{first} moves DDR words one by one, with no burst",
    ]
    assert third in report and bundle.slowdown > 1


def test_a_burst_that_the_report_lists_as_failed_is_read(tmp_path, data_dir):
    real = data_dir / "vitis" / "missed_clock_csynth.xml"
    assert reports.synthesis_report(real).failed_bursts == set()
    (tmp_path / "csynth.xml").write_text(real.read_text().replace("read, Inferred", "read, Fail"))
    assert reports.synthesis_report(tmp_path / "csynth.xml").failed_bursts == {"LOAD_LOOP"}


def test_a_release_that_drops_pragmas_is_refused_before_anything_runs(shop):
    assert (shop.build(RELEASE="2021.2"), shop.ran) == (1, [])
    assert "2021.2 is too old" in shop.output


@pytest.mark.parametrize(("release", "hls"), [("2022.1", "vitis_hls"), ("2025.2", "vitis-run")])
def test_the_oldest_and_the_newest_release_build_with_no_warning(shop, release, hls):
    (shop.folder / "vitis_hls").rename(shop.folder / hls)
    assert shop.build(board="zcu104", RELEASE=release) == 0
    assert "warning" not in shop.output


def test_a_clock_that_vivados_pll_lacks_is_timed_at_the_next_faster_one(shop):
    assert shop.build("--set clock_divisor=5", board="kv260", PLL_MHZ=1500) == 0
    timed = re.findall(r"timed at ([\d.]+)", (shop.folder / "work" / "design.log").read_text())
    assert float(timed[-1]) == pytest.approx(1500 / 7)


def test_a_krias_fan_gets_its_pin(shop):
    assert shop.build(board="kv260") == 0
    assert "PACKAGE_PIN A12" in (shop.folder / "work" / "fan.xdc").read_text()


def test_a_real_ultrascale_utilisation_report_is_read_in_full(data_dir):
    report = (data_dir / "vitis" / "ultrascale_utilization.rpt").read_text()
    assert reports.placed_resources(report) == {
        "CLB LUTs": (6528, 117120),
        "CLB Registers": (9066, 234240),
        "CLB": (1438, 14640),
        "Block RAM Tile": (64.5, 144),
        "URAM": (0, 64),
        "DSPs": (7, 1248),
    }


def test_too_little_uram_shrinks_the_tables_and_not_the_lanes(shop):
    assert shop.build(board="kv260", TABLE_WORDS=9000) == 0, shop.output
    (loss,) = checked_bundle(shop.folder / "overlays/kv260/snn.zip").given_up
    assert re.fullmatch(r"table_words from \d+ to \d+, for lack of UltraRAM", loss)


@pytest.mark.usefixtures("unoptimised")
def test_a_users_own_board_maps_emulates_builds_and_travels_in_its_bundle(shop):
    write_board(shop.folder / "overlays", "ultra96", part="xczu3eg-sbva484-1-i")
    assert shop.build(board="ultra96") == 0, shop.output
    shop.monkeypatch.setenv("PATH", shop.user_path)
    shop.monkeypatch.setenv("PYNQ_SNN_OVERLAYS", str(shop.folder / "another computer"))
    assert "ultra96" not in board_names()
    assert cli.main(["overlay", "install", str(shop.folder / "overlays/ultra96/snn.zip")]) == 0
    assert cli.main(["inspect", "mnist-demo", "--board", "ultra96"]) == 0
    assert "ultra96, " in shop.capsys.readouterr().out

    pytest.importorskip("pynq")
    need_tool("c++")
    network, images = pynq_snn.load("mnist-demo"), pynq_snn.mnist_sample()[0][:2]
    result = network.run(images, backend="emulator", board="ultra96")
    assert result.digest == network.run(images, backend="reference").digest


def test_vivado_is_told_where_board_files_are(shop):
    store = shop.folder / ".Xilinx/Vivado/2024.1/xhub/board_store/xilinx_board_store"
    store.mkdir(parents=True)
    for flags, folder in (("", store), (f"--board-files {shop.folder}", shop.folder)):
        assert shop.build(flags) == 0
        for log in ("design.log", "implement.log"):
            assert f"board.repoPaths = {folder}\n" in (shop.folder / "work" / log).read_text()


def test_a_build_resumes_after_the_synthesis_of_one_ip_has_failed(shop):
    assert shop.build(IP_ERROR="ERROR: out of memory") == 1
    assert "ERROR: out of memory" in shop.output
    assert (shop.build("--jobs 1"), shop.ran) == (0, ["implement"])


def test_advice_follows_from_the_failure_and_not_from_the_scripts_own_text(shop):
    assert shop.build(hwh=lambda text: text.replace(b'"32"', b'"16"')) == 1
    assert "board files" not in shop.output


def test_accepting_an_interval_repeats_no_synthesis_and_is_recorded(shop):
    assert shop.build("--strict", INTERVAL=3) == 1
    assert shop.build("--accept-interval 2") == 1
    assert (shop.build("--accept-interval 3"), shop.ran) == (0, STAGES[2:])
    assert checked_bundle(shop.bundle).accepted == {"accumulate": 3}
    assert checked_bundle(shop.bundle).slowdown == 3


def test_skipping_cosimulation_is_recorded(shop):
    assert shop.build("--skip-cosim", COSIM="FAIL") == 0
    assert "cosim: skipped" in shop.report()


def test_a_high_estimate_and_another_release_only_warn(shop):
    assert shop.build(BRAM=300, RELEASE="2026.1") == 0
    assert "too many BRAM_18K" in shop.output
    assert "not for 2026.1" in shop.output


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
        ("--cosim-hours nan", "above 0"),
        ("--board-files nowhere", "takes a folder"),
    ],
)
def test_a_wrong_option_is_refused(shop, flags, words):
    assert (shop.build(flags), shop.ran) == (1, [])
    assert words in shop.output
