"""Collapse each chain of linear nodes into projections, keeping kernels shared."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pynq_snn.conversion.linear_maps import matrix_after, matrix_before
from pynq_snn.conversion.nir.circuit import Shape
from pynq_snn.conversion.nir.layers import SpikingLayer, SpikingLayers, Term
from pynq_snn.conversion.nir.operators import Conv, Gain, Lag, Matrix, channel_values
from pynq_snn.conversion.nir.signals import CLOCK, Path
from pynq_snn.errors import ConversionError
from pynq_snn.network.populations import MAX_NEURON_COUNT
from pynq_snn.network.projections import MAX_DELAY

_MAX_TERMS = 256


class Fuser:
    """Turns paths into terms. Where one projection is not enough, it adds a relay population."""

    def __init__(self, network: SpikingLayers, counts: Mapping[str, int]) -> None:
        self._network = network
        # Each source's largest count. Real-valued input is absent, since no relay can carry it.
        self._counts = dict(counts)

    def terms(self, path: Path) -> list[Term]:
        if any(isinstance(step, Matrix) and not step.weights.any() for step in path.operators):
            return []
        if path.source == CLOCK and CLOCK not in self._network.layers:
            clock = SpikingLayer.relay(CLOCK, (1,), Term.one_to_one(CLOCK, 1), max_count=1)
            self._network.layers[CLOCK] = replace(clock, terms=[], bias=1.0)
            self._counts[CLOCK] = 1
        terms = [Term.one_to_one(path.source, path.size)]
        for operator in path.operators:
            if isinstance(operator, Lag):
                terms = [part for term in terms for part in _delayed(term, operator)]
            elif isinstance(operator, Gain):
                terms = [replace(term, gain=term.gain * operator.values) for term in terms]
            else:
                terms = [self._mixed(term, operator) for term in terms]
            if len(terms) > _MAX_TERMS:
                raise ConversionError(
                    f"the Delay nodes after {path.source!r} need more than {_MAX_TERMS} "
                    "projections: put them before the weights"
                )
        return [self._with_short_delays(term) for term in terms if term.gain.any()]

    def relay(self, term: Term, shape: Shape, role: str, factor: int = 1) -> str:
        """Add a population that emits a term of whole weights, which sum to at most `factor`."""
        name = f"{term.source} ({role})"
        while name in self._network.layers:
            name += "'"
        self._counts[name] = min(self._counts[term.source] * factor, MAX_NEURON_COUNT)
        self._network.layers[name] = SpikingLayer.relay(name, shape, term, self._counts[name])
        return name

    def _mixed(self, term: Term, second: Matrix | Conv) -> Term:
        first = term.operator
        if isinstance(second, Conv) and term.is_shared and (shared := self._shared(term, second)):
            return shared
        term.check_dense_size(second.targets)
        if isinstance(second, Conv):
            return term.weighted(Matrix(matrix_before(term.matrix(), second, second.source_shape)))
        rows = second.weights * term.gain
        if isinstance(first, Conv):
            return term.weighted(Matrix(matrix_after(rows, first, first.source_shape)))
        return term.weighted(Matrix(rows if first is None else rows @ first.weights))

    def _shared(self, term: Term, second: Conv) -> Term | None:
        gains = channel_values(term.gain, second.source_shape[0])
        if gains is None:
            return None
        first, second = term.operator, replace(second, weights=second.scaled_sources(gains))
        if not isinstance(first, Conv):
            return term.weighted(second)
        if both := first.then(second):
            return term.weighted(both)
        if first.pools and (first.weights == 1).all() and term.source in self._counts:
            cells = math.prod(first.window.kernel)
            summed = self._with_short_delays(term.weighted(first))
            pooled = self.relay(summed, first.target_shape, "pooled", cells)
            return Term.one_to_one(pooled, first.targets).weighted(second)
        return None

    def _with_short_delays(self, term: Term) -> Term:
        while term.delays.max() > MAX_DELAY:
            if term.source not in self._counts:
                raise ConversionError(
                    f"a Delay node holds real-valued input for {term.delays.max()} steps, and "
                    f"the limit is {MAX_DELAY}: check --dt, or shift the data instead"
                )
            first_leg = np.minimum(term.delays, MAX_DELAY)
            leg = replace(Term.one_to_one(term.source, first_leg.size), delays=first_leg)
            relay = self.relay(leg, self._network.shape_of(term.source), "delayed")
            term = replace(term, source=relay, delays=term.delays - first_leg)
        return term


def _delayed(term: Term, lag: Lag) -> list[Term]:
    """Delays belong to sources, so after weights each distinct delay is a term of its own."""
    term = replace(term, correction_steps=term.correction_steps + lag.is_correction)
    if term.operator is None:
        return [replace(term, delays=term.delays + lag.steps)]
    return [
        replace(term, delays=term.delays + steps, gain=term.gain * (lag.steps == steps))
        for steps in np.unique(lag.steps)
    ]
