"""A compiled network on an open backend."""

import math
import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from time import perf_counter
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from pynq_snn.common.options import given_options, lists_options
from pynq_snn.data import Dataset, fit
from pynq_snn.data.events import Recordings, bin_events, is_events
from pynq_snn.data.values import as_frame
from pynq_snn.engine.interface import Engine
from pynq_snn.engine.job import Job, Outcome
from pynq_snn.errors import BackendError, DataError, SettingsError
from pynq_snn.network import Model, Settings
from pynq_snn.runtime import jobs
from pynq_snn.runtime.backends import Backend, Placement, open_backend
from pynq_snn.runtime.jobs import Recorded
from pynq_snn.runtime.memory import Budget
from pynq_snn.runtime.options import RunnerOptions, SettingsOptions
from pynq_snn.runtime.result import Result
from pynq_snn.runtime.run_settings import run_settings
from pynq_snn.snn.accesses import Tally

if TYPE_CHECKING:
    from typing_extensions import Unpack

# A job's temporary arrays hold about this many values at most.
_JOB_VALUES = 1 << 24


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
        self._saved, self._placement = network, placement
        self._input = network.graph.input
        self._batch = placement.batch
        self._series = self.settings.encoding == "spikes"
        # A recording is there to show time, so it unfolds a run unless a fold was asked for.
        unfolds = self.settings.fold > 1 and "fold" not in changes
        self._recording = self.settings.changed({"fold": 1}) if unfolds else self.settings
        self._engine: Engine | None = None
        self._load(self.settings)

    def run(
        self,
        data: ArrayLike | Dataset | Recordings,
        *,
        first_index: int = 0,
        pixel_max: float | None = None,
        record_spikes: Recorded = False,
        record_potentials: Recorded = False,
        count_accesses: bool = False,
        progress: Callable[[int], object] | None = None,
    ) -> Result:
        """Run raw samples, one sample, a `Dataset`, or event recordings.

        Samples are numbered from `first_index` for their random draws, so a batch may be split over
        calls. `pixel_max` is the value of white where it is not 255. A recording takes the names of
        populations, or True for all. `progress` is told how many samples have just finished.
        """
        start = perf_counter()
        settings, graph = self.settings, self._saved.graph
        number = jobs.sample_number(first_index)
        # A camera's loop gives one frame and asks for nothing more, so it skips the checks below.
        is_plain = record_spikes is False and record_potentials is False and not count_accesses
        if is_plain and pixel_max is None and progress is None and not self._series:
            frame = as_frame(data, self._input)
            if frame is not None and settings.steps and self._loaded is settings:
                job = Job(
                    frame, settings.steps, settings.seed, number, self._margin, settings.min_steps
                )
                outcome = self._open_engine().run(job)
                return Result(self._network, outcome, self.backend, perf_counter() - start)
        spikes = jobs.recorded_nodes(graph, record_spikes, potentials=False)
        potentials = jobs.recorded_nodes(graph, record_potentials, potentials=True)
        settings = self._recording if spikes or potentials else settings
        if settings is not self._loaded:
            self._open_engine()
            self.close()
            self._load(settings)
        tallies = self._new_tallies() if count_accesses else None
        if not (progress is None or callable(progress)):
            raise SettingsError(f"progress takes a function, such as print, not {progress!r}")
        if isinstance(data, Dataset):
            data = data.samples
        if isinstance(data, str | os.PathLike):
            raise DataError(f"give samples, not a path; pynq_snn.read_dataset reads '{data}'")
        if is_events(data):
            data = bin_events(data, self._input.shape, steps=settings.steps)  # type: ignore[arg-type]
        outcomes = []
        for piece in self._pieces(data):
            inputs = fit(piece, self._input, series=self._series, pixel_max=pixel_max)
            steps = settings.steps or jobs.series_steps(inputs)
            job = Job(
                inputs,
                steps,
                settings.seed,
                number,
                self._margin,
                settings.min_steps,
                spikes,
                potentials,
                progress,
            )
            self._budget.check_results(job, len(data if isinstance(data, Recordings) else inputs))
            parts = job.split(self._part_size(job, count_accesses)) if len(inputs) > 1 else (job,)
            for part in parts:
                outcomes.append(self._run_part(part, tallies))
            number = jobs.sample_number(number + len(inputs))
        outcome = Outcome.join(outcomes)
        return Result(self._network, outcome, self.backend, perf_counter() - start, tallies)

    def close(self) -> None:
        engine, self._engine = self._engine, None
        if engine is not None:
            engine.close()

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Runner on {self.description}>"

    def _load(self, settings: Settings) -> None:
        opened = open_backend(self._saved.graph, settings, self._placement)
        self.backend: str = opened.backend
        self.description = f"{opened.backend} ({opened.engine.description})"
        self._engine = opened.engine
        self._program, self._loaded = opened.program, settings
        self._network = replace(opened.as_run(self._saved), settings=settings)
        self._margin = jobs.margin_in_scores(self._network.graph, settings)
        self._budget = Budget(opened.node_sizes, len(self._saved.graph.projection_names))

    def _open_engine(self) -> Engine:
        if self._engine is None:
            raise BackendError("this runner is closed; make a new one")
        return self._engine

    def _pieces(self, data: Any) -> Iterable[ArrayLike]:
        """The data as arrays. Event recordings are binned a few at a time: they are large."""
        if not isinstance(data, Recordings):
            return (data,)
        if not self._series:
            raise DataError('event recordings need encoding="spikes"')
        size = self._batch or max(os.cpu_count() or 1, _JOB_VALUES // math.prod(data.shape[1:]))
        return (data[start : start + size] for start in range(0, len(data), size))

    def _new_tallies(self) -> list[Tally]:
        if self._program is None:
            raise SettingsError("memory accesses are counted for integrate-and-fire networks only")
        return [Tally(synapses) for synapses in self._program.synapses]

    def _part_size(self, job: Job, count_accesses: bool) -> int:
        if self._batch:
            return self._batch
        if count_accesses and self._program:
            width = sum(node.size for node in self._program.graph.nodes)
            return max(1, _JOB_VALUES // (width * job.steps))
        if self._series and job.steps != job.inputs.shape[1]:
            return max(1, _JOB_VALUES // (self._input.size * job.steps))
        return len(job.inputs)

    def _run_part(self, job: Job, tallies: list[Tally] | None) -> Outcome:
        sources = {tally.source for tally in tallies or ()}
        if self._series or sources:
            self._budget.check_batch(job, sources, series=self._series)
        if self._series:
            job = job._replace(inputs=jobs.with_steps(job.inputs, job.steps))
        if not tallies:
            return self._open_engine().run(job)
        sources.update(job.record_spikes)
        outcome = self._open_engine().run(job._replace(record_spikes=tuple(sorted(sources))))
        for tally in tallies:
            tally.add(job, outcome)
        return outcome._replace(spikes={node: outcome.spikes[node] for node in job.record_spikes})
