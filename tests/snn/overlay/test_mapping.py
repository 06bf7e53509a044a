"""What `inspect --board` reports, and what the overlay refuses."""

import json

import numpy as np
import pytest

import pynq_snn
from pynq_snn.common.text import as_text
from pynq_snn.engine.job import Job
from pynq_snn.errors import BackendError, SettingsError
from pynq_snn.fpga.speed import Activity
from pynq_snn.network import Dense, Graph, Identity, Input, Population, Settings
from pynq_snn.snn.compiler import compile_graph
from pynq_snn.snn.overlay import load_parameters
from pynq_snn.snn.overlay.mapping import describe_mapping, map_program, mapping_tables
from tests.support import LARGE_AND_SMALL_BOARD


def program_of(name):
    network = pynq_snn.load(name)
    return compile_graph(network.graph, network.settings)


def one_layer(size, projections, **settings):
    graph = Graph(Input(size), [Population("out", size, threshold=1)], projections)
    return compile_graph(graph, Settings(**settings))


@pytest.mark.slow
@pytest.mark.parametrize("board", LARGE_AND_SMALL_BOARD)
def test_the_report_agrees_with_what_is_sent(board):
    program, parameters = program_of("mnist2"), load_parameters(board)
    facts = json.loads(
        json.dumps(describe_mapping(program, parameters, 4, lambda: Activity(4), on_chip=0.5))
    )
    workload, job = map_program(program, parameters, 0.5), Job(np.zeros((1, 784), np.uint8), 4)
    start = next(workload.batch(job, None).starts(None))
    assert facts["fits"]
    assert sum(stage["ddr_bytes"] for stage in facts["stages"]) == workload.tables.nbytes
    sent = workload.tables.nbytes + start.commands.nbytes
    assert facts["fixed_bytes"] == pytest.approx(sent, rel=0.1)
    assert facts["sample_bytes"] == 8 * sum(workload.sizes(job, None))
    text = as_text(mapping_tables(facts))
    assert all(name in text for name in program.graph.node_names)


def test_only_a_small_network_stays_on_chip():
    small, large = (
        describe_mapping(program_of(name), load_parameters(), 8, lambda: Activity(8))
        for name in ("mnist-demo", "mnist1")
    )
    assert (small["resident"], large["resident"]) == (True, False)


def test_convolutions_stay_shared():
    facts = describe_mapping(program_of("mnist2"), load_parameters(), 4, lambda: Activity(4))
    kernels = {"conv1": 32 * 25, "conv2": 64 * 32 * 25}
    sizes = {stage["name"]: stage["on_chip_bytes"] for stage in facts["stages"]}
    assert all(weights <= sizes[name] <= 16 * weights for name, weights in kernels.items())


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: one_layer(2, [Identity("input", "out", [1, 1])] * 33), "more than 32 projections"),
        (
            lambda: one_layer(
                20_000, [Identity("input", "out", [1] * 20_000, delays=np.arange(20_000) % 2)]
            ),
            "delay_sources=16,384",
        ),
        (
            lambda: one_layer(2, [Dense("input", "out", np.ones((2, 2)))], encoding="latency"),
            "latency window of 40,000 steps",
        ),
    ],
)
def test_a_network_that_does_not_fit_is_told_why(make, cause):
    program, parameters = make(), load_parameters("pynq-z2")
    facts = describe_mapping(program, parameters, 40_000, lambda: pytest.fail("it ran"))
    assert not facts["fits"]
    assert cause in as_text(mapping_tables(facts))
    with pytest.raises(BackendError, match=f"{cause}.*use the cpu backend"):
        map_program(program, parameters).sizes(Job(np.zeros((1, 2), np.uint8), 40_000), None)


def test_lanes_must_divide_among_the_units():
    with pytest.raises(SettingsError, match=r"lanes \(16\) must be a multiple of neuron_units"):
        load_parameters("zc706", lanes=16)


def test_a_series_is_mapped_at_its_own_length():
    program, parameters = program_of("mnist-demo"), load_parameters("pynq-z2")
    facts = describe_mapping(program, parameters, 8, lambda: Activity(20))
    assert (facts["fits"], facts["steps"]) == (True, 20)
