"""The paths that only a board takes, with pynq's own record of what is loaded."""

import asyncio
import json
import os
import shutil
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import pynq_snn
from pynq_snn.cli import main
from pynq_snn.fpga import driver
from pynq_snn.fpga.driver import host, pipeline
from pynq_snn.fpga.driver.fabric import Fabric
from pynq_snn.fpga.emulator.kernel import NativeKernel, Timing
from pynq_snn.health.install import check_install
from pynq_snn.snn.overlay import load_parameters
from tests.fpga.driver.bundles import write_mock_bundle

pytestmark = pytest.mark.slow

IMAGES = pynq_snn.mnist_sample()[0][:3]


@pytest.fixture
def device(toy_sources, board, tmp_path, monkeypatch):
    """This computer as a board, with an emulated device as pynq's active one."""
    from pynq.pl_server import embedded_device, global_state

    from pynq_snn.fpga.emulator.faults import Injected
    from pynq_snn.fpga.emulator.host import EmulatedHost

    design = load_parameters(board).design
    emulated = EmulatedHost(design.board, memory_bytes=128 << 20)
    device = emulated.device
    device.name, device.timing = "a mock", Timing()
    download, read = device.download, device.read_registers

    def download_and_record(bitstream, parser=None):
        if "pynq_snn" in Path(bitstream.bitfile_name).name:
            device.bitstreams[bitstream.bitfile_name] = partial(
                NativeKernel, design, timing=device.timing
            )
        embedded_device.EmbeddedDevice.gen_cache(device, bitstream, parser)
        download(bitstream, parser)

    def read_as_time_passes(address, length):
        if device.logic:
            device.logic.elapse(1 << 40)
        return read(address, length)

    device.download, device.read_registers = download_and_record, read_as_time_passes
    device.stall = partial(device.faults.inject, Injected.KERNEL_STALL)
    # It reads the FPGA manager's files. pynq 3.0.1 has no such function.
    monkeypatch.setattr(global_state, "initial_global_state_file_boot_check", tuple, raising=False)
    monkeypatch.setattr(global_state, "STATE_DIR", str(tmp_path))
    monkeypatch.setattr(embedded_device, "__file__", str(tmp_path / "embedded_device.py"))
    monkeypatch.setattr(host, "THIS_SYSTEM", emulated.system)
    monkeypatch.setattr(host, "_LOCK", tmp_path / "lock")
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.delenv("BOARD", raising=False)
    monkeypatch.setenv("PYNQ_SNN_OVERLAYS", str(tmp_path / "overlays"))
    driver._fpga_of.cache_clear()
    with emulated.programming():
        yield device
    driver._fpga_of.cache_clear()
    assert device.faults.violations == []
    assert not device.memory.blocks


@pytest.fixture
def built(device, board, tmp_path):
    write_mock_bundle(tmp_path / "overlays" / board / "snn.zip", load_parameters(board))
    return device


def run(**options):
    return pynq_snn.load("mnist-demo").run(IMAGES, steps=4, **options)


def tree(name):
    return host.THIS_SYSTEM.root / "proc/device-tree" / name


def doctors_failures(capsys):
    status = main(["doctor", "--json", "--no-model"])
    findings = json.loads(capsys.readouterr().out)["install"]
    failures = " ".join(entry["detail"] for entry in findings if entry["state"] == "failed")
    assert status == bool(failures)
    return failures


def test_elsewhere_the_fpga_backend_says_that_there_is_no_board():
    assert not driver.board_present()
    with pytest.raises(pynq_snn.BackendError, match="this computer is not one"):
        run(backend="fpga")


def test_a_board_without_a_bitstream_runs_on_its_cpu(device):
    assert run().backend in ("cpu", "reference")
    with pytest.raises(
        pynq_snn.BackendError, match=r"snn\.zip is not in .*make bitstream BOARD=pynq-z2"
    ):
        run(backend="fpga")


@pytest.mark.parametrize("board", ["pynq-z2", "kv260"])
def test_a_board_with_a_bitstream_uses_it_and_loads_it_once(built):
    results = [run(), run()]
    assert {result.digest for result in results} == {run(backend="reference").digest}
    assert (results[0].backend, built.downloads) == ("fpga", 1)
    assert results[0].hardware["measured_cycles"] > 0
    assert not driver.board_present("sbs")


def test_a_board_that_its_image_does_not_name_may_be_named(built):
    tree("chosen/pynq_board").write_bytes(b"Unknown\0")
    assert run().backend != "fpga"
    assert run(board="pynq-z2").backend == "fpga"


