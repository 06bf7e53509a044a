"""The C engine's path for a few steps of direct input."""

from dataclasses import replace

import numpy as np
import pytest

from pynq_snn import Dense, Graph, Identity, Input, Population, Settings
from pynq_snn.engine.isa import available_isas
from pynq_snn.engine.job import Job
from pynq_snn.snn.compiler import compile_graph
from pynq_snn.snn.cpu import CpuEngine, folded
from pynq_snn.snn.reference import ReferenceEngine
from tests.snn.cpu.folded_cases import folded_case
from tests.support import assert_same_outcome

pytestmark = pytest.mark.skipif(not available_isas(), reason="needs the compiled C engine")

_DIRECT = Settings(encoding="direct")


def assert_conforms(program, job):
    expected = ReferenceEngine(program).run(job)
    for isa in available_isas():
        engine = CpuEngine(program, isa, threads=1 + job.seed % 2)
        assert_same_outcome(engine.run(job), expected)
        # The second run finds the first one's counts in its memory.
        last = engine.run(job._replace(inputs=job.inputs[-1:]))
        np.testing.assert_array_equal(last.scores, expected.scores[-1:])
        np.testing.assert_array_equal(last.updates, expected.updates[-1:])


def counts_input(size, top=255):
    return Input((size,), kind="counts", full_scale=top, max_count=top)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100))
def test_feed_forward_networks_conform(seed):
    case = folded_case(seed)
    assert_conforms(case.program, case.job)


@pytest.mark.parametrize("steps", [1, 2])
@pytest.mark.parametrize("threshold", [1, 3, 41, 16_447, 32_931, 65_536, 65_537, 8_421_503])
def test_counts_are_exact_on_both_sides_of_every_multiple_of_the_threshold(threshold, steps):
    start = (threshold * np.arange(256)[:, None] + [-1, 0, 1]).reshape(-1)
    neurons = Population(
        "n", start.shape, threshold=threshold, initial_potential=start, max_count=255
    )
    graph = Graph(counts_input(1), [neurons], [Dense("input", "n", np.zeros((len(start), 1)))])
    program = compile_graph(graph, _DIRECT)
    assert folded.suits(program, steps)
    assert_conforms(program, Job(np.zeros((1, 1), np.uint8), steps))


def test_only_the_samples_that_overflow_are_marked():
    output = Population("output", (3,), threshold=1, max_count=0)
    weights = np.full((3, 40), 30_000)
    graph = Graph(counts_input(40, 1000), [output], [Dense("input", "output", weights, bits=16)])
    program, job = compile_graph(graph, _DIRECT), Job(np.int16([[1], [1000], [9]]).repeat(40, 1), 2)
    assert folded.suits(program, 2)
    assert CpuEngine(program).run(job).saturated.tolist() == [False, True, False]
    assert_conforms(program, job)


def test_more_sources_than_an_event_list_numbers():
    rng, size = np.random.RandomState(0), 70_000
    output = Population("output", (3,), threshold=1, max_count=0)
    link = Dense("input", "output", rng.randint(-9, 9, (3, size)))
    program = compile_graph(Graph(counts_input(size), [output], [link]), _DIRECT)
    assert folded.suits(program, 1)
    assert_conforms(program, Job((rng.rand(2, size) < 0.01).astype(np.uint8), 1))


@pytest.mark.parametrize(
    "fields",
    [
        {"potential_decay": 0},
        {"current_decay": 1 << 22},
        {"leak": 40},
        {"reset": "value"},
        {"reset": "once"},
        {"reset_value": 5},
        {"floor": 200},
        {"opens": 1},
        {"closes": 0},
        {"ramp": 90},
    ],
    ids=str,
)
def test_other_neurons_get_the_reference_result_on_either_path(fields):
    plain = Population("n", (20,), **{"threshold": 30, "max_count": 9, **fields})
    inputs = np.random.RandomState(0).randint(0, 256, (3, 20)).astype(np.uint8)
    for start in ({}, {"initial_potential": 70}, {"initial_current": 70}):
        graph = Graph(counts_input(20), [replace(plain, **start)], [Identity("input", "n", 1)])
        for steps in (1, 2):
            assert_conforms(compile_graph(graph, _DIRECT), Job(inputs, steps))
