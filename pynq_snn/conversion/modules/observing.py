"""Finds how a module wants to be called, by trying, and records one run of it."""

from __future__ import annotations

import itertools
import math
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch

from pynq_snn.conversion.modules import calling
from pynq_snn.conversion.modules.calling import Call
from pynq_snn.conversion.modules.copying import copied
from pynq_snn.conversion.modules.formulas import Formula, Formulas
from pynq_snn.conversion.modules.frames import Frame, LayoutError, Tensor
from pynq_snn.conversion.modules.frameworks import ancestors
from pynq_snn.conversion.modules.neurons import adapter_for
from pynq_snn.conversion.modules.operations import OperationError
from pynq_snn.conversion.modules.outputs import Output, find_output, named_results, preference
from pynq_snn.conversion.modules.recording import NeuronLayer, Recorder
from pynq_snn.conversion.modules.samples import Samples
from pynq_snn.conversion.nir.circuit import listed
from pynq_snn.errors import ConversionError, SnnError, warn
from pynq_snn.network.populations import Score

# A recording is cut to about this many input values, if the module allows, but not below 4 steps.
_RECORDED_INPUTS = 1 << 16
_FEWEST_STEPS = 4
_MOST_STEPS = 32


class _VariesError(LayoutError):
    """The steps differ. Under a wrong layout they may only seem to."""


class _Failure(NamedTuple):
    progress: int
    error: Exception


def _progress(failure: _Failure) -> int:
    return failure.progress


@dataclass(frozen=True)
class Observation:
    call: Call
    # The steps of the module's own loop, or else those that were recorded.
    steps: int
    drives: dict[NeuronLayer, Formula]
    output: Output
    formula: Formula


def at_rest(module: Any) -> Any:
    """A copy for evaluation on the CPU, whose neurons have forgotten earlier runs."""
    module = copied(module).cpu().float().eval()
    for adapter in filter(None, map(adapter_for, module.modules())):
        adapter.reset()
    # SpikingJelly's containers and synapses have a state too.
    for part in module.modules():
        if "MemoryModule" in ancestors(part, "spikingjelly"):
            part.reset()
    return module


