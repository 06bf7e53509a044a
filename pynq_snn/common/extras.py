"""Late imports of optional dependencies."""

import importlib
from typing import Any

from pynq_snn.errors import MissingExtraError

_EXTRA_OF_PACKAGE = {
    "onnx": "onnx",
    "onnxruntime": "onnx",
    "onnxscript": "torch",
    "torch": "torch",
    "tflite": "tflite",
    "ai_edge_litert": "tflite",
    "flatbuffers": "tflite",
    "nir": "nir",
    "h5py": "events",
    "faery": "events",
    "PIL": "images",
    "matplotlib": "plots",
    "ipywidgets": "notebooks",
    "distributed": "dask",
    "pynq": "emulator",
    "pynqmetadata": "emulator",
}


def require(module: str) -> Any:
    """Import an optional module, or say which extra brings it."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        extra = _EXTRA_OF_PACKAGE[package]
        raise MissingExtraError(
            f"this needs the package '{package}' ({error}). Install the '{extra}' extra: "
            f'pip install ".[{extra}]" in a clone of pynq_snn'
        ) from error
