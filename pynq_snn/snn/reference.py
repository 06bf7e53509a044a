"""The definition of a run, in NumPy: docs/semantics.md as code. Other engines must match it."""

from copy import deepcopy

import numpy as np

from pynq_snn.common.fields import INT32_MAX, INT32_MIN, map_shape
from pynq_snn.engine import draws
from pynq_snn.engine.job import Job, Outcome
from pynq_snn.network import DECAY_BITS, MaxPool, Population
from pynq_snn.network.populations import NeuronSupport
from pynq_snn.snn.compiler import Program, Synapses, Tables
from pynq_snn.snn.encoding import input_counts

# Samples run together while their state stays under about this many numbers.
_BLOCK = 1 << 20
_SUPPORT = NeuronSupport(
    "the reference engine",
    "threshold bias current_decay potential_decay leak floor reset reset_value max_count "
    "initial_current initial_potential opens closes ramp score source window",
)


def decay(x: np.ndarray, factor: np.ndarray) -> np.ndarray:
    return (x * factor + (1 << (DECAY_BITS - 1))) >> DECAY_BITS


class Neurons:
    """The state of a population. Like all state here it is int64, with a row per sample."""

    def __init__(self, population: Population, samples: int) -> None:
        self.population = population
        zeros = np.zeros((samples, *population.shape), dtype=np.int64)
        self.current = zeros + population.initial_current
        self.potential = zeros + population.initial_potential
        self.spent = zeros.astype(bool)

    def step(self, arrived: np.ndarray, step: int, saturated: np.ndarray) -> np.ndarray:
        def saturate(x: np.ndarray) -> np.ndarray:
            clipped = np.clip(x, INT32_MIN, INT32_MAX)
            saturated[:] |= (clipped != x).reshape(len(x), -1).any(axis=1)
            return clipped

        p = self.population
        if p.ramp is not None and step >= p.opens:
            i = np.zeros_like(self.current) + p.ramp
        else:
            s = p.bias + arrived.reshape(self.current.shape)
            i = saturate(decay(self.current, p.current_decay) + s)
        v = decay(self.potential, p.potential_decay)
        v = np.sign(v) * np.maximum(np.abs(v) - p.leak, 0)
        v = np.maximum(saturate(v + i), p.floor)

        fires = (v >= p.threshold) & ~self.spent & (p.fires and p.opens <= step < p.closes)
        counts = np.where(fires, np.minimum(v // p.threshold, p.max_count), 0)
        if p.reset == "subtract":
            v = np.maximum(v - counts * p.reset_value, p.floor)
        elif p.reset == "value":
            v = np.where(fires, p.reset_value, v)
        else:
            self.spent |= fires
        self.current, self.potential = i, v
        return counts.reshape(len(counts), -1)


class Maxima:
    """The state of a max pool."""

    def __init__(self, pool: MaxPool, source_shape: tuple[int, int, int], samples: int) -> None:
        self.taps = pool.window.taps(*source_shape[1:])
        self.totals = np.zeros((samples, *source_shape), dtype=np.int64)
        self.potential = np.zeros((samples, *map_shape(pool.shape)), dtype=np.int64)

    def step(self, counts: np.ndarray) -> np.ndarray:
        self.totals = np.minimum(self.totals + counts.reshape(self.totals.shape), INT32_MAX)
        before, self.potential = self.potential, np.zeros_like(self.potential)
        for tap in self.taps:
            largest = self.potential[tap.outputs]
            np.maximum(largest, self.totals[tap.cells], out=largest)
        return (self.potential - before).reshape(len(counts), -1)


class ProjectionState:
    """The state of a projection: events under way, and how many each source has delivered."""

    def __init__(self, synapses: Synapses, samples: int) -> None:
        self.synapses = synapses
        self.sources = np.arange(len(synapses.delays))
        self.queue = np.zeros((samples, synapses.max_delay + 1, len(self.sources)), dtype=np.int16)
        self.ordinals = np.zeros((samples, len(self.sources)), dtype=np.int64)

    def send(self, counts: np.ndarray, step: int) -> None:
        slots = (step + self.synapses.delays.astype(np.int64)) % self.queue.shape[1]
        self.queue[:, slots, self.sources] = counts

    def receive(self, step: int, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sums that reach the targets, and each sample's events and synaptic updates."""
        synapses = self.synapses
        counts = self.queue[:, step % self.queue.shape[1]].astype(np.int64)
        arrived = counts != 0
        if synapses.tables is None:
            sums = deterministic(synapses, counts)
            updates = arrived.astype(np.int64) @ synapses.fan_out
        else:
            keys = draws.stream_keys(keys, synapses.index)
            sums, updates = probabilistic(synapses, synapses.tables, counts, self.ordinals, keys)
        self.ordinals += arrived
        counted = step == 0 or not synapses.held
        return sums, arrived.sum(axis=1) * counted, updates * counted


def deterministic(synapses: Synapses, counts: np.ndarray) -> np.ndarray:
    # Sums stay below 2^31, so float64 is exact, and its matrix product is fast.
    groups, samples = synapses.groups, len(counts)
    maps = counts.reshape(samples, groups, -1, *synapses.source_shape[1:]).transpose(1, 2, 0, 3, 4)
    sums = np.zeros((groups, synapses.per_group, samples, *synapses.target_shape[1:]))
    for tap in synapses.taps:
        weights = synapses.weights[:, tap.ky, tap.kx].reshape(groups, -1, synapses.per_group)
        cells = maps[tap.cells].reshape(groups, synapses.rows_per_group, -1)
        product = weights.astype(np.float64).transpose(0, 2, 1) @ cells.astype(np.float64)
        sums[tap.outputs] += product.reshape(sums[tap.outputs].shape)
    return sums.transpose(2, 0, 1, 3, 4).astype(np.int64).reshape(samples, -1)


def probabilistic(
    synapses: Synapses, tables: Tables, counts: np.ndarray, ordinals: np.ndarray, keys: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    sums = np.zeros((len(counts), int(np.prod(synapses.target_shape))), dtype=np.int64)
    updates = np.zeros(len(counts), dtype=np.int64)
    cells = synapses.source_shape[1] * synapses.source_shape[2]
    piece = max(1, _BLOCK // tables.levels.shape[1])
    for sample, key in enumerate(keys[:, None]):
        active = np.flatnonzero(counts[sample])
        for start in range(0, len(active), piece):
            sources = active[start : start + piece]
            u = draws.draw(
                key,
                sources[:, None],
                ordinals[sample, sources, None],
                np.arange(tables.clusters),
                independent=tables.independent,
            )
            rows = sources // cells
            bins = np.take_along_axis(draws.pick(u, tables.bins), tables.cluster_of[rows], axis=1)
            targets = synapses.targets(sources)
            sent = (bins < tables.levels[rows]) & (targets >= 0)
            amounts = counts[sample, sources, None] * tables.applied[rows]
            sums[sample] += np.bincount(targets[sent], amounts[sent], sums.shape[1]).astype(
                np.int64
            )
            updates[sample] += np.count_nonzero(sent)
    return sums, updates


class Simulation:
    """Samples on their way through a program. It also serves as a stream."""

    def __init__(self, program: Program, samples: int) -> None:
        self.program = program
        self.time = 0
        self.scores = np.zeros((samples, 1), dtype=np.int64)
        graph = program.graph
        self.links = [ProjectionState(synapses, samples) for synapses in program.synapses]
        self.states = {
            position: Neurons(node, samples)
            if isinstance(node, Population)
            else Maxima(node, map_shape(graph.node(node.source).shape), samples)
            for position, node in enumerate(graph.populations, start=1)
        }

    def copy(self) -> "Simulation":
        shared = (self.program, *self.program.synapses, *self.program.graph.populations)
        return deepcopy(self, {id(part): part for part in shared})

    def advance(self, job: Job) -> Outcome:
        graph = self.program.graph
        samples, output = len(job.inputs), len(graph.populations)
        outcome = Outcome.zeros(job, [node.size for node in graph.nodes], len(self.links))
        if graph.score == "sum":
            outcome = outcome._replace(scores=outcome.scores.astype(np.int64))
        live = np.ones(samples, dtype=bool)
        for step in range(job.steps):
            counts, events, updates, saturated = self._step(job, step)
            outcome.steps[live] += 1
            outcome.events[live] += events[live]
            outcome.updates[live] += updates[live]
            outcome.saturated[live] |= saturated[live]
            for node, spikes in outcome.spikes.items():
                spikes[live, step] = counts[node][live]
            for node, potentials in outcome.potentials.items():
                potentials[live, step] = self.states[node].potential.reshape(samples, -1)[live]
            if graph.output_fires:
                outcome.scores[live] += counts[output][live].astype(np.int32)
            else:
                outcome.scores[live] = self._read_out(self.states[output].potential)[live]
            if job.margin is not None and step + 1 >= job.min_steps and graph.output_size > 1:
                ranked = np.sort(outcome.scores.astype(np.int64), axis=1)
                live &= ranked[:, -1] - ranked[:, -2] < job.margin
            if not live.any():
                break
        return outcome

    def _read_out(self, potential: np.ndarray) -> np.ndarray:
        """The scores after the step that has just run."""
        score, v = self.program.graph.score, potential.reshape(len(potential), -1)
        if score == "last" or self.time == 1:
            self.scores = v
        else:
            self.scores = self.scores + v if score == "sum" else np.maximum(self.scores, v)
        return self.scores

    def _step(self, job: Job, step: int) -> tuple[list, np.ndarray, np.ndarray, np.ndarray]:
        graph, samples = self.program.graph, len(job.inputs)
        keys = draws.sample_keys(job.seed, job.first_index, samples)
        events, updates = np.zeros((2, samples, len(self.links)), dtype=np.int64)
        saturated = np.zeros(samples, dtype=bool)
        counts = [input_counts(self.program, job, step)]
        self._send(0, counts[0])
        for position, node in enumerate(graph.populations, start=1):
            state = self.states[position]
            if isinstance(state, Maxima):
                assert isinstance(node, MaxPool)
                counts.append(state.step(counts[graph.position(node.source)]))
            else:
                arrived = np.zeros((samples, node.size), dtype=np.int64)
                for synapses in self.program.incoming(position):
                    k = synapses.index
                    sums, events[:, k], updates[:, k] = self.links[k].receive(self.time, keys)
                    arrived += sums
                counts.append(state.step(arrived, self.time, saturated))
            self._send(position, counts[position])
        self.time += 1
        return counts, events, updates, saturated

    def _send(self, source: int, counts: np.ndarray) -> None:
        for link in self.links:
            if link.synapses.source == source:
                link.send(counts, self.time)


class ReferenceEngine:
    description = "NumPy"

    def __init__(self, program: Program) -> None:
        _SUPPORT.check(program.graph.populations)
        self._program = program

    def run(self, job: Job) -> Outcome:
        outcomes = []
        for part in job.split(max(1, _BLOCK // sum(n.size for n in self._program.graph.nodes))):
            outcomes.append(Simulation(self._program, len(part.inputs)).advance(part))
            if job.progress:
                job.progress(len(part.inputs))
        return Outcome.join(outcomes)

    def open_stream(self, samples: int) -> Simulation:
        return Simulation(self._program, samples)

    def close(self) -> None:
        """There is nothing to release."""
