"""A compiled network on an open backend."""

import os
import threading
from collections.abc import Callable
from contextlib import nullcontext
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pynq_snn.common.options import given_options, lists_options
from pynq_snn.common.progress import progress_bar
from pynq_snn.data import Dataset, needs_reading, read_in_memory, samples_of
from pynq_snn.data.axes import samples_first
from pynq_snn.data.events import Recordings, bin_events, is_events
from pynq_snn.data.objects import is_data_set
from pynq_snn.data.values import as_frame
from pynq_snn.engine.job import Job
from pynq_snn.errors import DataError, SettingsError, warn
from pynq_snn.network import Model
from pynq_snn.runtime import jobs
from pynq_snn.runtime.backends import Backend, Placement
from pynq_snn.runtime.jobs import Recorded
from pynq_snn.runtime.loaded import LoadedNetwork
from pynq_snn.runtime.options import RunnerOptions, SettingsOptions
from pynq_snn.runtime.result import Result
from pynq_snn.runtime.run_settings import run_settings

if TYPE_CHECKING:
    from typing_extensions import Unpack

_NO_INPUTS = np.zeros((0, 0), np.uint8)


class Runner:
    """Holds a compiled network and its backend, so that a call costs no set-up.

    Other keywords change the network's saved `Settings`. Use it as a context manager, or call
    `close`, to release a board.
    """

    @lists_options(RunnerOptions)
    def __init__(
        self,
        network: Model,
        *,
        backend: Backend = "auto",
        board: str | None = None,
        threads: int | None = None,
        batch: int | None = None,
        on_chip: float | None = None,
        **settings: "Unpack[SettingsOptions]",
    ) -> None:
        """Compile the network, and open its backend."""
        placement = Placement(
            backend=backend, board=board, threads=threads, batch=batch, on_chip=on_chip
        )
        changes = given_options(settings, RunnerOptions)
        self.settings = run_settings(network, changes)
        """The network's settings, with this runner's changes."""
        if callable(changes.get("method")) and self.settings.propagation == "det":
            warn("--method has no effect under DET; add --propagation psp")
        self._saved, self._placement = network, placement
        self._input = network.graph.input
        self._series = self.settings.encoding == "spikes"
        # A recording is there to show time, so it unfolds a run unless a fold was asked for.
        self._unfolds_to_record = self.settings.fold > 1 and "fold" not in changes
        self._lock = threading.Lock()
        self._loaded = LoadedNetwork(network, self.settings, placement)
        self._loaded_unfolded: LoadedNetwork | None = None
        self.backend = self._loaded.backend
        """The backend that was chosen: "cpu", "reference", "emulator" or "fpga"."""
        self.description = f"{self.backend} ({self._loaded.engine.description})"
        """The backend and its details, such as "cpu (avx2, 2 threads)"."""

    def run(
        self,
        data: ArrayLike | Dataset | Recordings,
        *,
        first_index: int = 0,
        pixel_max: float | None = None,
        time_first: bool = False,
        record_spikes: Recorded = False,
        record_potentials: Recorded = False,
        count_accesses: bool = False,
        progress: Callable[[int], object] | None = None,
    ) -> Result:
        """Run one sample or many, each from the initial state.

        Args:
            data: Raw samples, one sample, a `Dataset`, a data frame, images, a loader or event
                recordings.
            first_index: The number of the first sample, which keys its random draws, so that a
                batch may be split over calls.
            pixel_max: The value of white, where it is not 255.
            time_first: Takes a series as (steps, samples, inputs...).
            record_spikes: The names of the populations to record, or True for all.
            record_potentials: The same, for membrane potentials.
            count_accesses: Makes the result's `accesses` and `energy` available. It is slower.
            progress: A function that is told how many samples have just finished, in place of
                the bar that a notebook shows.
        """
        start = perf_counter()
        loaded, settings, graph = self._loaded, self.settings, self._saved.graph
        number = jobs.sample_number(first_index)
        # A camera's loop gives one frame and asks for nothing more, so it skips the checks below.
        is_plain = record_spikes is False and record_potentials is False and not count_accesses
        if is_plain and pixel_max is None and progress is None and not (self._series or time_first):
            frame = as_frame(data, self._input)
            if frame is not None and settings.steps:
                job = Job(
                    frame, settings.steps, settings.seed, number, loaded.margin, settings.min_steps
                )
                outcome = loaded.engine.run(job)
                seconds = perf_counter() - start
                return Result(loaded.network, outcome, self.backend, seconds, None, loaded.board)
        spikes = jobs.recorded_nodes(graph, record_spikes, potentials=False)
        potentials = jobs.recorded_nodes(graph, record_potentials, potentials=True)
        if (spikes or potentials) and self._unfolds_to_record:
            loaded = self._unfolded()
            settings = loaded.network.settings
        tally = loaded.new_tally() if count_accesses else None
        if not (progress is None or callable(progress)):
            raise SettingsError(f"progress takes a function, such as print, not {progress!r}")
        data = samples_of(data, self._saved)
        if isinstance(data, str | os.PathLike):
            raise DataError(f"give samples, not a path; pynq_snn.read_dataset reads '{data}'")
        if is_events(data):
            data = bin_events(data, self._input.shape, steps=settings.steps)
        elif needs_reading(data):
            with progress_bar("reading the data") if is_data_set(data) else nullcontext():
                data = read_in_memory(
                    data,
                    self._saved,
                    series=self._series,
                    steps=settings.steps,
                    pixel_max=pixel_max,
                    time_first=time_first,
                ).samples
            pixel_max = None
        elif time_first:
            data = samples_first(data, self._input.shape, self._series)
        request = Job(
            _NO_INPUTS,
            settings.steps or 0,
            settings.seed,
            number,
            loaded.margin,
            settings.min_steps,
            spikes,
            potentials,
            progress,
        )
        outcome = loaded.run(data, request, pixel_max, tally)
        seconds = perf_counter() - start
        return Result(loaded.network, outcome, self.backend, seconds, tally, loaded.board)

    def close(self) -> None:
        """Release the backend. The runner cannot run again."""
        with self._lock:
            self._loaded.close()
            if self._loaded_unfolded:
                self._loaded_unfolded.close()

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Runner on {self.description}>"

    def _unfolded(self) -> LoadedNetwork:
        """Loaded by the first call that needs it, beside the folded one that others may use."""
        with self._lock:
            if self._loaded_unfolded is None:
                _ = self._loaded.engine  # refuses a closed runner
                settings = self.settings.changed({"fold": 1})
                self._loaded_unfolded = LoadedNetwork(self._saved, settings, self._placement)
            return self._loaded_unfolded
