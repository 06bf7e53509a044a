"""The default run of a rate-coded network: the least time that keeps the float model's scores."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pynq_snn.conversion.ann.graph import Floats
from pynq_snn.conversion.ann_options import AnnOptions
from pynq_snn.conversion.calibrated import CalibratedAnn
from pynq_snn.conversion.coded_network import CodedNetwork
from pynq_snn.conversion.losses import LossEstimate
from pynq_snn.conversion.measuring import LossMeter
from pynq_snn.conversion.psp_plan import Plan, PspSearch, with_plan
from pynq_snn.conversion.schemes import Candidate, best_candidate
from pynq_snn.conversion.trials import (
    GOOD_ERROR,
    POOR_ERROR,
    WORTHWHILE,
    Trials,
    check_classes,
    with_settings,
)
from pynq_snn.conversion.widths import Widening, widenings
from pynq_snn.errors import warn
from pynq_snn.network import Graph
from pynq_snn.network.settings import MAX_FOLD
from pynq_snn.runtime.expected_loss import as_note
from pynq_snn.snn.compiler.folding import full_fold

_FOLDED_STEPS = (1, 2, 3, 4, 6, 8, 12, 16)
_UNFOLDED_STEPS = (4, 8, 16, 32, 64, 128, 256)
# Beside a folded default, unfolded steps are there for PSP and the spike encodings, which add noise
# of their own. So where counts are fine, they may add only this error.
_UNFOLDED_ERROR = 0.014
_FEWEST_UNFOLDED_STEPS = 32
_MOST_PSP_STEPS = 128
_REGRESSION_ERROR = 0.02
# A regressor accepts this error for a smaller fold, with room for values beyond the calibration's.
_ERROR_FOR_HEADROOM = 0.012
# A classifier may have more than GOOD_ERROR, up to this, while it is expected to lose few points.
_LARGEST_ERROR = 0.07
_FEW_POINTS = 0.25
# Wide weights that take no more than this much time are used wherever they help.
_CHEAP = 1.08
_NEGLIGIBLE_ROUNDING = 0.015
# Where no choice is good, errors within this factor of the least count as equal.
_AS_GOOD = 1.1
_AS_GOOD_A_FOLD = 1.02


class _Run(NamedTuple):
    steps: int
    fold: int = 1


def best_rate_coded(calibrated: CalibratedAnn, options: AnnOptions) -> CodedNetwork:
    trials, estimate = Trials(calibrated, options.progress), LossEstimate(calibrated.scores)
    best = best_candidate(trials, options)
    if options.weight_bits is None and not options.leak_options:
        best = _with_best_widths(best, estimate)
    run = _default_run(best, estimate)
    steps = _unfolded_steps(best) if run.fold > 1 else run.steps
    model = with_settings(best.coded.model, steps=trials.affordable_steps(steps))
    search = PspSearch(model, trials, estimate)
    may_double = run.fold > 1 and trials.affordable_steps(2 * steps) == 2 * steps <= _MOST_PSP_STEPS
    if may_double and not search.is_safe(search.everywhere()):
        # PSP's noise averages out over the steps, so with more of them more layers can use it.
        steps *= 2
        model = with_settings(model, steps=steps)
        search = PspSearch(model, trials, estimate)
    plan = search.best()
    meter = LossMeter(model, trials, estimate)
    measurements = list(meter.unfolded(search, plan))
    model = with_settings(with_plan(model, plan), **run._asdict())
    if run.fold > 1:
        measurements += meter.folded(*run, plan)
        model = with_settings(model, unfolded_steps=steps)
    result = best.result(*run)
    loss = estimate.of_values(result.values)
    _check(result.values, best, estimate)
    cost = f", an expected loss of {loss:.2f} points" * (estimate.unit == "points")
    notes = {
        "coding": str(best.scheme),
        "calibration": trials.described(result) + cost,
        "psp": _described_psp(search, plan),
        **model.notes,
        **as_note(estimate.unit, loss, measurements),
    }
    return replace(best.coded, model=replace(model, notes=notes))


def _default_run(candidate: Candidate, estimate: LossEstimate) -> _Run:
    """The fewest steps that keep the scores, or beyond which they hardly improve."""
    options = candidate.options
    if not options.folds:
        return _Run(options.steps or _enough_steps(candidate, _UNFOLDED_STEPS, GOOD_ERROR))
    runs = []
    for steps in [options.steps] if options.steps else _FOLDED_STEPS:
        runs.append(_best_fold(candidate, steps, estimate))
        error = candidate.error(*runs[-1])
        if error <= _allowed_error(candidate, runs[-1], estimate):
            return runs[-1]
        if error <= _AS_GOOD * candidate.rounding_error:
            break
    least = min(candidate.error(*run) for run in runs)
    return next(run for run in runs if candidate.error(*run) <= _AS_GOOD * least)


def _best_fold(candidate: Candidate, steps: int, estimate: LossEstimate) -> _Run:
    """A larger fold rounds more finely and clips sooner. A smaller one sends fewer events."""
    if candidate.options.fold:
        return _Run(steps, candidate.options.fold)
    graph, scheme = candidate.coded.model.graph, candidate.scheme
    assert isinstance(graph, Graph)
    unclipped = full_fold(graph)
    largest = MAX_FOLD / (scheme.range_count or min(2 * scheme.rate, scheme.max_count))
    folds = sorted({round(min(fold, MAX_FOLD)) for fold in np.geomspace(unclipped, largest, 3)})
    enough = _AS_GOOD_A_FOLD * min(candidate.error(steps, fold) for fold in folds)
    if estimate.unit == "error":
        # A clipped count seldom changes a class, but it always changes a value.
        enough = max(enough, _ERROR_FOR_HEADROOM)
    return _Run(steps, next(f for f in folds if candidate.error(steps, f) <= enough))


def _allowed_error(candidate: Candidate, run: _Run, estimate: LossEstimate) -> float:
    """For a classifier GOOD_ERROR, or more if errors like this run's would cost few points."""
    if estimate.unit == "error":
        return _REGRESSION_ERROR
    values = candidate.result(*run).values
    exact, error = candidate.exact[: len(values)], candidate.error(*run)
    if error > GOOD_ERROR:
        # What pruning has lost, no choice here wins back.
        original = candidate.trials.calibrated.scores[: len(values)]
        for allowed in np.linspace(_LARGEST_ERROR, GOOD_ERROR, 9):
            if estimate.of_values(original + (values - exact) * allowed / error) <= _FEW_POINTS:
                return float(allowed)
    return GOOD_ERROR


