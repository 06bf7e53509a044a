"""The kernel, through the driver, gives the reference's result."""

from itertools import pairwise

import numpy as np
import pytest

from pynq_snn.engine.job import Job
from pynq_snn.errors import BackendError
from pynq_snn.fpga.boards import board_names
from pynq_snn.fpga.emulator.kernel import Timing
from pynq_snn.network import (
    Convolution,
    Dense,
    Graph,
    Identity,
    Input,
    MaxPool,
    Population,
    Psp,
    Settings,
    Window,
)
from pynq_snn.snn.compiler import compile_graph
from pynq_snn.snn.overlay import load_parameters
from pynq_snn.snn.overlay.mapping import map_program, schedule
from pynq_snn.snn.reference import ReferenceEngine
from tests.snn.overlay.harness import CRAMPED, check_seed, open_engine
from tests.strategies import random_case
from tests.support import LARGE_AND_SMALL_BOARD, assert_same_outcome

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("emulator")]


def check(graph, job, parameters=CRAMPED, on_chip=None, **settings):
    program = compile_graph(graph, Settings(**settings))
    with open_engine(program, parameters, on_chip) as engine:
        outcome = engine.run(job)
    assert_same_outcome(outcome, ReferenceEngine(program).run(job))
    return outcome


@pytest.mark.parametrize(("board", "first"), [("zc706", 0), ("pynq-z2", 100)])
def test_random_networks_conform(board, first):
    for seed in range(first, first + 100):
        check_seed(seed, load_parameters(board))


@pytest.mark.parametrize("board", [b for b in board_names() if b not in LARGE_AND_SMALL_BOARD])
def test_random_networks_conform_on_the_other_boards(board):
    for seed in range(20):
        check_seed(seed, load_parameters(board))


def test_the_bring_up_preset_conforms():
    for seed in range(200, 220):
        check_seed(seed, load_parameters("pynq-z2", "bringup"))


def test_pipelines_that_keep_their_writes_while_they_wait_do_not_deadlock():
    for seed in range(400, 440):
        parameters = CRAMPED if seed % 4 else load_parameters("zc706")
        check_seed(seed, parameters, timing=Timing(holds_writes=True))


def test_small_tiles_and_shallow_queues_change_nothing():
    for seed in range(300, 400):
        check_seed(seed, CRAMPED)


def test_a_start_for_every_step_changes_nothing(monkeypatch):
    monkeypatch.setattr(schedule, "_SAMPLE_WORDS", 1)
    for seed in range(400, 430):
        check_seed(seed, CRAMPED)


@pytest.mark.parametrize("parameters", [CRAMPED, load_parameters("zc706")], ids=["tiled", "zc706"])
def test_neither_another_input_nor_another_network_leaves_a_trace(parameters):
    for seed in range(500, 520, 2):
        one, two = random_case(seed), random_case(seed + 1)
        other = one.job._replace(inputs=np.ascontiguousarray(one.job.inputs[..., ::-1]))
        with (
            open_engine(one.program, parameters) as first,
            open_engine(two.program, parameters) as second,
        ):
            assert first.fpga is second.fpga
            runs = [(first, one, one.job), (first, one, other), (first, one, one.job)]
            for engine, case, job in [*runs, (second, two, two.job), runs[0]]:
                assert_same_outcome(engine.run(job), ReferenceEngine(case.program).run(job))


@pytest.mark.parametrize("clusters", [1, 16, "sign"])
def test_histograms_that_outgrow_the_chip_come_from_ddr(clusters):
    rng = np.random.RandomState(0)
    dense = Dense("input", "out", rng.randint(-127, 128, (40, 1500)), psp=Psp(clusters=clusters))
    graph = Graph(Input(1500), [Population("out", 40, threshold=300)], [dense])
    job = Job(rng.randint(0, 40, (2, 1500)).astype(np.uint8), 4)
    outcome = check(graph, job, on_chip=1, propagation="psp")
    assert outcome.hardware["off_chip_entries"] == outcome.updates.sum() > 0


