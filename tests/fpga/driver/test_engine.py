import gc
import threading

import numpy as np
import pytest

from pynq_snn.errors import BackendError, HardwareError
from pynq_snn.fpga.driver import pipeline
from tests.fpga.driver.toy import Toy, toy_design, toy_job

# A sample takes four words: its inputs twice, its work and its result.
SEVEN_SAMPLES = 7 * 32


@pytest.mark.parametrize(("samples", "batches"), [(1, 1), (7, 1), (8, 2), (50, 8)])
def test_a_job_of_any_size_runs_in_the_fewest_batches(bench, samples, batches):
    engine, reported = bench.open(batch_bytes=SEVEN_SAMPLES), []
    job = toy_job(samples, first_index=9, progress=reported.append)
    outcome = engine.run(job)
    engine.workload.check(outcome, job)
    assert (len(reported), sum(reported)) == (batches, samples)
    assert outcome.hardware["starts"] == batches * job.steps
    assert outcome.hardware["modelled_seconds"] == pytest.approx(
        outcome.hardware["modelled_cycles"] / 100e6
    )
    assert engine.description == "pynq-z2 at 100 MHz, a toy"


def test_a_batch_is_prepared_and_decoded_while_another_runs(bench):
    prepared, decoded = [], []

    class Watched(Toy):
        def batch(self, job, first_step):
            prepared.append(bench.fpga.running)
            return super().batch(job, first_step)

    job = toy_job(21, progress=lambda _: decoded.append(bench.fpga.running))
    bench.open(Watched(bench.design), batch_bytes=SEVEN_SAMPLES).run(job)
    assert (prepared, decoded) == ([False, True, True], [True, True, False])


def test_networks_swap_without_a_reload_and_stay_resident_between_swaps(bench):
    first, second, job = bench.open(), bench.open(Toy(bench.design, 5)), toy_job(steps=1)
    sent = []
    for engine in (first, first, second, first):
        outcome = engine.run(job)
        engine.workload.check(outcome, job)
        sent.append(outcome.hardware["command_words"])
    assert sent == [2, 1, 2, 2]
    assert bench.device.downloads == 1


@pytest.mark.slow
def test_two_bitstreams_take_turns(bench, toy_sources):
    engines = [bench.open(), bench.open(Toy(toy_design(toy_sources, lanes=2), 5))]
    for engine in engines * 2:
        engine.workload.check(engine.run(toy_job()), toy_job())
    assert bench.device.downloads == 6


def test_a_stream_equals_one_run_whatever_runs_between_its_calls(bench):
    engine, other = bench.open(batch_bytes=4 * SEVEN_SAMPLES), bench.open(Toy(bench.design, 5))
    job = toy_job(20, steps=6, first_index=4)
    stream = engine.open_stream(20)
    for start, stop in ((0, 1), (1, 4), (4, 6)):
        outcome = stream.advance(job._replace(inputs=job.inputs[:, start:stop], steps=stop - start))
        other.run(toy_job(30))
    engine.workload.check(outcome, job)


def test_threads_do_not_disturb_each_other(bench):
    engines = [bench.open(batch_bytes=SEVEN_SAMPLES), bench.open(Toy(bench.design, 5))]
    results = []

    def work(number):
        for turn in range(10):
            engine, job = engines[(number + turn // 4) % 2], toy_job(10 + number, seed=turn)
            results.append(
                np.array_equal(engine.run(job).scores[:, 0], engine.workload.expected(job))
            )

    threads = [threading.Thread(target=work, args=(number,)) for number in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert results == [True] * 40


def test_closing_or_dropping_an_engine_frees_its_buffers(bench):
    engine = bench.open()
    engine.run(toy_job())
    assert bench.device.memory.blocks
    engine.close()
    assert not bench.device.memory.blocks
    with pytest.raises(BackendError, match="closed"):
        engine.run(toy_job())
    bench.open().run(toy_job())
    gc.collect()
    assert not bench.device.memory.blocks


def test_closing_one_engine_while_another_runs_waits_for_the_kernel(bench):
    engine, other = bench.open(batch_bytes=SEVEN_SAMPLES), bench.open()
    job = toy_job(21, progress=lambda _: other.close())
    engine.workload.check(engine.run(job), job)
    assert not bench.device.memory.blocks


def test_many_networks_do_not_fill_the_memory(bench):
    engines = [bench.open(Toy(bench.design, gain)) for gain in range(20)]
    for engine in engines:
        engine.workload.check(engine.run(toy_job()), toy_job())
    assert len(bench.device.memory.blocks) <= 16


def test_a_callback_that_runs_a_network_is_refused_rather_than_deadlocked(bench):
    engine = bench.open(batch_bytes=SEVEN_SAMPLES)
    with pytest.raises(HardwareError, match="progress callback"):
        engine.run(toy_job(21, progress=lambda _: engine.run(toy_job())))
    engine.workload.check(engine.run(toy_job()), toy_job())


def test_commands_beyond_the_dma_are_refused(bench, monkeypatch):
    monkeypatch.setattr(pipeline, "DMA_MAX_BYTES", 15)
    with pytest.raises(BackendError, match="lower on_chip"):
        bench.open().run(toy_job())


def test_the_emulator_leaves_the_globals_of_pynq_as_it_found_them(bench):
    import pynq

    def state():
        clocks = vars(pynq.Clocks)
        device = vars(pynq.Device).get("_active_device")
        return device, clocks.get("device"), clocks.get("_real_instance"), pynq.ps.CPU_ARCH

    before = state()
    bench.open().run(toy_job())
    assert state() == before