def _with_best_widths(candidate: Candidate, estimate: LossEstimate) -> Candidate:
    """Widen the layers with which the default run is expected to take the least time."""
    options, rounding = candidate.options, candidate.rounding_error
    if rounding <= _NEGLIGIBLE_ROUNDING:
        return candidate
    assert candidate.coded.quantised is not None
    choices = list(widenings(candidate.trials.calibrated, candidate.coded.quantised))
    if not choices[0].error:
        return candidate
    # Layers' errors add up only roughly, so they are scaled to the whole.
    choices = [x._replace(error=x.error * rounding / choices[0].error) for x in choices]
    is_searched = options.folds and not options.steps
    first = _best_fold(candidate, 1, estimate) if is_searched else _default_run(candidate, estimate)
    allowed = _allowed_error(candidate, first, estimate)
    spiking = candidate.spiking_error(*first)

    def error(choice: Widening, steps: int) -> float:
        return math.hypot(choice.error, spiking / steps)

    pairs = [(x, steps) for x in choices for steps in (_FOLDED_STEPS if is_searched else [1])]
    enough = max(allowed / _AS_GOOD, _AS_GOOD * min(error(*pair) for pair in pairs))
    chosen, steps = min((p for p in pairs if error(*p) <= enough), key=lambda p: p[0].time * p[1])
    for choice in choices:
        is_cheap = chosen.time < choice.time <= max(_CHEAP, chosen.time)
        if is_cheap and error(choice, steps) * _AS_GOOD < error(chosen, steps):
            chosen = choice
    if not chosen.layers:
        return candidate
    return Candidate(candidate.trials, replace(candidate.scheme, wide=chosen.layers), options)


def _unfolded_steps(candidate: Candidate) -> int:
    ladder = tuple(steps for steps in _UNFOLDED_STEPS if steps >= _FEWEST_UNFOLDED_STEPS)
    good = _UNFOLDED_ERROR if candidate.scheme.range_count else GOOD_ERROR
    return _enough_steps(candidate, ladder, good)


def _enough_steps(candidate: Candidate, ladder: tuple[int, ...], good: float) -> int:
    chosen, best = 0, math.inf
    for steps in ladder:
        error = candidate.spiking_error(steps)
        # Far from the answer, spikes may not have reached the output yet.
        if best < 10 * GOOD_ERROR and error > WORTHWHILE * best:
            break
        chosen, best = steps, error
        if best <= good:
            break
    return chosen


def _check(values: Floats, candidate: Candidate, estimate: LossEstimate) -> None:
    options, calibrated = candidate.options, candidate.trials.calibrated
    error, loss = candidate.trials.error(values, calibrated.scores), estimate.of_values(values)
    if options.steps and (options.prune or options.leak_options):
        check_classes(values.argmax(axis=1), calibrated, "try less leak or pruning, or more steps")
    elif error > POOR_ERROR or loss > (1 if estimate.unit == "points" else 100 * _LARGEST_ERROR):
        cost = f", which is expected to lose about {loss:.1f} points" * (estimate.unit == "points")
        warn(
            f"the spiking scores differ from the float model's by {error:.0%} of their "
            f"spread{cost}; the conversion report (--report) shows where they part"
        )


def _described_psp(search: PspSearch, plan: Plan) -> str:
    possible = len(search.everywhere())
    if not plan:
        return "no projection tolerates it" if possible else "no projection can use it"
    return (
        f"{len(plan)} of {possible} possible projections, "
        f"which saves {search.saving(plan):.0%} of an unfolded run's updates"
    )
