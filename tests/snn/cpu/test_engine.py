"""The C engine beyond small conformance cases: size, threads, forks, interrupts and bad jobs."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pynq_snn
from pynq_snn import BackendError, Dense, Graph, Input, MaxPool, Population, Psp, Settings, Window
from pynq_snn.common import limits
from pynq_snn.engine import threads
from pynq_snn.engine.isa import available_isas
from pynq_snn.engine.job import Job, Outcome
from pynq_snn.snn import cpu
from pynq_snn.snn.compiler import compile_graph
from pynq_snn.snn.cpu import memory
from pynq_snn.snn.reference import ReferenceEngine
from tests.conformance import check_engine
from tests.snn.cpu.cases import large_case, pooled_case
from tests.support import assert_same_outcome

pytestmark = pytest.mark.skipif(not available_isas(), reason="needs the compiled C engine")


def zoo_program(name, **settings):
    network = pynq_snn.load(name)
    return compile_graph(network.graph, network.settings.changed(settings))


def digits(count):
    return pynq_snn.mnist_sample()[0][:count].reshape(count, -1)


@pytest.fixture(scope="module")
def program():
    return zoo_program("mnist-demo", propagation="psp")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(48))
def test_wide_layers_and_long_runs_conform(seed):
    case = large_case(seed)
    for isa in available_isas():
        check_engine(cpu.CpuEngine(case.program, isa, threads=1), case)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_pooled_maps_conform(seed):
    case = pooled_case(seed)
    for isa in available_isas():
        check_engine(cpu.CpuEngine(case.program, isa, threads=1), case)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("largest", "count", "bins"), [(32767, 1, 32), (127, 255, 32), (9, 1, 256)]
)
def test_psp_with_wide_weights_large_counts_or_many_bins_conforms(largest, count, bins):
    rng = np.random.RandomState(bins + count)
    weights = rng.randint(-largest, largest + 1, (330, 5000))
    graph = Graph(
        Input((5000,), kind="counts", max_count=count),
        [Population("n", (330,), threshold=largest * count, max_count=255)],
        [Dense("input", "n", weights, bits=16, psp=Psp(bins=bins))],
    )
    program = compile_graph(graph, Settings(encoding="spikes", propagation="psp"))
    inputs = rng.randint(1, count + 1, (2, 2, 5000)) * (rng.rand(2, 2, 5000) < [[[1]], [[0.001]]])
    job = Job(inputs.astype(np.uint8), 2, record_potentials=(1,))
    expected = ReferenceEngine(program).run(job)
    for isa in available_isas():
        assert_same_outcome(cpu.CpuEngine(program, isa).run(job), expected)


def test_a_single_sample_leaves_earlier_results_alone(program):
    engine, job = cpu.CpuEngine(program, threads=1), Job(digits(4), 10, seed=3)
    assert_same_outcome(Outcome.join([engine.run(part) for part in job.split(1)]), engine.run(job))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mnist1", "mnist2"])
@pytest.mark.parametrize("propagation", ["det", "psp"])
def test_trained_networks_conform(name, propagation):
    program, job = zoo_program(name, propagation=propagation), Job(digits(2), 10)
    expected = ReferenceEngine(program).run(job)
    for isa in available_isas():
        assert_same_outcome(cpu.CpuEngine(program, isa).run(job), expected)


def test_bursts_are_counted_exactly_at_every_multiple_of_the_threshold():
    thresholds = np.repeat([1, 3, 255, 65_537, 8_388_607, 8_421_504], 3 * 255)
    multiples = np.tile(np.repeat(np.arange(1, 256), 3), 6)
    start = thresholds * multiples + np.tile([-1, 0, 1], 6 * 255)
    neurons = Population(
        "n", start.shape, threshold=thresholds, initial_potential=start, max_count=255
    )
    graph = Graph(Input((1,)), [neurons], [Dense("input", "n", np.zeros((len(start), 1)))])
    for isa in available_isas():
        outcome = cpu.CpuEngine(compile_graph(graph, Settings()), isa).run(
            Job(np.zeros((1, 1), np.uint8), 1)
        )
        np.testing.assert_array_equal(outcome.scores[0], np.minimum(start // thresholds, 255))


def test_callers_on_several_threads_share_one_engine(program):
    engine = cpu.CpuEngine(program, threads=2)
    jobs = [Job(digits(20 + k), 32, seed=k) for k in range(24)]
    expected = [engine.run(job) for job in jobs]
    with ThreadPoolExecutor(4) as pool:
        for outcome, alone in zip(pool.map(engine.run, jobs), expected, strict=True):
            assert_same_outcome(outcome, alone)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_forked_during_a_run_can_use_the_engine(program):
    engine, job = cpu.CpuEngine(program, threads=2), Job(digits(16), 32)
    expected = engine.run(job)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: assert_same_outcome(engine.run(job), expected)
    )
    engine.run(Job(digits(200), 500, progress=lambda _: child.pid or child.start()))
    child.join(60)
    child.kill()
    assert child.exitcode == 0


@pytest.mark.parametrize("samples", [1, 2])
def test_ctrl_c_stops_a_very_long_sample_and_leaves_the_engine_usable(samples):
    engine = cpu.CpuEngine(zoo_program("mnist2", propagation="psp"), "portable", threads=2)
    short = Job(digits(2), 4)
    expected, running = engine.run(short), threading.active_count()
    finished = []
    alarm = threading.Timer(0.1, signal.raise_signal, [signal.SIGINT])
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            alarm.start()
            engine.run(Job(digits(samples), limits.MAX_STEPS, progress=finished.append))
    finally:
        alarm.join()
        signal.signal(signal.SIGINT, handler)
    assert not finished
    assert threading.active_count() == running
    assert_same_outcome(engine.run(short), expected)


@pytest.mark.parametrize("count", [1, 3])
def test_progress_adds_up_and_comes_on_the_callers_thread(program, count):
    reports = []
    job = Job(digits(200), 500, progress=lambda n: reports.append((n, threading.get_ident())))
    cpu.CpuEngine(program, threads=count).run(job)
    assert sum(samples for samples, _ in reports) == 200
    assert {thread for _, thread in reports} == {threading.get_ident()}
    assert count > 1 or len(reports) > 1


def test_a_failure_on_another_thread_stops_the_rest_and_reaches_the_caller():
    def fail():
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        threads.run_sliced([lambda: True, fail], lambda: None)


def test_a_run_goes_on_where_no_thread_can_start(program, monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    job = Job(digits(9), 8)
    expected = cpu.CpuEngine(program, threads=1).run(job)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert_same_outcome(cpu.CpuEngine(program, threads=4).run(job), expected)


@pytest.mark.parametrize(
    "job",
    [
        Job(np.zeros((2, 783), np.uint8), 4),
        Job(np.zeros((2, 784), np.int32), 4),
        Job(np.zeros((2, 784), ">i2"), 4),
        Job(np.zeros((2, 1568), np.uint8)[:, ::2], 4),
        Job(np.zeros((0, 784), np.uint8), 4),
        Job(np.zeros((2, 784), np.uint8), 0),
        Job(np.zeros((2, 784), np.uint8), 4, record_potentials=(0,)),
    ],
)
def test_a_malformed_job_never_reaches_c(program, job):
    with pytest.raises(BackendError, match="the engine takes"):
        cpu.CpuEngine(program).run(job)


def test_a_shortage_of_memory_is_a_clear_error(program, monkeypatch):
    allocate = memory.allocate
    monkeypatch.setattr(memory, "allocate", lambda size: allocate(size + (1 << 62)))
    with pytest.raises(BackendError, match="not enough memory"):
        cpu.CpuEngine(program)


def test_an_unknown_isa_is_refused_with_the_choices(program):
    with pytest.raises(BackendError, match=r"choose from .*portable"):
        cpu.CpuEngine(program, "sse9")


def test_without_the_extension_there_are_no_isas(program, monkeypatch):
    monkeypatch.setattr("pynq_snn.engine.isa.load_extension", lambda family: None)
    assert available_isas() == ()
    with pytest.raises(BackendError, match="not compiled"):
        cpu.CpuEngine(program)


def test_a_window_far_larger_than_its_map_costs_no_more_than_the_map():
    side = 1 << 15
    window = Window((side, side), padding=(side // 2,) * 4)
    pool = MaxPool("pool", (2, 4, 4), source="input", window=window)
    program = compile_graph(Graph(Input((2, 3, 3)), [pool], []), Settings())
    job = Job(np.arange(18, dtype=np.uint8)[None] * np.uint8(14), 9)
    assert_same_outcome(cpu.CpuEngine(program).run(job), ReferenceEngine(program).run(job))


def test_a_map_whose_lanes_would_pass_32_bits_is_refused():
    tall = Population("tall", (1, 1 << 25, 1), threshold=1)
    program = compile_graph(Graph(Input((1,)), [tall], []), Settings())
    with pytest.raises(BackendError, match="tall and narrow"):
        cpu.CpuEngine(program)
