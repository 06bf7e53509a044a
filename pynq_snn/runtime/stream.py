"""A network that keeps its state between calls."""

import copy
import threading
from collections.abc import Mapping
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pynq_snn.common.options import given_options, lists_options
from pynq_snn.data import fit, needs_reading, read_in_memory, samples_of
from pynq_snn.data.axes import samples_first
from pynq_snn.data.events import Binning, PacketClock, Recordings, as_list, is_events
from pynq_snn.engine.interface import EngineStream
from pynq_snn.engine.job import Job, Outcome
from pynq_snn.errors import BackendError, DataError, SettingsError, warn
from pynq_snn.network import Model
from pynq_snn.network.populations import NEVER
from pynq_snn.runtime import jobs
from pynq_snn.runtime.backends import Backend, Placement
from pynq_snn.runtime.jobs import Recorded
from pynq_snn.runtime.loaded import LoadedNetwork
from pynq_snn.runtime.options import PropagationOptions, StreamOptions
from pynq_snn.runtime.result import Result
from pynq_snn.runtime.run_settings import run_settings

if TYPE_CHECKING:
    from typing_extensions import Unpack

_FIXED_BY_THE_FEED = ("steps", "encoding", "early_exit", "min_steps")


def stream_options(options: Mapping[str, Any]) -> dict[str, Any]:
    for name in _FIXED_BY_THE_FEED:
        if name in options:
            raise SettingsError(f"a stream runs every step that it is fed; leave out {name}")
    return given_options(options, StreamOptions)


class _Snapshot(NamedTuple):
    state: EngineStream
    steps: int
    scores: np.ndarray
    saturated: np.ndarray


