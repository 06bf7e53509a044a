"""The emulated board finds the mistakes that a real one would punish."""

import pytest

from pynq_snn.errors import HardwareError
from pynq_snn.fpga.chips import ULTRASCALE, ZYNQ_7000, ChipFamily
from pynq_snn.fpga.driver import block_design, buffers, fabric, shared
from pynq_snn.fpga.emulator.faults import Injected, Violation
from tests.fpga.driver.toy import toy_job


@pytest.mark.parametrize("step", ["flush", "invalidate"])
def test_a_missed_cache_operation_gives_wrong_results(bench, monkeypatch, step):
    import pynq

    engine = bench.open()
    original = getattr(pynq.buffer.PynqBuffer, step)
    # The commands, which are short, still arrive.
    monkeypatch.setattr(pynq.buffer.PynqBuffer, step, lambda self: self.size > 2 or original(self))
    with pytest.raises(AssertionError):
        engine.workload.check(engine.run(toy_job()), toy_job())


def found(bench):
    violations = " ".join(bench.faults.violations)
    bench.faults.violations.clear()
    return violations


def test_freeing_under_a_running_kernel_is_found(bench, monkeypatch):
    engine = bench.open()
    monkeypatch.setattr(shared, "reset_fabric", lambda host, chips: True)
    bench.faults.inject(Injected.KERNEL_STALL)
    with pytest.raises(HardwareError):
        engine.run(toy_job())
    engine.close()
    assert "freed a buffer while the kernel was running" in found(bench)


def test_staging_into_the_inputs_in_use_is_found(bench, monkeypatch):
    lookup = buffers.BufferPool.__getitem__
    monkeypatch.setattr(
        buffers.BufferPool,
        "__getitem__",
        lambda self, name: lookup(self, name.replace("spare", "inputs")),
    )
    with pytest.raises(Violation):
        bench.open(batch_bytes=64).run(toy_job())
    assert "that the running kernel uses" in found(bench)


def test_a_size_beyond_its_buffer_is_found(bench, monkeypatch):
    launch = fabric.Fabric.launch
    monkeypatch.setattr(
        fabric.Fabric,
        "launch",
        lambda self, scalars, *rest: launch(self, {**scalars, "work_words": 6}, *rest),
    )
    with pytest.raises(Violation):
        bench.open().run(toy_job(5))
    assert "6 words" in found(bench)


def test_an_address_with_nothing_behind_it_is_found(bench):
    bench.open()
    with pytest.raises(Violation):
        bench.device.read_registers(0x4000_0000 + block_design.ADDRESS_RANGE, 4)
    assert "nothing answers" in found(bench)


@pytest.mark.parametrize("board", ["kv260"])
@pytest.mark.parametrize("where", ["kernel", "DMA"])
def test_a_dropped_high_address_word_is_found(bench, monkeypatch, where):
    engine = bench.open()
    engine.workload.check(engine.run(toy_job()), toy_job())
    assert min(bench.device.memory.blocks) >= 1 << 32

    halves, commands = fabric._halves, bench.fpga.memory.constant(engine.workload.resident_commands)

    def shortened(address):
        low, high = halves(address)
        return low, 0 if (address == commands.address) == (where == "DMA") else high

    monkeypatch.setattr(fabric, "_halves", shortened)
    with pytest.raises(Violation):
        engine.run(toy_job())
    assert "in no buffer" in found(bench)


@pytest.mark.parametrize("board", ["kv260"])
@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ({"registers_address": 0x4000_0000}, "outside the fabric"),
        ({"clock": ZYNQ_7000.clock}, "outside the fabric"),
        ({"clock": ULTRASCALE.clock._replace(enable=0)}, "has no clock"),
    ],
)
def test_a_wrong_fact_of_the_drivers_is_found(bench, monkeypatch, mistake, words):
    for name, value in mistake.items():
        monkeypatch.setattr(ChipFamily, name, value)
    with pytest.raises(Violation):
        bench.open()
    assert words in found(bench)


@pytest.mark.parametrize("board", ["kv260"])
def test_a_port_that_pynq_would_leave_at_128_bits_is_found(bench, monkeypatch):
    monkeypatch.setattr(block_design, "width_parameter", lambda chips, port: f"WIDTH_{port}")
    with pytest.raises(Violation):
        bench.open()
    assert "another width" in found(bench)


def test_a_size_beyond_32_bits_never_reaches_pynq(bench, monkeypatch):
    monkeypatch.setattr(bench.device, "allocate", lambda *arguments: pytest.fail("it would wrap"))
    with pytest.raises(buffers.OutOfBoardMemory, match="more than a board has"):
        buffers.BoardBuffer(bench.device, (1 << 29) + 1)


def test_a_view_that_would_unmap_a_freed_buffer_again_is_found(bench):
    buffer = bench.device.allocate((8,), "<u8")
    view = buffer[:4]
    buffer.freebuffer()
    assert "unmap a second time" in found(bench)
    del view
