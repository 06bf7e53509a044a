import hashlib
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pynq_snn.api import Network
from pynq_snn.engine.job import Job, Outcome
from pynq_snn.errors import BackendError, DataError, SettingsError
from pynq_snn.network import Dense, Graph, Input, Population, Psp
from pynq_snn.runtime import Runner, Stream
from tests.networks import IMAGES, SERIES, network


def test_batches_and_calls_do_not_change_the_result():
    whole = network().run(IMAGES, early_exit=1)
    assert network().run(IMAGES, early_exit=1, batch=5, backend="reference").digest == whole.digest
    with network().runner(early_exit=1) as runner:
        frames = [runner.run(image, first_index=k).scores[0] for k, image in enumerate(IMAGES)]
    np.testing.assert_array_equal(frames, whole.scores)
    assert network().run(IMAGES, early_exit=1, seed=1).digest != whole.digest


def test_hardware_figures_add_up_though_a_batch_lacks_some():
    blank = Outcome.zeros(Job(IMAGES, 1), [20, 4], 1)
    parts = [blank._replace(hardware=figures) for figures in ({"a": 1, "b": 0}, {"a": 2, "c": 3})]
    assert Outcome.join(parts).hardware == {"a": 3, "b": 0, "c": 3}


def test_the_digest_is_of_scores_and_steps():
    result = network().run(IMAGES[:2])
    numbers = [*result.scores[0], 10, *result.scores[1], 10]
    raw = b"".join(int(n).to_bytes(8, "little", signed=True) for n in numbers)
    assert result.digest == hashlib.sha256(raw).hexdigest()


def test_the_margin_is_in_thresholds_of_the_read_out():
    potentials = network().run(IMAGES, record_potentials="out").potentials["out"]
    ranked = np.sort(potentials, axis=2)
    leads = ranked[:, :, -1] - ranked[:, :, -2] >= 300
    leads[:, -1] = True
    assert network().run(IMAGES, early_exit=1.5).steps.tolist() == (leads.argmax(1) + 1).tolist()


def test_counters_recordings_and_values():
    done = []
    result = network().run(IMAGES, propagation="det", record_spikes=True, progress=done.append)
    assert sum(done) == len(IMAGES)
    spikes = result.spikes["hidden"].sum(axis=(1, 2))
    np.testing.assert_array_equal(result.counters["hidden->out"].spikes, spikes)
    total = sum(counters.updates for counters in result.counters.values())
    assert result.synaptic_updates == pytest.approx(total.mean())
    np.testing.assert_allclose(result.values, result.scores * 0.5 / 10 + 1)
    assert result.accuracy(result.predictions) == 1
    assert result.accuracy((result.predictions + 1) % 4) == 0


def test_a_series_is_cut_or_continued_with_silence():
    def digest(series, **options):
        return network().run(series, encoding="spikes", **options).digest

    assert digest(SERIES, steps=12) == digest(SERIES[:, :12])
    assert digest(SERIES, steps=35) == digest(np.pad(SERIES, ((0, 0), (0, 5), (0, 0))))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"backend": "gpu"}, "backend must be one of"),
        ({"board": "z2"}, "board must be one of"),
        ({"early_exit": False}, "a number, or None"),
        ({"progress": True}, "takes a function"),
        ({"record_spikes": 1}, "cannot record 1"),
        ({"threads": 0}, "threads"),
        ({"batch": -1}, "batch"),
        ({"on_chip": 1.5}, "fraction"),
        ({"first_index": -1}, "first_index"),
        ({"record_spikes": "hiden"}, "choose from input, hidden, out"),
        ({"record_potentials": "input"}, "choose from hidden, out"),
    ],
)
def test_a_bad_option_is_named(options, cause):
    with pytest.raises(SettingsError, match=cause):
        network().run(IMAGES, **options)


def test_a_name_in_place_of_a_network_or_of_data_is_explained():
    for kind in (Runner, Stream):
        with pytest.raises(SettingsError, match=r"pynq_snn\.load"):
            kind("mnist1")
    with pytest.raises(DataError, match="read_dataset"):
        network().run("images.npy")


