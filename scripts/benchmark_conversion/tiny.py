"""The four MLPerf Tiny models from their TFLite files: accuracy, CPU speed and modelled speed.

    python -m scripts.benchmark_conversion.tiny
    python -m scripts.benchmark_conversion.tiny --every-file

The data folder's tiny/ holds the files. This follows none of MLPerf's rules, so it gives no MLPerf
result. Speeds on a board come from the emulator, which must give the CPU's digest.
"""

import argparse
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pynq_snn
from pynq_snn.common.extras import require
from pynq_snn.conversion.ann.onnx.qonnx import in_plain_onnx
from pynq_snn.fpga.boards import DEFAULT_BOARD, board_names
from scripts.benchmark_cpu.timing import Setup, fastest, seconds
from scripts.tables import markdown
from scripts.training.data import add_data_argument, load_splits

MODELS = {
    "kws_int8.tflite": "Keywords, int8",
    "resnet8.tflite": "ResNet-8",
    "vww.tflite": "Wake words",
    "anomaly.tflite": "Anomalies",
}
_CALIBRATION = 300
_BATCHES = (1, 16, 128)
_TIMED = 256
_EMULATED = 16
_ROUNDS = 3


class Task(NamedTuple):
    """Raw samples, laid out as the model takes them, which is after multiplying by `scale`."""

    calibration: np.ndarray
    samples: np.ndarray
    labels: np.ndarray | None = None
    scale: float = 1.0


def task_of(data: Path, file: str, count: int) -> Task:
    return _task(data, Path(file).stem.split("_")[0], count)


@functools.cache
def _task(data: Path, name: str, count: int) -> Task:
    if name == "kws":
        kws = np.load(data / "tiny" / "kws.npz")
        return Task(kws["calibration"], kws["x_test"][:count], kws["y_test"][:count])
    if name == "anomaly":
        windows = np.load(data / "tiny" / "anomaly.npy")
        return Task(windows[::2], windows[1::2][:count])
    if name == "jets":
        features = np.random.RandomState(0).normal(size=(_CALIBRATION + count, 16))
        return Task(features[:_CALIBRATION], features[_CALIBRATION:])
    if name == "vww":
        crops = _crops(_CALIBRATION + count)
        return Task(crops[:_CALIBRATION], crops[_CALIBRATION:], None, 1 / 255)
    splits = load_splits(data, "mnist" if name == "mnist" else "cifar10")
    test = splits.test.take(np.random.RandomState(0).permutation(len(splits.test.labels))[:count])
    images = splits.train.images[:_CALIBRATION], test.images
    if name == "mnist":
        return Task(*images, test.labels, 1 / 255)
    return Task(np.moveaxis(images[0], 1, -1), np.moveaxis(images[1], 1, -1), test.labels)


def _crops(count: int) -> np.ndarray:
    """Squares of many sizes from matplotlib's portrait. Some show a person, and some do not."""
    path = require("matplotlib.cbook").get_sample_data("grace_hopper.jpg", asfileobj=False)
    random, crops = np.random.RandomState(0), []
    with require("PIL.Image").open(path) as photograph:
        for side in random.randint(96, min(photograph.size), count):
            left, top = (random.randint(length - side) for length in photograph.size)
            crops.append(
                np.asarray(photograph.resize((96, 96), box=(left, top, left + side, top + side)))
            )
    return np.array(crops)


def litert(path: Path, batch: int = 1) -> Callable[[np.ndarray], np.ndarray]:
    """LiteRT with its default XNNPACK on one thread, from real values to the file's output."""
    interpreter = require("ai_edge_litert.interpreter").Interpreter(str(path), num_threads=1)
    [source], [target] = interpreter.get_input_details(), interpreter.get_output_details()
    interpreter.resize_tensor_input(source["index"], [batch, *source["shape"][1:]])
    interpreter.allocate_tensors()
    scale, zero = source["quantization"]

    def predict(values: np.ndarray) -> np.ndarray:
        if scale:
            bounds = np.iinfo(source["dtype"])
            values = np.clip(np.rint(values / scale) + zero, bounds.min, bounds.max)
        interpreter.set_tensor(source["index"], values.astype(source["dtype"], copy=False))
        interpreter.invoke()
        return interpreter.get_tensor(target["index"])

    return predict


def original_outputs(path: Path, task: Task) -> np.ndarray:
    inputs = (task.samples * task.scale).astype(np.float32)
    if path.suffix == ".tflite":
        return Setup("", 1, litert(path)).run(inputs)
    runtime = require("onnxruntime")
    options = runtime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    model = require("onnx").load(path)
    if "qonnx" in path.name:
        model = in_plain_onnx(model)
        options.graph_optimization_level = runtime.GraphOptimizationLevel.ORT_DISABLE_ALL
    session = runtime.InferenceSession(model.SerializeToString(), options)
    name = session.get_inputs()[0].name
    return Setup("", 1, lambda x: session.run(None, {name: x})[0]).run(inputs)


