"""Runs a network at every point of a grid of settings."""

import os
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pynq_snn.analysis.sweep.coarsen import coarsened
from pynq_snn.analysis.sweep.grid import Point, grid_points, steps_needed
from pynq_snn.analysis.sweep.rows import Row, SweepRows, SweepSource
from pynq_snn.data import Dataset, needs_reading, samples_and_labels
from pynq_snn.data.axes import as_numbers
from pynq_snn.data.events import Recordings
from pynq_snn.errors import BackendError, SettingsError
from pynq_snn.network import Model
from pynq_snn.runtime import Backend, Runner
from pynq_snn.runtime.backends import Placement
from pynq_snn.runtime.jobs import saved_settings
from pynq_snn.runtime.spike_timing import check_timing

# Each waiting task may hold a copy of the data, so a large grid is fed out a part at a time.
_MAX_PENDING_TASKS = 64


@dataclass(frozen=True, eq=False)
class _Experiment:
    network: Model
    data: np.ndarray | Recordings
    labels: np.ndarray | None
    placement: Placement
    pixel_max: float | None


def sweep(
    network: Model,
    data: ArrayLike | Dataset | Recordings,
    labels: ArrayLike | None = None,
    *,
    grid: Mapping[str, Any],
    output: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    backend: Backend = "auto",
    board: str | None = None,
    threads: int | None = None,
    batch: int | None = None,
    on_chip: float | None = None,
    pixel_max: float | None = None,
    progress: Callable[[int], object] | None = None,
) -> list[Row]:
    """Run every combination of a grid, such as `{"clusters": [1, 16], "steps": [8, 32]}`.

    The axes are the fields of `Settings`, `bits` and `prune`. Each point gives a row, the same on
    any backend and `executor`. Rows go to the CSV file `output` as they finish, and those already
    there are not run again. `progress` is told how many points have just finished.
    """
    points = grid_points(saved_settings(network), grid)
    if not (executor is None or hasattr(executor, "submit")):
        raise SettingsError(f"give an executor, such as ThreadPoolExecutor(2), not {executor!r}")
    # Workers see each point as the network's own settings, and their warnings may reach nobody.
    for point in {(p.settings.encoding, p.settings.steps): p for p in points}.values():
        check_timing(network, point.settings)
    placement = Placement(
        backend=backend, board=board, threads=threads, batch=batch, on_chip=on_chip
    )
    series, is_read = points[0].settings.encoding == "spikes", needs_reading(data)
    data, labels = samples_and_labels(
        data, labels, network, series=series, steps=steps_needed(points), pixel_max=pixel_max
    )
    pixel_max = None if is_read else pixel_max  # the reader has applied it
    samples = data if isinstance(data, Recordings) else np.atleast_1d(as_numbers(data))
    classes = None if labels is None else np.asarray(labels)
    source = SweepSource.of(network, samples, classes, pixel_max)
    rows = SweepRows(Path(output) if output else None, source, points)
    waiting = [point for point in points if rows.row(point) is None]
    if progress:
        progress(len(points) - len(waiting))
    experiment = _Experiment(network, samples, classes, placement, pixel_max)
    try:
        with closing(_measure_all(experiment, waiting, executor)) as finished:
            for point, measures in finished:
                rows.add(point, measures)
                if progress:
                    progress(1)
    except BrokenExecutor as error:
        raise BackendError(
            f"a worker was lost ({error}); run the sweep again, with the same output, to resume"
        ) from error
    finally:
        rows.close()
    return [row for point in points if (row := rows.row(point))]


def _measure_all(
    experiment: _Experiment, points: list[Point], executor: Executor | None
) -> Generator[tuple[Point, Row], None, None]:
    if executor is None:
        yield from ((point, _measure(experiment, point)) for point in points)
        return
    waiting = iter(points)
    running: dict[Future[Row], Point] = {}
    try:
        while True:
            for point in islice(waiting, _MAX_PENDING_TASKS - len(running)):
                running[executor.submit(_measure, experiment, point)] = point
            if not running:
                return
            done = wait(running, return_when=FIRST_COMPLETED).done
            # Failures come last, so that the rows which finished beside them are kept.
            for future in sorted(done, key=lambda future: future.exception() is not None):
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()


def _measure(experiment: _Experiment, point: Point) -> Row:
    network = coarsened(experiment.network, point.bits, point.prune)
    network = replace(network, settings=point.settings, notes={})
    with Runner(network, **asdict(experiment.placement)) as runner:
        result = runner.run(experiment.data, pixel_max=experiment.pixel_max)
    spikes = sum(int(counters.spikes.sum()) for counters in result.counters.values())
    return {
        "samples": len(result),
        "accuracy": None if experiment.labels is None else result.accuracy(experiment.labels),
        "mean_steps": result.mean_steps,
        "spikes": spikes / len(result),
        "synaptic_updates": result.synaptic_updates,
        "digest": result.digest,
    }
