"""The kinds of model that `convert` takes. A new kind is one entry in `KINDS`."""

import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common.fields import Shape
from pynq_snn.conversion.ann.graph import Ann
from pynq_snn.conversion.ann.onnx import import_onnx
from pynq_snn.conversion.ann.tflite import import_tflite, is_tflite
from pynq_snn.conversion.ann.torch import import_torch, is_module
from pynq_snn.conversion.ann_options import AnnOptions
from pynq_snn.conversion.calibration import CalibrationFile, binning_notes, columns_of
from pynq_snn.conversion.modules import import_module, is_spiking_module
from pynq_snn.conversion.nir import import_nir, input_shape, is_nir
from pynq_snn.conversion.sbs import import_weights, is_weight_folder
from pynq_snn.data import Dataset
from pynq_snn.errors import ConversionError, SettingsError
from pynq_snn.network import Model


@dataclass(frozen=True)
class AnnKind:
    """A model of real-valued activations, which is calibrated and then coded as spikes."""

    recognises: Callable[[Any], bool]
    # Takes the model, its calibration samples if they are known yet, and the output's name.
    to_ann: Callable[[Any, NDArray[Any] | None, str | None], Ann]
    name: str = "an ANN"

    @property
    def options(self) -> list[str]:
        return ["calibration", *_keywords(AnnOptions)]


@dataclass(frozen=True)
class SpikingKind:
    """A model that spikes already, and is imported as it is."""

    recognises: Callable[[Any], bool]
    # Takes the model, then `progress` and those of `options` that were given, as keywords.
    to_model: Callable[..., Model]
    name: str
    options: list[str]


def kind_of(model: Any) -> AnnKind | SpikingKind:
    for kind in KINDS:
        if kind.recognises(model):
            return kind
    raise ConversionError(
        f"cannot convert a {type(model).__name__}; give an ONNX or TFLite file, or a "
        "torch.nn.Module. For a Keras model, pass "
        "tf.lite.TFLiteConverter.from_keras_model(model).convert(), and for one of scikit-learn, "
        "skl2onnx.to_onnx(model, samples[:1].astype('float32')). Load a state dict into its module "
        "first"
    )


def _keywords(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]


def _example(samples: NDArray[Any] | None) -> Shape | None:
    return None if samples is None else samples.shape[1:] or samples.shape


def _from_torch(module: Any, samples: NDArray[Any] | None, output: str | None) -> Ann:
    raw = samples is not None and samples.dtype == np.uint8
    return import_torch(module, example=_example(samples), output=output, raw_pixels=raw)


def _is_onnx(model: Any) -> bool:
    """Any other file counts too, since the ONNX importer says what it is and how to export it."""
    return isinstance(model, str | os.PathLike) or hasattr(model, "opset_import")


def _from_onnx(model: Any, samples: NDArray[Any] | None, output: str | None) -> Ann:
    return import_onnx(model, example=_example(samples), output=output)


def _from_tflite(model: Any, samples: NDArray[Any] | None, output: str | None) -> Ann:
    return import_tflite(model, example=_example(samples), output=output)


def _from_nir(source: Any, *, calibration: Any = None, **options: Any) -> Model:
    if np.ndim(options.get("input_range", 0)):
        raise SettingsError("a NIR graph takes one number as --input-range, its largest magnitude")
    if "model_output" in options:
        options["output_node"] = options.pop("model_output")
    if isinstance(calibration, CalibrationFile):
        encoding = options.get("encoding")
        calibration = calibration.vectors_or_series(input_shape(source), encoding)
    samples = calibration.samples if isinstance(calibration, Dataset) else calibration
    model = import_nir(source, calibration=samples, **options)
    notes = {**model.notes, **binning_notes(calibration)}
    return replace(model, notes=notes, columns=columns_of(calibration))


# The first that recognises a model takes it.
KINDS: tuple[AnnKind | SpikingKind, ...] = (
    SpikingKind(is_nir, _from_nir, "a NIR graph", [*_keywords(import_nir), "model_output"]),
    SpikingKind(
        is_weight_folder, import_weights, "Spike-by-Spike weights", _keywords(import_weights)
    ),
    SpikingKind(is_spiking_module, import_module, "a spiking module", _keywords(import_module)),
    AnnKind(lambda model: isinstance(model, Ann), lambda ann, samples, output: ann),
    AnnKind(is_module, _from_torch),
    AnnKind(is_tflite, _from_tflite),
    AnnKind(_is_onnx, _from_onnx),
)