def converted(path: Path, task: Task) -> pynq_snn.Network:
    return pynq_snn.convert(path, task.calibration, scale=task.scale)


def quality(network: pynq_snn.Network, path: Path, task: Task) -> tuple[float, float, float]:
    """The original's figure, the network's, and how well they agree.

    The figure is the accuracy, NaN without labels, or for the autoencoder the mean anomaly score.
    Agreement is the fraction of equal classes, or 1 less the mean error of a sample's score.
    """
    result, expected = network.run(task.samples), original_outputs(path, task)
    if path.stem == "anomaly":
        own, ours = (np.square(x - task.samples).mean(axis=1) for x in (expected, result.values))
        return own.mean(), ours.mean(), 1 - np.abs(ours / own - 1).mean()
    same = np.mean(result.predictions == expected.argmax(axis=1))
    if task.labels is None:
        return np.nan, np.nan, same
    return np.mean(expected.argmax(axis=1) == task.labels), result.accuracy(task.labels), same


def modelled(network: pynq_snn.Network, samples: np.ndarray, board: str) -> str:
    try:
        result = network.run(samples, backend="emulator", board=board)
    except pynq_snn.BackendError as error:
        if isinstance(error, pynq_snn.HardwareError):
            raise
        return "does not fit"
    if result.digest != network.run(samples).digest:
        raise SystemExit(f"the emulator of the {board} and the CPU disagree")
    return f"{result.modelled_images_per_second:,.0f}"


def _quality_cells(network: pynq_snn.Network, path: Path, task: Task) -> list[str]:
    own, ours, same = quality(network, path, task)
    if path.stem == "anomaly":
        return [f"{own:.2f}", f"{ours:.2f}", f"within {1 - same:.1%}"]
    return ["-" if np.isnan(figure) else f"{figure:.1%}" for figure in (own, ours, same)]


def _speeds(network: pynq_snn.Network, path: Path, task: Task) -> list[float]:
    """LiteRT's and then ours, each at its best batch size, in turns."""
    samples = np.resize(task.samples, (_TIMED, *task.samples.shape[1:]))
    inputs = (samples * task.scale).astype(np.float32)
    with network.runner(backend="cpu", threads=1) as runner:
        theirs = fastest((Setup("", size, litert(path, size)) for size in _BATCHES), inputs)
        ours = fastest((Setup("", n, lambda x: runner.run(x).scores) for n in _BATCHES), samples)
        times = [
            (seconds(lambda: theirs.run(inputs)), seconds(lambda: ours.run(samples)))
            for _ in range(_ROUNDS)
        ]
    return (_TIMED / np.min(times, axis=0)).tolist()


def _table(data: Path, count: int) -> str:
    columns = []
    for file in MODELS:
        path, task = data / "tiny" / file, task_of(data, file, count)
        network = converted(path, task)
        theirs, ours = _speeds(network, path, task)
        boards = [modelled(network, task.samples[:_EMULATED], board) for board in board_names()]
        speeds = f"{theirs:,.0f}", f"{ours:,.0f}", f"{ours / theirs:.2f}"
        columns.append([*_quality_cells(network, path, task), *speeds, *boards])
    names = ["LiteRT's result", "Converted", "Agreement", "LiteRT, samples/s", "C engine", "Ratio"]
    names += [f"{board}, modelled" for board in board_names()]
    return markdown(
        "MLPerf Tiny's models", ["", *MODELS.values()], zip(names, *columns, strict=True)
    )


def _every_file(data: Path, count: int) -> Iterator[list[str]]:
    for path in sorted(x for x in (data / "tiny").iterdir() if x.suffix in (".onnx", ".tflite")):
        task = task_of(data, path.name, count)
        network = converted(path, task)
        speed = modelled(network, task.samples[:2], DEFAULT_BOARD)
        yield [path.name, *_quality_cells(network, path, task), speed]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_data_argument(parser)
    parser.add_argument("--samples", type=int, default=2000, help="the most for each model")
    parser.add_argument("--every-file", action="store_true", help="the ONNX forms too, untimed")
    args = parser.parse_args()
    if args.every_file:
        header = ["File", "Own runtime", "Converted", "Agreement", "Modelled samples/s"]
        print(markdown("Every file", header, _every_file(args.data, args.samples)))
    else:
        print(_table(args.data, args.samples))


if __name__ == "__main__":
    main()
