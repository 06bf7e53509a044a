"""Measure the networks that load by name on the test sets, for docs/figures.md.

python -m scripts.training.measure_zoo [networks | anns | tuning | temporal]
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import pynq_snn
from pynq_snn import Network, Result, zoo
from pynq_snn.conversion.ttfs.cost import yoso_cost
from scripts.tables import COMPARED_BOARDS
from scripts.training.build_zoo import ENTRIES, float_accuracy
from scripts.training.data import Splits, add_data_argument, load_splits
from scripts.training.recipes import RECIPES

# On the held-out MNIST images, this margin lost nothing.
EARLY_EXIT = 1.0
EMULATED_IMAGES = 64

DET: dict[str, Any] = {}
PSP = {"propagation": "psp"}
FOLDED = {"folded": {"fold": "auto"}}
RUNS: dict[str, dict[str, dict[str, Any]]] = {
    "mnist-demo": {"DET": DET, "PSP": PSP, **FOLDED},
    "mnist1": {
        "DET": DET,
        "PSP": PSP,
        "DET, early exit": {"early_exit": EARLY_EXIT},
        "PSP, early exit": {"early_exit": EARLY_EXIT, **PSP},
        **FOLDED,
    },
    "mnist2": {
        "DET": DET,
        "tuned PSP": PSP,
        "DET, early exit": {"early_exit": EARLY_EXIT},
        **FOLDED,
    },
    "cifar10": {
        "DET": DET,
        "tuned PSP": PSP,
        "DET, early exit": {"early_exit": EARLY_EXIT},
        **FOLDED,
    },
    "mnist-leaky": {"DET": DET},
    "mnist-ttfs": {"DET": DET},
    "mnist-yoso": {"DET": DET},
}

Row = Sequence[str]
Data = Callable[[str], Splits]


def load(folder: Path, full: bool, dataset: str) -> Splits:
    splits = load_splits(folder, dataset)
    if dataset == "cifar10" and not full:
        return splits._replace(test=splits.test.take(slice(None, None, 5)))
    return splits


def splits_of(name: str, data: Data) -> Splits:
    return data(RECIPES[ENTRIES[name].recipe].dataset)


def figures(result: Result, splits: Splits, plain: Result) -> Row:
    return (
        f"{result.accuracy(splits.test.labels):.2%}",
        f"{result.mean_steps:.3g}",
        f"{result.synaptic_updates:,.0f}",
        f"{plain.synaptic_updates / result.synaptic_updates:.1f}",
    )


def networks(data: Data, names: Sequence[str]) -> Iterator[Row]:
    yield "Network", "Run", "Accuracy", "Steps", "Updates per image", "Times fewer"
    for name in names or RUNS:
        network, splits = pynq_snn.load(name), splits_of(name, data)
        results = {run: network.run(splits.test.images, **how) for run, how in RUNS[name].items()}
        for run, result in results.items():
            yield f"`{name}`" if run == "DET" else "", run, *figures(result, splits, results["DET"])


def anns(data: Data, names: Sequence[str]) -> Iterator[Row]:
    """Only the demo's float original ships, so only it can be measured again."""
    yield "Network", "ANN", "Source"
    for name in names or RUNS:
        if name == zoo.DEMO_MODEL.stem:
            accuracy = float_accuracy(zoo.DEMO_MODEL, RECIPES[name], splits_of(name, data).test)
            yield f"`{name}`", f"{accuracy:.2%}", "measured by this command"
        else:
            yield f"`{name}`", pynq_snn.load(name).notes[zoo.FLOAT_ACCURACY_NOTE], "the file's note"


def tuning(data: Data, names: Sequence[str]) -> Iterator[Row]:
    yield "Network", "Labels", "Allowed loss", "DET", "Tuned", "Steps", "Updates", "Times fewer"
    for name in names or ("mnist-demo", "mnist1"):
        network, splits = pynq_snn.load(name), splits_of(name, data)
        plain = network.run(splits.test.images)
        images, labels = splits.held_out
        for given, loss in ((labels, 0.1), (None, 0.5)):
            tuned = pynq_snn.tune(network, images, given, max_loss=loss).network
            yield (
                *(f"`{name}`", "no" if given is None else "yes", f"{loss:g}"),
                f"{plain.accuracy(splits.test.labels):.2%}",
                *figures(tuned.run(splits.test.images), splits, plain),
            )


def temporal(data: Data, names: Sequence[str]) -> Iterator[Row]:
    yield "Network", "Figure", "Value"
    for name in names or ("mnist-leaky", "mnist-ttfs", "mnist-yoso"):
        network, images = pynq_snn.load(name), splits_of(name, data).test.images
        result = network.run(images)
        yield f"`{name}`", "spikes per image, with the input's", f"{spikes(result):,.0f}"
        if network.settings.encoding != "latency":
            continue  # The overlay's benchmark has the leaky network's speed.
        yield "", "on YOSO, modelled", str(yoso_cost(network, result))
        for board in COMPARED_BOARDS:
            yield "", f"on the {board}, modelled", on_board(network, images, board)


def spikes(result: Result) -> float:
    return sum(float(counters.spikes.mean()) for counters in result.counters.values())


def on_board(network: Network, images: Any, board: str) -> str:
    result = network.run(images[:EMULATED_IMAGES], backend="emulator", board=board)
    rate = result.modelled_images_per_second or 0.0
    return f"{rate:,.0f} images/s, {rate * spikes(result):.2e} events/s"


def main() -> None:
    tables = {table.__name__: table for table in (networks, anns, tuning, temporal)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", nargs="?", choices=tables, default="networks")
    parser.add_argument("--only", nargs="+", choices=RUNS, default=(), metavar="NAME")
    parser.add_argument("--full", action="store_true", help="all CIFAR-10 test images, not a fifth")
    add_data_argument(parser)
    args = parser.parse_args()
    rows = tables[args.table](cache(partial(load, args.data, args.full)), args.only)
    for position, row in enumerate(rows):
        print(f"| {' | '.join(row)} |", flush=True)
        if position == 0:
            print("|---" * len(row) + "|")


if __name__ == "__main__":
    main()
