"""Choosing how finely to code: the plainest scheme that follows the float network closely."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from pynq_snn.conversion.ann.graph import Floats, Layer
from pynq_snn.conversion.ann_options import USUAL_BITS, AnnOptions
from pynq_snn.conversion.calibrated import CalibratedAnn
from pynq_snn.conversion.leaky import make_leaky
from pynq_snn.conversion.rate import Scheme, rate_coded
from pynq_snn.conversion.trials import POOR_ERROR, WORTHWHILE, Trials, with_settings
from pynq_snn.network.populations import MAX_NEURON_COUNT
from pynq_snn.network.settings import Encoding
from pynq_snn.runtime import Result

TRIAL_STEPS = 64

# A scheme is kept if its score error is at most _CLOSE_ENOUGH. Rates above 1, where a finer scheme
# costs much, are kept up to _TOLERABLE, and binary spikes, the field's usual kind, further still.
_CLOSE_ENOUGH = 0.013
_TOLERABLE = 0.03
_TOLERABLE_IF_BINARY = 0.045
# Binary spikes clip at the percentile. Folded, that must not cost more than this.
_TOLERABLE_IF_FOLDED = 0.02
_RATES = (1, 4, 16)
# For a run of few steps.
_HIGH_RATES = (48, 102)
_FEWEST_COUNTS = 16
# The largest count, as a multiple of the rate: room for activations beyond the percentile.
_HEADROOM = 4
# The count at the top of a channel's fitted range, as a multiple of the rate.
_RANGE = 2.5


class Candidate:
    """A network coded by one scheme, and its trials."""

    def __init__(self, trials: Trials, scheme: Scheme, options: AnnOptions) -> None:
        self.trials, self.scheme, self.options = trials, scheme, options
        self.coded = rate_coded(trials.calibrated, scheme, options.bits)
        if options.leak_options:
            self.coded = replace(
                self.coded, model=make_leaky(self.coded.model, **options.leak_options)
            )
        self._results: dict[tuple[int, int], Result] = {}

    @cached_property
    def ideal(self) -> Floats:
        """The scores with rounded weights, which is what spikes can reach at best."""
        assert self.coded.quantised is not None
        return self.coded.quantised.scores(self.trials.calibrated.samples[: len(self.exact)])

    @property
    def exact(self) -> Floats:
        """The scores before rounding, but after pruning."""
        return self.trials.calibrated.pruned_scores[: self.trials.samples_for(TRIAL_STEPS // 8)]

    @property
    def rounding_error(self) -> float:
        return self.trials.error(self.ideal, self.exact)

    def result(self, steps: int, fold: int = 1) -> Result:
        if (steps, fold) not in self._results:
            # Unfolded runs share their samples, so that their errors can be compared.
            work = steps if fold > 1 or self.options.steps else TRIAL_STEPS
            count = min(self.trials.samples_for(work), len(self.exact))
            model = with_settings(self.coded.model, steps=steps, fold=fold)
            self._results[steps, fold] = self.trials.result(model, count)
        return self._results[steps, fold]

    def error(self, steps: int, fold: int = 1) -> float:
        return self.trials.error(self.result(steps, fold).values, self.exact)

    def spiking_error(self, steps: int, fold: int = 1) -> float:
        """The part of the error that more steps could remove."""
        return self.trials.error(self.result(steps, fold).values, self.ideal)


def best_candidate(trials: Trials, options: AnnOptions) -> Candidate:
    steps = min((options.steps or TRIAL_STEPS) * (options.fold or 1), TRIAL_STEPS)
    first, *finer = dict.fromkeys(_schemes(trials.calibrated, options, steps))
    best = Candidate(trials, first, options)
    # A leak loses what a finer code would gain.
    if options.leak_options:
        return best
    for scheme in finer:
        error = best.error(steps)
        # Only a finer normalisation helps against the rounding of weights.
        unavoidable = best.rounding_error if scheme.normalise == best.scheme.normalise else 0.0
        folds_well = _folds_well(best)
        if folds_well and error <= math.hypot(_tolerance(best.scheme), unavoidable):
            break
        # Counts keep the regular input only where binary spikes would do, but for folding.
        keeps_regular = options.folds and not options.encoding and scheme.encoding == "regular"
        if keeps_regular and error > _TOLERABLE_IF_BINARY:
            continue
        candidate = Candidate(trials, scheme, options)
        if candidate.error(steps) < WORTHWHILE * error or error > POOR_ERROR or not folds_well:
            best = candidate
        del candidate  # it holds a copy of every weight
    return best


def _folds_well(candidate: Candidate) -> bool:
    if not candidate.options.folds or candidate.scheme.max_count > 1:
        return True
    return candidate.error(1, candidate.options.fold or MAX_NEURON_COUNT) <= _TOLERABLE_IF_FOLDED


def _tolerance(scheme: Scheme) -> float:
    if scheme.max_count == 1 or scheme.encoding != "direct":
        return _TOLERABLE_IF_BINARY
    return _TOLERABLE if scheme.rate > 1 else _CLOSE_ENOUGH


def _schemes(calibrated: CalibratedAnn, options: AnnOptions, steps: int) -> Iterator[Scheme]:
    """From binary spikes to ever larger counts. Given options always hold."""
    layers, is_pixels = calibrated.ann.layers, calibrated.input.kind == "pixels"
    dense = all(isinstance(x, Layer) and all(link.dense for link in x.links) for x in layers)
    spiking_input: Encoding = options.encoding or ("regular" if is_pixels else "direct")
    narrow = options.bits < USUAL_BITS
    binary = Scheme(
        spiking_input,
        options.normalise or ("channel" if narrow else "layer"),
        1.0,
        1,
        any_input=True,
    )
    if options.binary_spikes:
        yield from (binary, replace(binary, normalise=options.normalise or "channel"))
        return
    is_short = steps < _FEWEST_COUNTS and options.max_count is None and not options.leak_options
    if dense and len(layers) > 1 and is_pixels and options.rate is None and not is_short:
        yield replace(binary, max_count=options.max_count or 1)
        if options.folds and not options.fold:
            yield _counting(calibrated, options, 1, spiking_input)
    most = options.max_count or MAX_NEURON_COUNT
    rates: list[float] = [rate for rate in _RATES if rate == 1 or rate * _HEADROOM <= most]
    if options.fold and options.folds:
        rates = [min(MAX_NEURON_COUNT / _RANGE / options.fold, most)]
    elif options.steps and options.max_count is None:
        rates += _HIGH_RATES * (steps < TRIAL_STEPS // 2)
        rates = [rate for rate in rates if rate * steps >= _FEWEST_COUNTS or not is_short]
    for rate in [options.rate] if options.rate else rates:
        yield _counting(calibrated, options, rate, options.encoding or "direct")


def _counting(
    calibrated: CalibratedAnn, options: AnnOptions, rate: float, encoding: Encoding
) -> Scheme:
    """A scheme of several spikes a step. Unless options fix its scale, each range is fitted."""
    max_count = options.max_count or min(math.ceil(rate * _HEADROOM), MAX_NEURON_COUNT)
    normalise, may_widen = options.normalise or "channel", options.weight_bits is None
    scheme = Scheme(encoding, normalise, rate, max_count, any_input=True, may_widen=may_widen)
    is_fixed = options.given("rate", "max_count") or options.percentile != AnnOptions.percentile
    if is_fixed or options.leak_options or scheme.normalise == "layer":
        return scheme
    # The largest count is what bounds a bounded ReLU, so a fold must not go beyond it.
    bounded = any(isinstance(x, Layer) and x.ceiling < math.inf for x in calibrated.ann.layers)
    fold = max(1, round(MAX_NEURON_COUNT / (max_count if bounded else rate * _RANGE)))
    if bounded:
        max_count = MAX_NEURON_COUNT // fold if fold * max_count > MAX_NEURON_COUNT else max_count
    range_count = max_count if bounded else min(MAX_NEURON_COUNT / fold, max_count)
    if options.folds:
        exact_after = (options.fold or fold) * (options.steps or 1)
    else:
        exact_after = options.steps or 0
    return replace(scheme, max_count=max_count, range_count=range_count, exact_after=exact_after)
