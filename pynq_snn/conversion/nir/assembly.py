"""Neurons and the signals that drive them, gathered from a NIR graph or from a module."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pynq_snn.conversion.nir import arranging
from pynq_snn.conversion.nir.circuit import CircuitNode, Floats, Shape, reachable
from pynq_snn.conversion.nir.firing import Firing, for_engines
from pynq_snn.conversion.nir.fusing import Fuser
from pynq_snn.conversion.nir.inputs import InputPlan
from pynq_snn.conversion.nir.layers import SpikingLayer, SpikingLayers
from pynq_snn.conversion.nir.operators import Lag, Matrix
from pynq_snn.conversion.nir.scales import USUAL_BURST
from pynq_snn.conversion.nir.signals import CLOCK, SpikeSignal, add
from pynq_snn.errors import ConversionError
from pynq_snn.network import INPUT
from pynq_snn.network.populations import MAX_NEURON_COUNT, Score

# The steps over which a neuron without a leak is given the chance to reach its threshold.
_LONG_RUN = 4096
# A threshold is fed back in this many parts, so that their weight is near the others in size.
_CARRY = 8
# About the counts that a real-valued input's range is cut into.
_REAL_COUNTS = 4096


class _Neurons(NamedTuple):
    node: CircuitNode
    potential: SpikeSignal
    firing: Firing


class Assembly:
    """`is_integer` says that all numbers are whole already, as in our own export."""

    def __init__(self, input_shape: Shape, plan: InputPlan, *, is_integer: bool = False) -> None:
        self.input = plan.preprocess(SpikeSignal.spikes(INPUT, input_shape))
        self._input_shape = input_shape
        self._plan = plan
        self._is_integer = is_integer
        self._counts: dict[str, int] = {}
        self._neurons: dict[str, _Neurons] = {}

    def declare(self, wish: str, shape: Shape, max_count: int = 1) -> tuple[str, SpikeSignal]:
        """A free name for a population, and its spikes, which may be used before it is defined."""
        name = wish if wish and wish.isprintable() and wish != INPUT else ascii(wish)
        while name in self._counts:
            name += "'"
        self._counts[name] = max_count
        return name, SpikeSignal.spikes(name, shape)

    def define(self, name: str, node: CircuitNode, potential: SpikeSignal, firing: Firing) -> None:
        self._counts[name] = firing.max_count
        self._neurons[name] = _Neurons(node, potential, firing)

    def memoryless(
        self, wish: str, node: CircuitNode, signal: SpikeSignal, firing: Firing
    ) -> SpikeSignal:
        """The spikes of new neurons whose membrane potential is each step's signal."""
        name, spikes = self.declare(wish, signal.shape)
        self.define(name, node, signal.filtered(np.zeros(signal.size), node), firing)
        return spikes

    def bounds(self, signal: SpikeSignal, *, usual: bool = False) -> tuple[Floats, Floats]:
        """The lowest and highest input of a step; if `usual`, where bursts are of a usual size."""
        low = high = signal.bias
        for path in signal.paths:
            centre, radius = path.spread(*self._range(path.source, usual))
            low, high = low + centre - radius, high + centre + radius
        return low, high

    def largest_weight(self, signal: SpikeSignal) -> float:
        """About the largest weight of one count, among the sources that are not digits."""
        per_count = self._plan.extent / _REAL_COUNTS if self._plan.kind == "real" else 1.0
        weights = [
            path.largest_weight * (per_count if path.source == INPUT else 1.0)
            for path in signal.paths
            if not self._is_digit(path.source)
        ]
        return max(weights, default=0.0)

    def is_whole(self, signal: SpikeSignal) -> bool:
        """Whether the signal takes only whole values."""
        real = self._plan.kind == "real" and any(path.source == INPUT for path in signal.paths)
        whole = not (signal.bias % 1).any() and all(path.is_whole for path in signal.paths)
        return whole and not real and not signal.filters

    def firing_source(self, signal: SpikeSignal) -> str | None:
        """The population whose spikes the signal is, unchanged."""
        is_plain = len(signal.paths) == 1 and not signal.bias.any() and not signal.filters
        if is_plain and signal.paths[0].source in self._neurons and not signal.paths[0].changes:
            return signal.paths[0].source
        return None

    def firing(self, name: str) -> Firing:
        return self._neurons[name].firing

    def can_fire(self, name: str) -> bool:
        """Whether any input could drive a neuron of the population to its threshold."""
        _, potential, firing = self._neurons[name]
        highest = np.maximum(self.bounds(potential)[1], 0)
        for stage in potential.filters:
            highest = highest / np.maximum(1 - stage.decay, 1 / _LONG_RUN) + np.abs(stage.initial)
        return bool((highest >= firing.threshold).any())

    def membrane(self, name: str) -> SpikeSignal:
        """A population's membrane potential, but for any reset to a value, which is not linear."""
        node, potential, firing = self._neurons[name]
        if np.isfinite(firing.floor).any():
            raise node.error("has a lower bound, so its membrane potential cannot be the output")
        if firing.reset == "value" or firing.never_resets or not self.can_fire(name):
            return potential
        resets = SpikeSignal.spikes(name, potential.shape)
        resets = resets.scaled(np.zeros(potential.size) - firing.reset_value)
        if firing.subtracts_late:
            resets = resets.delayed(Lag.of(1, resets.size), node)
        return potential.plus_at_last_filter(resets, node)

    def finish(
        self, node: CircuitNode, output: SpikeSignal, readout: Score | None, vote: int = 1
    ) -> SpikingLayers:
        """The layers that lead to this output, in the order of their updates."""
        neurons = dict(self._neurons)
        for name in self._neurons:
            if neurons[name].firing.doubles_threshold:
                neurons |= _with_doubled_threshold(name, neurons.pop(name))
        sources = {
            name: [path.source for path in each.potential.paths if path.source in neurons]
            for name, each in neurons.items()
        }
        used = reachable([path.source for path in output.paths if path.source in neurons], sources)
        network = SpikingLayers(self._input_shape)
        potentials = {}
        for name in filter(set(used).__contains__, neurons):
            potentials[name], firing = for_engines(*neurons[name])
            network.layers[name] = SpikingLayer.of(name, potentials[name], firing, self._is_integer)

        counted = self.firing_source(output) if readout in (None, "sum") else None
        if counted and vote == 1:
            network.output = counted
        else:
            layer, potential = self._output_layer(node, _voted(output, vote, node), readout)
            while layer.name in network.layers:
                layer.name += "'"
            # Votes are scored as spike counts.
            layer.is_integer |= bool(counted)
            network.output = layer.name
            network.layers[layer.name], potentials[layer.name] = layer, potential
        return self._arranged(network, potentials)

    def _output_layer(
        self, node: CircuitNode, signal: SpikeSignal, readout: Score | None
    ) -> tuple[SpikingLayer, SpikeSignal]:
        ones, firing = np.ones(signal.size), None
        if not signal.filters:
            if readout is None and (count := self._delayed_spikes(signal)):
                firing = Firing(threshold=ones, at_threshold=True, max_count=count)
            # Weights at the end are summed over time, unless the read-out says otherwise.
            sums = readout in (None, "sum") and not firing
            signal, readout = signal.filtered(ones * sums, node), None if sums else readout
        last = signal.filters[-1].node
        name = last.name if last.name.isprintable() and last.name not in ("", INPUT) else "output"
        layer = SpikingLayer.of(name, signal, firing, self._is_integer)
        layer.score = readout or "last"
        return layer, signal

    def _delayed_spikes(self, signal: SpikeSignal) -> int:
        """The largest count, if the signal is one population's spikes after a delay; else 0."""
        if len(signal.paths) != 1 or signal.bias.any():
            return 0
        (path,) = signal.paths
        only_delays = all(isinstance(step, Lag) for step in path.changes)
        return self._counts.get(path.source, 0) * only_delays

    def _arranged(
        self, network: SpikingLayers, potentials: dict[str, SpikeSignal]
    ) -> SpikingLayers:
        is_counts = self._plan.kind == "counts"
        counts = {
            name: each.firing.max_count for name, each in network.layers.items() if each.firing
        }
        fuser = Fuser(network, counts | ({INPUT: MAX_NEURON_COUNT} if is_counts else {}))
        for name, potential in potentials.items():
            network.layers[name].terms = [t for path in potential.paths for t in fuser.terms(path)]
        if not is_counts:
            arranging.amplify_spikes_beside_input(network, fuser)
        arranging.put_in_order(network, fuser)
        arranging.choose_shapes(network)
        return network

    def _range(self, source: str, usual: bool) -> tuple[float, float]:
        if source == INPUT and self._plan.kind != "counts":
            return -self._plan.extent * (self._plan.kind == "real"), self._plan.extent
        count = (
            MAX_NEURON_COUNT if source == INPUT else 1 if source == CLOCK else self._counts[source]
        )
        return 0, min(count, USUAL_BURST) if usual and not self._is_digit(source) else count

    def _is_digit(self, source: str) -> bool:
        return source in self._neurons and self._neurons[source].firing.is_digit


