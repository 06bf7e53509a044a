"""What would hang or corrupt real hardware is caught, and the kernel does none of it."""

import numpy as np
import pytest

from pynq_snn.errors import HardwareError
from pynq_snn.fpga.emulator.kernel import NativeKernel, Timing
from pynq_snn.fpga.interface import Fault
from pynq_snn.snn.overlay.commands import COMMAND
from tests.snn.overlay.harness import (
    CRAMPED,
    FOR_DAMAGE,
    check_seed,
    first_start,
    planted,
    run_damaged,
)
from tests.support import run_sanitized

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("emulator")]


def check_planted(tmp_path, *change):
    design = planted(tmp_path, *change)
    for seed in range(20):
        check_seed(seed, CRAMPED, design=design)


@pytest.mark.usefixtures("unoptimised")
def test_without_the_bypass_updates_are_lost(tmp_path):
    with pytest.raises(AssertionError, match="Arrays are not equal"):
        check_planted(tmp_path, "accumulate.h", "valid[0] = true;", "valid[0] = false;")


def test_a_write_later_than_the_bypass_loses_updates():
    late = Timing(write_latency=CRAMPED.bypass_depth + 1)
    with pytest.raises(AssertionError, match="Arrays are not equal"):
        for seed in range(40):
            check_seed(seed, CRAMPED, timing=late)


@pytest.mark.usefixtures("unoptimised")
def test_a_queue_shorter_than_a_transfer_deadlocks(tmp_path):
    with pytest.raises(HardwareError) as caught:
        check_planted(tmp_path, "kernel.h", "(outgoing, kOutgoingQueue)", "(outgoing, kShortQueue)")
    assert caught.value.__cause__.kind == "deadlock"
    assert "collect waits on outgoing" in str(caught.value.__cause__)


@pytest.mark.usefixtures("unoptimised")
def test_passes_that_share_a_region_race_through_ddr(tmp_path):
    with pytest.raises(HardwareError) as caught:
        check_planted(tmp_path, "control.h", "command.op >= kOpPass || ", "")
    assert caught.value.__cause__.kind == "race"


@pytest.mark.parametrize(
    ("register", "fault"),
    [
        ("command_words", Fault.SHORT_STREAM),
        ("tables_words", Fault.READ_OUT_OF_RANGE),
        ("inputs_words", Fault.READ_OUT_OF_RANGE),
        ("work_words", Fault.WRITE_OUT_OF_RANGE),
        ("results_words", Fault.WRITE_OUT_OF_RANGE),
    ],
)
def test_the_kernel_stays_within_the_sizes_that_it_is_given(register, fault):
    registers, commands, buffers, _ = first_start(1, on_chip=0)
    registers[register] = 1
    if (name := register.removesuffix("_words")) in buffers:
        buffers[name] = buffers[name][:1].copy()
    report = NativeKernel(CRAMPED.design).run(registers, commands, buffers)
    assert report.reply & fault
    assert report.words_read == registers["command_words"]


def test_an_unknown_command_is_a_fault_and_the_stream_is_still_consumed():
    registers, commands, buffers, _ = first_start(1)
    commands = np.concatenate([np.array(COMMAND.pack(op=15), np.uint64), commands[1:]])
    report = NativeKernel(CRAMPED.design).run(registers, commands, buffers)
    assert (report.reply, report.words_read) == (Fault.UNKNOWN_COMMAND, len(commands))
    assert not buffers["results"].any()


def test_damaged_commands_never_hang_or_stray_and_leave_no_trace():
    kernel = NativeKernel(CRAMPED.design, timing=FOR_DAMAGE)
    replies = [reply for seed in range(40) for reply in run_damaged(kernel, seed, 25)]
    assert 100 < np.count_nonzero(replies) < len(replies) - 100
    results = []
    for each in (kernel, NativeKernel(CRAMPED.design)):
        registers, commands, buffers, _ = first_start(1)
        assert each.run(registers, commands, buffers).reply == 0
        results.append(buffers["results"])
    np.testing.assert_array_equal(*results)


def test_the_bound_on_cycles_holds_on_a_slow_memory():
    kernel = NativeKernel(
        CRAMPED.design, timing=Timing(ddr_latency=128, ddr_megabytes_per_second=400)
    )
    for seed in range(40):
        *start, bound = first_start(seed)
        assert kernel.run(*start).cycles <= bound


def test_the_sanitizers_find_nothing():
    run_sanitized("tests.snn.overlay.harness")
