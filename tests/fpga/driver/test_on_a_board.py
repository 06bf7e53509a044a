"""The paths that only a board takes, with pynq's own record of what is loaded."""

import asyncio
import json
import os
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
from pynq_snn.snn.overlay import load_parameters
from tests.fpga.driver.bundles import write_mock_bundle

IMAGES = pynq_snn.mnist_sample()[0][:3]


@pytest.fixture
def device(toy_sources, tmp_path, monkeypatch):
    """This computer as a PYNQ-Z2, with an emulated device as pynq's active one."""
    from pynq.pl_server import embedded_device, global_state

    from pynq_snn.fpga.emulator.faults import Injected
    from pynq_snn.fpga.emulator.host import EmulatedHost

    emulated = EmulatedHost("pynq-z2", memory_bytes=128 << 20)
    device, design = emulated.device, load_parameters("pynq-z2").design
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
    (tmp_path / "pynq_board").write_bytes(b"Pynq-Z2\0")
    monkeypatch.setattr(global_state, "STATE_DIR", str(tmp_path))
    monkeypatch.setattr(embedded_device, "__file__", str(tmp_path / "embedded_device.py"))
    monkeypatch.setattr(host, "_BOARD_NAME", tmp_path / "pynq_board")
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
def built(device, tmp_path):
    write_mock_bundle(tmp_path / "overlays" / "pynq-z2" / "snn.zip")
    return device


def run(**options):
    return pynq_snn.load("mnist-demo").run(IMAGES, steps=4, **options)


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


def test_a_board_with_a_bitstream_uses_it_and_loads_it_once(built):
    results = [run(), run()]
    assert {result.digest for result in results} == {run(backend="reference").digest}
    assert (results[0].backend, built.downloads) == ("fpga", 1)
    assert results[0].hardware["measured_cycles"] > 0
    assert not driver.board_present("sbs")


def test_a_board_that_its_image_does_not_name_may_be_named(built, tmp_path):
    (tmp_path / "pynq_board").write_bytes(b"Unknown\0")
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
    host._BOARD_NAME.write_text("Unknown")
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


@pytest.mark.filterwarnings("ignore:Setting frequency")
def test_another_pll_never_overclocks_the_fabric(built):
    built.set_pll(1250e6)
    with pytest.warns(pynq_snn.SnnWarning, match=r"96\.154 MHz and not 100"):
        run()
    assert built.clock_hertz == 1250e6 / 13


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
