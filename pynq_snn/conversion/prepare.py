"""What every coding starts from: a float graph on raw input, and its statistics."""

import contextlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common.fields import Shape
from pynq_snn.conversion import rewriting
from pynq_snn.conversion.ann.graph import INPUT, Ann, Floats, OpenShapeError
from pynq_snn.conversion.ann.onnx import import_onnx
from pynq_snn.conversion.ann.torch import import_torch, is_dataset, is_module
from pynq_snn.conversion.compensation import Covariances, measure_covariances
from pynq_snn.conversion.inputs import describe_input, model_input
from pynq_snn.conversion.options import Options
from pynq_snn.conversion.statistics import Statistics, measure
from pynq_snn.data import Dataset, arrange, fit
from pynq_snn.data.axes import as_numbers
from pynq_snn.errors import ConversionError, warn
from pynq_snn.network import Input

# Reads samples for an input shape, or as they are stored.
Reader = Callable[[Shape | None], Any]

_MOST_SAMPLES = 1000
_MOST_VALUES = 1 << 25
_FEWEST_SAMPLES = 32
# Large networks calibrate on fewer samples, to stay within this many multiplications.
_WORK = 3e10


@dataclass(frozen=True, eq=False)
class Prepared:
    """A float graph whose hidden layers are all rectified, and which takes `x / full_scale`.

    `original` is the same graph before pruning. `integers` are the calibration samples as the
    engines take them, and `scores` the original's scores for them.
    """

    ann: Ann
    original: Ann
    input: Input
    integers: NDArray[Any]
    statistics: tuple[Statistics, ...]
    scores: Floats
    percentile: float

    @cached_property
    def samples(self) -> Floats:
        return as_fractions(self.integers, self.input)

    @cached_property
    def covariances(self) -> dict[int, Covariances]:
        return measure_covariances(self.ann, self.samples)

    @cached_property
    def means(self) -> dict[int, Floats]:
        return rewriting.source_means(self.samples, self.statistics)


def as_fractions(integers: NDArray[Any], source: Input) -> Floats:
    return (integers / np.float32(source.full_scale)).astype(np.float32).reshape(-1, *source.shape)


def as_samples(data: Any, what: str) -> NDArray[Any]:
    """An array, from an array, a `Dataset`, or some of a PyTorch `DataLoader` or `Dataset`."""
    if isinstance(data, Dataset):
        data = data.samples
    elif hasattr(data, "batch_sampler"):
        batches: list[NDArray[Any]] = []
        for batch in data:
            batches.append(_without_label(batch, what))
            if len(batches) * len(batches[0]) >= _MOST_SAMPLES:
                break
        data = np.concatenate(batches) if batches else batches
    elif is_dataset(data):
        chosen = some_of(np.arange(len(data)), _MOST_SAMPLES).tolist()
        data = [_without_label(data[at], what) for at in chosen]
    return as_numbers(data, what)


def _without_label(item: Any, what: str) -> NDArray[Any]:
    return as_numbers(item[0] if isinstance(item, tuple | list) else item, what)


def prepare(model: Any, calibration: Any, options: Options) -> Prepared:
    """`calibration` is an array of samples, or a `Reader`."""
    ann, data = _model_and_data(model, calibration, options)
    ann = rewriting.uniquely_named(ann)
    channels = options.channels or ("last" if ann.channels_last else None)
    if callable(calibration) and options.channels and data.shape[1:] == ann.input_shape:
        channels = "first"  # the reader has moved them already
    data = arrange(data, ann.input_shape, channels=channels)
    source = describe_input(ann, data, options)
    most = min(_MOST_SAMPLES, max(1, _MOST_VALUES // source.size))
    chosen = some_of(data, affordable(ann, _WORK, _FEWEST_SAMPLES, most))
    integers = fit(chosen, source, series=False, pixel_max=options.pixel_max, channels="first")
    samples = as_fractions(integers, source)
    ann = rewriting.with_sources(ann, {INPUT: model_input(source)})
    statistics, scores = measure(ann, samples, options.progress)
    _check_scores(scores, samples)
    if rewriting.signed_layers(ann):
        ann = rewriting.rectified(ann, statistics)
        statistics, _ = measure(ann, samples, options.progress)
    original = ann
    if options.prune:
        means = rewriting.source_means(samples, statistics)
        ann = rewriting.pruned(ann, options.prune, means, measure_covariances(ann, samples))
        statistics, _ = measure(ann, samples, options.progress)
    return Prepared(ann, original, source, integers, statistics, scores, options.percentile)


def affordable(ann: Ann, work: float, fewest: int, most: int) -> int:
    """How many samples take about this many multiplications."""
    return int(np.clip(work / ann.multiplications, fewest, most))


def some_of(data: NDArray[Any], count: int) -> NDArray[Any]:
    """The same random choice every time, since data often comes sorted by class."""
    # The legacy generator's stream never changes between NumPy versions.
    return data[np.random.RandomState(0).permutation(len(data))[:count]]


def _model_and_data(model: Any, calibration: Any, options: Options) -> tuple[Ann, NDArray[Any]]:
    """A file is read for the model's input shape, unless the model leaves that to the data."""
    ann = None
    if calibration is None or callable(calibration):
        with contextlib.suppress(OpenShapeError):
            ann = _imported(model, None, options)
    if calibration is None:
        raise ConversionError(
            "converting a trained network needs calibration data, to set each layer's threshold; "
            "pass a few hundred training samples, without labels (--calibration DATA)"
        )
    if callable(calibration):
        calibration = calibration(ann and ann.input_shape)
    data = as_samples(calibration, "the calibration data")
    return ann or _imported(model, data, options), data


def _imported(model: Any, data: NDArray[Any] | None, options: Options) -> Ann:
    example = None if data is None else data.shape[1:] or data.shape
    if isinstance(model, Ann):
        return model
    if is_module(model):
        raw = data is not None and data.dtype == np.uint8
        return import_torch(model, example=example, output=options.model_output, raw_pixels=raw)
    if isinstance(model, str | os.PathLike) or hasattr(model, "opset_import"):
        return import_onnx(model, example=example, output=options.model_output)
    raise ConversionError(
        f"cannot convert a {type(model).__name__}; give an ONNX file or a torch.nn.Module. Export "
        "a Keras model with model.export('model.onnx', format='onnx'), and load a state dict "
        "into its module first"
    )


def _check_scores(scores: Floats, samples: Floats) -> None:
    if not np.ptp(samples, axis=0).any():
        warn("the calibration data has only one distinct sample; thresholds need a few hundred")
        return
    winners = np.bincount(scores.argmax(axis=1))
    # Few outputs may well be a regression, in which one is always the largest.
    if scores.shape[1] >= 5 and len(scores) >= 100 and winners.max() > 0.9 * len(scores):
        warn(
            f"the float model puts {winners.max() / len(scores):.0%} of the calibration data in "
            f"class {winners.argmax()}; if it is a classifier, check --scale, --mean and --std"
        )
