import numpy as np
import pytest

import pynq_snn
from pynq_snn import SettingsError
from pynq_snn.engine.job import Job, Outcome
from pynq_snn.runtime import memory
from tests.networks import IMAGES, SERIES, network


@pytest.fixture
def megabyte(monkeypatch):
    monkeypatch.setattr(memory, "capacity", lambda: 10**6)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (IMAGES, {"record_spikes": "hidden"}, "recording 100,000 steps of 12 samples"),
        (IMAGES, {"record_potentials": True, "batch": 1}, "record fewer steps"),
        (IMAGES, {"count_accesses": True}, "a batch of"),
        (SERIES, {"encoding": "spikes"}, "run fewer steps"),
        (np.tile(IMAGES, (1000, 1)), {}, "scoring 12,000 samples"),
    ],
)
def test_what_cannot_fit_is_refused_before_any_work(megabyte, data, options, words):
    with pytest.raises(SettingsError, match=words):
        network().run(data, steps=100_000, progress=pytest.fail, **options)


def test_spike_by_spike_recordings_are_counted_too(megabyte):
    with pytest.raises(SettingsError, match="GB of memory"):
        pynq_snn.load("sbs-mnist").run(pynq_snn.mnist_sample()[0][:1], record_potentials=True)


def test_a_stream_outlives_a_refusal(megabyte):
    with network().stream() as stream:
        with pytest.raises(SettingsError, match="GB of memory"):
            stream.feed(np.tile(SERIES, (1, 100, 1)), record_potentials=True)
        assert len(stream.feed(SERIES, record_potentials=True)) == len(SERIES)


def test_the_estimate_is_the_size_of_the_arrays():
    job = Job(IMAGES, 7, record_spikes=(0, 1), record_potentials=(2,))
    outcome = Outcome.zeros(job, [20, 30, 4], 3)
    arrays = [*outcome[:5], *outcome.spikes.values(), *outcome.potentials.values()]
    each = Outcome.bytes_per_sample(4, 3) + 7 * Outcome.bytes_per_step(50, 4)
    assert sum(array.nbytes for array in arrays) == len(IMAGES) * each


def test_a_containers_limit_counts(tmp_path, monkeypatch):
    for name, text in {"none": "max\n", "small": "4096\n"}.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_LIMIT_FILES", [tmp_path / n for n in ("none", "small", "absent")])
    assert memory.capacity.__wrapped__() == 4096
