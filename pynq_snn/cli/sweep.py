"""`pynq-snn sweep`."""

import argparse
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pynq_snn.analysis.describe import as_cell
from pynq_snn.analysis.sweep import sweep
from pynq_snn.analysis.sweep.grid import AXES, grid_points, steps_needed
from pynq_snn.analysis.sweep.rows import Row
from pynq_snn.analysis.sweep.workers import WorkerPool
from pynq_snn.api import load
from pynq_snn.cli import data_options, run_options
from pynq_snn.common.extras import require
from pynq_snn.common.text import Table
from pynq_snn.errors import BackendError, SettingsError
from pynq_snn.runtime.backends import Placement, chosen_backend

_CONNECT_SECONDS = 30
_ROWS_SHOWN = 50
# A column's title, scale and format.
_MODELLED = {
    "modelled_joules": ("microjoules, modelled", 1e6, ",.3f"),
    "modelled_cycles": ("cycles, modelled", 1, ",.0f"),
}
_READERS: dict[str, tuple[Callable[[str], Any], str]] = {
    "propagation": (str, "det, psp"),
    "method": (str, "how PSP ends a list, as for `run`"),
    "draws": (str, "low-discrepancy, independent"),
    "clusters": (run_options.clusters, "PSP clusters per source, or 'sign'"),
    "bins": (int, "PSP histogram bins"),
    "bits": (int, "widths to round the weights to"),
    "prune": (float, "fractions of the weights to set to 0"),
    "encoding": (str, "input encodings"),
    "steps": (int, "time steps per sample"),
    "fold": (int, "steps that each step stands for"),
    "early_exit": (run_options.margin, "margins, or 'off'"),
    "min_steps": (int, "steps before an early exit"),
    "seed": (int, "seeds"),
    "on_chip": (float, "fractions of each list that stay on chip"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("network", metavar="NET.snn", help=run_options.NETWORK_HELP)
    add("data", metavar="DATA", help=data_options.DATA_HELP)
    add("-o", "--output", type=Path, required=True, metavar="OUT.csv", help="resumed if it exists")
    add("--energy", action="store_true", help="add modelled joules and memory accesses (slower)")
    axes = parser.add_argument_group("the grid (each flag takes values with commas between)")
    for name, (reader, summary) in _READERS.items():
        flag = f"--{name.replace('_', '-')}"
        axes.add_argument(flag, type=_list_of(reader), metavar="A,B,..", help=summary)
    workers = parser.add_argument_group("in parallel").add_mutually_exclusive_group()
    workers.add_argument("--workers", type=int, metavar="N", help="processes on this machine")
    workers.add_argument("--scheduler", metavar="ADDRESS", help="a Dask cluster's scheduler")
    run_options.add_backend_arguments(parser, on_chip=False)
    data_options.add_data_arguments(parser)


def run(args: argparse.Namespace) -> int:
    network = load(args.network)
    grid = {name: getattr(args, name) for name in _READERS if getattr(args, name) is not None}
    points = grid_points(network.settings, grid)
    dataset = data_options.read_data(
        args,
        args.data,
        network,
        encoding=points[0].settings.encoding,
        steps=steps_needed(points),
    )
    placement = {k: v for k, v in run_options.given_options(args).items() if k not in AXES}
    if len(grid.get("on_chip", ())) == 1:
        (placement["on_chip"],) = grid.pop("on_chip")
    if args.workers:
        placement.setdefault("threads", 1)
        if args.workers > 1 and chosen_backend(network.graph, Placement(**placement)) == "fpga":
            raise SettingsError(
                "the FPGA serves one process at a time; leave out --workers, or add --backend cpu"
            )
    with _executor(args) as executor:
        rows = sweep(
            network,
            dataset.samples,
            dataset.labels,
            grid=grid,
            output=args.output,
            executor=executor,
            energy=args.energy,
            **placement,
        )
    summary = f"{_table(rows[:_ROWS_SHOWN], list(grid))}\n\n{len(rows):,} rows in {args.output}"
    # A pipe may be standard output, whose reader expects CSV alone.
    print(summary, file=sys.stderr if args.output.is_fifo() else sys.stdout)
    return 0


def _list_of(reader: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    def values(text: str) -> list[Any]:
        try:
            return [reader(part.strip()) for part in text.split(",")]
        except ValueError:
            raise argparse.ArgumentTypeError(f"'{text}' is not a list such as 4,8,16") from None

    return values


@contextmanager
def _executor(args: argparse.Namespace) -> Iterator[Executor | None]:
    if args.scheduler:
        distributed = require("distributed")
        try:
            client = distributed.Client(args.scheduler, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise BackendError(f"no Dask scheduler answers at {args.scheduler}: {error}") from error
        with client:
            yield client.get_executor()
    elif args.workers is None:
        yield None
    elif args.workers < 1:
        raise SettingsError(f"--workers must be at least 1, not {args.workers}")
    else:
        with WorkerPool(args.workers) as pool:
            yield pool


def _table(rows: list[Row], axes: list[str]) -> Table:
    modelled = {name: shown for name, shown in _MODELLED.items() if name in rows[0]}
    cells = [
        [
            *(as_cell(row[axis]) for axis in axes),
            "-" if row["accuracy"] is None else f"{row['accuracy']:.2%}",
            f"{row['mean_steps']:,.2f}",
            f"{row['synaptic_updates']:,.0f}",
            *(
                "does not fit" if row[name] is None else format(row[name] * scale, form)
                for name, (_, scale, form) in modelled.items()
            ),
        ]
        for row in rows
    ]
    titles = (title for title, _, _ in modelled.values())
    return Table(cells, [*axes, "accuracy", "mean steps", "updates per sample", *titles])
