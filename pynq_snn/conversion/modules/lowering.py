"""From formulas to the signals and neurons of NIR's assembly."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pynq_snn.conversion.modules.formulas import Formula, spread
from pynq_snn.conversion.modules.frames import Ids
from pynq_snn.conversion.modules.recording import NeuronLayer
from pynq_snn.conversion.nir import rectifying
from pynq_snn.conversion.nir.assembly import Assembly
from pynq_snn.conversion.nir.circuit import CircuitNode, Floats, Shape
from pynq_snn.conversion.nir.operators import Conv, Lag, Matrix
from pynq_snn.conversion.nir.signals import SpikeSignal, add
from pynq_snn.errors import ConversionError
from pynq_snn.network import Window

# A selection beyond this is not written as a matrix.
_MAX_SELECTION = 1 << 26


class FormulaLowering:
    def __init__(self, assembly: Assembly, drives: dict[NeuronLayer, Formula]) -> None:
        self._assembly = assembly
        self._drives = drives
        self._signals: dict[Formula, SpikeSignal] = {}
        self._declared = {
            layer: assembly.declare(layer.node.name, layer.shape, firing.max_count)
            for layer in drives
            if (firing := layer.dynamics.firing)
        }
        self._potentials: dict[NeuronLayer, SpikeSignal | None] = {}
        for layer in self._declared:
            self._potential(layer)

    def signal(self, formula: Formula) -> SpikeSignal:
        if formula not in self._signals:
            self._signals[formula] = replace(self._lowered(formula), shape=formula.shape)
        return self._signals[formula]

    def _potential(self, layer: NeuronLayer) -> SpikeSignal:
        """The layer's membrane potential without its resets. Neurons that fire are defined too."""
        node = layer.node
        dynamics = layer.dynamics.without_memory() if layer.forgets else layer.dynamics
        if layer not in self._potentials:
            self._potentials[layer] = None
            signal = replace(self.signal(self._drives[layer]), shape=layer.shape).scaled(
                dynamics.gain
            )
            if dynamics.current_decay.any():
                signal = signal.filtered(_checked(dynamics.current_decay, node), node)
            signal = signal.plus(dynamics.bias)
            signal = signal.filtered(_checked(dynamics.decay, node), node, dynamics.initial)
            self._potentials[layer] = signal
            if dynamics.firing:
                self._assembly.define(self._declared[layer][0], node, signal, dynamics.firing)
        potential = self._potentials[layer]
        if potential is None:
            raise node.error("feeds its membrane potential back; only spikes can be fed back")
        return potential

    def _lowered(self, formula: Formula) -> SpikeSignal:
        assembly, kind, data, shape = self._assembly, formula.kind, formula.data, formula.shape
        node = formula.place
        if kind in ("input", "spikes", "membrane"):
            source = self._source(formula)
            return source.delayed(Lag.of(data[-1], source.size), node)
        if kind == "dense":
            return self._dense(data[0], formula.operands[0], node)
        signals = [self.signal(operand) for operand in formula.operands]
        if kind == "add":
            if not signals:
                return SpikeSignal(shape, (), np.zeros(math.prod(shape)))
            return (
                rectifying.merged(assembly, add(signals, node), node)
                if len(signals) > 1
                else signals[0]
            )
        signal = signals[0]
        if kind == "scale":
            return signal.scaled(spread(data[0], shape)).plus(spread(data[1], shape))
        if kind == "late":
            return signal.delayed(Lag.of(1, signal.size), node)
        if kind == "filter":
            return signal.filtered(_checked(spread(data[0], shape), node), node)
        if kind == "select":
            return signal.mixed(_selection(data[0], data[1], data[2], shape, node), shape, node)
        if kind == "convolution":
            operator = Conv.of(*data)
            # A voting layer pools a vector.
            if operator.source_shape[:2] == (1, 1) and operator.pools and len(signal.shape) == 1:
                return signal.mixed(Matrix(operator.matrix(operator.source_shape)), shape, node)
            return signal.mixed(operator, shape, node)
        if kind == "max_pool":
            return rectifying.max_pooled(assembly, replace(signal, shape=data[0]), data[1], node)
        if kind == "relu":
            return rectifying.rectified(assembly, signal, node)
        if kind == "product":
            return rectifying.both(assembly, signals, node)
        what = data[0] if kind == "squash" else "a maximum"
        raise node.error(f"applies {what}, which a network can do only to its final scores")

    def _source(self, formula: Formula) -> SpikeSignal:
        if formula.kind == "input":
            return self._assembly.input
        layer = formula.data[0]
        if formula.kind == "spikes":
            return self._declared[layer][1].scaled(layer.dynamics.spike_size)
        potential = self._potential(layer)
        return (
            self._assembly.membrane(self._declared[layer][0])
            if layer in self._declared
            else potential
        )

    def _dense(self, weights: Floats, operand: Formula, node: CircuitNode) -> SpikeSignal:
        """A selection before the weights only picks their columns, and needs no matrix itself."""
        targets = (len(weights),)
        if operand.kind == "add" and {part.kind for part in operand.operands} == {"select"}:
            return add([self._dense(weights, part, node) for part in operand.operands], node)
        if operand.kind == "select":
            rows, columns, source = operand.data
            picked = np.zeros((math.prod(source), len(weights)))
            np.add.at(picked, columns, weights.T[rows])
            weights, operand = picked.T, operand.operands[0]
        return self.signal(operand).mixed(Matrix(weights), targets, node)


