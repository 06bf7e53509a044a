"""What a run gives back."""

import hashlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pynq_snn.common.text import Table, as_html, as_text
from pynq_snn.data import Dataset, fit_labels
from pynq_snn.data.events import Recordings
from pynq_snn.data.objects import labels_in_data_set
from pynq_snn.engine.job import Outcome
from pynq_snn.errors import DataError, SettingsError, warn
from pynq_snn.network import Model
from pynq_snn.runtime.energy import Energy, EnergyCosts, Operations, estimate
from pynq_snn.runtime.families import integrate_and_fire
from pynq_snn.runtime.neurobench import NeuroBenchMetrics, neurobench_metrics
from pynq_snn.snn.accesses import Accesses, AccessTally


class Counters(NamedTuple):
    """One projection's work, for each sample."""

    spikes: np.ndarray
    """The spike events that arrived: (samples,)."""
    updates: np.ndarray
    """The synaptic updates that they made: (samples,)."""


class Result:
    """The scores and the cost of a run. Every array has a row for each sample."""

    __slots__ = ("_model", "_outcome", "_tally", "backend", "board", "seconds")

    def __init__(
        self,
        model: Model,
        outcome: Outcome,
        backend: str,
        seconds: float,
        tally: AccessTally | None = None,
        board: str | None = None,
    ) -> None:
        self._model = model
        self._outcome = outcome
        self._tally = tally
        self.backend = backend
        """Where it ran: "cpu", "reference", "emulator" or "fpga"."""
        self.seconds = seconds
        """The measured time of the whole call, without loading and compiling."""
        self.board = board
        """The board that ran it, or that was emulated. None on a CPU."""

    def __len__(self) -> int:
        return len(self._outcome.scores)

    @property
    def scores(self) -> np.ndarray:
        """A read-out's potentials, or the output's spike counts: (samples, outputs)."""
        return self._outcome.scores

    @property
    def predictions(self) -> np.ndarray:
        """The class with the highest score. Ties go to the lowest index."""
        return self._outcome.scores.argmax(axis=1)

    @property
    def labels(self) -> np.ndarray:
        """The predictions as the original model's class names or numbers, if it had its own."""
        classes = self._model.classes
        return self.predictions if classes is None else np.array(classes)[self.predictions]

    @property
    def has_values(self) -> bool:
        """Whether the network knows its original model's units."""
        return self._model.score_unit is not None

    @property
    def values(self) -> np.ndarray:
        """The scores in the units of the original model's outputs, before any softmax."""
        if self._model.score_unit is None:
            raise SettingsError("this network records no unit for its scores; use `scores`")
        return self._model.score_unit.values(self.scores, self.steps)

    @property
    def steps(self) -> np.ndarray:
        """The steps that each sample took."""
        return self._outcome.steps

    @property
    def fold(self) -> int:
        """How many steps each of them stood for. It is 1 in an unfolded run."""
        return self._model.settings.fold

    @property
    def saturated(self) -> np.ndarray:
        """Whether any state of each sample was clipped to 32 bits."""
        return self._outcome.saturated

    @property
    def mean_steps(self) -> float:
        """The mean of `steps`, which early exit lowers."""
        return int(self.steps.sum(dtype=np.int64)) / len(self)

    @property
    def synaptic_updates(self) -> float:
        """The mean number of weights added to a neuron, per sample."""
        return int(self._outcome.updates.sum()) / len(self)

    @property
    def images_per_second(self) -> float:
        """Measured, with encoding, and without loading and compiling."""
        return len(self) / self.seconds

    @property
    def digest(self) -> str:
        """The SHA-256 of every sample's scores and steps: equal runs have equal digests."""
        table = np.column_stack([self.scores, self.steps]).astype("<i8")
        return hashlib.sha256(table.tobytes()).hexdigest()

    @property
    def counters(self) -> dict[str, Counters]:
        """By projection: the spikes that arrived, and the synaptic updates that they made."""
        events, updates = self._outcome.events, self._outcome.updates
        names = self._model.graph.projection_names
        return {name: Counters(events[:, k], updates[:, k]) for k, name in enumerate(names)}

    @property
    def spikes(self) -> dict[str, np.ndarray]:
        """By population, the counts that `record_spikes` asked for: (samples, steps, neurons)."""
        return self._by_name(self._outcome.spikes)

    @property
    def potentials(self) -> dict[str, np.ndarray]:
        """By population, what `record_potentials` asked for: (samples, steps, neurons)."""
        return self._by_name(self._outcome.potentials)

    @property
    def hardware(self) -> dict[str, float]:
        """The overlay's totals over all samples, such as "modelled_cycles". Empty on a CPU."""
        return dict(self._outcome.hardware or {})

    @property
    def modelled_images_per_second(self) -> float | None:
        """What the emulator's cycle model expects of a board. None on other backends."""
        seconds = self.hardware.get("modelled_seconds")
        return len(self) / seconds if seconds else None

    @property
    def lane_occupancy(self) -> list[float]:
        """On the emulator, the fraction of the modelled cycles in which each lane was at work."""
        totals = self.hardware
        lanes = [cycles for key, cycles in totals.items() if key.startswith("lane_cycles_")]
        return [cycles / totals["modelled_cycles"] for cycles in lanes]

    def accuracy(self, labels: ArrayLike | Dataset | Recordings) -> float:
        """The fraction of predictions that equal their label, which a data set may bring."""
        if isinstance(labels, Dataset | Recordings):
            if labels.labels is None:
                raise DataError("this data set has no labels; read it with --labels FILE")
            labels = labels.labels
        classes = fit_labels(
            labels_in_data_set(labels), len(self), self.scores.shape[1], self._model.classes
        )
        predictions, outputs, used = self.predictions, self.scores.shape[1], int(classes.max()) + 1
        if used > 1 and outputs % used == 0 and np.mean(predictions >= used) > 0.5:
            warn(
                f"the labels name {used} classes, and most predictions are among the other "
                f"{outputs - used} outputs. If each class has several outputs, convert the "
                f"model with --vote {outputs // used}"
            )
        return int(np.count_nonzero(predictions == classes)) / len(self)

    def accesses(self, on_chip: float = 0.0) -> dict[str, Accesses]:
        """By projection, the memory accesses per spike, for a run with `count_accesses=True`.

        Args:
            on_chip: The fraction of each synapse list that is on chip, from 0 to 1.
        """
        tallies = self._counted().projections
        if not 0 <= on_chip <= 1:
            raise SettingsError(f"on_chip is a fraction from 0 to 1, not {on_chip}")
        names = self._model.graph.projection_names
        return {n: t.per_spike(on_chip) for n, t in zip(names, tallies, strict=True)}

    def energy(self, on_chip: float = 0.0, costs: EnergyCosts | None = None) -> Energy:
        """Modelled joules per sample, for a run with `count_accesses=True`.

        Each synaptic update, and each neuron in each step, is one addition to a value on chip. An
        update from direct input, or from an event with a count above 1, is a multiplication.

        Args:
            on_chip: The fraction of each synapse list that is on chip, from 0 to 1.
            costs: Picojoules per operation; by default, those of `EnergyCosts()`.
        """
        return estimate(operations(self, on_chip), costs or EnergyCosts())

    def neurobench(self) -> NeuroBenchMetrics:
        """NeuroBench's complexity metrics, for a run with `count_accesses=True`."""
        graph = integrate_and_fire(self._model.graph, "neurobench()")
        return neurobench_metrics(graph, self._outcome, self._counted())

    def __repr__(self) -> str:
        return as_text(result_tables(self))

    def _repr_html_(self) -> str:
        return as_html(result_tables(self))

    def _counted(self) -> AccessTally:
        if self._tally is None:
            raise SettingsError("this run did not count its accesses; run with count_accesses=True")
        return self._tally

    def _by_name(self, recordings: Mapping[int, np.ndarray]) -> dict[str, np.ndarray]:
        names = self._model.graph.node_names
        return {names[node]: recording for node, recording in recordings.items()}


