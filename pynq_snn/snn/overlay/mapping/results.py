"""Reads the results buffer."""

import numpy as np

from pynq_snn.engine.job import Outcome
from pynq_snn.errors import BackendError
from pynq_snn.snn.overlay.commands import TALLY_BITS, UPDATE_BITS, Status, When
from pynq_snn.snn.overlay.mapping.schedule import Schedule
from pynq_snn.snn.overlay.mapping.stages import UNCOUNTED, Stage, node_key, spikes_key
from pynq_snn.snn.overlay.mapping.tiles import Tile


class Decoder:
    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._orders = {
            stage.key: _order(stage, tiles)
            for stage, tiles in schedule.stages.items()
            if stage.key in schedule.recorded
        }
        # For each projection, the columns of a report that have its updates and its events.
        self._updates: list[list[int]] = [[] for _ in schedule.placement.program.synapses]
        self._events: dict[int, int] = {}
        self._skips: set[int] = set()
        self._statuses = [schedule.status_column(tile) for tile in schedule.tiles]
        sent = {stage.key: schedule.status_column(ts[-1]) for stage, ts in schedule.stages.items()}
        for stage, tiles in schedule.stages.items():
            if stage.skip and stage.skip.source:
                self._events[stage.skip.synapses.index] = sent[stage.skip.source]
                self._skips.add(stage.skip.synapses.index)
            for feed in stage.feeds:
                # Without delays, all that the source sends arrives, though no one tile reads it.
                if feed.synapses.index != UNCOUNTED and feed.source and feed.delays == [0]:
                    self._events[feed.synapses.index] = sent[feed.source]
            for tile in tiles:
                for column, read in enumerate(schedule.reads[tile], schedule.report_columns[tile]):
                    if (index := read.table.feed.synapses.index) != UNCOUNTED:
                        self._updates[index].append(column)
                        self._events.setdefault(index, column)

    def add(self, outcome: Outcome, results: np.ndarray, first: int, steps: int) -> None:
        """Add a start's results, (samples, words), to an outcome whose steps are final."""
        schedule = self._schedule
        # Past a sample's end, rows hold steps that do not count, or junk.
        live = first + np.arange(steps) < outcome.steps[:, None]
        self._add_reports(outcome, results, first, live)
        for recordings, key_of in ((outcome.spikes, spikes_key), (outcome.potentials, node_key)):
            for node, recording in recordings.items():
                values = self._potentials(results, key_of(node), steps)
                recording[:, first : first + steps] = values * live[:, :, None]

        every_step = schedule.recorded[schedule.scores_key] == When.EVERY_STEP
        scores = self._potentials(results, schedule.scores_key, steps if every_step else 1)
        if schedule.sums_scores:
            outcome.scores[:] += scores.sum(axis=1, dtype=np.int32)
            return
        (ended,) = np.nonzero((first < outcome.steps) & (outcome.steps <= first + steps))
        outcome.scores[ended] = scores[ended, (outcome.steps[ended] - first - 1) * every_step]

    def _add_reports(
        self, outcome: Outcome, results: np.ndarray, first: int, live: np.ndarray
    ) -> None:
        reports = _rows(
            results, self._schedule.reports.offset, live.shape[1], self._schedule.report_words
        )
        reports = reports.view(np.int64) * live[:, :, None]
        status = np.bitwise_or.reduce(reports[:, :, self._statuses], axis=(1, 2))
        if (status & Status.TALLY_FULL).any():
            raise BackendError(
                f"a neuron's running total passed {(1 << TALLY_BITS) - 1:,}, the most that the "
                "overlay carries for max pooling and PSP; run fewer steps, reset the stream "
                "sooner, or use the cpu backend"
            )
        outcome.saturated[:] |= status & Status.SATURATED != 0
        updates, events = reports & np.int64((1 << UPDATE_BITS) - 1), reports >> UPDATE_BITS
        for index, synapses in enumerate(self._schedule.placement.program.synapses):
            # Held input counts once for each sample.
            steps = slice(int(first == 0) if synapses.held else None)
            outcome.updates[:, index] += updates[:, steps, self._updates[index]].sum(axis=(1, 2))
            arrived = events[:, steps, self._events[index]].sum(axis=1)
            outcome.events[:, index] += arrived
            if index in self._skips:
                outcome.updates[:, index] += arrived

    def _potentials(self, results: np.ndarray, key: str, steps: int) -> np.ndarray:
        offset, words = self._schedule.potentials[key].offset, self._schedule.potential_words[key]
        return _rows(results, offset, steps, words).view(np.int32)[:, :, self._orders[key]]


def _rows(results: np.ndarray, offset: int, steps: int, words: int) -> np.ndarray:
    rows = np.ascontiguousarray(results[:, offset : offset + steps * words])
    return rows.reshape(len(results), steps, words)


def _order(stage: Stage, tiles: list[Tile]) -> np.ndarray:
    """For each neuron, its half-word in the planes of the stage's tiles."""
    order = np.empty(stage.size, dtype=np.intp)
    offset = 0
    for piece in (tile.piece for tile in tiles):
        labels = piece.by_unit(piece.labels)
        neuron, unit = np.nonzero((labels >= 0) & (labels < stage.size))
        order[labels[neuron, unit]] = 2 * (offset + neuron // 2 * piece.units + unit) + neuron % 2
        offset += piece.plane_words
    return order
