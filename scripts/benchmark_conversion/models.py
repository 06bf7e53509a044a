"""Convert real ONNX models with only their preprocessing given, and measure what the defaults lose.

    python -m scripts.benchmark_conversion.models

The data folder's onnx/models.json lists the classifiers, and its tiny/ holds MLPerf Tiny's models.
Calibration never uses a test sample.
"""

from __future__ import annotations

import argparse
import functools
import json
import re
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np

import pynq_snn
from pynq_snn.analysis.scores import score_error
from pynq_snn.common.extras import require
from scripts.benchmark_conversion import tiny
from scripts.training.data import Split, add_data_argument, load_splits

FASHION = Path("/usr/share/datasets/fashion-mnist")
CALIBRATION = 1000
TINY = ("resnet8.onnx", "kws.onnx", "vww.onnx", "anomaly.onnx")
# The points that conversion may cost on MNIST and elsewhere, and with PSP, and a regressor's error.
MNIST_LOSS, OTHER_LOSS, PSP_LOSS, REGRESSION_ERROR = 0.2, 0.5, 1.0, 0.04
_UNFOLDED_SAMPLES = 20


class Case(NamedTuple):
    """A converted model and its test samples, with what the original makes of them."""

    name: str
    network: pynq_snn.Network
    samples: np.ndarray
    labels: np.ndarray | None
    # Predictions, or a regressor's outputs.
    expected: np.ndarray


def catalogue(data: Path) -> list[dict[str, Any]]:
    """The models whose hidden layers are ReLUs."""
    models = json.loads((data / "onnx" / "models.json").read_text(encoding="utf-8"))
    return [model for model in models if "Sigmoid" not in model["operators"]]


@functools.cache
def images(data: Path, fashion: Path, dataset: str) -> tuple[np.ndarray, Split]:
    """Calibration images, and the test set in an order that mixes its classes."""
    if dataset == "fashion":
        train, test = (
            pynq_snn.read_dataset(fashion / f"{prefix}-images-idx3-ubyte.gz", shape=(1, 28, 28))
            for prefix in ("train", "t10k")
        )
        calibration = np.asarray(train.samples)[:CALIBRATION]
        return calibration, Split(np.asarray(test.samples), np.asarray(test.labels))
    splits = load_splits(data, dataset)
    order = np.random.RandomState(0).permutation(len(splits.test.labels))
    return splits.train.images[:CALIBRATION], splits.test.take(order)


def converted(data: Path, model: dict[str, Any], calibration: Any) -> pynq_snn.Network:
    preprocessing = {name: model[name] for name in ("scale", "mean", "std")}
    return pynq_snn.convert(data / "onnx" / model["file"], calibration, **preprocessing)


def original_predictions(data: Path, model: dict[str, Any], pixels: np.ndarray) -> np.ndarray:
    """ONNX Runtime's classes for channels-first pixels, by the file as it is."""
    runtime = require("onnxruntime")
    options = runtime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    session = runtime.InferenceSession(str(data / "onnx" / model["file"]), options)
    mean, std = (np.reshape(model[name], (-1, 1, 1)) for name in ("mean", "std"))
    inputs = ((pixels * model["scale"] - mean) / std).astype(np.float32)
    inputs = np.moveaxis(inputs, 1, -1) if model["layout"] == "NHWC" else inputs
    batch, name = model["input_shape"][0] or 10, session.get_inputs()[0].name
    whole = np.resize(inputs, (-(-len(inputs) // batch), batch, *inputs.shape[1:]))
    scores = np.concatenate([session.run(None, {name: part})[0] for part in whole])
    return scores[: len(pixels)].argmax(axis=1)


def _cases(args: argparse.Namespace) -> Iterator[Case]:
    for model in catalogue(args.data):
        if re.search(args.only, model["file"]):
            calibration, test = images(args.data, args.fashion, model["dataset"])
            test = test.take(slice(args.images))
            expected = original_predictions(args.data, model, test.images)
            network = converted(args.data, model, calibration)
            yield Case(Path(model["file"]).stem, network, *test, expected)
    for path in (args.data / "tiny" / file for file in TINY if re.search(args.only, file)):
        task = tiny.task_of(args.data, path.name, args.images)
        outputs = tiny.original_outputs(path, task)
        expected = outputs if path.stem == "anomaly" else outputs.argmax(axis=1)
        yield Case(path.stem, tiny.converted(path, task), task.samples, task.labels, expected)


def _loss(case: Case, result: pynq_snn.Result) -> tuple[str, float]:
    """As a cell, and as points or a regressor's error. Without labels there is only agreement."""
    expected = case.expected[: len(result)]
    if expected.ndim > 1:
        error = score_error(result.values, expected, expected)
        return f"{error:.1%} error", error
    same = np.mean(result.predictions == expected)
    if case.labels is None:
        return f"({same:.1%})", 0.0
    labels = case.labels[: len(result)]
    points = 100 * (np.mean(expected == labels) - result.accuracy(labels))
    return f"{0 - points:+.2f} ({same:.1%})", round(points, 6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_data_argument(parser)
    parser.add_argument("--fashion", type=Path, default=FASHION, help="Fashion-MNIST's idx files")
    parser.add_argument("--images", type=int, default=2000, help="test images for each model")
    parser.add_argument("--psp-images", type=int, default=1000, help="those that run with PSP")
    parser.add_argument("--only", default="", metavar="REGEX", help="the files to convert")
    parser.add_argument("--threads", type=int)
    args = parser.parse_args()
    print("| Model | Float | Default | Steps × fold | Updates | Times fewer | PSP | PSP saves |")
    print("|---|---:|---:|---:|---:|---:|---:|---:|")
    missed, ratios = [], []
    for case in _cases(args):
        run = functools.partial(case.network.run, backend="cpu", threads=args.threads)
        result, psp = run(case.samples), run(case.samples[: args.psp_images], propagation="psp")
        few = case.samples[:_UNFOLDED_SAMPLES]
        folded, det, sparse = (
            run(few, **options).synaptic_updates
            for options in ({}, {"fold": 1}, {"propagation": "psp"})
        )
        ratios.append(det / folded)
        (cell, loss), (psp_cell, psp_loss) = _loss(case, result), _loss(case, psp)
        accuracy = "" if case.labels is None else f"{np.mean(case.expected == case.labels):.2%}"
        print(
            f"| `{case.name}` | {accuracy} | {cell} | {result.mean_steps:g} × {result.fold} "
            f"| {result.synaptic_updates / 1e6:.2f} M | {ratios[-1]:.0f} "
            f"| {psp_cell} | {1 - sparse / det:.0%} |",
            flush=True,
        )
        allowed = MNIST_LOSS if case.name.startswith("mnist") else OTHER_LOSS
        if loss > (REGRESSION_ERROR if case.expected.ndim > 1 else allowed) or psp_loss > PSP_LOSS:
            missed.append(case.name)
    print(
        f"\nIn the geometric mean, {geometric_mean(ratios):.0f} times fewer updates than unfolded"
    )
    if missed:
        raise SystemExit(f"beyond the allowed loss: {', '.join(missed)}")


if __name__ == "__main__":
    main()
