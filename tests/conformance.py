"""What it takes for an engine to conform: the reference's result, however the work is cut up."""

from itertools import pairwise

import numpy as np

from pynq_snn.engine.job import Outcome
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
