"""A run's operations, and its memory accesses.

A draw depends only on its source and ordinal, so a run's spikes say exactly which part of which
list each event read. One tally therefore serves every backend and every on-chip fraction.
"""

from typing import NamedTuple

import numpy as np

from pynq_snn.engine import draws
from pynq_snn.engine.job import Job, Outcome
from pynq_snn.network import Population
from pynq_snn.network.psp_methods import METHODS
from pynq_snn.snn.compiler import Program, Synapses, Tables

# Draws are made in blocks of about this many.
_BLOCK = 1 << 18


class Accesses(NamedTuple):
    """Memory accesses per spike (MAPS), as Nallathambi and Chandrachoodan (2020) count them.

    Attributes:
        on_chip: To on-chip memory.
        off_chip: To DDR.
    """

    on_chip: float
    off_chip: float

    @property
    def total(self) -> float:
        """On and off chip together."""
        return self.on_chip + self.off_chip


class AccessTally:
    """What the counters of a run leave out, counted from its spikes."""

    def __init__(self, program: Program) -> None:
        is_direct = program.encoding == "direct"
        self.projections = [
            ProjectionTally(each, is_direct=is_direct and each.source == 0)
            for each in program.synapses
        ]
        nodes = enumerate(program.graph.nodes)
        self._firing = [k for k, node in nodes if isinstance(node, Population) and node.fires]
        # The nodes whose spikes a job must record.
        self.nodes = {*self._firing, *(each.source for each in program.synapses)}
        # Of the neurons that can fire: their steps, and those in which they did.
        self.neuron_steps = self.neuron_events = 0

    def add(self, job: Job, outcome: Outcome) -> None:
        for projection in self.projections:
            projection.add(job, outcome)
        for node in self._firing:
            spikes = outcome.spikes[node]
            self.neuron_steps += spikes.shape[2] * int(outcome.steps.sum(dtype=np.int64))
            self.neuron_events += int(np.count_nonzero(spikes))


class ProjectionTally:
    """How often each list of a projection was read, how far, and for what counts."""

    def __init__(self, synapses: Synapses, *, is_direct: bool) -> None:
        self.synapses = synapses
        self._is_direct = is_direct
        self._row_events = np.zeros(len(synapses.weights), dtype=np.int64)
        # Synapses with an event: all, those whose count is above 1, and all in a step with such.
        self._reached = self._with_counts = self._in_steps_with_counts = 0
        tables = synapses.tables
        shape = (len(tables.wmax), tables.clusters, tables.bins) if tables else (0, 0, 0)
        self._draws = np.zeros(shape, dtype=np.int64)

    @property
    def multiplied(self) -> float:
        """The share of the updates that multiply a weight by a count. Under PSP it is DET's."""
        return 1.0 if self._is_direct else self._with_counts / max(1, self._reached)

    @property
    def in_multiplying_steps(self) -> float:
        """The share of the updates that lie in a step where any of them multiplies."""
        return 1.0 if self._is_direct else self._in_steps_with_counts / max(1, self._reached)

    def add(self, job: Job, outcome: Outcome) -> None:
        """Count a job that recorded the spikes of this projection's source."""
        synapses = self.synapses
        counts = outcome.spikes[synapses.source]
        sent = counts != 0
        if synapses.max_delay:
            arrival = np.arange(job.steps)[:, None] + synapses.delays
            sent &= arrival < outcome.steps[:, None, None]
        events = (sent[:, :1] if synapses.held else sent).sum(axis=1, dtype=np.int32)
        if synapses.max_count > 1 and not self._is_direct:
            large = sent & ((counts > 1) | (counts < -1))
            self._reached += self._synapses_of(events)
            self._with_counts += self._synapses_of(large)
            self._in_steps_with_counts += self._synapses_of(sent[large.any(axis=2)])
        by_row = events.reshape(len(events), len(self._row_events), -1)
        self._row_events += by_row.sum(axis=(0, 2), dtype=np.int64)
        if synapses.tables:
            samples = draws.sample_keys(job.seed, job.first_index, len(events))
            self._add_draws(synapses.tables, events, draws.stream_keys(samples, synapses.index))

    def per_spike(self, on_chip: float) -> Accesses:
        tables = self.synapses.tables
        if tables:
            total, near = _list_reads(tables, _heads(tables.lengths, on_chip)[:, :, None])
            times = self._draws
        else:
            weights = self.synapses.weights
            total = np.count_nonzero(weights.reshape(len(weights), -1), axis=1)
            near, times = _heads(total, on_chip), self._row_events
        events = max(1, int(self._row_events.sum()))
        reads, near_reads = int((times * total).sum()), int((times * near).sum())
        return Accesses(near_reads / events, (reads - near_reads) / events)

    def _synapses_of(self, events: np.ndarray) -> int:
        """The last axis of `events` is the source neurons."""
        by_source = events.reshape(-1, events.shape[-1]).sum(axis=0, dtype=np.int64)
        return int(by_source @ self.synapses.fan_out)

    def _add_draws(self, tables: Tables, events: np.ndarray, keys: np.ndarray) -> None:
        cells = events.shape[1] // len(self._row_events)
        clusters = np.arange(tables.clusters)
        piece = max(_BLOCK, self._draws.size) // tables.clusters
        sample, source = np.nonzero(events)
        # Events are numbered source after source, and `ends` are the numbers that follow each.
        repeats = events[sample, source]
        ends, total = np.cumsum(repeats, dtype=np.int64), int(repeats.sum(dtype=np.int64))
        for start in range(0, total, piece):
            numbers = np.arange(start, min(start + piece, total), dtype=np.int64)[:, None]
            at = np.searchsorted(ends, numbers, side="right")
            ordinal = numbers - ends[at] + repeats[at]
            u = draws.draw(
                keys[sample[at]], source[at], ordinal, clusters, independent=tables.independent
            )
            lists = source[at] // cells * tables.clusters + clusters
            slots = lists * tables.bins + draws.pick(u, tables.bins)
            self._draws += np.bincount(slots.ravel(), minlength=self._draws.size).reshape(
                self._draws.shape
            )


def _heads(lengths: np.ndarray, on_chip: float) -> np.ndarray:
    # Rounding first keeps 0.2 × 15 from becoming a head of 4.
    return np.ceil(np.round(lengths * on_chip, 9)).astype(np.int64)


def _list_reads(tables: Tables, heads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, cluster and bin: all reads, and those that stay on chip."""
    ends = tables.histogram.astype(np.int64)
    lengths = tables.lengths[:, :, None].astype(np.int64)
    # A user's rule ends in a histogram, like the default.
    method = tables.psp.method if isinstance(tables.psp.method, str) else "histogram"
    lookups, near = METHODS[method].lookups(ends, lengths, heads)
    return ends + lookups, np.minimum(ends, heads) + near
