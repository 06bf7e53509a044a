"""Each fault gives a clear error, and the next run works."""

import itertools
import subprocess
import sys
import threading
import time
from _thread import interrupt_main
from functools import partial

import pytest

from pynq_snn.errors import HardwareError, SnnWarning
from pynq_snn.fpga.driver.engine import BoardEngine
from pynq_snn.fpga.driver.fabric import download
from pynq_snn.fpga.driver.shared import SharedFpga
from pynq_snn.fpga.emulator.faults import Injected
from pynq_snn.fpga.emulator.kernel import KernelError, NativeKernel
from tests.fpga.driver.toy import KEEP, LOAD, SPIN, UNKNOWN, Toy, toy_design, toy_job, words

JOB = toy_job(21)


def assert_works(engine):
    engine.workload.check(engine.run(JOB), JOB)


@pytest.fixture
def engine(bench):
    return bench.open(batch_bytes=7 * 32)


@pytest.mark.parametrize("after", [0, 4])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (Injected.KERNEL_STALL, "stalled: it did not end in 2 seconds"),
        (Injected.DMA_STALL, "stalled.*DMA status 0x0"),
        (Injected.DMA_ERROR, "DMA reported a slave error"),
    ],
)
def test_a_stall_or_a_dma_error_ends_in_a_reset_and_a_reload(bench, engine, fault, message, after):
    bench.faults.inject(fault, after=after)
    with pytest.raises(HardwareError, match=message):
        engine.run(JOB)
    assert not bench.fpga.running
    assert_works(engine)
    assert bench.device.downloads == 2


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        (words(UNKNOWN), "reported a fault: unknown command"),
        (words(KEEP, 0), "commands are left"),
        (words(LOAD), "starved"),
    ],
)
def test_a_wrong_command_stream_is_reported(bench, engine, commands, message):
    with pytest.raises(HardwareError, match=message):
        bench.open(Toy(bench.design, commands=commands)).run(JOB)
    assert_works(engine)


def test_a_kernel_that_never_ends_meets_the_time_limit(bench, engine, monkeypatch):
    monkeypatch.setattr("pynq_snn.fpga.driver.pipeline._BASE_SECONDS", 0.01)
    with pytest.raises(HardwareError, match="stalled") as caught:
        bench.open(Toy(bench.design, commands=words(SPIN))).run(JOB)
    assert isinstance(caught.value.__cause__, KernelError)
    assert_works(engine)


def test_a_reload_stops_a_kernel_that_a_reset_does_not(bench, engine):
    bench.faults.inject(Injected.KERNEL_STALL)
    bench.faults.inject(Injected.RESET_STALL)
    with pytest.raises(HardwareError, match="stalled"):
        engine.run(JOB)
    assert (bench.device.downloads, bench.fpga.running) == (2, False)
    assert_works(engine)


def test_buffers_outlive_a_kernel_that_nothing_stops(bench, engine):
    other = bench.open()
    for fault in (Injected.KERNEL_STALL, Injected.RESET_STALL, Injected.PROGRAMMING):
        bench.faults.inject(fault, times=100)
    with pytest.raises(HardwareError, match="stalled"):
        engine.run(JOB)
    engine.close()
    with pytest.raises(HardwareError, match="restart the board"):
        other.run(JOB)
    assert bench.device.memory.blocks
    bench.faults.clear()
    assert_works(other)


def test_short_memory_makes_smaller_batches(bench):
    engine, reported = bench.open(), []
    job = toy_job(1024, steps=2, progress=reported.append)
    bench.device.memory.capacity = 7 * 4096
    engine.workload.check(engine.run(job), job)
    assert reported == [512, 512]


def test_no_memory_is_a_clear_error(bench, engine):
    bench.faults.inject(Injected.ALLOCATION, after=2, times=1000)
    with pytest.raises(HardwareError, match=r"cannot allocate .* contiguous memory"):
        engine.run(JOB)
    assert not bench.device.memory.blocks
    bench.faults.clear()
    assert_works(engine)


def test_an_interrupt_lets_the_kernel_end_and_needs_no_reload(bench, engine):
    bench.faults.inject(Injected.INTERRUPT, after=4)
    with pytest.raises(KeyboardInterrupt):
        engine.run(JOB)
    assert_works(engine)
    assert bench.device.downloads == 1


def test_a_second_interrupt_during_recovery_frees_nothing_early(bench, engine):
    bench.faults.inject(Injected.INTERRUPT, times=2)
    with pytest.raises(KeyboardInterrupt):
        engine.run(JOB)
    assert bench.fpga.running
    assert_works(engine)


