"""Read-outs that score the sum or the peak of their membrane potential, on any engine."""

from collections import Counter
from dataclasses import replace
from itertools import groupby

import numpy as np

from pynq_snn.engine.interface import Engine, EngineStream
from pynq_snn.engine.job import Job, Outcome
from pynq_snn.network import Graph, Population
from pynq_snn.network.populations import Score
from pynq_snn.snn.compiler import Program

# The read-out's potentials are recorded about this many at a time.
_RECORDED_VALUES = 1 << 22


def running_scores(potentials: np.ndarray, score: Score) -> np.ndarray:
    """A read-out's score after each step, from its potentials: (samples, steps, outputs)."""
    if score == "sum":
        return potentials.cumsum(axis=1, dtype=np.int64)
    return np.maximum.accumulate(potentials, axis=1) if score == "max" else potentials


def scoring_last(program: Program) -> Program:
    """The program as an engine takes it, with a read-out that scores its last potential."""
    graph = program.graph
    *hidden, output = graph.populations
    if not isinstance(output, Population) or output.score == "last":
        return program
    populations = [*hidden, replace(output, score="last")]
    return replace(program, graph=replace(graph, populations=populations))


class ScoringEngine:
    """Wraps an engine that runs `scoring_last`, and scores the potentials that it records."""

    def __init__(self, engine: Engine, graph: Graph) -> None:
        self._engine = engine
        self._graph = graph
        self._output = len(graph.populations)

    @property
    def description(self) -> str:
        return self._engine.description

    def run(self, job: Job) -> Outcome:
        size = max(1, _RECORDED_VALUES // (job.steps * self._graph.output_size))
        return Outcome.join([self._run_part(part) for part in job.split(size)])

    def open_stream(self, samples: int) -> EngineStream:
        return _ScoringStream(self._engine.open_stream(samples), self._graph)

    def close(self) -> None:
        self._engine.close()

    def _run_part(self, job: Job) -> Outcome:
        whole = self._engine.run(_recording(job._replace(margin=None), self._output))
        scores = running_scores(whole.potentials[self._output], self._graph.score)
        steps = _exit_steps(scores, job)
        outcome = _as_asked(whole, job)
        if (steps < job.steps).any():
            outcome = self._cut(job, steps)
            hardware = Counter(whole.hardware or {})
            hardware.update(outcome.hardware or {})
            outcome = outcome._replace(hardware=dict(hardware) or None)
        return outcome._replace(scores=scores[np.arange(len(scores)), steps - 1])

    def _cut(self, job: Job, steps: np.ndarray) -> Outcome:
        """Run again, so that counters and recordings stop where each sample ends.

        Every lead reaches a margin of 0, so the engine then stops at exactly `min_steps`.
        """
        outcomes, start = [], 0
        for last, samples in groupby(steps.tolist()):
            stop = start + len(list(samples))
            part = job._replace(
                inputs=job.inputs[start:stop],
                first_index=(job.first_index + start) % (1 << 32),
                margin=0,
                min_steps=last,
                progress=None,
            )
            outcomes.append(self._engine.run(part))
            start = stop
        return Outcome.join(outcomes)


class _ScoringStream:
    def __init__(self, stream: EngineStream, graph: Graph) -> None:
        self._stream = stream
        self._graph = graph
        self._so_far: list[np.ndarray] = []

    def advance(self, job: Job) -> Outcome:
        output = len(self._graph.populations)
        outcome = self._stream.advance(_recording(job, output))
        potentials = np.concatenate([*self._so_far, outcome.potentials[output]], axis=1)
        scores = running_scores(potentials, self._graph.score)[:, -1]
        self._so_far = [scores[:, None].copy()]
        return _as_asked(outcome, job)._replace(scores=scores.copy())

    def copy(self) -> "_ScoringStream":
        twin = _ScoringStream(self._stream.copy(), self._graph)
        twin._so_far = self._so_far
        return twin


def _recording(job: Job, node: int) -> Job:
    return job._replace(record_potentials=tuple(sorted({*job.record_potentials, node})))


def _as_asked(outcome: Outcome, job: Job) -> Outcome:
    return outcome._replace(potentials={n: outcome.potentials[n] for n in job.record_potentials})


def _exit_steps(scores: np.ndarray, job: Job) -> np.ndarray:
    ends = np.zeros(scores.shape[:2], dtype=bool)
    if job.margin is not None and scores.shape[2] > 1:
        best_two = np.partition(scores, -2, axis=2)[:, :, -2:].astype(np.int64)
        ends = best_two[:, :, 1] - best_two[:, :, 0] >= job.margin
        ends[:, : max(job.min_steps - 1, 0)] = False
    ends[:, -1] = True
    return ends.argmax(axis=1) + 1
