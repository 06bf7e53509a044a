"""`pynq-snn demo`."""

import argparse

import numpy as np

from pynq_snn import zoo
from pynq_snn.api import load
from pynq_snn.cli import run_options
from pynq_snn.common.text import Table
from pynq_snn.runtime import Result, Runner

_STEPS = 32
_MARGIN = 0.5
_DIGEST_SHOWN = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    run_options.add_backend_arguments(parser)


def _timed(runner: Runner, images: np.ndarray) -> Result:
    runner.run(images[:1])  # an engine may lay out its tables on the first run
    return runner.run(images)


def run(args: argparse.Namespace) -> int:
    network, (images, labels) = load("mnist-demo"), zoo.mnist_sample()
    sizes = "-".join(str(node.size) for node in getattr(network.graph, "nodes", ()))
    print(f"A {sizes} spiking network on {len(images):,} MNIST test digits", end=" ")
    print("(LeCun, Cortes and Burges).")
    results: dict[str, Result] = {}
    for margin, suffix in ((None, ""), (_MARGIN, ", early exit")):
        for propagation in ("det", "psp"):
            with network.runner(
                steps=_STEPS,
                propagation=propagation,
                early_exit=margin,
                **run_options.given_options(args),
            ) as runner:
                results[propagation.upper() + suffix] = _timed(runner, images)
    with network.runner(fold="auto", **run_options.given_options(args)) as runner:
        results["one folded step"] = _timed(runner, images)
    print(f"Backend: {runner.description}\n")

    modelled = results["DET"].modelled_images_per_second is not None
    header = ["run", "accuracy", "steps", "updates per image"]
    header += [f"images/s, {'modelled' if modelled else 'measured'}", "digest"]
    rows = [
        [
            name,
            f"{result.accuracy(labels):.1%}",
            f"{result.mean_steps:.1f}",
            f"{result.synaptic_updates:,.0f}",
            f"{result.modelled_images_per_second or result.images_per_second:,.0f}",
            result.digest[:_DIGEST_SHOWN],
        ]
        for name, result in results.items()
    ]
    saving = results["DET"].synaptic_updates / results["PSP"].synaptic_updates
    print(Table(rows, header))
    print(f"\nPSP makes {saving:.1f} times fewer synaptic updates than DET. That saves memory")
    print("traffic and energy in hardware; on a CPU it saves no time. A folded step")
    print("(--fold auto) is in effect a sparse 8-bit ANN, and the fastest way to run.")
    return 0