def _checked(decay: Floats, node: CircuitNode) -> Floats:
    if not ((decay >= 0) & (decay <= 1)).all():
        raise node.error(
            f"keeps from {decay.min():.3g} to {decay.max():.3g} of its state in each step, and the "
            "engines keep from 0 to 1: clamp its time constants"
        )
    return decay


def _selection(
    rows: Ids, columns: Ids, source: Shape, target: Shape, node: CircuitNode
) -> Matrix | Conv:
    """Where values are moved or added: a shared kernel if there is one, or else a matrix."""
    sizes = math.prod(target), math.prod(source)
    if len(source) == 3 and (kernel := _likely_kernel(rows, columns, source, target)):
        probe = np.random.default_rng(0).random(sizes[1])
        expected = np.bincount(rows, probe[columns], sizes[0])
        if kernel.targets == sizes[0] and np.allclose(kernel.apply(probe[None])[0], expected):
            return kernel
    if math.prod(sizes) > _MAX_SELECTION:
        raise ConversionError(
            f"{node} rearranges {sizes[1]:,} values in a way that no shared kernel does, and a "
            "matrix for that is too large"
        )
    weights = np.zeros(sizes)
    np.add.at(weights, (rows, columns), 1)
    return Matrix(weights)


def _likely_kernel(rows: Ids, columns: Ids, source: Shape, target: Shape) -> Conv | None:
    """Global pooling, or channels that are picked or joined, with the map padded or cropped."""
    channels, height, width = source
    if math.prod(target) == channels and len(rows) == math.prod(source):
        return Conv.of(
            np.ones((channels, 1, height, width)),
            (channels, height, width),
            Window((height, width)),
        )
    if len(target) != 3:
        return None
    to, origin = np.unravel_index(rows, target), np.unravel_index(columns, source)
    mixing = np.zeros((target[0], channels))
    mixing[to[0], origin[0]] = 1
    if np.array_equal(mixing, np.eye(channels)):
        mixing = np.ones((channels, 1))
    shift = np.array([origin[1][0] - to[1][0], origin[2][0] - to[2][0]])
    tap, before = np.maximum(shift, 0), np.maximum(-shift, 0)
    spare = np.array(source[1:]) + before - tap - target[1:]
    cells, after = tap + 1 + np.maximum(spare, 0), np.maximum(-spare, 0)
    weights = np.zeros((*mixing.shape, *cells))
    weights[:, :, tap[0], tap[1]] = mixing
    window = Window(tuple(cells.tolist()), padding=(*before.tolist(), *after.tolist()))
    return Conv.of(weights, (channels, height, width), window)
