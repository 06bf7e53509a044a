"""Time to first spike with a window for each layer.

A neuron integrates while its sources' window lasts, and then ramps to its threshold, so it fires
q steps before its own window closes where a rate-coded neuron would fire q spikes at once. The
network is therefore made by rate coding for one step, and then laid out in time, exactly.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common.fields import INT32_MIN
from pynq_snn.conversion.calibrated import CalibratedAnn
from pynq_snn.conversion.coded_network import CodedNetwork
from pynq_snn.conversion.rate import Scheme, rate_coded
from pynq_snn.network import (
    INPUT,
    NO_DECAY,
    Graph,
    Identity,
    Input,
    MaxPool,
    Model,
    Population,
    Projection,
    Settings,
)
from pynq_snn.network.projections import MAX_DELAY

# Beyond this many steps, a window spends some of them on activations above the percentile.
_NO_HEADROOM = 16
_RESOLUTION_GROWTH = 0.7


class Span(NamedTuple):
    """A node fires within the `length` steps before `closes`."""

    closes: int
    length: int


def with_levels(calibrated: CalibratedAnn, window: int) -> CalibratedAnn:
    """The calibration data as latency input carries it: the steps left when each spike comes."""
    full = calibrated.input.full_scale
    waits = ((full - calibrated.integers.astype(np.int64)) * window + full // 2) // full
    levels = (window - waits).astype(np.int32)
    return replace(calibrated, input=replace(calibrated.input, full_scale=window), integers=levels)


def counting_network(levels: CalibratedAnn, bits: int) -> CodedNetwork:
    """The network that gives in one step, as counts, what the windows give as times."""
    window = levels.input.full_scale
    rate = min(window, _NO_HEADROOM * (window / _NO_HEADROOM) ** _RESOLUTION_GROWTH)
    return rate_coded(levels, Scheme("direct", "channel", rate, window), bits)


def in_time(counting: CodedNetwork, source: Input) -> CodedNetwork:
    """Lay a counting network out in windows. `source` is the input as users give it."""
    model, graph = counting.model, counting.model.graph
    assert isinstance(graph, Graph) and model.score_unit
    window = graph.input.full_scale
    timetable = _Timetable(graph, window)
    steps = timetable.spans[graph.output.name].closes
    latency = replace(source, max_count=1, spike_count=1, latency_window=window)
    timed = Model(
        Graph(latency, timetable.populations, timetable.projections),
        # Scores mean nothing before the last window has closed, so no margin may end a sample.
        Settings(steps=steps, encoding="latency", min_steps=steps),
        score_unit=replace(model.score_unit, per_step=False),
    )

    def decode(position: int, spikes: NDArray[Any]) -> NDArray[Any]:
        assert counting.decode
        closes = timetable.spans[graph.populations[position].name].closes
        left = (closes - spikes.argmax(axis=1)) * spikes.any(axis=1)
        return counting.decode(position, left[:, None])

    return replace(counting, model=timed, decode=decode)


class _Timetable:
    """Gives each population the earliest window in which all of its sources can reach it."""

    def __init__(self, graph: Graph, window: int) -> None:
        self._graph = graph
        self.spans = {INPUT: Span(window, window)}
        self.populations: list[Population | MaxPool] = []
        self.projections: list[Projection] = []
        for node in graph.populations:
            if isinstance(node, MaxPool):
                # The first spike in a pool is its largest value, and passes at once.
                self._add(node, self.spans[node.source])
            else:
                self._add_neurons(node)

    def _add(self, node: Population | MaxPool, span: Span) -> None:
        self.populations.append(node)
        self.spans[node.name] = span

    def _add_neurons(self, neurons: Population) -> None:
        incoming = [p for p in self._graph.projections if p.target == neurons.name]
        sources = [self.spans[projection.source] for projection in incoming]
        opens = max(span.closes for span in sources)
        # Such a wait is too long for a delay, and too short for a relay.
        while any(MAX_DELAY < opens - span.closes < span.length for span in sources):
            opens += 1
        for projection in incoming:
            wait = opens - self.spans[projection.source].closes
            if wait <= MAX_DELAY:
                self.projections.append(replace(projection, delays=wait))
            else:
                relay = self._relay(projection.source, wait)
                self.projections.append(replace(projection, source=relay))
        self._add(_timed(neurons, opens), Span(opens + neurons.max_count, neurons.max_count))

    def _relay(self, source: str, wait: int) -> str:
        """Neurons that repeat a source's spikes later, for a shortcut past other windows."""
        name, span = f"{source}+{wait}", self.spans[source]
        if name not in self.spans:
            copy = Population(name, self._graph.node(source).shape, threshold=1)
            self._add(_timed(copy, span.closes, wait), Span(span.closes + wait, span.length))
            self.projections.append(Identity(source, name, 1))
        return name


def _timed(neurons: Population, opens: int, length: int | None = None) -> Population:
    length = length or neurons.max_count
    integrating = replace(
        neurons,
        bias=0,
        initial_potential=neurons.initial_potential.astype(np.int64) + neurons.bias,
        current_decay=NO_DECAY,
        floor=INT32_MIN,
        opens=opens,
        # A read-out then keeps its scores, however long the run goes on.
        ramp=0,
    )
    if not neurons.fires:
        return integrating
    return replace(
        integrating,
        threshold=neurons.threshold.astype(np.int64) * (length + 1),
        ramp=neurons.threshold,
        closes=opens + length,
        reset="once",
        reset_value=0,
        max_count=1,
    )
