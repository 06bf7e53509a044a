"""Event recordings in a run, and packets of events in a stream."""

import numpy as np
import pytest

from pynq_snn import (
    DataError,
    Dense,
    Graph,
    Input,
    Network,
    Population,
    Settings,
    SnnWarning,
    bin_events,
    decay_factor,
)
from tests.support import need_tool

pytestmark = pytest.mark.filterwarnings("error::pynq_snn.SnnWarning")

SHAPE = (2, 3, 3)


def network(output=None, **settings):
    rng = np.random.default_rng(0)
    graph = Graph(
        Input(SHAPE, kind="counts", max_count=255),
        [
            Population("hidden", 12, threshold=150, potential_decay=decay_factor(0.9)),
            Population("output", 3, threshold=200, **(output or {})),
        ],
        [
            Dense("input", "hidden", rng.integers(-30, 60, (12, 18))),
            Dense("hidden", "hidden", rng.integers(-20, 20, (12, 12)), delays=2),
            Dense("hidden", "output", rng.integers(-50, 90, (3, 12))),
        ],
    )
    return Network(graph, Settings(encoding="spikes", steps=None, **settings))


LEAKY = {"max_count": 0, "potential_decay": decay_factor(0.8)}


def recording(milliseconds, seed=0, start=0):
    rng = np.random.default_rng(seed)
    events = np.zeros(8 * milliseconds, [(name, int) for name in "xytp"])
    events["p"], events["y"], events["x"] = rng.integers(0, np.c_[[*SHAPE]], (3, len(events)))
    events["t"] = start + np.sort(rng.integers(0, 1000 * milliseconds, len(events)))
    return events


RAGGED = [recording(length, seed) for seed, length in enumerate([30, 70, 70, 9, 41, 30])]


@pytest.mark.parametrize("options", [{}, {"threads": 1}, {"threads": 3, "batch": 1}])
@pytest.mark.parametrize("form", ["events", "recordings", "frames"])
def test_a_recording_runs_for_its_own_length_whatever_its_neighbours(form, options):
    net, done = network(LEAKY, propagation="psp"), []
    data = {
        "events": RAGGED,
        "recordings": bin_events(RAGGED, SHAPE),
        "frames": [bin_events(events, SHAPE)[0] for events in RAGGED],
    }[form]
    together = net.run(data, record_spikes="hidden", progress=done.append, **options)
    assert together.steps.tolist() == [30, 70, 70, 9, 41, 30] and sum(done) == len(RAGGED)
    for index, events in enumerate(RAGGED):
        alone = net.run([events], first_index=index, record_spikes="hidden")
        np.testing.assert_array_equal(together.scores[index], alone.scores[0])
        spikes, after = np.split(together.spikes["hidden"][index], alone.steps)
        np.testing.assert_array_equal(spikes, alone.spikes["hidden"][0])
        assert not after.any()


@pytest.mark.parametrize("form", [list, bin_events, lambda data: bin_events(data)[:]])
def test_steps_count_the_events_that_they_cut(form):
    late = sum(np.count_nonzero(events["t"] >= 40_000) for events in RAGGED)
    with pytest.warns(SnnWarning, match=f"dropped {late} .*after step 40") as caught:
        result = network().run(form(RAGGED), steps=40)
    assert len(caught) == 1 and set(result.steps) == {40}


def test_a_time_first_series():
    series = bin_events(RAGGED, SHAPE)[:]
    expected = network().run(series)
    assert network().run(series.swapaxes(0, 1), time_first=True).digest == expected.digest
    with network().stream() as stream:
        stream.feed(series.swapaxes(0, 1), time_first=True)
        np.testing.assert_array_equal(stream.scores, expected.scores)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["reference", "cpu", "emulator"])
@pytest.mark.parametrize("output", [None, LEAKY, {**LEAKY, "score": "max"}])
def test_twenty_packets_that_end_anywhere_equal_one_long_run(backend, output):
    if backend == "emulator":
        pytest.importorskip("pynq")
        need_tool("c++")
    net, events = network(output, propagation="psp"), recording(45)
    cuts = np.sort(np.random.default_rng(1).integers(1, len(events), 19))
    with net.stream(backend=backend) as stream:
        for packet, end in zip(np.split(events, cuts), [*cuts, None], strict=True):
            stream.feed(packet)
            so_far = net.run([events[:end]])
            assert stream.steps == so_far.steps[0]
            np.testing.assert_array_equal(stream.scores, so_far.scores)


@pytest.mark.parametrize(
    "form", [lambda packet: packet, lambda packet: bin_events([packet], SHAPE)]
)
def test_the_results_of_whole_steps_join_up(form):
    events = recording(200)
    whole = network().run([events], record_spikes="output")
    with network().stream() as stream:
        parts = [
            stream.feed(form(events[events["t"] // 10_000 == number])).spikes["output"]
            for number in range(20)
        ]
    np.testing.assert_array_equal(np.concatenate(parts, axis=1), whole.spikes["output"])


def test_packets_keep_an_absolute_clock_and_the_streams_binning():
    events = recording(50, start=7_000_000_123)
    wide = events.copy()
    wide["x"], wide["y"] = 2 * events["x"] + 1, 2 * events["y"]
    with pytest.warns(SnnWarning, match="absolute clock") as caught:
        whole = network().run(bin_events(events, SHAPE, bin_us=2500))
        with network().stream(bin_us=2500, downsample=2) as stream:
            for packet in (wide[:0], *np.array_split(wide, 7)):
                stream.feed(packet)
    assert len(caught) == 2 and stream.steps == whole.steps[0]
    np.testing.assert_array_equal(stream.scores, whole.scores)


def test_silence_runs_up_to_a_given_time():
    events = recording(10)
    with network(LEAKY).stream() as stream:
        stream.feed(events, until_us=15_000)
        stream.feed(events[:0], until_us=25_000)
    assert stream.steps == 25
    np.testing.assert_array_equal(stream.scores, network(LEAKY).run([events], steps=25).scores)


def test_late_events_are_counted_and_a_reset_starts_the_clock_again():
    events = recording(30)
    with network().stream() as stream:
        for packet in np.array_split(events, 3):
            stream.feed(packet)
        with pytest.warns(SnnWarning, match="5 events came after their steps were over"):
            stream.feed(events[:5])
        stream.reset()
        stream.feed(events)
        np.testing.assert_array_equal(stream.scores, network().run([events]).scores)


def test_binned_recordings_with_clocks_of_their_own_follow_each_other():
    first, second = (bin_events([events], SHAPE) for events in RAGGED[:2])
    expected = network().run(np.concatenate([first, second], axis=1))
    with network().stream() as stream:
        stream.feed(first)
        with pytest.warns(SnnWarning, match="starts again"):
            stream.feed(second)
    np.testing.assert_array_equal(stream.scores, expected.scores)


def test_a_refused_packet_leaves_the_stream_as_it_was():
    events = recording(30)
    outside = events[100:].copy()
    outside["x"][-1] = 3
    with network().stream() as stream:
        stream.feed(events[:100])
        with pytest.raises(DataError, match="outside"):
            stream.feed(outside)
        stream.feed(events[100:])
    np.testing.assert_array_equal(stream.scores, network().run([events]).scores)
