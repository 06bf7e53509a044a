"""Cases small enough to follow on paper. The conformance test carries them to other engines."""

import numpy as np
import pytest

from pynq_snn.engine.job import Job, Outcome
from pynq_snn.network import (
    NO_DECAY,
    Convolution,
    Dense,
    Graph,
    Identity,
    Input,
    MaxPool,
    Pooling,
    Population,
    Psp,
    Settings,
    Window,
    decay_factor,
)
from pynq_snn.snn.compiler import compile_graph
from pynq_snn.snn.reference import ReferenceEngine
from tests.conformance import stream_pieces
from tests.strategies import random_case


def run(graph, inputs, encoding="spikes", steps=None, propagation="det", **job):
    inputs = np.array([inputs], dtype=np.int16)
    program = compile_graph(graph, Settings(encoding=encoding, propagation=propagation))
    nodes = tuple(range(len(graph.nodes)))
    job = Job(inputs, steps or inputs.shape[1], 0, 0, **job)
    return ReferenceEngine(program).run(
        job._replace(record_spikes=nodes, record_potentials=nodes[1:])
    )


def counts(shape):
    return Input(shape, kind="counts", max_count=100, signed=True)


def one_neuron(drive, **neuron):
    graph = Graph(counts(1), [Population("n", 1, **neuron)], [Identity("input", "n", 1)])
    outcome = run(graph, [[x] for x in drive])
    return outcome.spikes[1].ravel().tolist(), outcome.potentials[1].ravel().tolist()


HALF = decay_factor(0.5)


@pytest.mark.parametrize(
    ("neuron", "drive", "spikes", "potentials"),
    [
        ({}, [4, 4, 4, 8, 25], [0, 0, 1, 1, 1], [4, 8, 2, 0, 15]),
        ({"bias": 3, "initial_potential": 5}, [0, 0, -9], [0, 1, 0], [8, 1, -5]),
        ({"max_count": 3}, [25, 50], [2, 3], [5, 25]),
        ({"reset": "value", "reset_value": -2}, [17, 11, 1], [1, 0, 1], [-2, 9, -2]),
        ({"reset_value": 15, "floor": -3}, [10, -9, 4], [1, 0, 0], [-3, -3, 1]),
        ({"reset": "once"}, [10, 10], [1, 0], [10, 20]),
        ({"potential_decay": HALF}, [7, 0, -9, 0], [0, 0, 0, 0], [7, 4, -7, -3]),
        ({"leak": 3}, [5, 0, 0, -4, 0], [0] * 5, [5, 2, 0, -4, -1]),
        ({"current_decay": HALF}, [6, 0, 0], [0, 0, 1], [6, 9, 1]),
        ({"opens": 1, "closes": 3}, [40, 0, 0, 0], [0, 1, 1, 0], [40, 30, 20, 20]),
        (
            {"current_decay": NO_DECAY, "reset": "once", "opens": 2, "ramp": 3},
            [2, 1, 50, 0],
            [0, 0, 0, 1],
            [2, 5, 8, 11],
        ),
    ],
)
def test_the_neuron(neuron, drive, spikes, potentials):
    assert one_neuron(drive, threshold=10, **neuron) == (spikes, potentials)


def test_saturation_clips_and_is_marked():
    neuron = Population("n", 1, threshold=1, max_count=0, initial_potential=2**31 - 5)
    graph = Graph(counts(1), [neuron], [Identity("input", "n", 1)])
    assert not run(graph, [[4]]).saturated[0]
    clipped = run(graph, [[9], [-1]])
    assert clipped.saturated[0]
    assert clipped.scores.tolist() == [[2**31 - 2]]


def encoded(encoding, pixels, steps, **source):
    graph = Graph(Input(len(pixels), **source), [Population("n", 1, threshold=1)], [])
    return run(graph, pixels, encoding, steps).spikes[0][0].T


def test_regular_encoding():
    assert encoded("regular", [0, 64, 128, 255], 4).tolist() == [
        [0, 0, 0, 0],
        [0, 1, 0, 0],
        [1, 0, 1, 0],
        [1, 1, 1, 1],
    ]


def test_latency_encoding():
    assert encoded("latency", [0, 64, 128, 255], 5, latency_window=4).tolist() == [
        [0, 0, 0, 0, 0],
        [0, 0, 0, 1, 0],
        [0, 0, 1, 0, 0],
        [1, 0, 0, 0, 0],
    ]


def test_bernoulli_encoding_fires_at_the_pixel_rate():
    rates = encoded("bernoulli", [0, 51, 255], 2000).mean(axis=1)
    assert rates.tolist() == [0, pytest.approx(0.2, abs=0.03), 1]


def read_out(shape):
    return Population("out", shape, threshold=10, max_count=0)


def test_delays_and_counters():
    weights = Dense("input", "out", [[1, 10], [0, 100]], delays=[0, 2])
    outcome = run(Graph(counts(2), [read_out(2)], [weights]), [[3, 1], [0, 1], [0, 0]])
    assert outcome.potentials[1][0].tolist() == [[3, 0], [3, 0], [13, 100]]
    # The last event is still under way at the end, and a zero weight makes no update.
    assert (outcome.events.tolist(), outcome.updates.tolist()) == ([[2]], [[3]])


