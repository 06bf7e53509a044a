"""`pynq-snn run`."""

import argparse
import json
import sys
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from pynq_snn import data, storage
from pynq_snn.analysis.describe import how_it_runs
from pynq_snn.api import load
from pynq_snn.cli import data_options, run_options
from pynq_snn.common.text import as_text
from pynq_snn.data.labels import OwnClasses, own_numbers
from pynq_snn.errors import FileError, warn
from pynq_snn.network import Psp
from pynq_snn.runtime import Result, Runner
from pynq_snn.runtime.result import result_tables

_ON_A_CPU = ("cpu", "reference")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", metavar="NET.snn", help=run_options.NETWORK_HELP)
    parser.add_argument("data", metavar="DATA", help=data_options.DATA_HELP)
    parser.add_argument("--output", type=Path, metavar="FILE", help="write a .csv or .npz file")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--accesses",
        action="store_true",
        help="count memory accesses per spike, and model the energy (slower; see --on-chip)",
    )
    parser.add_argument(
        "--first-index", type=int, default=0, metavar="N", help="the first sample's number"
    )
    run_options.add_settings_arguments(parser)
    run_options.add_backend_arguments(parser)
    data_options.add_data_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.output and args.output.suffix.lower() not in (".csv", ".npz"):
        raise FileError(f"cannot tell how to write '{args.output}'; end --output in .csv or .npz")
    network, options = load(args.network), run_options.given_options(args)
    graph = network.graph
    wants_spikes = args.output and args.output.suffix.lower() == ".npz" and graph.output_fires
    with network.runner(**options) as runner:
        settings = runner.settings
        _warn_of_idle_flags(options, runner)
        dataset = data_options.read_data(
            args, args.data, network, encoding=settings.encoding, steps=settings.steps
        )
        labels = dataset.labels
        how = how_it_runs(graph, settings)
        print(f"running on {runner.description}, {how}", file=sys.stderr)
        # Only the overlay has a chip to fill; elsewhere the fraction can only be asking for counts.
        counting = args.accesses or ("on_chip" in options and runner.backend in _ON_A_CPU)
        result = runner.run(
            dataset.samples,
            first_index=args.first_index,
            record_spikes=graph.node_names[-1] if wants_spikes else False,
            count_accesses=counting,
        )
    if saturated := int(result.saturated.sum()):
        warn(f"the 32-bit state saturated in {saturated:,} samples; try fewer steps or weight bits")
    if args.output:
        _write(args.output, result, dataset, network.classes)
    accuracy = None if labels is None else result.accuracy(labels)
    on_chip = options.get("on_chip", 0.0) if counting else None
    if args.json:
        print(json.dumps(_summary(result, accuracy, on_chip)))
    else:
        print(as_text(result_tables(result, accuracy, on_chip)))
        if labels is None and not args.output:
            print(f"\n{_first_predictions(result)}")
    return 0


def _warn_of_idle_flags(options: dict[str, Any], runner: Runner) -> None:
    """Name the flags that were given, and have nothing to do in this run."""
    settings = runner.settings
    for name in (field.name for field in fields(Psp) if field.name in options):
        if settings.propagation == "det":
            warn(f"--{name} has no effect under DET; add --propagation psp")
    if "min_steps" in options and settings.early_exit is None:
        warn("--min-steps has no effect without --early-exit")
    if "board" in options and runner.backend in _ON_A_CPU:
        warn("--board has no effect on a CPU; add --backend emulator")


def _summary(result: Result, accuracy: float | None, on_chip: float | None) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "backend": result.backend,
        "samples": len(result),
        "accuracy": accuracy,
        "mean_steps": result.mean_steps,
        "fold": result.fold,
        "synaptic_updates": result.synaptic_updates,
        "images_per_second": result.images_per_second,
        "digest": result.digest,
    }
    if result.modelled_images_per_second:
        summary["modelled_cycles"] = int(result.hardware["modelled_cycles"])
        summary["modelled_images_per_second"] = result.modelled_images_per_second
    summary["projections"] = {
        name: {"spikes": counters.spikes.mean(), "synaptic_updates": counters.updates.mean()}
        for name, counters in result.counters.items()
    }
    if on_chip is not None:
        summary["modelled_joules"] = result.energy(on_chip).total
        for name, accesses in result.accesses(on_chip).items():
            summary["projections"][name]["maps_on_chip"] = accesses.on_chip
            summary["projections"][name]["maps_off_chip"] = accesses.off_chip
    return summary


def _first_predictions(result: Result, shown: int = 20) -> str:
    classes = " ".join(map(str, result.labels[:shown]))
    return f"predictions: {classes}" + (" ... (--output writes all)" if len(result) > shown else "")


def _write(path: Path, result: Result, dataset: data.Dataset, own: OwnClasses | None) -> None:
    if path.suffix.lower() == ".npz":
        arrays: dict[str, Any] = {
            "predictions": result.predictions,
            "scores": result.scores,
            "steps": result.steps,
        }
        arrays.update(("spikes", spikes) for spikes in result.spikes.values())
        if own:
            arrays["labels"] = result.labels
        if result.has_values:
            arrays["values"] = result.values
        _write_npz(path, arrays)
        return
    classes = dataset.classes or own
    columns: dict[str, Any] = {
        "sample": range(len(result)),
        "name": dataset.names,
        "label": dataset.labels,
        # Like the labels beside it, in the model's own numbers if it has them.
        "prediction": result.predictions if own_numbers(own) is None else result.labels,
        "class": classes and [_class_name(classes, k) for k in result.predictions],
        "steps": result.steps,
        **{f"score_{k}": scores for k, scores in enumerate(result.scores.T)},
    }
    if result.has_values:
        columns.update((f"value_{k}", values) for k, values in enumerate(result.values.T))
    present = {name: column for name, column in columns.items() if column is not None}
    data.write_csv(path, list(present), zip(*present.values(), strict=True))


def _write_npz(path: Path, arrays: dict[str, Any]) -> None:
    """As `np.savez_compressed`, which leaves its zip open when the disk is full."""
    with (
        storage.atomic_write(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as npz,
    ):
        for name, array in arrays.items():
            with npz.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array)


def _class_name(classes: OwnClasses, prediction: int) -> str | int:
    return classes[prediction] if prediction < len(classes) else ""
