"""`pynq-snn tune`."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

from pynq_snn.analysis.tune import Tuning, tune
from pynq_snn.analysis.tune.figures import clusters_by_projection
from pynq_snn.analysis.tune.regression import Task
from pynq_snn.analysis.tune.search import Objective
from pynq_snn.api import load
from pynq_snn.cli import data_options, run_options
from pynq_snn.errors import FileError
from pynq_snn.storage.atomic import check_writable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("network", metavar="NET.snn", help=run_options.NETWORK_HELP)
    add("data", metavar="DATA", help=f"not your test set. {data_options.DATA_HELP}")
    add("-o", "--output", type=Path, metavar="OUT.snn", help="default: rewrite NET.snn")
    add(
        "--max-loss",
        type=float,
        default=0.1,
        metavar="POINTS",
        help="points of accuracy, of changed predictions, or of a regressor's error (0.1)",
    )
    add("--objective", choices=get_args(Objective), default="updates", help="default: updates")
    add("--steps", type=int, metavar="N", dest="most_steps", help="of the reference DET run")
    add("--fixed-steps", action="store_true", help="keep the steps; choose only propagation")
    add("--fold", type=int, metavar="N", dest="only_fold", help="try only this fold; 1 is none")
    add("--task", choices=get_args(Task), help="default: inferred from the labels or the scores")
    add("--json", action="store_true", help="print one JSON object")
    run_options.add_backend_arguments(parser)
    data_options.add_data_arguments(parser)
    parser.set_defaults(updates="network")


def run(args: argparse.Namespace) -> int:
    network, output = load(args.network), _output(args)
    dataset = data_options.read_data(args, args.data, network, steps=args.most_steps, training=True)
    samples: Any = dataset.samples
    tuning = tune(
        network,
        samples,
        dataset.labels,
        max_loss=args.max_loss,
        objective=args.objective,
        steps=args.most_steps,
        fixed_steps=args.fixed_steps,
        fold=args.only_fold,
        task=args.task,
        **run_options.given_options(args),
    )
    tuning.network.save(output)
    print(json.dumps(_summary(tuning)) if args.json else f"{tuning}\n\nsaved in {output}")
    return 0


def _output(args: argparse.Namespace) -> Path:
    """Refuse a bad destination before the search, not after it."""
    if args.output is None and not Path(args.network).is_file():
        raise FileError(f"{args.network} belongs to the package; name a file for it with -o")
    output = Path(args.output or args.network)
    check_writable(output)
    return output


def _summary(tuning: Tuning) -> dict[str, Any]:
    settings = tuning.network.settings
    return {
        "steps": settings.steps,
        "fold": settings.fold,
        "early_exit": settings.early_exit,
        "min_steps": settings.min_steps,
        "clusters": clusters_by_projection(tuning.network),
        "loss": tuning.loss,
        "reference": asdict(tuning.reference),
        "tuned": asdict(tuning.tuned),
    }
