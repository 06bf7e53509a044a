"""Conformance of an engine or a runner: the reference's result, however the work is cut up."""

import math
from itertools import pairwise

import numpy as np

from pynq_snn import bin_events
from pynq_snn.engine.job import Outcome
from pynq_snn.network import Model
from pynq_snn.runtime import Runner
from pynq_snn.snn.reference import ReferenceEngine
from tests.support import assert_same_outcome


def check_engine(engine, case):
    job = case.job
    reference = ReferenceEngine(case.program)
    expected = reference.run(job)
    assert_same_outcome(engine.run(job), expected)

    # Without recordings an engine may take faster paths.
    bare = job._replace(record_spikes=(), record_potentials=())
    parts = [engine.run(part) for part in bare.split(1 + case.seed % len(job.inputs))]
    assert_same_outcome(Outcome.join(parts), expected._replace(spikes={}, potentials={}))

    if case.program.encoding == "spikes":
        ours, theirs = (each.open_stream(len(job.inputs)) for each in (engine, reference))
        for piece in stream_pieces(case):
            assert_same_outcome(ours.advance(piece), theirs.advance(piece))


def stream_pieces(case):
    job = case.job
    cuts = sorted({0, job.steps, case.seed % job.steps, case.seed // 64 % job.steps})
    for start, stop in pairwise(cuts):
        inputs = np.ascontiguousarray(job.inputs[:, start:stop])
        yield job._replace(inputs=inputs, steps=stop - start, margin=None, min_steps=1)


def check_runner(case):
    """A batch, a split batch, single frames and event recordings give the reference's result."""
    is_series = case.settings.encoding == "spikes"
    early_exit = (None, 0, 0.3, 1)[case.seed % 4]
    margin_unit = case.program.graph.margin_unit
    job = case.job._replace(
        # Bytes take the short path for one frame, and small counts make short recordings.
        inputs=case.job.inputs.clip(0, 2 if is_series else 255).astype(np.uint8),
        margin=None if early_exit is None else math.ceil(early_exit * margin_unit),
        record_spikes=(),
        record_potentials=(),
    )
    expected = ReferenceEngine(case.program).run(job)
    samples = job.inputs.reshape(*job.inputs.shape[:-1], *case.graph.input.shape)
    forms = [samples, _as_recordings(job.inputs)] if is_series else [samples]
    settings = {"seed": job.seed, "early_exit": early_exit, "min_steps": job.min_steps}
    for batch in (None, 2):
        network = Model(case.graph, case.settings)
        with Runner(network, batch=batch, fold=case.settings.fold, **settings) as runner:
            for data in forms:
                _assert_same_results([runner.run(data, first_index=job.first_index)], expected)
            frames = enumerate(samples[:, None], job.first_index)
            _assert_same_results([runner.run(one, first_index=k) for k, one in frames], expected)


def _as_recordings(series):
    recordings = []
    for counts in series:
        steps, sources = np.nonzero(counts)
        events = np.rec.fromarrays([steps * 1000, sources], names="t,x")
        recordings.append(events.repeat(counts[steps, sources]))
    return bin_events(recordings, series.shape[2:], steps=series.shape[1])


def _assert_same_results(results, expected):
    for field in ("steps", "scores", "saturated"):
        actual = np.concatenate([getattr(result, field) for result in results])
        np.testing.assert_array_equal(actual, getattr(expected, field), err_msg=field)
    updates = [sum(counters.updates for counters in each.counters.values()) for each in results]
    assert np.hstack(updates).sum() == expected.updates.sum()
