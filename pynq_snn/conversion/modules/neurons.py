"""How each framework's neurons are called, and the dynamics that their settings describe."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch.nn.functional import linear

from pynq_snn.conversion.modules.copying import copied
from pynq_snn.conversion.modules.dynamics import Dynamics
from pynq_snn.conversion.modules.frameworks import ancestors, framework_of
from pynq_snn.conversion.nir.firing import Firing
from pynq_snn.network.populations import MAX_NEURON_COUNT

Tensor = Any


class Adapter:
    """One module of neurons. Tensors have their samples first, unless they are sequences."""

    # Whether the bias of the recurrent weights is absent in the first step.
    feedback_starts_late = False

    def __init__(self, module: Any) -> None:
        self.module = module

    def reset(self) -> None:
        """Forget the state of earlier runs."""

    def dynamics(self, sample: Tensor) -> Dynamics | None:
        """For neurons that take this one step of one sample. None if the engines lack them."""
        raise NotImplementedError

    def steps(self, tensor: Tensor) -> Sequence[Tensor]:
        """The steps in the output of one call, as views."""
        return [tensor]

    def input_steps(self, tensor: Tensor) -> Sequence[Tensor]:
        return self.steps(tensor)

    def weighted(self, step: Tensor) -> Tensor:
        """A step's input after any weights that the module holds itself."""
        return step

    def feedback(self, output: Tensor) -> Tensor | None:
        """What the previous step's output adds to the input."""
        return None

    def potential_before(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        """The membrane potential from which a call starts."""
        return None

    def potentials_after(self, result: Any) -> list[Sequence[Tensor]]:
        """Each record of the membrane potential that a call leaves, up to its last step."""
        return []


class _SnnTorch(Adapter):
    def __init__(self, module: Any) -> None:
        super().__init__(module)
        self._kind = ancestors(module, "snntorch")[0]

    def reset(self) -> None:
        for name in ("mem", "syn", "spk"):
            if hasattr(self.module, name):
                setattr(self.module, name, torch.zeros(0))

    def dynamics(self, sample: Tensor) -> Dynamics | None:
        m, gain = self.module, 1.0
        if self._kind == "Lapicque":
            gain, decay = m.time_step / m.C, 1 - m.time_step / (m.R * m.C)
        elif self._kind in ("Leaky", "RLeaky", "Synaptic", "RSynaptic"):
            decay = m.beta.clamp(0, 1)
        else:
            return None
        reset = ("subtract", "zero", "none")[int(m.reset_mechanism_val)]
        late = getattr(m, "reset_delay", True)
        return Dynamics(
            gain=gain,
            current_decay=m.alpha.clamp(0, 1) if "Synaptic" in self._kind else 0.0,
            decay=decay,
            spike_size=m.graded_spikes_factor,
            firing=Firing(
                threshold=m.threshold,
                reset="value" if reset == "zero" else "subtract",
                reset_value=m.threshold if reset == "subtract" else 0.0,
                subtracts_late=late and reset == "subtract",
                rests_after_spike=late and reset == "zero" and self._kind != "Leaky",
                doubles_threshold=not late and reset == "subtract",
            ),
        )

    def feedback(self, output: Tensor) -> Tensor | None:
        return self.module.recurrent(output) if hasattr(self.module, "recurrent") else None

    def potential_before(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        position = 1 + ("Synaptic" in self._kind) + hasattr(self.module, "recurrent")
        given = args[position] if len(args) > position else kwargs.get("mem")
        return getattr(self.module, "mem", None) if given is None else given

    def potentials_after(self, result: Any) -> list[Sequence[Tensor]]:
        return [[self.module.mem]]


class _LeakyParallel(Adapter):
    """snnTorch's layer for whole sequences: a ReLU RNN with diagonal weights, and no reset."""

    def dynamics(self, sample: Tensor) -> Dynamics | None:
        m = self.module
        return Dynamics(
            decay=m.rnn.weight_hh_l0.diagonal(),
            bias=m.rnn.bias_ih_l0 + m.rnn.bias_hh_l0 if m.rnn.bias else 0.0,
            spike_size=m.graded_spikes_factor,
            firing=Firing(threshold=m.threshold, reset="subtract", floor=0.0),
        )

    def steps(self, tensor: Tensor) -> Sequence[Tensor]:
        return tensor.unbind(0)

    def weighted(self, step: Tensor) -> Tensor:
        return linear(step, self.module.rnn.weight_ih_l0)


class _SpikingJelly(Adapter):
    def dynamics(self, sample: Tensor) -> Dynamics | None:
        """Users write their own charge equations, so those are measured, below the threshold."""
        m = self.module
        if not all(hasattr(m, name) for name in ("v", "v_threshold", "v_reset")):
            return None
        probe = copied(m).double()
        probe.step_mode, zero = "s", torch.zeros_like(sample, dtype=torch.float64)
        start = zero + min(float(torch.as_tensor(m.v_threshold).min()), 0.0) - 1

        def charged(potential: Tensor, *inputs: float) -> Tensor:
            probe.reset()
            probe.v = potential
            for value in inputs:
                # The copy's own attribute still leads to the recorded module.
                type(probe).forward(probe, zero + value)
            return probe.v

        decay = charged(start, 0) - charged(start - 1, 0)
        gain = charged(start, 0) - charged(start, -1)
        later = charged(start, 0, 0) - charged(start, -1, 0)
        decay, gain, current_decay, bias = (
            value.round(decimals=12)
            for value in (decay, gain, later / gain - decay, charged(start, 0) - decay * start)
        )
        return Dynamics(
            gain=gain,
            current_decay=current_decay,
            decay=decay,
            bias=bias,
            firing=Firing(
                threshold=m.v_threshold,
                at_threshold=True,
                reset="subtract" if m.v_reset is None else "value",
                reset_value=m.v_threshold if m.v_reset is None else m.v_reset,
            ),
        )

    def steps(self, tensor: Tensor) -> Sequence[Tensor]:
        return tensor.unbind(0) if getattr(self.module, "step_mode", "m") == "m" else [tensor]

    def potential_before(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        return getattr(self.module, "v", None)

    def potentials_after(self, result: Any) -> list[Sequence[Tensor]]:
        sequence = getattr(self.module, "v_seq", None)
        return [[self.module.v], *([] if sequence is None else [sequence.unbind(0)])]


class _Sinabs(Adapter):
    feedback_starts_late = True

    def reset(self) -> None:
        for name, _ in list(self.module.named_buffers(recurse=False)):
            self.module.register_buffer(name, torch.zeros(0))

    def dynamics(self, sample: Tensor) -> Dynamics | None:
        m = self.module
        if "LIF" not in ancestors(m, "sinabs") or (m.spike_fn is None and m.min_v_mem is not None):
            return None
        decay, synapse = m.alpha_mem_calculated, m.alpha_syn_calculated
        return Dynamics(
            gain=(1 - decay if m.norm_input else 1.0) * (1.0 if synapse is None else synapse),
            current_decay=0.0 if synapse is None else synapse,
            decay=decay,
            firing=None if m.spike_fn is None else self._firing(),
        )

    def _firing(self) -> Firing:
        m = self.module
        is_single = getattr(m.spike_fn, "__name__", "") == "SingleSpike"
        most = 1 if is_single else getattr(m.spike_fn, "max_num_spikes_per_bin", None)
        subtracts = hasattr(m.reset_fn, "subtract_value")
        amount = m.reset_fn.subtract_value if subtracts else 0.0
        return Firing(
            threshold=m.spike_threshold,
            at_threshold=True,
            max_count=min(int(most or MAX_NEURON_COUNT), MAX_NEURON_COUNT),
            reset="subtract" if subtracts else "value",
            reset_value=m.spike_threshold if amount is None else amount,
            floor=-math.inf if m.min_v_mem is None else m.min_v_mem,
        )

    def steps(self, tensor: Tensor) -> Sequence[Tensor]:
        m = self.module
        if "SqueezeMixin" in ancestors(m, "sinabs"):
            tensor = tensor.reshape(m.batch_size, m.num_timesteps, *tensor.shape[1:])
        return tensor.unbind(1)

    def feedback(self, output: Tensor) -> Tensor | None:
        weights = getattr(self.module, "rec_connect", None)
        return None if weights is None else weights(output).reshape(output.shape)

    def potential_before(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        return getattr(self.module, "v_mem", None)

    def potentials_after(self, result: Any) -> list[Sequence[Tensor]]:
        sequence = self.module.recordings.get("v_mem")
        return [[self.module.v_mem], *([] if sequence is None else [sequence.unbind(1)])]


class _Norse(Adapter):
    _SETTINGS = frozenset(
        (
            "tau_syn_inv",
            "tau_mem_inv",
            "v_leak",
            "v_th",
            "v_reset",
            "method",
            "alpha",
            "reset_method",
        )
    )

    def __init__(self, module: Any) -> None:
        super().__init__(module)
        # An encoder runs neurons without a synapse, from 0, on an input that it holds.
        self._is_encoder = hasattr(module, "seq_length")
        self._is_sequence = not {"SNN", "SNNRecurrent"}.isdisjoint(ancestors(module, "norse"))

    def dynamics(self, sample: Tensor) -> Dynamics | None:
        p, dt = self.module.p, self.module.dt
        if not self._SETTINGS.issuperset(p._fields):
            return None
        loss = dt * p.tau_mem_inv if hasattr(p, "tau_mem_inv") else None
        has_synapse = hasattr(p, "tau_syn_inv") and not self._is_encoder
        subtracts = "subtract" in getattr(getattr(p, "reset_method", None), "__name__", "")
        firing = None
        if hasattr(p, "v_th"):
            firing = Firing(
                threshold=p.v_th,
                reset="subtract" if subtracts else "value",
                reset_value=p.v_th if subtracts else p.v_reset,
            )
        if loss is None:
            return Dynamics(initial=p.v_reset, firing=firing)
        return Dynamics(
            gain=loss,
            current_decay=1 - dt * p.tau_syn_inv if has_synapse else 0.0,
            decay=1 - loss,
            bias=loss * p.v_leak,
            initial=0.0 if self._is_encoder else p.v_leak,
            firing=firing,
        )

    def steps(self, tensor: Tensor) -> Sequence[Tensor]:
        return tensor.unbind(0) if self._is_sequence or self._is_encoder else [tensor]

    def input_steps(self, tensor: Tensor) -> Sequence[Tensor]:
        return [tensor] * self.module.seq_length if self._is_encoder else self.steps(tensor)

    def weighted(self, step: Tensor) -> Tensor:
        weights = getattr(self.module, "input_weights", None)
        return step if weights is None else linear(step, weights)

    def feedback(self, output: Tensor) -> Tensor | None:
        weights = getattr(self.module, "recurrent_weights", None)
        return None if weights is None else linear(output, weights)

    def potential_before(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        return getattr(args[1] if len(args) > 1 else kwargs.get("state"), "v", None)

    def potentials_after(self, result: Any) -> list[Sequence[Tensor]]:
        if self._is_encoder:
            return []
        v = result[1].v
        return [v.unbind(0) if getattr(self.module, "record_states", False) else [v]]


_ADAPTERS = {
    "snnTorch": _SnnTorch,
    "SpikingJelly": _SpikingJelly,
    "Sinabs": _Sinabs,
    "Norse": _Norse,
}


def adapter_for(module: Any) -> Adapter | None:
    if "LeakyParallel" in ancestors(module, "snntorch"):
        return _LeakyParallel(module)
    framework = framework_of(module)
    return _ADAPTERS[framework](module) if framework else None
