"""Runs a network at every point of a grid of settings."""

import os
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pynq_snn.analysis.sweep.grid import Point, grid_points, steps_needed
from pynq_snn.analysis.sweep.measuring import Experiment
from pynq_snn.analysis.sweep.rows import COLUMNS, ENERGY, Row, SweepRows, SweepSource, has_energy
from pynq_snn.analysis.sweep.rules import Variant, Variants
from pynq_snn.common.progress import progress_bar
from pynq_snn.data import Dataset, needs_reading, samples_and_labels
from pynq_snn.data.axes import as_numbers
from pynq_snn.data.events import Recordings
from pynq_snn.data.uneven import UnevenSeries
from pynq_snn.errors import BackendError, SettingsError
from pynq_snn.network import Model
from pynq_snn.runtime import Backend
from pynq_snn.runtime.backends import Placement
from pynq_snn.runtime.families import integrate_and_fire
from pynq_snn.runtime.jobs import saved_settings
from pynq_snn.runtime.spike_timing import check_timing
from pynq_snn.snn.compiler.stored_rules import with_stored_rules

# Each waiting task may hold a copy of the data, so a large grid is fed out a part at a time.
_MAX_PENDING_TASKS = 64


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
    energy: bool = False,
    pixel_max: float | None = None,
    progress: Callable[[int], object] | None = None,
) -> list[Row]:
    """Run every combination of a grid, such as `{"clusters": [1, 16], "steps": [8, 32]}`.

    Args:
        network: Its own settings hold for whatever the grid leaves out.
        data: Raw samples, a `Dataset`, or event recordings.
        labels: One for each sample, for the accuracy, unless the data brings its own.
        grid: The values of each axis. The axes are the fields of `Settings` but `unfolded_steps`;
            "bits", a width to round the weights to; "prune", a fraction of them to set to 0; and
            "on_chip". An axis of PSP's choices implies `propagation="psp"`.
        output: A CSV file that gets rows as they finish. Those already there are not run again.
        executor: Runs points in parallel, such as a `ProcessPoolExecutor` or Dask's
            `client.get_executor()`. By default they run one after another.
        backend: "auto", "reference", "cpu", "emulator" or "fpga".
        board: A name such as "pynq-z2". It adds the modelled cycles on that board.
        threads: Of the CPU backend; by default, one for each core.
        batch: The most samples in a call to the backend.
        on_chip: The fraction of each synapse list that stays on chip, if that is not an axis.
        energy: Adds the modelled joules and the memory accesses. It is slower.
        pixel_max: The value of white, where it is not 255.
        progress: A function that is told how many points have just finished.

    Returns:
        A dict for each point, the same on any backend and executor. It has the point's settings,
            "samples", "accuracy", "mean_steps", "spikes", "synaptic_updates" and "digest".
    """
    points = grid_points(saved_settings(network), grid)
    if not isinstance(energy, bool):
        raise SettingsError(f"energy is True or False, not {energy!r}")
    if "on_chip" in grid and on_chip is not None:
        raise SettingsError("on_chip is given twice; keep the axis or the keyword")
    # Without a board, the fraction changes only the energy.
    energy = energy or ("on_chip" in grid and board is None)
    if energy:
        integrate_and_fire(network.graph, "the energy model")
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
    samples = data if isinstance(data, UnevenSeries) else np.atleast_1d(as_numbers(data))
    classes = None if labels is None else np.asarray(labels)
    experiment, variants = (
        Experiment(samples, classes, placement, pixel_max, energy),
        Variants(network),
    )
    keys = _key_columns(points, variants, experiment)
    source = SweepSource.of(with_stored_rules(network), samples, classes, pixel_max)
    rows = SweepRows(Path(output) if output else None, source, keys.values())
    known = {point: rows.row(key) for point, key in keys.items()}
    waiting = [point for point, row in known.items() if not row or (energy and not has_energy(row))]
    if progress:
        progress(len(points) - len(waiting))
    bar = progress_bar("sweeping", len(waiting), "points", instead=progress)
    tasks = (
        (point, variants.variant(point.settings, point.bits, point.prune)) for point in waiting
    )
    try:
        with bar as advance, closing(_measure_all(experiment, tasks, executor)) as finished:
            for point, measures in finished:
                rows.add(keys[point], measures)
                if advance:
                    advance(1)
    except BrokenExecutor as error:
        raise BackendError(
            f"a worker was lost ({error}); run the sweep again, with the same output, to resume"
        ) from error
    finally:
        rows.close()
    modelled = [*ENERGY * energy, *["modelled_cycles"] * (board is not None)]
    return [
        {name: row.get(name) for name in (*key, *COLUMNS, *modelled)}
        for key in keys.values()
        if (row := rows.row(key))
    ]


def _key_columns(
    points: list[Point], variants: Variants, experiment: Experiment
) -> dict[Point, Row]:
    """For each point, what tells its row from any other in a file."""
    levels = {p: variants.checksum(p.settings, p.bits, p.prune) for p in points}
    has_levels, placement = any(levels.values()), experiment.placement
    keys = {}
    for point in points:
        key = keys[point] = point.columns() | experiment.board_columns()
        if has_levels:
            key["levels"] = levels[point]
        if not (experiment.energy or placement.board):
            del key["on_chip"]
        elif placement.on_chip is not None:
            key["on_chip"] = placement.on_chip
    return keys


def _measure_all(
    experiment: Experiment, waiting: Iterator[tuple[Point, Variant]], executor: Executor | None
) -> Generator[tuple[Point, Row], None, None]:
    if executor is None:
        yield from ((p, experiment.measure(variant, p.on_chip)) for p, variant in waiting)
        return
    running: dict[Future[Row], Point] = {}
    try:
        while True:
            for point, variant in islice(waiting, _MAX_PENDING_TASKS - len(running)):
                running[executor.submit(experiment.measure, variant, point.on_chip)] = point
            if not running:
                return
            done = wait(running, return_when=FIRST_COMPLETED).done
            # Failures come last, so that the rows which finished beside them are kept.
            for future in sorted(done, key=lambda future: future.exception() is not None):
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()
