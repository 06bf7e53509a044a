"""Runs the module and the network on the same samples, and compares their outputs."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from pynq_snn.conversion.modules.copying import copied
from pynq_snn.conversion.modules.observing import Observation
from pynq_snn.conversion.modules.outputs import Reading, named_results
from pynq_snn.conversion.nir.circuit import Floats
from pynq_snn.conversion.nir.matching import host_runner
from pynq_snn.errors import ConversionError, SnnWarning, warn
from pynq_snn.network import INPUT, Model

# The samples that are compared are fewer where the network is large.
_MOST_SAMPLES = 256
_FEWEST_SAMPLES = 4
_NEURON_STEPS = 1 << 28
_BATCH_VALUES = 1 << 24
_LARGEST_BATCH = 64
# Errors, as fractions of the output's total. Rounding explains the first in any network.
_CLOSE = 0.05
_ROUNDING = 2.0**-13
_TRUSTED_AGREEMENT = 0.99


@dataclass(frozen=True)
class Agreement:
    samples: int
    # None where there is only one output.
    same_class: float | None
    error: float

    def __str__(self) -> str:
        classes = "" if self.same_class is None else f"its class for {self.same_class:.1%}, and "
        return f"{classes}its output within {self.error:.2%}, on {self.samples} samples"


@dataclass(frozen=True)
class Verifier:
    module: Any
    observation: Observation
    reading: Reading
    vote: int
    steps: int
    progress: Callable[[int], object] | None

    def sample_count(self) -> int:
        return min(max(_NEURON_STEPS // self._neuron_steps, _FEWEST_SAMPLES), _MOST_SAMPLES)

    def verify(self, model: Model, precise: Model, data: Any, inputs: Floats | None) -> Agreement:
        """`precise` has 16-bit weights. Without `inputs`, the module gets the model's spikes."""
        ours, spikes = self._network_output(precise, data, record=inputs is None)
        inputs = spikes if inputs is None else inputs
        theirs = self._module_output(self.module, inputs)
        if not np.isfinite(theirs).all():
            raise ConversionError("the module's output is not finite on the calibration data")
        if not (theirs.any() or ours.any()):
            warn(
                "the module's output is 0 for all the calibration data, so the network is unchecked"
            )
        agreement = _agreement(ours, theirs)
        if agreement.error > _CLOSE:
            # Spiking networks can be chaotic. Then the module is as far from itself, once rounded.
            own = _agreement(self._module_output(_perturbed(self.module), inputs), theirs)
            if agreement.error > _CLOSE + 2 * own.error:
                raise ConversionError(
                    f"the network gives only {agreement}, so the module does something that was "
                    "not imported. Look for a branch that depends on the data, a state that "
                    "forward() sets or keeps, or an output that is the membrane potential of "
                    "neurons which are reset to a value"
                )
        if model is not precise:
            agreement = _agreement(self._network_output(model, data, record=False)[0], theirs)
        differs = agreement.same_class is not None and agreement.same_class < _TRUSTED_AGREEMENT
        if differs or agreement.error > _CLOSE:
            warn(
                f"the network follows the module only roughly: it gives {agreement}. Rounding "
                "moves a spike now and then, and this module amplifies that"
            )
        return agreement

    @property
    def _neuron_steps(self) -> int:
        return self.steps * sum(math.prod(layer.shape) for layer in self.observation.drives)

    def _network_output(self, model: Model, data: Any, *, record: bool) -> tuple[Floats, Any]:
        with warnings.catch_warnings(), host_runner(model, {"steps": self.steps}) as runner:
            # What there is to say about the data has been said.
            warnings.simplefilter("ignore", SnnWarning)
            result = runner.run(data, record_spikes=[INPUT] * record, progress=self.progress)
        values = result.values if result.has_values else result.scores.astype(np.float64)
        if squash := self.reading.squash:
            axis = {"dim": 1} if "softmax" in squash else {}
            values = getattr(torch, squash)(torch.as_tensor(values), **axis).numpy()
        shape = len(result), self.steps, *self.observation.call.shape
        return self._centred(values), result.spikes[INPUT].reshape(shape) if record else None

    def _module_output(self, module: Any, inputs: Floats) -> Floats:
        call, output = self.observation.call, self.observation.output
        batch = call.batch or min(max(_BATCH_VALUES // self._neuron_steps, 2), _LARGEST_BATCH)
        if inputs.ndim > 1 + len(call.shape):
            call = replace(call, is_series=True)
        parts = []
        for start in range(0, len(inputs), batch):
            chosen = np.arange(start, start + batch) % len(inputs)
            data = torch.as_tensor(inputs[chosen], dtype=torch.float32)
            result = call.run(copied(module, share_parameters=True), data, self.steps)
            tensor = named_results(result, each_step=call.layout == "each step")[output.name]
            series = output.arranged(tensor, batch).double()
            series = series.reshape(*series.shape[:2], -1, self.vote).sum(3)
            if output.step_axis is None or self.reading.score == "last":
                parts.append(series[:, -1])
            else:
                parts.append(series.amax(1) if self.reading.score == "max" else series.sum(1))
        return self._centred(torch.cat(parts)[: len(inputs)].numpy())

    def _centred(self, values: Floats) -> Floats:
        """The common part of log-probabilities would hide an error."""
        is_log = self.reading.squash == "log_softmax"
        return values - values.mean(axis=1, keepdims=True) if is_log else values


def _agreement(ours: Floats, theirs: Floats) -> Agreement:
    total = max(np.abs(theirs).sum(), np.abs(ours).sum())
    error = float(np.abs(ours - theirs).sum() / total) if total else 0.0
    # A tie in spike counts may be broken by the rounding of float32.
    chosen = theirs[np.arange(len(theirs)), ours.argmax(axis=1)]
    same = np.isclose(chosen, theirs.max(axis=1), rtol=1e-6, atol=0)
    return Agreement(len(theirs), float(same.mean()) if theirs.shape[1] > 1 else None, error)


def _perturbed(module: Any) -> Any:
    """A copy whose weights have about the error of rounding."""
    module, generator = copied(module), torch.Generator().manual_seed(0)
    for weights in module.parameters():
        if weights.ndim > 1:
            noise = torch.rand(weights.shape, generator=generator) - 0.5
            weights += noise * _ROUNDING * weights.abs().max()
    return module
