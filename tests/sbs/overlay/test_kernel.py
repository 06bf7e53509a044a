"""The Spike-by-Spike kernel, compiled natively, against the integer reference."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from pynq_snn.errors import HardwareError
from pynq_snn.fpga.boards import board_names
from pynq_snn.fpga.emulator.kernel import NativeKernel, Timing
from pynq_snn.fpga.interface import Fault
from pynq_snn.sbs.overlay import buffers, load_parameters
from pynq_snn.sbs.overlay.commands import PASS
from pynq_snn.sbs.overlay.workload import SbsWorkload
from pynq_snn.sbs.reference import ReferenceEngine
from tests.sbs.cases import random_case
from tests.sbs.overlay.harness import (
    CRAMPED,
    FOR_DAMAGE,
    check_seed,
    first_start,
    open_engine,
    run_damaged,
)
from tests.support import LARGE_AND_SMALL_BOARD, assert_same_outcome, run_sanitized

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("emulator")]


@pytest.mark.parametrize("board", board_names())
def test_random_networks_conform(board):
    for seed in range(40 if board in LARGE_AND_SMALL_BOARD else 10):
        check_seed(seed, load_parameters(board))


def test_tiles_short_chunks_and_shallow_queues_change_nothing(monkeypatch):
    monkeypatch.setattr(buffers, "_CHUNK_WORDS", 1)
    monkeypatch.setattr(buffers, "_EXIT_STEPS", 8)
    for seed in range(40, 100):
        check_seed(seed, CRAMPED)


def test_pipelines_that_keep_their_writes_while_they_wait_do_not_deadlock():
    for seed in range(100, 130):
        check_seed(seed, CRAMPED, timing=Timing(holds_writes=True))


def test_a_run_longer_than_the_rates_on_chip_is_chunked():
    for schedule in ("simultaneous", "sequential"):
        cases = map(random_case, range(100))
        case = min(
            (c for c in cases if c.graph.schedule == schedule and c.graph.anneal),
            key=lambda case: (len(case.graph.layers) != 2, case.program.events_per_step.sum()),
        )
        job = case.job._replace(steps=2100, margin=None, record_spikes=(), record_potentials=())
        with open_engine(case.program, CRAMPED) as engine:
            assert_same_outcome(engine.run(job), ReferenceEngine(case.program).run(job))


def test_the_bound_on_cycles_holds():
    kernel = NativeKernel(CRAMPED.design)
    for seed in range(40):
        case = random_case(seed)
        job = case.job._replace(steps=min(case.job.steps, 3), margin=None)
        start = next(SbsWorkload(case.program, CRAMPED).batch(job, None).starts(None))
        assert kernel.run(*first_start(seed)).cycles <= start.max_cycles


def planted(tmp_path, file, old, new):
    """A workload for a copy of the kernel with one change."""
    folder = shutil.copytree(CRAMPED.design.hls_folder, tmp_path / "hls")
    path = folder / "sbs" / file
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))

    class Planted(SbsWorkload):
        design = replace(CRAMPED.design, hls_folder=folder)

    return Planted


@pytest.mark.usefixtures("unoptimised")
def test_sweeps_that_overlap_lose_updates(tmp_path):
    workload = planted(tmp_path, "update.h", "  SNN_FENCE();\n  SNN_CYCLES(4);\n", "")
    with pytest.raises(AssertionError, match="Arrays are not equal"):
        for seed in range(20):
            check_seed(seed, CRAMPED, workload=workload)


@pytest.mark.usefixtures("unoptimised")
def test_reading_streams_out_of_order_deadlocks(tmp_path):
    spikes = "    if (pass.sends) write_out(sent, work_out + spikes, pass.populations);\n"
    states = "    if (pass.records) write_out(copies, work_out + record, task.words);\n"
    workload = planted(tmp_path, "store.h", spikes + states, states + spikes)
    with pytest.raises(HardwareError) as caught:
        for seed in range(40):
            check_seed(seed, CRAMPED, workload=workload)
    assert caught.value.__cause__.kind == "deadlock"


@pytest.mark.parametrize(
    ("register", "change", "fault"),
    [
        ("command_words", -1, Fault.SHORT_STREAM),
        ("tables_words", -(1 << 30), Fault.READ_OUT_OF_RANGE),
        ("inputs_words", -1, Fault.READ_OUT_OF_RANGE),
        ("work_words", -1, Fault.WRITE_OUT_OF_RANGE),
        ("results_words", -1, Fault.WRITE_OUT_OF_RANGE),
        ("first_step", 1, Fault.UNKNOWN_COMMAND),
    ],
)
def test_a_start_that_does_not_add_up_is_refused(register, change, fault):
    seed = next(s for s in range(40) if len(random_case(s).graph.layers) == 1)
    registers, commands, buffers = first_start(seed)
    assert commands.size == PASS.words
    registers[register] = max(0, registers[register] + change)
    report = NativeKernel(CRAMPED.design).run(registers, commands, buffers)
    assert (report.reply, report.words_read) == (fault, registers["command_words"])
    assert not buffers["results"].any()


def test_damaged_commands_never_hang_or_stray():
    kernel = NativeKernel(CRAMPED.design, timing=FOR_DAMAGE)
    replies = np.array([run_damaged(kernel, seed) for seed in range(500)])
    assert 0 < np.count_nonzero(replies) < len(replies)


def test_the_sanitizers_find_nothing():
    run_sanitized("tests.sbs.overlay.harness")
