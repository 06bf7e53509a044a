"""Measuring how float, quantised and spiking activations agree, layer by layer."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.analysis.scores import score_error
from pynq_snn.conversion import trials
from pynq_snn.conversion.ann.graph import Ann, Floats
from pynq_snn.conversion.calibrated import CalibratedAnn, as_fractions
from pynq_snn.conversion.coded_network import CodedNetwork, Decoder
from pynq_snn.network import Graph
from pynq_snn.runtime import Result
from pynq_snn.snn.compiler import compile_graph

# One run records about this many counts at most.
_RECORDED_VALUES = 1 << 26
_POINTS = 1500


@dataclass(frozen=True, eq=False)
class LayerAgreement:
    """How one layer follows the float model. What a coding or the read-out lacks is None.

    Errors are root mean squares against the float layer, where 1 is that layer's spread.

    Attributes:
        name: The population's.
        quantised_error: With rounded weights, and no spikes.
        spiking_error: Of the spiking network.
        rate: Spikes for each neuron and step.
        silent: Of the activations above 0, the fraction that got no spike.
        saturated: Of those, the fraction that got the most spikes in every step.
    """

    name: str
    quantised_error: float | None
    spiking_error: float | None
    # Spikes per neuron and step.
    rate: float | None
    # Of the activations above 0, the fractions that got no spike, and the most in every step.
    silent: float | None
    saturated: float | None
    # Some activations for the plot, as rows: float, quantised, spiking. NaN where there are none.
    points: Floats


@dataclass(frozen=True, eq=False)
class Comparison:
    layers: tuple[LayerAgreement, ...]
    # The original's scores, and the spiking network's run.
    scores: Floats
    result: Result
    # The scores' error after each step, where the coding gives scores that early.
    errors_by_step: Floats | None


def compare(
    coded: CodedNetwork,
    calibrated: CalibratedAnn,
    integers: NDArray[Any],
    progress: Callable[[int], object] | None = None,
) -> Comparison:
    model, samples = coded.model, as_fractions(integers, calibrated.input)
    graph, steps = model.graph, model.settings.steps
    assert isinstance(graph, Graph)
    as_run = compile_graph(graph, replace(model.settings, propagation="det")).as_run(model)
    unit, graph, fold = as_run.score_unit, as_run.graph, model.settings.fold
    assert isinstance(graph, Graph)
    assert steps is not None
    if gradual := unit is not None and unit.per_step:
        model = replace(model, settings=replace(model.settings, early_exit=None))
    exact = _activations(calibrated.original, samples)
    rounded = _activations(coded.quantised, samples) if coded.quantised else [None] * len(exact)
    names = [layer.name for layer in calibrated.ann.layers]
    output = graph.node_names[-1]
    with trials.open_runner(model, steps) as runner:
        result = runner.run(integers, record_potentials=gradual and output, progress=progress)
        tallies = {
            name: _SpikeTally(coded.decode, position, graph.max_count(name), steps, fold)
            for position, name in enumerate(names[:-1])
            if coded.decode and name in graph.node_names
        }
        sizes = {name: exact[tally.position].shape[1] * steps for name, tally in tallies.items()}
        for group, part in _recordings(sizes, len(integers)):
            recorded = runner.run(
                integers[part], first_index=part.start, record_spikes=group, progress=progress
            )
            for name, spikes in recorded.spikes.items():
                tallies[name].add(spikes)
    layers = [
        _hidden(name, exact[at], rounded[at], tallies.get(name))
        for at, name in enumerate(names[:-1])
    ]
    scores = exact[-1]

    def error(found: Floats | None) -> float | None:
        return None if found is None else score_error(found, scores, calibrated.scores)

    values = result.values if unit else None
    points = _points(scores, rounded[-1], values)
    layers.append(
        LayerAgreement(output, error(rounded[-1]), error(values), None, None, None, points)
    )
    by_step = None
    if unit and gradual:
        potentials, ones = result.potentials[output], np.ones(len(integers))
        by_step = np.array([error(unit.values(potentials[:, t], ones + t)) for t in range(steps)])
    return Comparison(tuple(layers), scores, result, by_step)


class _SpikeTally:
    """What a layer's recorded spikes amount to, a few samples at a time."""

    def __init__(
        self, decode: Decoder, position: int, max_count: int, steps: int, fold: int
    ) -> None:
        self.position, self.max_count, self.steps = position, max_count, steps
        self.values: list[Floats] = []
        self.totals: list[NDArray[Any]] = []
        self._decode, self._fold = decode, fold

    def add(self, spikes: NDArray[Any]) -> None:
        self.values.append(self._decode(self.position, spikes) / self._fold)
        self.totals.append(spikes.sum(axis=1, dtype=np.int32))


def _activations(ann: Ann, samples: Floats) -> list[Any]:
    batches = [list(ann.activations(batch)) for batch in ann.batches(samples)]
    return [np.concatenate(parts).reshape(len(samples), -1) for parts in zip(*batches, strict=True)]


def _recordings(sizes: dict[str, int], samples: int) -> Iterator[tuple[list[str], slice]]:
    """Populations and samples for each run, so that no recording is large."""
    groups: list[list[str]] = []
    for name, size in sizes.items():
        if not groups or sum(sizes[other] for other in groups[-1]) + size > _RECORDED_VALUES:
            groups.append([])
        groups[-1].append(name)
    for group in groups:
        count = max(1, _RECORDED_VALUES // sum(sizes[name] for name in group))
        for start in range(0, samples, count):
            yield group, slice(start, start + count)


def _hidden(
    name: str, exact: Floats, rounded: Floats | None, tally: _SpikeTally | None
) -> LayerAgreement:
    spread = float(exact.std(dtype=np.float64) or np.abs(exact).max()) or 1.0

    def error(found: Floats | None) -> float | None:
        return None if found is None else math.sqrt(np.square(found - exact).mean()) / spread

    if tally is None:
        points = _points(exact, rounded, None)
        return LayerAgreement(name, error(rounded), None, None, None, None, points)
    values, totals = np.concatenate(tally.values), np.concatenate(tally.totals)
    active = totals[exact > 0]
    return LayerAgreement(
        name,
        error(rounded),
        error(values),
        float(totals.mean()) / tally.steps,
        np.count_nonzero(active == 0) / max(active.size, 1),
        np.count_nonzero(active >= tally.max_count * tally.steps) / max(active.size, 1),
        _points(exact, rounded, values),
    )


def _points(*activations: Floats | None) -> Floats:
    """Some activations, leaving out those that are 0 everywhere, which are most of them."""
    shown = np.flatnonzero(np.any([x != 0 for x in activations if x is not None], axis=0))
    chosen = np.random.RandomState(0).permutation(shown)[:_POINTS]
    missing = np.full(len(chosen), np.nan)
    return np.array([missing if x is None else x.ravel()[chosen] for x in activations])
