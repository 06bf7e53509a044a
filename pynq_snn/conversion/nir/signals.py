"""What flows along an edge, as a formula in the spikes of earlier nodes.

The engines pass only spikes between neurons. So a signal is kept as sums of weighted spikes,
followed by first-order filters, until it reaches a neuron that can hold it: its two filters
become that neuron's synaptic current and membrane potential.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pynq_snn.conversion.nir.circuit import CircuitNode, Floats, Shape
from pynq_snn.conversion.nir.operators import Conv, Gain, Lag, Matrix

# A source that spikes in every step. It carries a bias that a delay makes start late.
CLOCK = "(clock)"

_MAX_PATHS = 256


@dataclass(frozen=True, eq=False)
class Path:
    """The linear nodes that one source's spikes pass through."""

    source: str
    size: int
    operators: tuple[Gain | Lag | Matrix | Conv, ...] = ()

    def then(self, *operators: Gain | Lag | Matrix | Conv) -> Path:
        return replace(self, operators=self.operators + operators)

    @property
    def changes(self) -> list[Gain | Lag | Matrix | Conv]:
        """The operators, without gains of 1."""
        return [
            op for op in self.operators if not (isinstance(op, Gain) and (op.values == 1).all())
        ]

    @property
    def is_whole(self) -> bool:
        """Whether all its weights are whole numbers."""
        return not any((weights % 1).any() for weights in self._weights())

    @property
    def largest_weight(self) -> float:
        return math.prod(float(np.abs(weights).max()) for weights in self._weights())

    def _weights(self) -> list[Floats]:
        weighted = (op for op in self.operators if not isinstance(op, Lag))
        return [op.values if isinstance(op, Gain) else op.weights for op in weighted]

    def spread(self, low: float, high: float) -> tuple[Floats, Floats]:
        """The centre and the radius of each value at its end, where each source lies in a range."""
        centre, radius = (
            np.full((1, self.size), (high + low) / 2),
            np.full((1, self.size), (high - low) / 2),
        )
        for op in self.operators:
            if isinstance(op, Gain):
                centre, radius = centre * op.values, radius * np.abs(op.values)
            elif not isinstance(op, Lag):
                centre, radius = (
                    op.apply(centre),
                    replace(op, weights=np.abs(op.weights)).apply(radius),
                )
        return centre[0], radius[0]


@dataclass(frozen=True, eq=False)
class Filter:
    """y[t] = decay × y[t - 1] + input[t]."""

    decay: Floats
    initial: Floats
    node: CircuitNode


