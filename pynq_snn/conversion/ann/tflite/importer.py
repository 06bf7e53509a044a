"""From a .tflite file to a float graph: written as ONNX, traced, and checked against LiteRT."""

import io
import math
import os
import subprocess
import sys
import zipfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pynq_snn.common import limits
from pynq_snn.common.extras import require
from pynq_snn.common.fields import Shape
from pynq_snn.conversion.ann.graph import Ann
from pynq_snn.conversion.ann.onnx.importer import import_graph
from pynq_snn.conversion.ann.onnx.model_input import ModelInput
from pynq_snn.conversion.ann.onnx.verification import Runtime
from pynq_snn.conversion.ann.tflite import litert
from pynq_snn.conversion.ann.tflite.flatbuffer import (
    IDENTIFIER,
    PARSING_ERRORS,
    DamagedError,
    FileGraph,
    read_graph,
)
from pynq_snn.conversion.ann.tflite.operators import as_onnx
from pynq_snn.conversion.linear_maps import Floats
from pynq_snn.errors import ConversionError, FileError, SnnError

_LITERT_SECONDS = 120
_LONGEST_REASON = 300
_LONGEST_LABEL_FILE = 1 << 20


def is_tflite(model: object) -> bool:
    """A file of any name, or the bytes that TensorFlow's converter returns."""
    if isinstance(model, bytes):
        return model[4:8] == IDENTIFIER
    if not isinstance(model, str | os.PathLike) or not Path(model).is_file():
        return False
    try:
        with Path(model).open("rb") as file:
            start = file.read(8)
    except OSError:
        return False
    named = Path(model).suffix.lower() == ".tflite" and start != b"version "  # a Git LFS pointer
    return named or start[4:] == IDENTIFIER


def import_tflite(source: Any, *, example: Shape | None = None, output: str | None = None) -> Ann:
    """Import a file or its bytes. The keywords are those of `import_onnx`."""
    content = source if isinstance(source, bytes) else _content(Path(source))
    graph, model, names = translated(content, "the model" if source is content else str(source))
    require("ai_edge_litert")
    if output is not None and output not in names:
        # The user may have the file's own name, which lists every operator that was fused.
        own = (name for name, x in zip(names, graph.tensors, strict=True) if x.name == output)
        output = next(own, output)
    quantised = any(tensor.scale is not None for tensor in graph.tensors)
    runtime = Runtime(
        partial(_in_litert, graph.content, names), "quantised" if quantised else "single"
    )
    ann = import_graph(model, runtime, example, output)
    return replace(ann, classes=_labels(content, math.prod(ann.layers[-1].shape)))


def translated(content: bytes, what: str) -> tuple[FileGraph, Any, list[str]]:
    """The file's graph, the same in ONNX, and the ONNX name of each tensor."""
    try:
        with np.errstate(all="ignore"):
            graph = read_graph(content)
            model, names = as_onnx(graph)
    except SnnError:
        raise
    except PARSING_ERRORS as error:
        detail = f" ({error})" if isinstance(error, DamagedError) else ""
        raise ConversionError(
            f"{what} is not a TFLite model, or is cut short or damaged{detail}. Export or copy it "
            "again"
        ) from error
    return graph, model, names


def _content(path: Path) -> bytes:
    try:
        if (size := path.stat().st_size) > limits.MAX_FILE_BYTES:
            raise ConversionError(
                f"{path} has {size:,} bytes, and the limit is {limits.MAX_FILE_BYTES:,}; convert a "
                "smaller model"
            )
        return path.read_bytes()
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}") from error


def _in_litert(
    content: bytes, names: list[str], model_input: ModelInput, name: str, inputs: list[Floats]
) -> list[Floats]:
    if name not in names:
        raise ConversionError(f"the model has no tensor {name!r}")
    request = io.BytesIO()
    np.savez(
        request, model=np.frombuffer(content, np.uint8), position=names.index(name), inputs=inputs
    )
    try:
        child = subprocess.run(
            [sys.executable, litert.__file__],
            input=request.getvalue(),
            capture_output=True,
            timeout=_LITERT_SECONDS,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            check=True,
        )
        return list(np.load(io.BytesIO(child.stdout)))
    except subprocess.CalledProcessError as error:
        lines = error.stderr.decode(errors="replace").strip().splitlines()
        reason = lines[-1][:_LONGEST_REASON] if lines and error.returncode > 0 else "it crashed"
    except subprocess.TimeoutExpired:
        reason = f"it took over {_LITERT_SECONDS} s"
    raise ConversionError(
        f"the import cannot be checked, because the model does not run in LiteRT ({reason}); "
        "upgrade ai-edge-litert, or export or copy the model again"
    )


def _labels(content: bytes, count: int) -> tuple[str, ...] | None:
    """A model with metadata is also a zip archive, with a text file of one label a line."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for entry in archive.infolist():
                if entry.filename.endswith(".txt") and entry.file_size <= _LONGEST_LABEL_FILE:
                    lines = archive.read(entry).decode("utf-8-sig").strip().splitlines()
                    if len(lines) == count:
                        return tuple(line.strip() for line in lines)
    except Exception:  # Most files have no archive, and a broken one can fail in many ways.
        return None
    return None
