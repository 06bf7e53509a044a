"""Observes a module, builds the network, and compares the two."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import torch

from pynq_snn.conversion.calibration import random_subset
from pynq_snn.conversion.modules import calling
from pynq_snn.conversion.modules.frames import ROOT
from pynq_snn.conversion.modules.frameworks import framework_of
from pynq_snn.conversion.modules.lowering import FormulaLowering
from pynq_snn.conversion.modules.observing import Observation, Observer, at_rest
from pynq_snn.conversion.modules.outputs import Reading, reading_of
from pynq_snn.conversion.modules.samples import Samples
from pynq_snn.conversion.modules.verifying import Verifier
from pynq_snn.conversion.nir.assembly import Assembly
from pynq_snn.conversion.nir.building import to_model
from pynq_snn.conversion.nir.inputs import InputPlan
from pynq_snn.conversion.nir.layers import SpikingLayers
from pynq_snn.data.axes import squeezed
from pynq_snn.errors import ConversionError, DataError, warn
from pynq_snn.network import Model, ScoreUnit
from pynq_snn.network.populations import Score
from pynq_snn.network.projections import MAX_WEIGHT_BITS
from pynq_snn.network.settings import DEFAULT_STEPS


@dataclass(frozen=True, kw_only=True)
class Converter:
    samples: Samples
    steps: int | None
    weight_bits: int
    readout: Score | None
    vote: int
    output_name: str | None
    progress: Callable[[int], object] | None

    def convert(self, module: Any) -> Model:
        # The caller's random numbers must not depend on a conversion.
        with torch.no_grad(), torch.random.fork_rng(devices=[]):
            return self._converted(at_rest(module))

    def _converted(self, module: Any) -> Model:
        frameworks = list(dict.fromkeys(filter(None, map(framework_of, module.modules()))))
        held_steps = self.steps or calling.stated_steps(module) or DEFAULT_STEPS
        observer = Observer(module, self.samples, held_steps, self.output_name, self.readout)
        observation = observer.observe()
        call, steps = observation.call, self._module_steps(module, observation, held_steps)
        default_steps = self.steps if call.is_series else self.steps or steps
        plan = replace(self.samples.plan(call), steps=default_steps)
        layers, reading = self._layers(
            observation, plan, "max" if "Norse" in frameworks else "last"
        )
        models = {
            bits: _with_unit(to_model(layers, plan, bits), reading, steps)
            for bits in {MAX_WEIGHT_BITS, self.weight_bits}
        }
        model = models[self.weight_bits]

        verifier = Verifier(module, observation, reading, self.vote, steps, self.progress)
        chosen = random_subset(self.samples.array, verifier.sample_count())
        data = self.samples.arranged(chosen, call)
        if len(call.shape) > 1 and squeezed(layers.input_shape) != squeezed(call.shape):
            warn(f"the module reshapes its input, so the network takes it as {layers.input_shape}")
            data = data.reshape(*data.shape[: 1 + call.is_series], *layers.input_shape)
        inputs = (
            None if self.samples.becomes_spikes else self.samples.for_module(chosen, call, plan)
        )
        agreement = verifier.verify(model, models[MAX_WEIGHT_BITS], data, inputs)
        notes = {"source": f"a module of {' and '.join(frameworks)}", "agreement": str(agreement)}
        return replace(model, notes={**model.notes, **notes})

    def _module_steps(self, module: Any, observation: Observation, held_steps: int) -> int:
        """The steps for which the module runs on the calibration data."""
        if observation.call.layout == "own loop":
            if self.steps not in (None, observation.steps):
                warn(
                    f"the module loops for {observation.steps} steps, the network for {self.steps}"
                )
            return observation.steps
        if observation.call.is_series:
            samples, steps = self.samples.array.shape[:2]
            if self.steps == samples != steps:
                raise DataError(
                    f"the calibration data seems to have its {samples} steps first; if so, "
                    "pass time_first=True"
                )
            return steps
        if not (self.steps or calling.stated_steps(module)):
            warn(
                f"the module does not say for how many steps it runs; assumed --steps {held_steps}"
            )
        return held_steps

    def _layers(
        self, observation: Observation, plan: InputPlan, usual_score: Score
    ) -> tuple[SpikingLayers, Reading]:
        reading = reading_of(observation.formula, observation.output, self.readout)
        if reading.squash and self.vote > 1:
            raise ConversionError(f"the module ends in {reading.squash}, so it takes no --vote")
        assembly = Assembly(observation.call.shape, plan)
        signal = FormulaLowering(assembly, observation.drives).signal(reading.formula)
        if signal.filters and reading.score is None:
            reading = replace(reading, score=usual_score)
            warn(
                "the module gives a membrane potential for each step, and does not say how it is "
                f"read; assumed --readout {usual_score}. The choices are last, sum and max"
            )
        layers = assembly.finish(replace(ROOT, name="output"), signal, reading.score, self.vote)
        layers.steps = None if observation.call.is_series else plan.steps
        return layers, reading


def _with_unit(model: Model, reading: Reading, steps: int) -> Model:
    if reading.factor == 1:
        return model
    is_mean = reading.score == "sum" and math.isclose(reading.factor * steps, 1, rel_tol=1e-6)
    scale = (1.0 if is_mean else reading.factor) * (
        model.score_unit.scale if model.score_unit else 1
    )
    return replace(model, score_unit=ScoreUnit(scale, per_step=is_mean))
