import _thread
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pynq_snn import Input, Network, Settings, sbs
from pynq_snn.engine.isa import available_isas
from pynq_snn.sbs.cpu.engine import SbsCpuEngine
from pynq_snn.sbs.reference import ReferenceEngine
from tests.sbs.cases import cases, check_engine, random_case

pytestmark = pytest.mark.skipif(not available_isas(), reason="needs the compiled C engine")


@pytest.mark.slow
@settings(max_examples=120)
@given(case=cases(), threads=st.integers(1, 3))
def test_every_isa_gives_the_reference_result(case, threads):
    for isa in available_isas():
        check_engine(SbsCpuEngine(case.program, isa=isa, threads=threads), case)


class _OneUnitOff(ReferenceEngine):
    def compute(self, job, outcome):
        super().compute(job, outcome).scores[-1, -1] += 1
        return outcome


class _IgnoresFirstIndex(ReferenceEngine):
    def compute(self, job, outcome):
        return super().compute(job._replace(first_index=0), outcome)


@pytest.mark.parametrize("broken", [_OneUnitOff, _IgnoresFirstIndex])
def test_a_broken_engine_is_caught(broken):
    with pytest.raises(AssertionError):
        for case in map(random_case, range(20)):
            check_engine(broken(case.program), case)


def wide(steps, neurons=2048):
    rng = np.random.RandomState(0)
    layers = [
        sbs.SbsConvolution("wide", rng.rand(1, 3, 3, neurons), epsilon=0.1),
        sbs.SbsDense("out", rng.rand(4 * neurons, 3), epsilon=0.01),
    ]
    images = rng.randint(0, 256, (12, 4, 4))
    return Network(sbs.SbsGraph(Input((1, 4, 4)), layers), Settings(steps=steps)), images


def test_the_largest_population_gives_the_reference_result():
    network, images = wide(steps=70, neurons=8192)
    ours, theirs = (network.run(images[:1], backend=name) for name in ("cpu", "reference"))
    assert ours.digest == theirs.digest


def test_threads_change_nothing_and_report_every_sample():
    network, images = wide(steps=300)
    finished = []
    expected = network.run(images, threads=1).digest
    assert network.run(images, threads=3, progress=finished.append).digest == expected
    assert sum(finished) == len(images)
    with network.runner(threads=2) as runner, ThreadPoolExecutor(3) as pool:
        assert {result.digest for result in pool.map(runner.run, [images] * 3)} == {expected}


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_long_run(threads):
    network, images = wide(steps=30_000)
    finished = []
    with network.runner(threads=threads) as runner, pytest.raises(KeyboardInterrupt):
        threading.Timer(0.2, _thread.interrupt_main).start()
        runner.run(np.tile(images, (20, 1, 1)), progress=finished.append)
    assert sum(finished) < 20 * len(images)


def test_the_processors_rounding_is_put_back():
    network, images = wide(steps=2)
    network.run(images, threads=1)
    assert np.float32(1) + np.float32(1e-10) == 1