def test_ctrl_c_stops_a_long_start(bench, engine):
    endless = bench.open(Toy(bench.design, commands=words(SPIN), max_cycles=1 << 50))

    def press_ctrl_c():
        while not any(thread.name == "pynq_snn kernel" for thread in threading.enumerate()):
            time.sleep(0.005)
        interrupt_main()

    threading.Thread(target=press_ctrl_c, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        endless.run(JOB)
    assert_works(engine)


def test_a_stream_survives_a_fault_in_another_run(bench, engine):
    stream = engine.open_stream(21)
    stream.advance(JOB._replace(inputs=JOB.inputs[:, :2], steps=2))
    bench.faults.inject(Injected.KERNEL_STALL)
    with pytest.raises(HardwareError):
        engine.run(JOB)
    engine.workload.check(stream.advance(JOB._replace(inputs=JOB.inputs[:, 2:], steps=1)), JOB)


def test_a_stale_bitstream_is_refused_before_anything_else_is_written(bench, toy_sources):
    wanted = toy_design(toy_sources, lanes=4)
    path = str(bench.host.build(wanted).path)
    bench.device.bitstreams[path] = partial(NativeKernel, toy_design(toy_sources, lanes=2))
    with pytest.raises(HardwareError, match=r"stale bitstream.*lanes is 2.*expects 4"):
        bench.open(Toy(wanted))
    assert not bench.device.memory.blocks
    assert len(bench.device.logic._registers) == 3, "the action, the question and the reply"
    assert_works(bench.open())


def test_another_design_is_refused_before_it_is_loaded(bench, data_dir):
    hwh = bench.host.build(bench.design).path.with_suffix(".hwh")
    hwh.write_bytes((data_dir / "hwh" / "sobel.hwh").read_bytes())
    with pytest.raises(HardwareError, match="wrong design: it has no IP named 'kernel'"):
        bench.open()
    assert bench.device.downloads == 0


def test_a_refused_download_is_a_clear_error(bench):
    bench.faults.inject(Injected.PROGRAMMING)
    with pytest.raises(HardwareError, match=r"could not load.*FPGA manager"):
        bench.open()
    assert_works(bench.open())


def test_an_overlay_that_someone_replaced_is_noticed_without_touching_it(
    bench, engine, tmp_path, data_dir
):
    assert_works(engine)
    (tmp_path / "other.bit").touch()
    (tmp_path / "other.hwh").write_bytes((data_dir / "hwh" / "sobel.hwh").read_bytes())
    download(bench.host, tmp_path / "other.bit")
    bench.device.processor.boot()
    with pytest.warns(SnnWarning, match="reprogrammed"):
        assert_works(engine)
    assert bench.device.clock_hertz == 100e6


def test_a_reload_of_which_pynq_has_no_record_is_noticed(bench, engine):
    assert_works(engine)
    bench.device.configure(str(bench.host.build(bench.design).path))
    with pytest.warns(SnnWarning, match="reprogrammed"):
        assert_works(engine)


HOLDER = """
import pathlib, sys
from pynq_snn.fpga.driver import lock
with lock.hold(pathlib.Path(sys.argv[1]), 5) as note:
    note.write(sys.argv[2])
    print(flush=True)
    sys.stdin.read()
"""


def test_a_busy_board_names_its_user_and_a_killed_one_leaves_no_lock(bench, engine):
    command = [sys.executable, "-c", HOLDER, bench.host.lock_path, bench.host.stamp()]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(HardwareError, match=f"busy: process {holder.pid} is running"):
            engine.run(JOB)
        holder.kill()
    assert_works(engine)


def test_the_kernel_of_a_killed_process_is_reset_before_the_reload(bench, engine):
    # Two interrupts leave the board as a kill would: the kernel started, and the lock free.
    bench.faults.inject(Injected.INTERRUPT, times=2)
    with pytest.raises(KeyboardInterrupt):
        engine.run(JOB)
    abandoned = bench.device.logic
    assert abandoned._busy
    successor = BoardEngine(
        SharedFpga(bench.host), bench.host.build(bench.design), Toy(bench.design, 5)
    )
    assert not abandoned._busy
    assert_works(successor)
    successor.close()


def test_a_kept_traceback_of_an_interrupted_copy_holds_no_buffer(bench):
    """A notebook keeps the last traceback. Each copy of a run is interrupted in turn."""
    for copy in itertools.count():
        engine = bench.open(batch_bytes=7 * 32)
        bench.faults.inject(Injected.COPY_INTERRUPT, after=copy)
        try:
            engine.run(JOB)
        except KeyboardInterrupt as interrupt:
            assert_works(engine)
            engine.close()
            assert interrupt.__traceback__ and bench.faults.violations == []
        else:
            break
    assert copy > 10
