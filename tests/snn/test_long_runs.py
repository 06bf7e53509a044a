import gc
import tracemalloc

import pytest

import pynq_snn
from pynq_snn.engine.isa import available_isas
from tests.support import need_tool

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("backend", "calls"), [("cpu", 5000), ("emulator", 100)])
def test_single_frames_leave_memory_flat(backend, calls):
    if backend == "emulator":
        pytest.importorskip("pynq")
        need_tool("c++")
    elif not available_isas():
        pytest.skip("needs the compiled C engine")
    frame, held = pynq_snn.mnist_sample()[0][0], []
    with pynq_snn.load("mnist-demo").runner(backend=backend, board="pynq-z2", steps=1) as runner:
        tracemalloc.start()
        try:
            for _ in range(3):
                for index in range(calls):
                    runner.run(frame, first_index=index)
                gc.collect()
                held.append(tracemalloc.get_traced_memory()[0])
        finally:
            tracemalloc.stop()
    assert held[2] - held[1] < 10_000
