"""One rule: a network, its input, the settings and a seed give one result on every backend."""

from contextlib import closing
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pynq_snn.engine.isa import available_isas
from pynq_snn.runtime.backends import Placement, open_backend
from pynq_snn.snn import cpu
from pynq_snn.snn.compiler import compile_graph
from pynq_snn.snn.reference import ReferenceEngine
from tests.conformance import check_engine, check_runner
from tests.strategies import cases, random_case


@pytest.mark.slow
@settings(max_examples=150)
@given(case=cases(), threads=st.integers(1, 4), sorted_lists=st.sampled_from([False, False, True]))
def test_every_cpu_kernel_gives_the_reference_result(case, threads, sorted_lists):
    kernels = available_isas()
    if not kernels:
        pytest.skip("needs the compiled C engine")
    for kernel in kernels:
        with closing(
            cpu.CpuEngine(case.program, kernel, threads, sorted_lists=sorted_lists)
        ) as engine:
            check_engine(engine, case)


def test_a_runner_gives_the_reference_result_for_every_form_of_input():
    for case in map(random_case, range(80)):
        check_runner(case)


def _with_score(case, score):
    *hidden, output = case.graph.populations
    graph = replace(case.graph, populations=[*hidden, replace(output, score=score)])
    unfolded = replace(case.settings, fold=1)
    return case._replace(graph=graph, settings=unfolded, program=compile_graph(graph, unfolded))


@pytest.mark.slow
@pytest.mark.parametrize("score", ["sum", "max"])
@pytest.mark.parametrize(("backend", "count"), [("cpu", 60), ("emulator", 24)])
def test_a_read_out_over_time_gives_the_reference_result(backend, count, score):
    read_outs = [case for case in map(random_case, range(count)) if not case.graph.output_fires]
    exits = 0
    for case in (_with_score(case, score) for case in read_outs):
        opened = open_backend(case.graph, case.settings, Placement(backend=backend))
        with closing(opened.engine) as engine:
            check_engine(engine, case)
            exits += (engine.run(case.job).steps < case.job.steps).any()
        if backend == "cpu":
            check_runner(case)
    assert exits


class _OneUpdateShort(ReferenceEngine):
    def run(self, job):
        outcome = super().run(job)
        outcome.updates[-1, -1] -= 1
        return outcome


class _IgnoresFirstIndex(ReferenceEngine):
    def run(self, job):
        return super().run(job._replace(first_index=0))


@pytest.mark.parametrize("broken", [_OneUpdateShort, _IgnoresFirstIndex])
def test_a_broken_engine_is_caught(broken):
    with pytest.raises(AssertionError):
        for case in map(random_case, range(20)):
            check_engine(broken(case.program), case)
