"""Measuring the other ways to run a converted network, so that a run can warn of a poor one."""

from collections.abc import Iterator
from dataclasses import dataclass

from pynq_snn.conversion.losses import LossEstimate
from pynq_snn.conversion.psp_plan import Plan, PspSearch, with_plan
from pynq_snn.conversion.trials import Trials, with_settings
from pynq_snn.network import Model
from pynq_snn.network.settings import MAX_FOLD
from pynq_snn.runtime.expected_loss import Measurement

_MARGINS = (0.001, 0.03, 0.125, 0.25, 0.5, 1, 2, 4, 8, 16)
# The runs of a PSP search that must be affordable before unusual settings are measured too.
_RUNS_FOR_THE_UNUSUAL = 3


@dataclass(frozen=True, eq=False)
class LossMeter:
    """`model` has the settings of an unfolded run with DET."""

    model: Model
    trials: Trials
    estimate: LossEstimate

    def unfolded(self, search: PspSearch, plan: Plan) -> Iterator[Measurement]:
        own, count = self.model.settings.encoding, search.count
        usual = search.everywhere()
        yield self._over_time({}, own, count, early_exit=True)
        if plan:
            yield self._over_time(plan, own, count, early_exit=True)
        everywhere = usual, self.model.settings.steps or 1, search.loss(usual)
        for layers, steps, loss in [*search.tried_alone, everywhere]:
            if layers and layers != plan:
                by_steps = [[steps, round(loss, 2)]]
                yield Measurement(encoding=own, clusters=self._listed(layers), by_steps=by_steps)
        if search.affordable_runs < _RUNS_FOR_THE_UNUSUAL:
            return
        count = min(count, self.trials.samples_for(self.model.settings.steps or 1))
        for clusters in (4, 1):
            if (fewer := {k: min(clusters, n) for k, n in plan.items()}) not in (plan, usual):
                yield self._over_time(fewer, own, count)
        for encoding in ("regular", "bernoulli"):
            if encoding != own:
                yield self._over_time({}, encoding, count, early_exit=True)

    def folded(self, steps: int, own: int, plan: Plan) -> Iterator[Measurement]:
        count = self.trials.samples_for(steps * 8)
        nearby = {round(own * 2.0**power) for power in range(-7, 8)}
        for fold in sorted({min(max(fold, 2), MAX_FOLD) for fold in nearby}):
            yield self._over_time({}, "direct", count, fold=fold, steps=steps)
        if plan:
            yield self._over_time(plan, "direct", count, fold=own, steps=steps)

    def _over_time(
        self, plan: Plan, encoding: str, count: int, early_exit: bool = False, **settings: int
    ) -> Measurement:
        model = with_plan(self.model, plan)
        model = with_settings(model, encoding=encoding, propagation="psp", **settings)
        history, unit = self.trials.history(model, count)
        last, by_margin = history.shape[1], []
        ladder = sorted({last, *(1 << power for power in range(last.bit_length()))})
        by_steps = [[t, round(self.estimate.of_values(history[:, t - 1] / t), 2)] for t in ladder]
        if early_exit and history.shape[2] > 1:
            losses = self.estimate.of_early_exit(history, [margin * unit for margin in _MARGINS])
            by_margin = [[m, round(loss, 2)] for m, loss in zip(_MARGINS, losses, strict=True)]
        return Measurement(
            encoding=encoding,
            fold=model.settings.fold,
            clusters=self._listed(plan),
            by_steps=by_steps,
            by_margin=by_margin,
        )

    def _listed(self, plan: Plan) -> list[int]:
        return [plan.get(index, 0) for index in range(max(plan, default=-1) + 1)]
