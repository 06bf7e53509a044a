"""A network on an open backend, under one set of settings."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from pynq_snn.common.progress import Progress, progress_bar
from pynq_snn.data import fit
from pynq_snn.data.events.recordings import Recordings, warn_of_cut
from pynq_snn.data.uneven import UnevenSeries, joined_if_uneven
from pynq_snn.engine.interface import Engine
from pynq_snn.engine.job import Job, Outcome
from pynq_snn.engine.threads import thread_count
from pynq_snn.errors import BackendError, DataError, SettingsError
from pynq_snn.network import Model, Settings
from pynq_snn.runtime import jobs, series
from pynq_snn.runtime.backends import Placement, open_backend
from pynq_snn.runtime.memory import Budget
from pynq_snn.snn.accesses import AccessTally

# A job's outcome, and the events that its steps cut off.
_Done = tuple[Outcome, int]


class LoadedNetwork:
    """Cuts data into jobs that fit in memory, and runs them."""

    def __init__(self, network: Model, settings: Settings, placement: Placement) -> None:
        opened = open_backend(network.graph, settings, placement)
        self.backend: str = opened.backend
        self.board = opened.board
        self.network = replace(opened.as_run(network), settings=settings)
        self.margin = jobs.margin_in_scores(self.network.graph, settings)
        self._engine: Engine | None = opened.engine
        self._program = opened.program
        self._placement = placement
        self._input, self._columns = network.graph.input, network.columns
        self._is_series = settings.encoding == "spikes"
        self.budget = Budget(opened.node_sizes, len(network.graph.projection_names))

    @property
    def engine(self) -> Engine:
        if self._engine is None:
            raise BackendError("this runner is closed; make a new one")
        return self._engine

    def close(self) -> None:
        engine, self._engine = self._engine, None
        if engine is not None:
            engine.close()

    def new_tally(self) -> AccessTally:
        if self._program is None:
            raise SettingsError("memory accesses are counted for integrate-and-fire networks only")
        return AccessTally(self._program)

    def run(
        self, data: Any, request: Job, pixel_max: float | None, tally: AccessTally | None
    ) -> Outcome:
        """`request` is the job without its inputs. Steps of 0 ask for each series' own."""
        if isinstance(data, Recordings) and not self._is_series:
            raise DataError("event recordings need --encoding spikes")
        if isinstance(data, Recordings):
            data.binning.compare(self.network.notes)
        data = joined_if_uneven(data, self._input.size) if self._is_series else data
        lengths = data.lengths if isinstance(data, UnevenSeries) else None

        def fitted(samples: Any) -> np.ndarray:
            return fit(
                samples,
                self._input,
                series=self._is_series,
                pixel_max=pixel_max,
                columns=self._columns,
            )

        def run_inputs(inputs: np.ndarray, first: int, progress: Progress | None) -> _Done:
            job = request._replace(
                inputs=inputs,
                steps=request.steps or jobs.series_steps(inputs),
                first_index=jobs.sample_number(request.first_index + first),
                progress=progress,
            )
            self.budget.check_results(job, len(lengths or inputs))
            parts = job.split(self._part_size(job, bool(tally))) if len(inputs) > 1 else (job,)
            outcome = Outcome.join([self._run_part(part, tally) for part in parts])
            return outcome, self._events_cut(job)

        def run_series(samples: range, progress: Progress | None) -> _Done:
            counts = data.counts(samples, max(data.lengths[samples.start : samples.stop]))
            return run_inputs(fitted(counts), samples.start, progress)

        data = fitted(data) if lengths is None else data
        with progress_bar("running", len(data), instead=request.progress) as progress:
            if lengths is None:
                done = [run_inputs(data, 0, progress)]
            else:
                size, batch = self._input.size, self._placement.batch
                runs = series.runs_of_equal_length(lengths, request.steps, size, batch)
                # A job of one recording keeps only one of the C engine's threads busy.
                is_ragged = not request.steps and len(set(lengths)) > 1
                if is_ragged and self.backend == "cpu" and not tally:
                    done = list(self._side_by_side(run_series, runs, progress))
                else:
                    done = [run_series(samples, progress) for samples in runs]
        if dropped := sum(cut for _, cut in done):
            what = "events" if self._input.kind == "counts" else "non-zero values"
            warn_of_cut(f"{dropped:,} {what}", request.steps)
        return Outcome.join([outcome for outcome, _ in done])

    def _side_by_side(
        self,
        run_samples: Callable[[range, None], _Done],
        runs: Iterator[range],
        progress: Progress | None,
    ) -> Iterator[_Done]:
        from concurrent.futures import ThreadPoolExecutor  # slow to import on a board

        threads = thread_count(self._placement.threads)
        with ThreadPoolExecutor(threads) as pool:
            while some := list(islice(runs, 8 * threads)):
                for done in pool.map(run_samples, some, [None] * len(some)):
                    yield done
                    if progress:
                        progress(len(done[0].scores))

    def _events_cut(self, job: Job) -> int:
        if not self._is_series:
            return 0
        cut = job.inputs[:, job.steps :]
        is_counts = self._input.kind == "counts"
        return int(np.abs(cut).sum(dtype=np.int64) if is_counts else np.count_nonzero(cut))

    def _part_size(self, job: Job, count_accesses: bool) -> int:
        if self._placement.batch:
            return self._placement.batch
        if count_accesses and self._program:
            width = sum(node.size for node in self._program.graph.nodes)
            return max(1, series.JOB_VALUES // (width * job.steps))
        if self._is_series and job.steps != job.inputs.shape[1]:
            return max(1, series.JOB_VALUES // (self._input.size * job.steps))
        return len(job.inputs)

    def _run_part(self, job: Job, tally: AccessTally | None) -> Outcome:
        counted = tally.nodes if tally else set()
        if self._is_series or counted:
            self.budget.check_batch(job, counted, series=self._is_series)
        if self._is_series:
            job = job._replace(inputs=series.with_steps(job.inputs, job.steps))
        if not tally:
            return self.engine.run(job)
        recorded = tuple(sorted({*counted, *job.record_spikes}))
        outcome = self.engine.run(job._replace(record_spikes=recorded))
        tally.add(job, outcome)
        return outcome._replace(spikes={node: outcome.spikes[node] for node in job.record_spikes})