@dataclass(frozen=True)
class Observer:
    module: Any
    samples: Samples
    # The steps of held input.
    steps: int
    output_name: str | None
    readout: Score | None

    def observe(self) -> Observation:
        failures: list[_Failure] = []
        for batch in calling.likely_batches(self.module, len(self.samples.array)):
            for call in self._calls(batch):
                if observation := self._try(call, failures):
                    return observation
            if varying := [each for each in failures if isinstance(each.error, _VariesError)]:
                raise ConversionError(str(max(varying, key=_progress).error))
        progress, furthest = max(failures, key=_progress)
        if not progress and isinstance(furthest, SnnError):
            raise furthest
        raise ConversionError(
            f"the module takes samples of shape {self.samples.array.shape[1:]} in none of these "
            f"ways: {'; '.join(calling.LAYOUTS.values())}. The call that came furthest failed "
            f"with: {furthest}. Give calibration data with samples first, then steps if it has any"
        ) from furthest

    def _calls(self, batch: int | None) -> Iterator[Call]:
        samples, shape = self.samples, self.samples.array.shape[1:]
        series = calling.likely_shapes(shape[1:] or (1,)) * samples.may_be_series
        held = calling.likely_shapes(shape) * samples.may_be_held
        for is_series, shapes in ((True, series), (False, held)):
            for each, layout in itertools.product(shapes, calling.LAYOUTS):
                if layout != "own loop" or not (is_series or samples.becomes_spikes):
                    yield Call(layout, each, is_series, batch)

    def _try(self, call: Call, failures: list[_Failure]) -> Observation | None:
        try:
            sample = torch.as_tensor(self.samples.liveliest(call), dtype=torch.float32)
        except SnnError as error:
            failures.append(_Failure(0, error))
            return None
        data = sample.expand(call.batch or calling.USUAL_BATCH, *sample.shape)
        for steps, is_whole in self._lengths(call, data):
            recorder = Recorder(module := copied(self.module, share_parameters=True))
            try:
                observation = self._record(recorder, module, call, data, steps)
            except Exception as error:  # The user's code may raise anything.
                if isinstance(error, ConversionError) and not isinstance(error, LayoutError):
                    raise
                # Its frames hold the tensors of the whole run.
                traceback.clear_frames(error.__traceback__)
                failures.append(_Failure(recorder.progress, error))
                continue
            # A mean over the steps depends on their number.
            if is_whole or observation.output.step_axis is not None:
                return observation
        return None

    def _lengths(self, call: Call, data: Tensor) -> list[tuple[int, bool]]:
        """The steps to try, and whether they are all that there are."""
        whole = data.shape[1] if call.is_series else self.steps
        short = min(max(_RECORDED_INPUTS // math.prod(call.shape), _FEWEST_STEPS), _MOST_STEPS)
        if whole <= short or call.layout == "own loop":
            return [(whole, True)]
        return [(short, False), (whole, True)]

    def _record(
        self, recorder: Recorder, module: Any, call: Call, data: Tensor, steps: int
    ) -> Observation:
        def mark(tensor: Tensor, step: int | None) -> None:
            with recorder.paused():
                frame = Frame("input", call.shape, span=None if step is None else (step, step))
                recorder.shadows.write_first_sample(tensor, frame)

        with recorder:
            result = call.run(module, data, steps, mark)
            results = named_results(result, each_step=call.layout == "each step")
        lengths = {len(layer.drives) for layer in recorder.layers}
        if call.layout == "own loop" and max(lengths, default=0) > 1:
            steps = max(lengths)
        elif call.layout == "own loop":
            raise LayoutError("its neurons ran for one step")
        for layer in recorder.layers:
            if len(layer.drives) != steps:
                raise LayoutError(f"{layer.node} ran for {len(layer.drives)} of {steps} steps")
        if not recorder.layers:
            raise OperationError("the module's forward() calls none of its neurons")

        formulas = Formulas()

        def steady(frames: list[Frame], what: object) -> Formula:
            last = formulas.of(frames[-1], steps - 1)
            if (
                steps >= _FEWEST_STEPS
                and len(frames) > 1
                and last is not formulas.of(frames[-2], steps - 2)
            ):
                raise _VariesError(
                    f"{what} is computed differently from step to step, as with weights for each "
                    "step, noise, or a state that is more than one leaky sum; a network repeats "
                    "one step"
                )
            return last

        drives = {
            layer: steady(layer.drives, f"the input of {layer.node}") for layer in recorder.layers
        }
        output, frames = self._output(results, recorder, len(data), steps)
        if forgetful := [layer.node.name for layer in recorder.layers if layer.forgets]:
            warn(
                f"forward() starts {listed(forgetful)} from rest in every step, so the network "
                "does too. If the module keeps a state in a way that was missed, wrap it in one "
                "with a loop over the steps"
            )
        return Observation(call, steps, drives, output, steady(frames, "the module's output"))

    def _output(
        self, results: dict[str, Tensor], recorder: Recorder, batch: int, steps: int
    ) -> tuple[Output, list[Frame]]:
        if not results:
            raise OperationError("the module's forward() returns no tensor")
        first, *others = results
        if self.output_name is not None:
            if self.output_name not in results:
                raise ConversionError(
                    f"the module has no result {self.output_name!r}, only {listed(results, 12)}"
                )
            first, others = self.output_name, []
        found = [find_output(first, results[first], recorder.shadows, batch, steps)]
        for name in others:
            try:
                found.append(find_output(name, results[name], recorder.shadows, batch, steps))
            except ConversionError:
                continue  # such as a loss, or a synaptic state
        output, frames = min(found, key=lambda each: preference(each[1][-1], self.readout))
        if output.name != first and self.readout is None:
            warn(
                f"took result {output.name} of the module for its output; "
                f"--model-output '{first}' takes the first"
            )
        return output, frames
