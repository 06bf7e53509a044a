"""Random Spike-by-Spike networks and jobs, and what it takes for an engine to conform."""

from typing import NamedTuple, get_args

import numpy as np
from hypothesis import strategies as st

from pynq_snn.engine.job import Job, Outcome
from pynq_snn.network import Input, Settings
from pynq_snn.network.sbs import (
    MeanPooling,
    SbsConvolution,
    SbsDense,
    SbsGraph,
    SbsPooling,
    Schedule,
    WeightFormat,
)
from pynq_snn.sbs.compiler import Program, compile_graph
from pynq_snn.sbs.reference import ReferenceEngine
from tests.support import assert_same_outcome

# Widths on both sides of every vector length, and those that have unrolled loops.
_WIDTHS = (1, 2, 3, 7, 8, 10, 16, 17, 32, 33, 64, 100)
# The ends reach the slowest rate and the largest gain.
_EPSILONS = (1e-6, 0.004, 0.025, 0.1, 0.1, 1.0, 16.0)


class Case(NamedTuple):
    seed: int
    graph: SbsGraph
    settings: Settings
    program: Program
    job: Job

    def __repr__(self):
        return f"random_case({self.seed})"


def cases():
    return st.integers(0, 2**32 - 1).map(random_case)


def random_case(seed):
    """A small network with a job that records some of its layers."""
    rng = np.random.RandomState(seed)
    graph = _graph(rng)
    settings = Settings(draws=_one_of(rng, (None, "independent")))
    program = compile_graph(graph, settings)
    return Case(seed, graph, settings, program, _job(rng, program))


def check_engine(engine, case, *, recordings=True):
    """The engine gives the reference's result, with recordings and in pieces without."""
    expected = ReferenceEngine(case.program).run(case.job)
    if recordings:
        assert_same_outcome(engine.run(case.job), expected)
    bare = case.job._replace(record_spikes=(), record_potentials=())
    parts = [engine.run(part) for part in bare.split(1 + case.seed % len(bare.inputs))]
    assert_same_outcome(Outcome.join(parts), expected._replace(spikes={}, potentials={}))


def _one_of(rng, choices):
    return choices[rng.randint(len(choices))]


def _weights(rng, shape):
    """Narrow or spanning many octaves, as floats or bytes, and sometimes mostly zero."""
    weights = rng.rand(*shape) ** _one_of(rng, (0.2, 1, 12))
    weights *= rng.rand(*shape) < _one_of(rng, (1, 1, 0.3))
    return np.rint(weights * 255).astype(np.uint8) if rng.rand() < 0.3 else weights


def _graph(rng):
    schedule = _one_of(rng, get_args(Schedule))
    crop, on_off = int(rng.rand() < 0.3), bool(rng.rand() < 0.5)
    channels, rows, columns = rng.randint(1, 4), rng.randint(1, 12), rng.randint(1, 12)
    shape = (channels, rows + 2 * crop, columns + 2 * crop)
    source = Input(shape, full_scale=_one_of(rng, (1, 255, 255, 32767)))
    channels *= 1 + on_off

    layers = []
    for number in range(rng.randint(4)):
        name, epsilon = f"layer{number}", _one_of(rng, _EPSILONS)
        kernel = (rng.randint(1, min(rows, 3) + 1), rng.randint(1, min(columns, 3) + 1))
        stride = (_one_of(rng, (1, 1, 2, 3)), _one_of(rng, (1, 1, 2, 3)))
        if rng.rand() < 0.6:
            weights = _weights(rng, (channels, *kernel, _one_of(rng, _WIDTHS)))
            layers.append(SbsConvolution(name, weights, epsilon=epsilon, stride=stride))
            channels = weights.shape[-1]
        elif layers and schedule == "sequential" and rng.rand() < 0.6:
            layers.append(MeanPooling(name, kernel=kernel, stride=stride))
        else:
            layers.append(SbsPooling(name, kernel=kernel, stride=stride, epsilon=epsilon))
        rows, columns = (rows - kernel[0]) // stride[0] + 1, (columns - kernel[1]) // stride[1] + 1

    sources = channels * rows * columns
    hidden = [_one_of(rng, (*_WIDTHS, 300, 1024))] * (sources < 300 and rng.rand() < 0.5)
    for number, neurons in enumerate([*hidden, _one_of(rng, _WIDTHS)]):
        weights = _weights(rng, (sources, neurons))
        layers.append(SbsDense(f"dense{number}", weights, epsilon=_one_of(rng, _EPSILONS)))
        sources = neurons

    weight_format = _one_of(rng, get_args(WeightFormat))
    return SbsGraph(
        source,
        layers,
        schedule=schedule,
        anneal=bool(rng.rand() < 0.4),
        crop=crop,
        on_off=on_off,
        weight_format=weight_format,
        weight_bits=_one_of(rng, (2, 4, 5, 8, 8)) if weight_format == "linear" else 8,
    )


def _job(rng, program):
    source, layers = program.graph.input, len(program.stages)
    samples = rng.randint(1, 4)
    inputs = rng.randint(0, source.full_scale + 1, (samples, source.size))
    inputs *= rng.rand(*inputs.shape) < rng.choice((0, 0.1, 1, 1), (samples, 1))
    # Long runs cross the C engine's chunks, and drive states to their floor.
    received = sum(stage.spikes_received for stage in program.stages)
    steps = _one_of(rng, (1, 2, 9, 20, 64, 70, 140) if received < 30 else (1, 2, 9))
    exits = not program.sequential and rng.rand() < 0.4
    senders = () if program.sequential else range(1, layers)
    return Job(
        inputs.astype(np.uint8 if source.full_scale <= 255 else np.int16),
        steps,
        seed=int(rng.randint(2**32, dtype=np.int64)),
        first_index=_one_of(rng, (0, 5, 2**32 - 1)),
        margin=_one_of(rng, (0, 1 << 16, 1 << 20, 1 << 22, 1 << 32)) if exits else None,
        min_steps=rng.randint(1, steps + 2),
        record_spikes=tuple(node for node in senders if rng.rand() < 0.7),
        record_potentials=tuple(node for node in range(1, layers + 1) if rng.rand() < 0.7),
    )