def _voted(signal: SpikeSignal, vote: int, node: CircuitNode) -> SpikeSignal:
    """Each class adds up this many neighbouring outputs."""
    if vote == 1:
        return signal
    classes, rest = divmod(signal.size, vote)
    if rest:
        raise ConversionError(
            f"--vote {vote} is the number of outputs for each class, "
            f"so it must divide the model's {signal.size} outputs"
        )
    return signal.mixed(Matrix(np.repeat(np.eye(classes), vote, axis=1)), (classes,), node)


def _with_doubled_threshold(name: str, neurons: _Neurons) -> dict[str, _Neurons]:
    """snnTorch's subtraction with reset_delay=False, exactly, from three populations.

    The first counts the thresholds that the potential has passed, n, up to two. If the last step
    left it above the threshold, c is 1. The spike is then z = (n > c), and the next c is n - z.
    The first population subtracts n thresholds, so it gets c of them back in the next step.
    """
    node, potential, firing = neurons
    shape, ones = potential.shape, np.ones(potential.size)
    core, carry = f"{name} (potential)", f"{name} (carry)"
    passed, spikes, carried = (SpikeSignal.spikes(each, shape) for each in (core, name, carry))
    before = carried.scaled(ones / _CARRY)
    refund = before.scaled(firing.reset_value * potential.filters[-1].decay)
    left = add([passed, spikes.scaled(-ones)], node).delayed(Lag.of(1, ones.size), node)
    return {
        core: _Neurons(
            node,
            potential.plus_at_last_filter(refund, node),
            replace(firing, max_count=2, doubles_threshold=False),
        ),
        name: _Neurons(
            node,
            add([passed, before.scaled(-ones)], node).filtered(0 * ones, node),
            Firing(threshold=ones / 2),
        ),
        carry: _Neurons(
            node,
            left.filtered(0 * ones, node),
            Firing(threshold=ones / (2 * _CARRY), max_count=_CARRY),
        ),
    }
