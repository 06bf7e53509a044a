"""What every coding starts from: a float graph on raw input, and its statistics."""

import contextlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.conversion import rewriting
from pynq_snn.conversion.ann.graph import INPUT, Ann, Floats, OpenShapeError
from pynq_snn.conversion.ann.ranges import needs_levels, relaxed
from pynq_snn.conversion.ann_options import AnnOptions
from pynq_snn.conversion.calibration import (
    MOST_SAMPLES,
    CalibrationFile,
    as_samples,
    columns_of,
    random_subset,
)
from pynq_snn.conversion.compensation import Covariances, measure_covariances
from pynq_snn.conversion.input_range import describe_input, model_input
from pynq_snn.conversion.kinds import AnnKind, kind_of
from pynq_snn.conversion.statistics import Statistics, measure
from pynq_snn.data import arrange, fit
from pynq_snn.errors import ConversionError, warn
from pynq_snn.network import Input

_MOST_VALUES = 1 << 25
_FEWEST_SAMPLES = 32
# Large networks calibrate on fewer samples, to stay within this many multiplications.
_WORK = 3e10
_QUICK_FAN_IN = 1300
_MOST_HELD_OUT = 128


@dataclass(frozen=True, eq=False)
class CalibratedAnn:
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
    columns: tuple[str, ...] | None

    @cached_property
    def samples(self) -> Floats:
        return as_fractions(self.integers, self.input)

    @cached_property
    def covariances(self) -> dict[int, Covariances]:
        return measure_covariances(self.ann, self.samples)

    @property
    def held_out(self) -> int:
        """Trials run these first samples. Rounding that was fitted to them would look too good."""
        count = len(self.integers)
        return count if count < _FEWEST_SAMPLES else min(count // 2, _MOST_HELD_OUT)

    @cached_property
    def quick_covariances(self) -> dict[int, Covariances]:
        """For weights of 8 bits, which gain less: from fewer samples, and of smaller fan-ins."""
        count = samples_within(self.ann, _WORK / 8, 1, MOST_SAMPLES)
        others = self.samples[self.held_out :][:count]
        return measure_covariances(self.ann, others, _QUICK_FAN_IN) if len(others) else {}

    @cached_property
    def pruned_scores(self) -> Floats:
        return self.scores if self.ann is self.original else self.ann.scores(self.samples)

    @cached_property
    def means(self) -> dict[int, Floats]:
        return rewriting.source_means(self.samples, self.statistics)


def as_fractions(integers: NDArray[Any], source: Input) -> Floats:
    return (integers / np.float32(source.full_scale)).astype(np.float32).reshape(-1, *source.shape)


def calibrate(model: Any, calibration: Any, options: AnnOptions) -> CalibratedAnn:
    """`calibration` holds samples in any form that `as_samples` takes, or is a file."""
    ann, data, columns = _model_and_data(model, calibration, options)
    if from_file := isinstance(calibration, CalibrationFile):
        options = _after_reading(options, calibration)
    channels = options.channels or ("last" if ann.channels_last else None)
    if from_file and options.channels and data.shape[1:] == ann.input_shape:
        channels = "first"  # the reader has moved them already
    data = arrange(data, ann.input_shape, channels=channels)
    ann = _with_levels_if_possible(ann, options)
    source, integers, quantised = _on_raw_input(ann, data, options)
    samples = as_fractions(integers, source)
    loose = relaxed(quantised, samples)
    if not (options.steps or options.against_levels()) and needs_levels(quantised, loose, samples):
        warn(
            "the model's results depend on its 8-bit rounding, so that was kept; --coding rate "
            "gives a faster network, which allows PSP and follows the model less closely"
        )
        source, integers, quantised = _on_raw_input(
            replace(ann, trained_levels=True), data, options
        )
        samples = as_fractions(integers, source)
        loose = relaxed(quantised, samples)
    ann = loose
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
    return CalibratedAnn(
        ann, original, source, integers, statistics, scores, options.percentile, columns
    )


def _on_raw_input(
    ann: Ann, data: NDArray[Any], options: AnnOptions
) -> tuple[Input, NDArray[Any], Ann]:
    """The network's input, the chosen samples as its integers, and the graph that takes them."""
    source = describe_input(ann, data, options)
    most = min(MOST_SAMPLES, max(1, _MOST_VALUES // source.size))
    chosen = random_subset(data, samples_within(ann, _WORK, _FEWEST_SAMPLES, most))
    integers = fit(chosen, source, series=False, pixel_max=options.pixel_max, channels="first")
    return source, integers, rewriting.with_sources(ann, {INPUT: model_input(source)})


def samples_within(ann: Ann, work: float, fewest: int, most: int) -> int:
    """How many samples the float network runs in about this many multiplications."""
    return int(np.clip(work / ann.multiplications, fewest, most))


def _model_and_data(
    model: Any, calibration: Any, options: AnnOptions
) -> tuple[Ann, NDArray[Any], tuple[str, ...] | None]:
    """A file is read for the model's input shape, unless the model leaves that to the data."""
    kind, ann = kind_of(model), None
    assert isinstance(kind, AnnKind)
    if calibration is None or isinstance(calibration, CalibrationFile):
        with contextlib.suppress(OpenShapeError):
            ann = kind.to_ann(model, None, options.model_output)
    if calibration is None:
        raise ConversionError(
            "converting a trained network needs calibration data, to set each layer's threshold; "
            "pass a few hundred training samples, without labels (--calibration DATA)"
        )
    if isinstance(calibration, CalibrationFile):
        calibration = calibration.read(ann.input_shape if ann else None)
    samples = as_samples(calibration, "the calibration data")
    ann = ann or kind.to_ann(model, samples, options.model_output)
    return rewriting.uniquely_named(ann), samples, columns_of(calibration)


def _with_levels_if_possible(ann: Ann, options: AnnOptions) -> Ann:
    if not ann.trained_levels or not (against := options.against_levels()):
        return ann
    warn(
        f"--{against[0].replace('_', '-')} replaces the model's trained levels with new ones, "
        "which can cost a model of few bits much of its accuracy; leave it out to keep them"
    )
    return replace(ann, trained_levels=False)


def _after_reading(options: AnnOptions, file: CalibrationFile) -> AnnOptions:
    """The options that describe a file's samples as the reader has left them."""
    # Given `pixel_max`, the reader has turned the values into pixels, however dark they are.
    pixels = "pixel_max" in file.reading and options.input_kind is None
    input_kind = "pixels" if pixels else options.input_kind
    return replace(options, channels=file.reading.get("channels"), input_kind=input_kind)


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
