"""Choosing how finely to code: the plainest scheme that follows the float network closely."""

import math
from collections.abc import Iterator
from dataclasses import replace

from pynq_snn.conversion.ann.graph import Layer
from pynq_snn.conversion.ann_options import AnnOptions
from pynq_snn.conversion.calibrated import CalibratedAnn
from pynq_snn.conversion.coded_network import CodedNetwork
from pynq_snn.conversion.leaky import make_leaky
from pynq_snn.conversion.rate import USUAL_BITS, Scheme, rate_coded
from pynq_snn.conversion.trials import WORTHWHILE, Trials, check_classes, score_error
from pynq_snn.errors import warn
from pynq_snn.network.populations import MAX_NEURON_COUNT

_TRIAL_STEPS = 64
_MOST_CHECKED_STEPS = 256
# A scheme is kept if its score error is at most _CLOSE_ENOUGH. Binary spikes, which the papers
# use, and rates above 1, where a finer scheme costs much, are kept up to _TOLERABLE.
_CLOSE_ENOUGH = 0.02
_TOLERABLE = 0.045
_POOR_ERROR = 0.25
_RATES = (1, 4, 16)
# The largest count, as a multiple of the rate: room for activations beyond the percentile.
_HEADROOM = 4


class _Candidate:
    def __init__(self, calibrated: CalibratedAnn, scheme: Scheme, options: AnnOptions) -> None:
        self.scheme = scheme
        self.coded = rate_coded(calibrated, scheme, options.weight_bits)
        if leak := options.given("tau", "leak", "reset"):
            self.coded = replace(self.coded, model=make_leaky(self.coded.model, **leak))
        self.trials = Trials(self.coded.model, calibrated, options.progress)
        assert self.coded.quantised is not None
        # What spikes can reach at best, however many there are.
        self.ideal = self.coded.quantised.scores(calibrated.samples[: self.trials.count])


def best_rate_coded(calibrated: CalibratedAnn, options: AnnOptions) -> CodedNetwork:
    best = _best_candidate(calibrated, options)
    steps = options.steps or best.trials.enough_steps(best.ideal)
    notes = {"coding": _described(best.scheme)}
    if options.steps is None:
        error = best.trials.error(steps, calibrated.scores)
        notes["calibration"] = (
            f"{len(calibrated.integers):,} samples; at {steps} steps the scores differ from the "
            f"float model's by {error:.1%} of their spread"
        )
        if error > _POOR_ERROR:
            warn(
                f"the spiking scores differ from the float model's by {error:.0%} of their "
                "spread; the conversion report (--report) shows where they part"
            )
    elif options.prune or options.given("tau", "leak", "reset"):
        values = best.trials.values(min(steps, _MOST_CHECKED_STEPS))
        check_classes(values.argmax(axis=1), calibrated, "try less leak or pruning, or more steps")
    model = best.coded.model
    settings = replace(model.settings, steps=steps)
    return replace(
        best.coded, model=replace(model, settings=settings, notes=notes | {**model.notes})
    )


def _best_candidate(calibrated: CalibratedAnn, options: AnnOptions) -> _Candidate:
    first, *finer = dict.fromkeys(_schemes(calibrated, options))
    best = _Candidate(calibrated, first, options)
    # A leak loses what a finer code would gain.
    if not finer or options.given("tau", "leak", "reset"):
        return best
    exact = calibrated.ann.scores(calibrated.samples[: best.trials.count])
    for scheme in finer:
        error = best.trials.error(_TRIAL_STEPS, exact)
        # Only a finer normalisation helps against the rounding of weights.
        rounding = score_error(best.ideal, exact, calibrated.scores)
        unavoidable = rounding if scheme.normalise == best.scheme.normalise else 0.0
        tolerant = best.scheme.max_count == 1 or best.scheme.rate > 1
        if error <= math.hypot(_TOLERABLE if tolerant else _CLOSE_ENOUGH, unavoidable):
            break
        candidate = _Candidate(calibrated, scheme, options)
        if candidate.trials.error(_TRIAL_STEPS, exact) < WORTHWHILE * error or error > _POOR_ERROR:
            best = candidate
    return best


def _schemes(calibrated: CalibratedAnn, options: AnnOptions) -> Iterator[Scheme]:
    """From single spikes, as in the papers, to ever larger counts. Given options always hold."""
    layers = calibrated.ann.layers
    dense = all(isinstance(x, Layer) and all(link.dense for link in x.links) for x in layers)
    if dense and len(layers) > 1 and calibrated.input.kind == "pixels" and options.rate is None:
        narrow = options.weight_bits < USUAL_BITS
        normalise = options.normalise or ("channel" if narrow else "layer")
        yield Scheme(
            options.encoding or "regular", normalise, 1.0, options.max_count or 1, any_input=True
        )
    most = options.max_count or MAX_NEURON_COUNT
    for rate in [options.rate] if options.rate else _RATES:
        if options.rate or rate == 1 or rate * _HEADROOM <= most:
            max_count = options.max_count or min(math.ceil(rate * _HEADROOM), most)
            encoding, normalise = options.encoding or "direct", options.normalise or "channel"
            yield Scheme(encoding, normalise, rate, max_count, any_input=True)


def _described(scheme: Scheme) -> str:
    return (
        f"rate {scheme.rate:g}, at most {scheme.max_count} a step, normalised by {scheme.normalise}"
    )
