"""Chooses the form, the window and the read-out."""

import math
from dataclasses import replace

import numpy as np

from pynq_snn.analysis.scores import score_error
from pynq_snn.conversion.ann.graph import Layer
from pynq_snn.conversion.ann_options import AnnOptions
from pynq_snn.conversion.calibrated import CalibratedAnn, samples_within
from pynq_snn.conversion.coded_network import CodedNetwork
from pynq_snn.conversion.trials import WORTHWHILE, Trials, check_classes, run
from pynq_snn.conversion.ttfs.cost import is_fully_connected, yoso_cost
from pynq_snn.conversion.ttfs.paper import paper_network
from pynq_snn.conversion.ttfs.windowed import counting_network, in_time, with_levels
from pynq_snn.errors import SettingsError, warn
from pynq_snn.network import Graph, Model, Population
from pynq_snn.network.populations import MAX_NEURON_COUNT

_WINDOWS = (16, 32, 64, 128, MAX_NEURON_COUNT)
# Scores this close to the float model's, relative to their spread, cost well under 0.1 point.
_GOOD_ERROR = 0.025
_WORK = 1e9
_FEWEST_SAMPLES = 8
_MOST_SAMPLES = 200
# A first-spike output has a longer window, since its ties are errors and it ends a run early.
_OUTPUT_WINDOWS = 4
# Room below the lowest winning score in calibration, as a fraction of the winners' range.
_LOW_SCORE_MARGIN = 0.25


def ttfs_coded(calibrated: CalibratedAnn, options: AnnOptions) -> CodedNetwork:
    first_spike = options.readout == "first-spike"
    if first_spike and calibrated.scores.shape[1] < 2:
        raise SettingsError("a first-spike read-out is a race, and this model has only one output")
    if options.ttfs_form == "paper":
        coded = _paper(calibrated, options, first_spike)
    else:
        coded = _windowed(calibrated, options, first_spike)
    model = _racing(coded.model) if first_spike else coded.model
    form, readout = options.ttfs_form or "windowed", options.readout or "potential"
    notes = {"time to first spike": f"{form} form, {readout} read-out"}
    trials, dense = Trials(calibrated, options.progress), is_fully_connected(model)
    result = trials.result(model, _sample_count(calibrated) if dense else None)
    notes["calibration"] = trials.described(result)
    if dense:
        notes["on YOSO, modelled"] = str(yoso_cost(model, result))
        if form == "paper":
            check_classes(result.predictions, calibrated, "the windowed form is more accurate")
    return replace(coded, model=replace(model, notes={**model.notes, **notes}))


def _paper(calibrated: CalibratedAnn, options: AnnOptions, first_spike: bool) -> CodedNetwork:
    if options.percentile not in (AnnOptions.percentile, 100):
        raise SettingsError("YOSO's form normalises by the largest activation: no percentile")
    return paper_network(
        calibrated,
        bits=options.bits,
        steps=options.steps,
        window=options.window,
        first_spike=first_spike,
        fine_tune=options.fine_tune is not False,
        pruned=options.prune > 0,
    )


def _windowed(calibrated: CalibratedAnn, options: AnnOptions, first_spike: bool) -> CodedNetwork:
    if options.fine_tune:
        raise SettingsError("the windowed form needs no fine-tuning; that is for ttfs_form='paper'")
    if options.steps and options.window:
        raise SettingsError("in the windowed form, the window fixes the steps; give only one")
    window = options.window
    if options.steps:
        window = _window_within(options.steps, _depth(calibrated) + first_spike * _OUTPUT_WINDOWS)
    counting = _best_counting(calibrated, options, (window,) if window else _WINDOWS)
    coded = in_time(counting, calibrated.input)
    return replace(coded, model=_ramping_output(coded.model, calibrated)) if first_spike else coded


def _depth(calibrated: CalibratedAnn) -> int:
    """The windows that pass before the scores are complete: the input's, and each hidden one."""
    depths: dict[int, int] = {}
    for position, layer in enumerate(calibrated.ann.layers):
        depths[position] = max(depths.get(s, 0) for s in layer.sources) + isinstance(layer, Layer)
    return depths[len(depths) - 1]


def _window_within(steps: int, windows: int) -> int:
    if steps < windows:
        raise SettingsError(f"{steps} steps cannot hold this network's {windows} windows")
    return min(steps // windows, MAX_NEURON_COUNT)


def _sample_count(calibrated: CalibratedAnn) -> int:
    return samples_within(calibrated.ann, _WORK, _FEWEST_SAMPLES, _MOST_SAMPLES)


def _best_counting(
    calibrated: CalibratedAnn, options: AnnOptions, windows: tuple[int, ...]
) -> CodedNetwork:
    """With the first window that gives good scores, or beyond which they hardly improve."""
    count = _sample_count(calibrated)
    trials: list[tuple[float, CodedNetwork]] = []
    expected = calibrated.ann.scores(calibrated.samples[:count])
    for window in windows:
        levels = with_levels(calibrated, window)
        coded = counting_network(levels, options.bits)
        values = run(coded.model, levels.integers[:count], 1, progress=options.progress).values
        error = score_error(values, expected, calibrated.scores)
        if trials and WORTHWHILE * trials[-1][0] < error < 10 * _GOOD_ERROR:
            break
        trials.append((error, coded))
        if error <= _GOOD_ERROR:
            break
    error, coded = trials[-1]
    if error > 10 * _GOOD_ERROR:
        warn(
            f"the scores differ from the float model's by {error:.0%} of their spread; "
            "try a longer --window or more --weight-bits"
        )
    return coded


def _ramping_output(model: Model, calibrated: CalibratedAnn) -> Model:
    """Give the read-out a window too, which spans the winning scores of the calibration data."""
    graph, unit = model.graph, model.score_unit
    assert isinstance(graph, Graph) and isinstance(graph.output, Population) and unit
    winners = ((calibrated.scores - unit.offset.ravel()) / unit.scale).max(axis=1)
    length = _OUTPUT_WINDOWS * (graph.input.latency_window or 1)
    ramp = max(math.ceil(np.ptp(winners) * (1 + _LOW_SCORE_MARGIN) / length), 1)
    # Thresholds are positive, and winning scores need not be.
    start = graph.output.initial_potential.astype(np.int64) - round(winners.max())
    output = replace(graph.output, initial_potential=start, threshold=1, ramp=ramp, max_count=1)
    return replace(
        model,
        graph=replace(graph, populations=[*graph.populations[:-1], output]),
        settings=replace(model.settings, steps=output.opens + length, min_steps=1),
    )


def _racing(model: Model) -> Model:
    """End a sample at its first output spike.

    Outputs that tie let it run on. They go on firing, so that no later one can draw level.
    """
    graph = model.graph
    assert isinstance(graph, Graph) and isinstance(graph.output, Population)
    output = replace(graph.output, reset="subtract", reset_value=0)
    graph = replace(graph, populations=[*graph.populations[:-1], output])
    return Model(graph, replace(model.settings, early_exit=1.0), model.notes)