class Stream:
    """Feeds a network a series some steps at a time, with the result of one long run.

    `scores`, `steps` and `saturated` cover everything since the last `reset`.
    """

    steps: int
    """The steps that have run."""
    scores: np.ndarray
    """The scores of one long run over those steps: (samples, outputs)."""
    saturated: np.ndarray
    """Whether any state of each sample has been clipped to 32 bits."""

    @lists_options(StreamOptions)
    def __init__(
        self,
        network: Model,
        *,
        first_index: int = 0,
        backend: Backend = "auto",
        board: str | None = None,
        threads: int | None = None,
        on_chip: float | None = None,
        bin_us: int = 1000,
        start_us: int | None = None,
        downsample: int = 1,
        **settings: "Unpack[PropagationOptions]",
    ) -> None:
        """Compile the network, and open its backend."""
        placement = Placement(backend=backend, board=board, threads=threads, on_chip=on_chip)
        fed = {"encoding": "spikes", "steps": None, "early_exit": None}
        self.settings = run_settings(network, {**stream_options(settings), **fed})
        """The network's settings, with this stream's changes."""
        self._first_index = jobs.sample_number(first_index)
        self._binning = Binning(bin_us=bin_us, start_us=start_us, downsample=downsample)
        self._lock = threading.Lock()
        self._loaded = LoadedNetwork(network, self.settings, placement)
        self._network = self._loaded.network
        self.backend = self._loaded.backend
        """The backend that was chosen: "cpu", "reference", "emulator" or "fpga"."""
        self._closed = False
        self.reset()

    def reset(self) -> None:
        """Return to the initial state. The next call may bring another number of samples."""
        with self._lock:
            self._state: EngineStream | None = None
            self._clock: PacketClock | None = None
            self._before_packet: _Snapshot | None = None
            self._interrupted = False
            self.steps = 0
            self.scores = np.zeros((0, self._network.graph.output_size), dtype=np.int64)
            self.saturated = np.zeros(0, dtype=bool)

    def feed(
        self,
        series: ArrayLike | Recordings,
        *,
        until_us: int | None = None,
        time_first: bool = False,
        record_spikes: Recorded = False,
        record_potentials: Recorded = False,
    ) -> Result:
        """Run further steps, from the state that the last call left.

        The result covers these steps alone, and holds the output's spikes if it fires. A read-out
        scores its potential as it now stands.

        Packets share one clock. One that adds to a step which has run makes that step run again.

        Args:
            series: Steps as (samples, steps, inputs...), one sample's, or a packet of events.
            until_us: With a packet, also runs the silence up to this time, in microseconds.
            time_first: Takes a series as (steps, samples, inputs...).
            record_spikes: The names of the populations to record, or True for all.
            record_potentials: The same, for membrane potentials.
        """
        start = perf_counter()
        graph = self._network.graph
        spikes = set(jobs.recorded_nodes(graph, record_spikes, potentials=False))
        if graph.output_fires:
            spikes.add(len(graph.node_names) - 1)
        potentials = jobs.recorded_nodes(graph, record_potentials, potentials=True)
        recorded = tuple(sorted(spikes)), potentials
        data = samples_of(series, self._network)
        if needs_reading(data) and not is_events(data):
            data = read_in_memory(data, self._network, series=True, time_first=time_first).samples
            time_first = False
        with self._lock:
            # Recordings of a fixed length are frames, and have no clock to keep.
            if is_events(data) or (isinstance(data, Recordings) and not data.binning.fixed_steps):
                outcome = self._feed_packets(data, until_us, *recorded)
            else:
                if until_us is not None:
                    raise SettingsError("until_us is for packets of events, and this is a series")
                data = samples_first(data, graph.input.shape, True) if time_first else data
                outcome = self._advance(self._job(data, *recorded))
                self._clock = None
        seconds = perf_counter() - start
        return Result(self._network, outcome, self.backend, seconds, board=self._loaded.board)

    def close(self) -> None:
        """Release the backend. The stream cannot be fed again."""
        with self._lock:
            if not self._closed:
                self._closed, self._state = True, None
                self._loaded.close()

    def __enter__(self) -> "Stream":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _feed_packets(
        self, data: Any, until_us: int | None, spikes: tuple[int, ...], potentials: tuple[int, ...]
    ) -> Outcome:
        is_binned = isinstance(data, Recordings)
        packets, binning = (data.events, data.binning) if is_binned else (as_list(data)[0], None)
        # A copy, so that a refused packet leaves the clock as it was.
        clock = copy.copy(self._clock)
        if clock and is_binned and (binning != clock.binning or clock.runs_backwards(packets)):
            warn("the clock of these events starts again, so they follow as a new recording")
            clock = None
        clock = clock or PacketClock(self._network.graph.input.shape, binning or self._binning)
        if self._clock is None:
            clock.binning.compare(self._network.notes)
        counts, kept = clock.bin(packets, until_us)
        job = self._job(counts, spikes, potentials)
        self._state_for(job)
        if kept is not None and self._before_packet:
            self._state, self.steps, self.scores, self.saturated = self._before_packet
            if kept.shape[1]:
                self._advance(self._job(kept))
        state = self._state_for(job).copy()
        self._before_packet = _Snapshot(state, self.steps, self.scores, self.saturated)
        self._clock = clock
        return self._advance(job)

    def _job(
        self, series: Any, spikes: tuple[int, ...] = (), potentials: tuple[int, ...] = ()
    ) -> Job:
        inputs = fit(series, self._network.graph.input, series=True, columns=self._network.columns)
        job = Job(
            inputs,
            jobs.series_steps(inputs),
            self.settings.seed,
            self._first_index,
            record_spikes=spikes,
            record_potentials=potentials,
        )
        self._loaded.budget.check_results(job, len(inputs))
        return job

    def _advance(self, job: Job) -> Outcome:
        state = self._state_for(job)
        self._interrupted = True
        outcome = state.advance(job)
        self.steps += job.steps
        self.scores = outcome.scores + self.scores * self._network.graph.output_fires
        self.saturated = self.saturated | outcome.saturated
        self._interrupted = False
        return outcome

    def _state_for(self, job: Job) -> EngineStream:
        samples = len(job.inputs)
        if self._closed:
            raise BackendError("this stream is closed; make a new one")
        if self._interrupted:
            raise BackendError("the last call stopped midway and its state is lost; call reset()")
        if self.steps + job.steps > NEVER:
            raise DataError(f"a stream lasts at most {NEVER:,} steps; call reset()")
        if self._state is None:
            self._state = self._loaded.engine.open_stream(samples)
            self.scores = np.zeros((samples, self.scores.shape[1]), dtype=np.int64)
            self.saturated = np.zeros(samples, dtype=bool)
        elif samples != len(self.scores):
            raise DataError(
                f"this stream runs {len(self.scores)} samples, not {samples}; "
                "call reset() to start with another number"
            )
        return self._state