def operations(result: Result, on_chip: float) -> Operations:
    """What the energy model prices."""
    graph = integrate_and_fire(result._model.graph, "the energy model")
    per_spike = result.accesses(on_chip).values()
    updates = result.synaptic_updates + sum(p.size for p in graph.populations) * result.mean_steps
    # An update reads its accumulator and writes it back.
    multiplications, near, far = 0.0, 2 * updates, 0.0
    tallies = result._counted().projections
    for counters, accesses, tally in zip(result.counters.values(), per_spike, tallies, strict=True):
        multiplications += float(counters.updates.mean()) * tally.multiplied
        near += float(counters.spikes.mean()) * accesses.on_chip
        far += float(counters.spikes.mean()) * accesses.off_chip
    return Operations(updates - multiplications, multiplications, near, far)


def result_tables(
    result: Result, accuracy: float | None = None, on_chip: float | None = None
) -> list[Table]:
    """A summary, and the cost of each projection."""
    summary = [("backend", result.backend)]
    if result.board:
        summary.append(("board", result.board))
    summary.append(("samples", f"{len(result):,}"))
    if accuracy is not None:
        summary.append(("accuracy", f"{accuracy:.2%}"))
    emulating = " of the emulator itself" if result.backend == "emulator" else ""
    summary += [
        ("mean steps", f"{result.mean_steps:,.2f}"),
        ("folded", f"yes, {result.fold} steps in each" if result.fold > 1 else "no"),
        ("synaptic updates", f"{result.synaptic_updates:,.0f} per sample"),
        (f"images/s, measured{emulating}", f"{result.images_per_second:,.1f}"),
    ]
    if result.modelled_images_per_second:
        summary += [
            ("images/s, modelled", f"{result.modelled_images_per_second:,.1f}"),
            ("cycles, modelled", f"{result.hardware['modelled_cycles']:,.0f}"),
        ]
    if on_chip is not None:
        microjoules = result.energy(on_chip).total * 1e6
        summary.append(("energy, modelled", f"{microjoules:,.3f} microjoules per sample"))
    summary.append(("digest", result.digest))
    header = ["projection", "spikes per sample", "updates per sample"]
    rows = [
        [name, f"{counters.spikes.mean():,.1f}", f"{counters.updates.mean():,.0f}"]
        for name, counters in result.counters.items()
    ]
    if on_chip is not None:
        header += ["MAPS on chip", "MAPS off chip"]
        for row, accesses in zip(rows, result.accesses(on_chip).values(), strict=True):
            row += [f"{accesses.on_chip:,.1f}", f"{accesses.off_chip:,.1f}"]
    return [Table(summary), Table(rows, header)]