def test_direct_input_is_counted_once():
    graph = Graph(Input(2, max_count=255), [read_out(1)], [Dense("input", "out", [[2, 5]])])
    outcome = run(graph, [7, 0], "direct", 4)
    assert (outcome.scores.tolist(), outcome.updates.tolist()) == ([[56]], [[1]])


def test_recurrence_keeps_a_spike_circling():
    projections = [Identity("input", "n", 1), Identity("n", "n", 1, delays=2)]
    graph = Graph(counts(1), [Population("n", 1, threshold=1)], projections)
    assert run(graph, [[1], [0], [0], [0], [0]]).spikes[1].ravel().tolist() == [1, 0, 1, 0, 1]


def test_early_exit_reports_the_first_step_with_the_margin():
    graph = Graph(counts(2), [read_out(2)], [Identity("input", "out", 1)])
    drive = [[9, 0], [0, 8], [4, 0], [50, 0]]
    assert run(graph, drive, margin=5).steps.tolist() == [1]
    outcome = run(graph, drive, margin=5, min_steps=2)
    assert (outcome.steps.tolist(), outcome.scores.tolist()) == ([3], [[13, 8]])
    assert outcome.events.tolist() == [[3]]
    assert not outcome.potentials[1][0, 3].any()


def test_max_pooling_emits_the_rise_of_the_largest_total():
    pool = MaxPool("pool", (1, 1, 1), source="input", window=Window((1, 2)))
    graph = Graph(Input((1, 1, 2), max_count=9), [pool], [])
    assert run(graph, [[2, 0], [0, 1], [0, 4], [1, 0]]).spikes[1].ravel().tolist() == [2, 0, 3, 0]


def test_average_pooling_drops_the_edge():
    pooling = Pooling("input", "out", 3, window=Window((1, 2), (1, 2)))
    graph = Graph(counts((1, 1, 5)), [read_out((1, 1, 2))], [pooling])
    outcome = run(graph, [[1, 2, 0, 4, 9]])
    assert (outcome.scores.tolist(), outcome.updates.tolist()) == ([[9, 12]], [[3]])


@pytest.mark.parametrize("propagation", ["det", "psp"])
def test_convolution_matches_plain_loops(propagation):
    rng = np.random.RandomState(0)
    window = Window((2, 3), stride=(2, 1), padding=(1, 2, 0, 1), dilation=(1, 2))
    # Equal magnitudes make PSP send everything, so both must give the plain sum.
    kernel, image = rng.choice([-7, 0, 7], (6, 2, 2, 3)), rng.randint(0, 4, (4, 5, 6))
    shape = (6, *window.output_size(5, 6))
    padded = np.pad(image, ((0, 0), (1, 0), (2, 1)))
    expected, updates = np.zeros(shape), 0
    for channel, y, x in np.ndindex(shape):
        group = 2 * (channel // 3)
        products = kernel[channel] * padded[group : group + 2, 2 * y : 2 * y + 2, x : x + 5 : 2]
        expected[channel, y, x] = products.sum()
        updates += np.count_nonzero(products)
    graph = Graph(
        Input(image.shape, max_count=3),
        [Population("n", shape, threshold=10**6)],
        [Convolution("input", "n", kernel, window=window, groups=2)],
    )
    outcome = run(graph, [image.ravel()], propagation=propagation)
    np.testing.assert_array_equal(outcome.potentials[1].reshape(shape), expected)
    assert outcome.updates.tolist() == [[updates]]


@pytest.mark.slow
@pytest.mark.parametrize(("draws", "noise"), [("low-discrepancy", 0.002), ("independent", 0.04)])
def test_the_mean_applied_weight_converges_to_the_weight(draws, noise):
    bins, steps = 8, 2000
    weights = np.arange(-127, 128)
    psp = Psp(clusters=1, bins=bins, draws=draws)
    graph = Graph(
        Input(1),
        [Population("n", len(weights), threshold=10**9)],
        [Dense("input", "n", weights[:, None], psp=psp)],
    )
    outcome = run(graph, [255], "regular", steps, "psp")
    error = np.abs(outcome.potentials[1][0, -1] / steps - weights)
    assert error.max() <= 127 / (2 * bins) + 127 * noise
    assert outcome.updates[0, 0] == pytest.approx(steps * len(weights) / 2, rel=0.05)


def test_a_stream_gives_the_result_of_one_long_run():
    streamed = [c for c in map(random_case, range(60)) if c.program.encoding == "spikes"]
    assert len(streamed) >= 5
    for case in streamed:
        engine = ReferenceEngine(case.program)
        whole = engine.run(case.job._replace(margin=None))
        stream = engine.open_stream(len(case.job.inputs))
        parts: list[Outcome] = [stream.advance(piece) for piece in stream_pieces(case)]
        for node, potentials in whole.potentials.items():
            joined = np.concatenate([part.potentials[node] for part in parts], axis=1)
            np.testing.assert_array_equal(joined, potentials)
        np.testing.assert_array_equal(sum(part.updates for part in parts), whole.updates)
