"""The input encodings, as NumPy."""

import numpy as np

from pynq_snn.engine import draws
from pynq_snn.engine.job import Job
from pynq_snn.snn.compiler import Program


def input_counts(program: Program, job: Job, step: int) -> np.ndarray:
    """int64 (samples, inputs): the input's event counts in one step of a job."""
    if program.encoding == "spikes":
        return job.inputs[:, step].astype(np.int64)
    x = job.inputs.astype(np.int64)
    if program.encoding == "direct":
        return x
    full = program.graph.input.full_scale
    if program.encoding == "regular":
        fires = ((step + 1) * x + full // 2) // full > (step * x + full // 2) // full
    elif program.encoding == "latency":
        window = program.latency_window(job.steps)
        fires = (((full - x) * window + full // 2) // full == step) & (step < window)
    else:
        samples = draws.sample_keys(job.seed, job.first_index, len(x))
        keys = draws.stream_keys(samples, draws.INPUT_STREAM)[:, None]
        u = draws.draw(keys, np.arange(x.shape[1]), step, 0, independent=True)
        fires = draws.pick(u, full) < x
    return fires.astype(np.int64) * program.graph.input.spike_count