@dataclass(frozen=True, eq=False)
class SpikeSignal:
    """The sum of the paths and the bias, through each filter in turn."""

    shape: Shape
    paths: tuple[Path, ...]
    bias: Floats
    filters: tuple[Filter, ...] = ()

    @staticmethod
    def spikes(source: str, shape: Shape) -> SpikeSignal:
        size = math.prod(shape)
        return SpikeSignal(shape, (Path(source, size),), np.zeros(size))

    @property
    def size(self) -> int:
        return self.bias.size

    def scaled(self, gains: Floats) -> SpikeSignal:
        filters = tuple(replace(stage, initial=stage.initial * gains) for stage in self.filters)
        paths = tuple(path.then(Gain(gains)) for path in self.paths)
        return SpikeSignal(self.shape, paths, self.bias * gains, filters)

    def mixed(self, operator: Matrix | Conv, shape: Shape, node: CircuitNode) -> SpikeSignal:
        """Through weights, which commute with a filter that is the same for every element."""
        filters = []
        for stage in self.filters:
            if not _same(stage.decay, stage.decay[:1]):
                raise stage.node.error(
                    f"does not fire, and has a time constant for each neuron, so {node} cannot "
                    "be applied: only spikes travel between neurons"
                )
            decay = np.full(operator.targets, stage.decay[0])
            filters.append(Filter(decay, operator.apply(stage.initial[None])[0], stage.node))
        paths = tuple(path.then(operator) for path in self.paths)
        return SpikeSignal(shape, paths, operator.apply(self.bias[None])[0], tuple(filters))

    def plus(self, constant: Floats) -> SpikeSignal:
        """Add a constant: each filter starts that much higher, and a bias offsets its leak."""
        filters: list[Filter] = []
        for stage in reversed(self.filters):
            filters.insert(0, replace(stage, initial=stage.initial + constant))
            constant = constant * (1 - stage.decay)
        return replace(self, bias=self.bias + constant, filters=tuple(filters))

    def plus_at_last_filter(self, extra: SpikeSignal, node: CircuitNode) -> SpikeSignal:
        """Add an unfiltered signal to the membrane potential, past the synaptic current."""
        *earlier, last = self.filters
        extra = extra.inverse_filtered(earlier)
        at_rest = replace(last, initial=np.zeros(self.size))
        return add([self, replace(extra, filters=(*extra.filters, at_rest))], node)

    def filtered(
        self, decay: Floats, node: CircuitNode, initial: Floats | None = None
    ) -> SpikeSignal:
        """Through one more filter. Earlier filters with a decay of 0 do nothing, and go."""
        kept = tuple(stage for stage in self.filters if stage.decay.any())
        if len(kept) == 2:
            raise node.error(
                f"follows {kept[0].node}, which does not fire: together they have three state "
                "variables, and a neuron has two"
            )
        stage = Filter(decay, np.zeros(self.size) if initial is None else initial, node)
        return replace(self, filters=(*kept, stage))

    def delayed(self, lag: Lag, node: CircuitNode) -> SpikeSignal:
        if not lag.steps.any():
            return self
        if any(stage.initial.any() for stage in self.filters):
            raise node.error("delays a state that does not start at 0, which is not supported")
        paths = self.paths
        if self.bias.any():
            paths += (Path(CLOCK, 1, (Matrix(self.bias[:, None]),)),)
        paths = tuple(path.then(lag) for path in paths)
        return replace(self, paths=paths, bias=np.zeros(self.size))

    def inverse_filtered(self, filters: Sequence[Filter]) -> SpikeSignal:
        """The same signal, written with these filters: x[t] = filter(x[t] - decay × x[t - 1])."""
        paths, one_step = self.paths, Lag(np.ones(self.size, np.int64), is_correction=True)
        for stage in filters:
            paths += tuple(path.then(Gain(-stage.decay), one_step) for path in paths)
        zeros = np.zeros(self.size)
        at_rest = tuple(replace(stage, initial=zeros) for stage in filters)
        return SpikeSignal(self.shape, paths, zeros, at_rest).plus(self.bias)


def add(signals: Sequence[SpikeSignal], node: CircuitNode) -> SpikeSignal:
    """The sum of all that reaches a node."""
    total, *others = sorted(signals, key=lambda signal: (-len(signal.filters), -len(signal.shape)))
    for signal in others:
        if signal.size != total.size:
            raise node.shape_error(f"shape {total.shape} on all of its edges", signal.shape)
        total = _add_two(
            total, signal if signal.filters else signal.inverse_filtered(total.filters), node
        )
    if len(total.paths) > _MAX_PATHS:
        raise node.error(f"is reached by more than {_MAX_PATHS} paths without a neuron on them")
    return total


def _add_two(first: SpikeSignal, second: SpikeSignal, node: CircuitNode) -> SpikeSignal:
    pairs = list(zip(first.filters, second.filters, strict=False))
    if len(first.filters) != len(second.filters) or not all(
        _same(one.decay, other.decay) for one, other in pairs
    ):
        raise node.error(
            f"adds the outputs of {first.filters[-1].node} and {second.filters[-1].node}, which "
            "do not fire and have different time constants: a neuron has one synaptic current"
        )
    filters = tuple(replace(one, initial=one.initial + other.initial) for one, other in pairs)
    return SpikeSignal(first.shape, first.paths + second.paths, first.bias + second.bias, filters)


def _same(decays: Floats, others: Floats) -> bool:
    return bool(np.allclose(decays, others, rtol=0, atol=2e-7))
