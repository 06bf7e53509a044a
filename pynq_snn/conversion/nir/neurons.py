"""NIR's differential equations as steps, under a dialect's rules."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pynq_snn.conversion.nir.circuit import CircuitNode, Floats
from pynq_snn.conversion.nir.dialects import Rules
from pynq_snn.conversion.nir.firing import Firing
from pynq_snn.conversion.nir.operators import Lag
from pynq_snn.conversion.nir.signals import SpikeSignal

_FLOAT32_SLACK = 1e-5
_LONGEST_DELAY = 1024
_PLAUSIBLE_STEPS = 1000
_FEWEST_STEPS = 0.1
_PLAUSIBLE_GAINS = (0.05, 20.0)


class Discretiser:
    """Turns the nodes that involve time into steps, and lists signs that the rules are wrong."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.implausible: list[str] = []
        # What was taken for the output, where the file cannot say.
        self.assumed: list[str] = []

    def delay(self, node: CircuitNode, signal: SpikeSignal) -> SpikeSignal:
        exact = node.spread("delay", signal.shape) / self.rules.dt
        steps = np.rint(exact)
        if exact.min() < 0 or steps.max() > _LONGEST_DELAY:
            raise node.error(
                f"delays by {exact.min():g} to {exact.max():g} steps of {self.rules.dt:g} s; "
                f"0 to {_LONGEST_DELAY:,} are possible: check --dt"
            )
        if not np.allclose(exact, steps, rtol=_FLOAT32_SLACK, atol=1e-3):
            self._note_implausible(node, "has delays that are not whole steps, and were rounded")
        return signal.delayed(Lag(steps.astype(np.int64)), node)

    def integrate(self, node: CircuitNode, signal: SpikeSignal) -> SpikeSignal:
        """The node's membrane potential, before any spike."""
        if node.kind == "Threshold":
            return signal if signal.filters else signal.filtered(np.zeros(signal.size), node)
        if self.rules.dialect.writes_unit_r and (node.array("r", finite=False) != 1).any():
            self._note_implausible(
                node, f"has an r other than 1, which {self.rules.name} never writes"
            )
        if node.kind in ("I", "IF"):
            signal = self._perfect(node, signal)
        elif node.kind in ("LI", "LIF"):
            signal = self._leaky(node, signal, "tau")
        else:
            signal = self._leaky(node, self._synapse(node, signal), "tau_mem")
        return self._with_exported_state(node, signal) if self.rules.is_own_export else signal

    def firing(self, node: CircuitNode, potential: SpikeSignal, *, recurrent: bool) -> Firing:
        shape = potential.shape
        if node.kind == "Threshold":
            return Firing(threshold=node.spread("threshold", shape), reset="subtract")
        rules = self.rules.for_node(node.name)
        reset, late = rules.mechanism, rules.resets_late
        firing = Firing(
            threshold=node.spread("v_threshold", shape),
            at_threshold=rules.dialect.fires_at_threshold,
            max_count=rules.max_count,
            reset_value=node.spread("v_reset", shape),
            floor=rules.v_min,
            subtracts_late=late and reset == "subtract",
            rests_after_spike=late and reset == "zero" and (recurrent or node.kind == "CubaLIF"),
            doubles_threshold=rules.name == "snntorch" and rules.reset == "subtract-immediate",
        )
        if (firing.threshold <= firing.floor).any():
            raise node.error(f"has a threshold at or below --v-min={rules.v_min:g}")
        if reset != "zero":
            amount = firing.threshold if reset == "subtract" else 0.0
            firing = replace(firing, reset="subtract", reset_value=amount)
        if rules.is_own_export:
            firing = _with_exported_rule(node.own_metadata(), firing, potential)
        return firing

    def _perfect(self, node: CircuitNode, signal: SpikeSignal) -> SpikeSignal:
        dialect = self.rules.dialect
        gain = node.spread("r", signal.shape) * (
            1 if dialect.adds_input_unscaled else self.rules.dt
        )
        self._check_gain(node, gain, "r × dt")
        rests = dialect.starts_at_rest and node.kind == "IF"
        initial = node.spread("v_reset", signal.shape) if rests else None
        return signal.scaled(gain).filtered(np.ones(signal.size), node, initial)

    def _synapse(self, node: CircuitNode, signal: SpikeSignal) -> SpikeSignal:
        decay, gain = self._relaxation(node, "tau_syn", "w_in", signal)
        if self.rules.dialect.adds_input_unscaled:
            gain = node.spread("w_in", signal.shape)
        if self.rules.name == "rockpool":
            gain = node.spread("w_in", signal.shape) * decay
        return signal.scaled(gain).filtered(decay, node)

    def _leaky(self, node: CircuitNode, signal: SpikeSignal, time_key: str) -> SpikeSignal:
        decay, gain = self._relaxation(node, time_key, "r", signal)
        if self.rules.name == "sinabs" and not self._normalises(node):
            gain = node.spread("r", signal.shape)
        if self.rules.name == "rockpool":
            # Its r only records the step. An LI node is its synapse, which decays the input too.
            gain = decay if node.kind == "LI" else np.ones(signal.size)
        if self.rules.name == "snntorch":
            self._check_gain(node, gain, "r × dt / tau", plausible=(0.99, 1.01))
        rest = node.spread("v_leak", signal.shape)
        initial = rest if self.rules.dialect.starts_at_rest else None
        return signal.scaled(gain).plus((1 - decay) * rest).filtered(decay, node, initial)

    def _normalises(self, node: CircuitNode) -> bool:
        return node.kind != "LI" if self.rules.norm_input is None else self.rules.norm_input

    def _relaxation(
        self, node: CircuitNode, time_key: str, gain_key: str, signal: SpikeSignal
    ) -> tuple[Floats, Floats]:
        """The decay and the input's gain in one step of tau dy/dt = -y + r x."""
        dialect, dt = self.rules.dialect, self.rules.dt
        tau, r = (node.spread(key, signal.shape, finite=False) for key in (time_key, gain_key))
        if (tau == 0).any() or ((tau < 0).any() and not dialect.clamps_decay):
            raise node.error(f"has a {time_key} that is not positive")
        if (np.isinf(r) & np.isfinite(tau)).any():
            raise node.error(f"has infinity in {gain_key!r}")
        with np.errstate(all="ignore"):
            loss = -np.expm1(-dt / tau) if dialect.exponential else dt / tau
            # A decay of exactly 1 is exported as infinite tau and r, with a gain of 1.
            gain = np.where(np.isinf(r), 1.0, r * loss)
        # snnTorch clamps a learned decay when it runs, but not when it exports.
        clamped = dialect.clamps_decay and np.allclose(gain, 1, rtol=1e-3)
        if loss.max() > 1 + _FLOAT32_SLACK and not clamped:
            raise node.error(
                f"has {time_key} = {tau[tau > 0].min():g}, shorter than the step of {dt:g} s, so "
                f"{self.rules.flags()} is implausible: lower --dt, or choose another --dialect"
            )
        steps = float(np.median(tau)) / dt
        if _PLAUSIBLE_STEPS < steps < math.inf and np.median(gain) < 1 / _PLAUSIBLE_STEPS:
            self._note_implausible(node, f"has a {time_key} of {steps:,.0f} steps")
        elif 0 < steps < _FEWEST_STEPS and not dialect.clamps_decay:
            self._note_implausible(
                node, f"has a {time_key} of {steps:.2g} steps, so it keeps nothing"
            )
        elif np.median(np.abs(gain)) > _PLAUSIBLE_GAINS[1]:
            self._note_implausible(
                node, f"multiplies its input by {np.median(gain):.3g} in each step"
            )
        return np.clip(1 - loss, 0, 1), gain

    def _check_gain(
        self,
        node: CircuitNode,
        gain: Floats,
        formula: str,
        plausible: tuple[float, float] = _PLAUSIBLE_GAINS,
    ) -> None:
        typical = float(np.median(np.abs(gain)))
        if not plausible[0] <= typical <= plausible[1]:
            self._note_implausible(node, f"has {formula} = {typical:.3g}, where exporters write 1")

    def _note_implausible(self, node: CircuitNode, problem: str) -> None:
        if not self.rules.is_own_export:
            self.implausible.append(f"{node} {problem}")

    @staticmethod
    def _with_exported_state(node: CircuitNode, signal: SpikeSignal) -> SpikeSignal:
        metadata, filters = node.own_metadata(), list(signal.filters)
        for index, key in ((-1, "initial_potential"), (-2, "initial_current")):
            if key in metadata.fields and len(filters) >= -index:
                filters[index] = replace(filters[index], initial=metadata.spread(key, signal.shape))
        return replace(signal, filters=tuple(filters))


def _with_exported_rule(metadata: CircuitNode, firing: Firing, potential: SpikeSignal) -> Firing:
    if "subtract" in metadata.fields:
        amount = metadata.spread("subtract", potential.shape)
        firing = replace(firing, reset="subtract", reset_value=amount)
    if "floor" in metadata.fields:
        firing = replace(firing, floor=metadata.spread("floor", potential.shape))
    if "max_count" in metadata.fields:
        firing = replace(firing, max_count=metadata.integers("max_count", 1, minimum=1)[0])
    return firing
