"""Convert real ONNX classifiers with only their preprocessing given, and measure their accuracy.

    python -m scripts.benchmark_conversion.models

The data folder's onnx/models.json lists the models. Calibration uses training images only.
"""

from __future__ import annotations

import argparse
import functools
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

import pynq_snn
from pynq_snn.common.extras import require
from scripts.training.data import Split, add_data_argument, load_splits

FASHION = Path("/usr/share/datasets/fashion-mnist")
CALIBRATION = 1000
# The steps for each data set, and the points of accuracy that conversion may cost.
TARGETS = {"mnist": (64, 0.3), "fashion": (256, 1.0), "cifar10": (256, 1.0)}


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_data_argument(parser)
    parser.add_argument("--fashion", type=Path, default=FASHION, help="Fashion-MNIST's idx files")
    parser.add_argument("--images", type=int, default=2000, help="test images for each model")
    parser.add_argument("--only", default="", metavar="REGEX", help="the files to convert")
    parser.add_argument("--threads", type=int)
    args = parser.parse_args()
    print("| Model | Coding | Default steps | Steps | ONNX Runtime | DET | Points | Same class |")
    print("|---|---|---:|---:|---:|---:|---:|---:|")
    missed = []
    for model in catalogue(args.data):
        if not re.search(args.only, model["file"]):
            continue
        calibration, test = images(args.data, args.fashion, model["dataset"])
        test, (steps, allowed) = test.take(slice(args.images)), TARGETS[model["dataset"]]
        network = converted(args.data, model, calibration)
        expected = original_predictions(args.data, model, test.images)
        result = network.run(test.images, steps=steps, backend="cpu", threads=args.threads)
        before, after = float(np.mean(expected == test.labels)), result.accuracy(test.labels)
        coding = f"{network.settings.encoding}, {network.notes['coding'].partition(',')[0]}"
        print(
            f"| `{Path(model['file']).stem}` | {coding} | {network.settings.steps} | {steps} "
            f"| {before:.2%} | {after:.2%} | {100 * (after - before):+.2f} "
            f"| {np.mean(result.predictions == expected):.2%} |",
            flush=True,
        )
        missed += [model["file"]] * (round(100 * abs(after - before), 6) > allowed)
    if missed:
        raise SystemExit(f"beyond the allowed loss: {', '.join(missed)}")


if __name__ == "__main__":
    main()