@pytest.mark.parametrize("options", [{}, {"record_spikes": True}, {"count_accesses": True}])
@pytest.mark.parametrize("data", [IMAGES[0], IMAGES])
def test_a_result_can_be_pickled(data, options):
    result = network().run(data, **options)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_a_closed_runner_says_so():
    runner = network().runner()
    runner.close()
    with pytest.raises(BackendError, match="closed"):
        runner.run(IMAGES)


def test_threads_and_networks_never_disturb_each_other():
    runners = [network(seed).runner() for seed in range(2)]
    expected = [runner.run(IMAGES).digest for runner in runners]
    with ThreadPoolExecutor(4) as pool:
        digests = list(pool.map(lambda k: runners[k % 2].run(IMAGES).digest, range(24)))
    assert digests == expected * 12


def test_names_stay_text_in_a_notebook():
    hostile = network(name="<script>")
    for shown in (hostile, hostile.run(IMAGES)):
        assert "&lt;script&gt;" in shown._repr_html_()
        assert "<script>" not in shown._repr_html_()


@pytest.mark.parametrize("max_count", [0, 2])
def test_a_stream_gives_one_long_run_and_can_be_reset(max_count):
    whole = network(max_count=max_count).run(SERIES, encoding="spikes", record_spikes="out")
    with network(max_count=max_count).stream() as stream:
        for _ in range(2):
            parts = [stream.feed(SERIES[:, a:b]) for a, b in ((0, 1), (1, 17), (17, 30))]
            np.testing.assert_array_equal(stream.scores, whole.scores)
            assert (stream.steps, stream.saturated.any()) == (30, False)
            stream.reset()
    if max_count:
        spikes = np.concatenate([part.spikes["out"] for part in parts], axis=1)
        np.testing.assert_array_equal(spikes, whole.spikes["out"])


def test_a_stream_remembers_saturation_and_its_number_of_samples():
    neuron = Population("out", 1, threshold=1, max_count=0, initial_potential=2**31 - 2)
    graph = Graph(Input(2), [neuron], [Dense("input", "out", [[5, -5]])])
    with Network(graph).stream() as stream:
        assert stream.feed(np.array([[[1, 0]]])).saturated.all()
        assert not stream.feed(np.array([[[0, 1]]])).saturated.any()
        assert stream.saturated.all()
        with pytest.raises(DataError, match="runs 1 samples, not 2"):
            stream.feed(np.zeros((2, 1, 2)))


def test_list_reads_equal_updates_in_a_dense_layer():
    settings = {"method": "random-index", "early_exit": 1, "min_steps": 5}
    result = network().run(IMAGES, count_accesses=True, **settings)
    for name, accesses in result.accesses(0.3).items():
        counters = result.counters[name]
        assert accesses.total == pytest.approx(counters.updates.sum() / counters.spikes.sum())
    assert not result.spikes


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        # One bin, at half of wmax, sends 8, 7 and 5 of [8, 7, 5, 4, 3, 2, 1]. Two are on chip.
        ("histogram", (2 + 1, 1)),
        ("scan", (2 + 2, 1 + 2)),
        ("binary-search", (2 + 1, 1 + 2)),  # It probes ranks 3, 1 and 2.
        ("weight-transform", (2, 2 + 1)),  # Rank 3 holds 4, which gives round(7 × 4 / 8) = 4.
        ("random-index", (2, 2)),
        (None, (2, 5)),
    ],
)
def test_accesses_of_each_method(method, expected):
    psp = method and Psp(clusters=1, bins=1, method=method)
    weights = Dense("input", "n", np.array([[1, 8, 0, -7, 2, 5, 4, 3]]).T, psp=psp)
    graph = Graph(Input(1), [Population("n", 8, threshold=9)], [weights])
    result = Network(graph).run([[255]], propagation="psp", count_accesses=True)
    assert result.accesses(0.25) == {"input->n": expected}
