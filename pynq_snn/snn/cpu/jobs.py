"""Fills in a `struct snn_job`."""

from collections.abc import Sequence
from typing import Any

from pynq_snn.engine.job import Job, Outcome
from pynq_snn.snn.compiler import Program
from pynq_snn.snn.cpu.extension import extension


def result_fields(outcome: Outcome) -> dict[str, Any]:
    view = extension().ffi.from_buffer
    return {
        "scores": view("int32_t[]", outcome.scores),
        "steps_taken": view("int32_t[]", outcome.steps),
        "events": view("int64_t[]", outcome.events),
        "updates": view("int64_t[]", outcome.updates),
        "saturated": view("uint8_t[]", outcome.saturated),
    }


def set_inputs(native: Any, job: Job, program: Program) -> None:
    """The job must outlive the work: C only points to its inputs."""
    native.inputs = extension().ffi.from_buffer(job.inputs)
    native.inputs_are_words = job.inputs.itemsize == 2
    native.steps = job.steps
    native.seed = job.seed
    native.first_index = job.first_index
    native.latency_window = program.latency_window(job.steps)
    native.margin = job.margin or 0
    native.min_steps = 0 if job.margin is None else job.min_steps or 1


class SingleJob:
    """A job of one sample with no recordings. To use it again costs less than to make another."""

    def __init__(self, job: Job, node_sizes: Sequence[int], projections: int) -> None:
        self._outcome = Outcome.zeros(job, node_sizes, projections)
        fields = {"samples": 1, "share": 1, **result_fields(self._outcome)}
        self._native = extension().ffi.new("struct snn_job *", fields)

    def load(self, job: Job, program: Program) -> Any:
        set_inputs(self._native, job, program)
        self._native.claimed = 0
        return self._native

    def take_outcome(self) -> Outcome:
        scores, steps, events, updates, saturated = self._outcome[:5]
        return Outcome(scores.copy(), steps.copy(), events.copy(), updates.copy(), saturated.copy())