def test_the_longest_lists_and_the_finest_bins():
    rng = np.random.RandomState(0)
    weights = np.vstack([rng.randint(-127, 128, (1024, 6)), np.full((1024, 6), 127)])
    dense = Dense("input", "out", weights, psp=Psp(clusters=1, bins=256))
    graph = Graph(Input(6), [Population("out", 2048, threshold=300)], [dense])
    job = Job(np.full((3, 6), 255, np.uint8), 12, record_potentials=(1,))
    for on_chip in (0.1, 1):
        check(graph, job, load_parameters("zc706"), on_chip, propagation="psp")


def test_every_count_of_spikes_at_every_size_of_threshold():
    rng = np.random.RandomState(0)
    thresholds = np.repeat(np.rint(2 ** rng.uniform(0, 31, 400) - 0.5).astype(np.int64), 12)
    counts = rng.choice([*range(258), *[254, 255, 256] * 20], len(thresholds))
    potentials = np.minimum(counts * thresholds + rng.randint(-1, 2, len(counts)), 2**31 - 1)
    neurons = Population(
        "out", len(counts), threshold=thresholds, initial_potential=potentials, max_count=255
    )
    graph = Graph(Input(1), [neurons], [])
    check(graph, Job(np.zeros((1, 1), np.uint8), 2, record_potentials=(1,)))


def test_a_source_may_feed_both_a_max_pool_and_sorted_lists():
    rng = np.random.RandomState(0)
    window = Window((2, 2), (2, 2))
    graph = Graph(
        Input((2, 6, 6)),
        [
            MaxPool("pool", (2, 3, 3), source="input", window=window),
            Population("out", (2, 3, 3), threshold=100),
        ],
        [
            Convolution("input", "out", rng.randint(-50, 128, (2, 2, 2, 2)), window=window),
            Identity("pool", "out", [30, 40]),
        ],
    )
    job = Job(rng.randint(0, 256, (2, 72)).astype(np.uint8), 9, record_spikes=(1, 2))
    check(graph, job, propagation="psp")


def test_no_spike_is_dropped_when_every_neuron_fires_into_every_delay():
    size = 3000
    graph = Graph(
        Input(size),
        [Population("busy", size, threshold=1, bias=1), Population("out", 2, threshold=1)],
        [Dense("busy", "out", np.ones((2, size)), delays=np.arange(size) % 16)],
    )
    outcome = check(graph, Job(np.zeros((1, size), np.uint8), 20), load_parameters("pynq-z2"))
    assert outcome.events[0, 0] == sum(20 - source % 16 for source in range(size))


def test_a_total_beyond_an_events_tally_is_an_error():
    source = Input((1, 2, 2), kind="counts", full_scale=32767, max_count=32767)
    pool = MaxPool("pool", (1, 1, 1), source="input", window=Window((2, 2)))
    graph, inputs = Graph(source, [pool], []), np.full((1, 4), 32767, np.int16)
    check(graph, Job(inputs, 512), encoding="direct")
    with pytest.raises(BackendError, match="running total passed 16,777,215"):
        check(graph, Job(inputs, 513), encoding="direct")


def test_a_stream_stops_before_its_steps_overflow():
    case = next(c for c in map(random_case, range(50)) if c.program.encoding == "spikes")
    with pytest.raises(BackendError, match="reset it"):
        map_program(case.program, CRAMPED).batch(case.job, 2**31 - 2)


@pytest.mark.parametrize("board", LARGE_AND_SMALL_BOARD)
def test_the_capacity_of_han_et_al(board):
    rng = np.random.RandomState(0)
    names = ["input", *(f"layer{index}" for index in range(16))]
    neurons = {"threshold": 20_000, "leak": 100, "reset": "value"}
    graph = Graph(
        Input(1024),
        [Population(name, 1024, **neurons) for name in names[1:]],
        [
            Dense(a, b, rng.randint(-3000, 3200, (1024, 1024), np.int16), bits=16)
            for a, b in pairwise(names)
        ],
    )
    assert sum(p.size for p in graph.populations) == 16_384
    assert sum(p.weights.size for p in graph.projections) == 16_777_216
    job = Job(rng.randint(0, 256, (1, 1024)).astype(np.uint8), 2)
    assert check(graph, job, load_parameters(board)).scores.any()
