"""Opening an ONNX file, or saying how to make one from what was given."""

import copy
import os
from pathlib import Path
from typing import Any

from pynq_snn.common.extras import require
from pynq_snn.conversion.ann.onnx.model_output import inputs_of
from pynq_snn.errors import ConversionError, FileError

_OLDEST_OPSET = 7
_TO_TFLITE = (
    'Make a TFLite file of it with: python -c "import sys, pathlib, tensorflow as tf; '
    "pathlib.Path('model.tflite').write_bytes(tf.lite.TFLiteConverter.{loader}.convert())\" "
    '"{{path}}"'
)
_KERAS = "a Keras model. " + _TO_TFLITE.format(
    loader="from_keras_model(tf.keras.models.load_model(sys.argv[1], compile=False))"
)
_KERAS_WEIGHTS = (
    "a Keras model's weights alone. Load them into the model, and pass "
    "tf.lite.TFLiteConverter.from_keras_model(model).convert() to pynq_snn.convert"
)
_SAVED_MODEL = "a TensorFlow model. " + _TO_TFLITE.format(loader="from_saved_model(sys.argv[1])")
_FROZEN_GRAPH = (
    "probably a frozen TensorFlow graph. With the names of its input and output, export it: python "
    '-m tf2onnx.convert --graphdef "{path}" --inputs INPUT:0 --outputs OUTPUT:0 --output model.onnx'
)
_PYTORCH = (
    "a PyTorch checkpoint, which is not loaded because that can run code. Build the module in "
    "Python and pass it to pynq_snn.convert, or call "
    "torch.onnx.export(model.eval(), (example,), 'model.onnx')"
)
_BY_SUFFIX = {
    **dict.fromkeys((".h5", ".hdf5", ".keras"), _KERAS),
    **dict.fromkeys((".pt", ".pth", ".pt2", ".ckpt", ".safetensors"), _PYTORCH),
    ".pb": _FROZEN_GRAPH,
}


def load_model(source: Any) -> Any:
    """A ModelProto with its weights loaded and its functions inlined, from a path or a proto."""
    is_path = isinstance(source, str | os.PathLike)
    model = _read(Path(source)) if is_path else source
    if not model.opset_import:
        raise ConversionError("the model names no opset, so it is cut short; export it again")
    if (opset := opsets_of(model)[""]) < _OLDEST_OPSET:
        raise ConversionError(
            f"the model uses opset {opset}, and the oldest that converts is {_OLDEST_OPSET}; "
            "export it again, or upgrade it with onnx.version_converter"
        )
    if any(tensor.data_location == tensor.EXTERNAL for tensor in model.graph.initializer):
        raise ConversionError("the model was loaded without its weights; give its path instead")
    if model.functions:
        model = require("onnx.inliner").inline_local_functions(model)
    return _with_nodes_in_order(model)


def opsets_of(model: Any) -> dict[str, int]:
    """The highest version of each domain. A model of only ai.onnx.ml need not name ONNX's own."""
    entries = sorted((entry.version, entry.domain) for entry in model.opset_import)
    found = {"" if domain == "ai.onnx" else domain: version for version, domain in entries}
    return {"": _OLDEST_OPSET} | found


def _with_nodes_in_order(model: Any) -> Any:
    """Tools that edit a graph often append their nodes, which runtimes accept."""
    waiting, ordered = list(model.graph.node), []
    missing = {name for node in waiting for name in node.output}
    while waiting:
        blocked = []
        for node in waiting:
            if missing.isdisjoint(inputs_of(node)):
                ordered.append(node)
                missing.difference_update(node.output)
            else:
                blocked.append(node)
        if len(blocked) == len(waiting):
            raise ConversionError("the model's graph has a cycle, so it is not valid ONNX")
        if not blocked and len(waiting) == len(ordered):
            return model
        waiting = blocked
    model = copy.deepcopy(model)
    model.graph.ClearField("node")
    model.graph.node.extend(ordered)
    return model


def _read(path: Path) -> Any:
    folder = path.parent if path.name == "saved_model.pb" else path
    if (folder / "saved_model.pb").is_file():
        raise ConversionError(f"{path} is {_SAVED_MODEL.format(path=folder)}")
    try:
        content = path.read_bytes()
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}") from error
    onnx = require("onnx")
    model = onnx.ModelProto()
    try:
        model.ParseFromString(content)
    except Exception:  # Each protobuf back end has its own errors.
        model.Clear()
    if not model.graph.node:
        raise ConversionError(f"{path} is {_describe(path, content)}")
    try:
        onnx.load_external_data_for_model(model, str(path.parent))
    except (OSError, ValueError, onnx.checker.ValidationError) as error:
        raise ConversionError(
            f"{path} keeps its weights in another file, which must be whole and stand beside it "
            f"({error})"
        ) from error
    return model


def _describe(path: Path, content: bytes) -> str:
    kind = _BY_SUFFIX.get(path.suffix.lower())
    if content.startswith(b"version https://git-lfs"):
        return "a Git LFS pointer, not the model. Fetch the model with: git lfs pull"
    if path.name.endswith(".weights.h5"):
        kind = _KERAS_WEIGHTS
    elif content.startswith(b"\x89HDF"):
        kind = _KERAS
    kind = kind or "not an ONNX model or a TFLite one, or is cut short. Export or copy it again"
    return kind.format(path=path)