def test_a_sweeps_workers_do_not_fight_over_the_fpga(built, tmp_path, capsys):
    np.save(data := tmp_path / "x.npy", IMAGES)
    output = str(tmp_path / "out.csv")
    assert main(["sweep", "mnist-demo", str(data), "-o", output, "--workers", "2"]) == 1
    assert "one process at a time" in capsys.readouterr().err


def test_without_root_auto_takes_the_cpu_and_says_why(built, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    with pytest.warns(pynq_snn.SnnWarning, match="needs root"):
        assert run().backend != "fpga"
    with pytest.raises(pynq_snn.BackendError, match="needs root"):
        run(backend="fpga")


def test_the_board_is_named_by_its_image_or_else_by_the_user(built):
    with pytest.raises(pynq_snn.SettingsError, match="is a pynq-z2, not a zc706"):
        run(backend="fpga", board="zc706")
    tree("chosen/pynq_board").write_text("Unknown")
    with pytest.raises(pynq_snn.SettingsError, match="names no known board"):
        run(backend="fpga")
    assert run(backend="fpga", board="pynq-z2").backend == "fpga"


def test_an_overlay_that_another_process_loaded_is_noticed(built, tmp_path):
    from pynq.pl_server import global_state

    with pynq_snn.load("mnist-demo").runner(steps=4) as runner:
        digest = runner.run(IMAGES).digest
        (tmp_path / "base.bit").touch()
        name = str(tmp_path / "base.bit")
        global_state.save_global_state(
            global_state.GlobalState(bitfile_name=name, active_name="base", timestamp="now")
        )
        built.configure(name)
        with pytest.warns(pynq_snn.SnnWarning, match="reprogrammed"):
            assert runner.run(IMAGES).digest == digest


def test_a_stall_ends_within_its_limit_of_real_time(built, monkeypatch):
    digest = run().digest
    monkeypatch.setattr(pipeline, "_BASE_SECONDS", 0.05)
    monkeypatch.setattr(pipeline, "_SLOWNESS", 0)
    built.stall()
    began = time.monotonic()
    with pytest.raises(pynq_snn.HardwareError, match=r"did not end in 0\.05 seconds"):
        run()
    assert time.monotonic() - began >= 0.05
    assert run().digest == digest


def test_a_bundle_sets_its_lowered_clock_and_stretches_the_time_limit(
    device, tmp_path, monkeypatch
):
    limits, finish = [], Fabric.finish
    monkeypatch.setattr(Fabric, "finish", lambda self, s: limits.append(s) or finish(self, s))
    monkeypatch.setattr(pipeline, "_BASE_SECONDS", 0)
    monkeypatch.setattr(pipeline, "_SLOWNESS", 1000)
    path, digest = tmp_path / "overlays" / "pynq-z2" / "snn.zip", run(backend="reference").digest
    for period, slowdown in ((10, 1), (20, 3)):
        write_mock_bundle(path, load_parameters("pynq-z2", clock_divisor=period), slowdown)
        assert run().digest == digest
        assert device.clock_hertz == 1e9 / period
    assert limits[-1] == pytest.approx(6 * limits[0])


def test_another_pll_never_overclocks_the_fabric(built):
    built.processor.boot(1250e6)
    with pytest.warns(pynq_snn.SnnWarning, match=r"96\.154 MHz and not 100"):
        run()
    assert built.clock_hertz == 1250e6 / 13


@pytest.mark.parametrize(("board", "crystal"), [("pynq-z2", 33_333_333), ("kv260", 50_000_000)])
def test_the_clock_follows_the_real_crystal_and_not_the_boards_file(built, board, crystal):
    built.processor.crystal_hertz = crystal
    built.processor.boot()
    built.processor.write_system(host.THIS_SYSTEM.root)
    with pytest.warns(pynq_snn.SnnWarning, match="may be another board"):
        run()
    assert built.clock_hertz == pytest.approx(load_parameters(board).design.clock_hertz)


def test_a_device_tree_without_a_crystal_is_announced(built):
    shutil.rmtree(tree("axi"))
    with pytest.warns(pynq_snn.SnnWarning, match="assumes the pynq-z2's 50 MHz"):
        run()
    assert built.clock_hertz == 1e8


@pytest.mark.parametrize(
    ("board", "named", "chip"),
    [
        ("zcu104", "pynq-z2", r"zynq-ultrascale\+"),
        ("pynq-z2", "kv260", "xc7z020"),
        ("pynq-z2", "zc706", "xc7z020"),
    ],
)
def test_a_bundle_for_another_chip_is_refused_before_it_is_loaded(device, tmp_path, named, chip):
    tree("chosen/pynq_board").write_text("Unknown")
    write_mock_bundle(tmp_path / "overlays" / named / "snn.zip", load_parameters(named))
    with pytest.raises(pynq_snn.HardwareError, match=f"this board's chip is {chip}, and"):
        run(backend="fpga", board=named)
    assert device.downloads == 0
    assert ("board", "failed") in [finding[:2] for finding in check_install(named)]


@pytest.mark.parametrize("board", ["kv260"])
def test_a_kria_is_known_by_its_variable_and_needs_pynq_3_0(device, monkeypatch, capsys):
    import pynq

    tree("chosen/pynq_board").unlink()
    monkeypatch.setenv("BOARD", "KV260")
    assert not host.on_a_board()
    (host.THIS_SYSTEM.root / "sys/class/fpga_manager/fpga0").mkdir(parents=True)
    assert host.detect_board() == "kv260"
    is_too_new = not pynq.__version__.startswith("3.0")
    assert ("use the pynq 3.0.1 of Kria-PYNQ" in doctors_failures(capsys)) == is_too_new


@pytest.mark.parametrize("board", ["kv260"])
def test_the_last_overlays_ports_are_shut_down_before_ours_is_loaded(built, tmp_path):
    from pynq.pl_server import global_state

    (tmp_path / "base.bit").touch()
    state = global_state.GlobalState(
        bitfile_name=str(tmp_path / "base.bit"), active_name="base", timestamp="now"
    )
    state.add("shutdown_lpd", manager := 0x8004_0000)
    global_state.save_global_state(state)
    requests, read, write = [], built.read_registers, built.write_registers
    built.read_registers = lambda at, size: b"\x0f\0\0\0" if at == manager else read(at, size)
    built.write_registers = lambda at, data: (
        requests.append(built.downloads) if at == manager else write(at, data)
    )
    run()
    assert requests == [0]


def test_pynq_remote_is_refused_by_name(monkeypatch, capsys):
    pytest.importorskip("pynq")
    monkeypatch.setenv("PYNQ_REMOTE_DEVICES", "a-board.invalid")
    with pytest.raises(pynq_snn.BackendError, match=r"PYNQ\.remote is not supported"):
        run(backend="fpga")
    assert "PYNQ.remote" in doctors_failures(capsys)


def test_the_doctor_fails_on_a_pynq_that_cannot_load_an_overlay(monkeypatch, capsys):
    pynq = pytest.importorskip("pynq")
    assert not doctors_failures(capsys)
    monkeypatch.delattr(pynq.Overlay, "_register_drivers")
    monkeypatch.delattr(pynq.Overlay, "__getattr__")
    assert "cannot load an overlay" in doctors_failures(capsys)


def test_the_doctor_puts_measured_beside_modelled(built, capsys):
    assert main(["doctor", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["self_test"]["backend"] == "fpga"
    for trial in report["self_test"]["trials"]:
        assert trial["problem"] is None
        assert min(trial["measured_cycles"], trial["modelled_cycles"]) > 0
    assert [row["backend"] for row in report["latency"]][-2:] == ["emulator", "fpga"]


def test_the_doctor_finds_a_bypass_that_is_too_shallow(built, capsys):
    built.timing = Timing(write_latency=load_parameters("pynq-z2").bypass_depth + 1)
    assert main(["doctor", "--no-model"]) == 1
    assert "differs from the CPU in scores" in capsys.readouterr().out


@pytest.fixture
def probe(device, monkeypatch):
    """Has pynq look for its device anew, with the given function."""
    import pynq

    return lambda find: monkeypatch.setattr(type(pynq.Device), "active_device", property(find))


def test_the_fpga_opens_after_asyncio_run(device, probe):
    # pynq's XRT device asks for the event loop.
    probe(lambda _: asyncio.get_event_loop() and device)
    asyncio.run(asyncio.sleep(0))
    assert host.RealHost().device is device
    asyncio.get_event_loop().close()
    asyncio.set_event_loop(None)


@pytest.mark.parametrize("xrt", [True, False])
def test_sudo_is_blamed_only_when_its_variable_is_missing(probe, monkeypatch, xrt):
    def find(_):
        raise RuntimeError("No Devices Found")

    probe(find)
    monkeypatch.setenv("XILINX_XRT", "/usr")
    if not xrt:
        monkeypatch.delenv("XILINX_XRT")
    with pytest.raises(pynq_snn.HardwareError, match="No Devices Found") as caught:
        host.RealHost()
    assert ("sudo" in str(caught.value)) != xrt
