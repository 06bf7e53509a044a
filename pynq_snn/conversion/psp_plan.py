"""Choosing the layers and clusters under which PSP keeps the accuracy."""

import math
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pynq_snn.conversion.losses import LossEstimate
from pynq_snn.conversion.trials import Trials, with_settings
from pynq_snn.network import Convolution, Dense, Graph, Model, Psp
from pynq_snn.runtime import Result
from pynq_snn.snn.compiler.program import may_use_psp, psp_can_skip, target_channels

# For the projections that use PSP, by position, their clusters.
Plan = Mapping[int, int]

_USUAL_CLUSTERS = 16
_MANY_CLUSTERS = 64
# A layer this many times as noisy as one that needs many clusters stays DET.
_NOISIER = 4
# Far below the loss at which a run warns: on the data that a model was trained on, it has fewer
# close decisions than it will meet.
_ALLOWED = {"points": 0.12, "error": 2.5}
_MOST_SAMPLES = 64
# Few samples show a loss poorly, so these trials take this many times the usual work.
_EXTRA_WORK = 2.5
# Layers are tried alone in runs this short, and in groups if they would take more than this work.
_SHORT_STEPS = 32
_FEW_SAMPLES = 8
_WORK = 8e10


def with_plan(model: Model, plan: Plan) -> Model:
    graph = model.graph
    assert isinstance(graph, Graph)
    projections = [
        replace(p, psp=Psp(clusters=plan[index]) if index in plan else None)
        if isinstance(p, Dense | Convolution)
        else p
        for index, p in enumerate(graph.projections)
    ]
    return replace(model, graph=replace(graph, projections=projections))


class PspSearch:
    """Plans for one network at the steps of its settings."""

    def __init__(self, model: Model, trials: Trials, estimate: LossEstimate) -> None:
        graph, settings = model.graph, model.settings
        assert isinstance(graph, Graph) and settings.steps
        self._model, self._trials, self._estimate = model, trials, estimate
        self.count = trials.samples_for(settings.steps / _EXTRA_WORK, _MOST_SAMPLES)
        self._results: dict[object, Result] = {}
        self._possible = [
            index
            for index, projection in enumerate(graph.projections)
            if getattr(projection, "psp", None) and may_use_psp(graph, index, settings.encoding)
        ]
        self._projections = graph.projections
        self._short = min(settings.steps, _SHORT_STEPS), min(self.count, _FEW_SAMPLES)
        self.affordable_runs = int(_WORK / (math.prod(self._short) * trials.work_per_step))
        # Each group of layers that was tried alone, with the steps and the loss of that run.
        self.tried_alone: list[tuple[Plan, int, float]] = []

    def everywhere(self, clusters: int = _USUAL_CLUSTERS) -> Plan:
        """Each projection that could save anything, with no more clusters than it can fill."""
        possible = ((index, self._projections[index]) for index in self._possible)
        return {
            k: min(clusters, target_channels(p)) for k, p in possible if psp_can_skip(p, clusters)
        }

    def best(self) -> Plan:
        """The usual clusters everywhere if that is safe, or else the least change that is."""
        usual = self.everywhere()
        if self.is_safe(usual):
            return usual
        plans = self._ever_safer(usual)
        return plans[bisect_left(plans, True, hi=len(plans) - 1, key=self.is_safe)]

    def saving(self, plan: Plan) -> float:
        """The fraction of DET's updates that a plan saves."""
        return 1 - self._result(plan).synaptic_updates / (self._result({}).synaptic_updates or 1)

    def loss(self, plan: Plan) -> float:
        return self._estimate.of_values(self._result(plan).values)

    def is_safe(self, plan: Plan) -> bool:
        return self.loss(plan) <= self.loss({}) + _ALLOWED[self._estimate.unit]

    def _ever_safer(self, usual: Plan) -> list[dict[int, int]]:
        """Groups of layers get many clusters, and then DET, in order of noise per update saved."""
        changes, exact = [], self._result({}, *self._short)
        for group in np.array_split(list(usual), np.clip(self.affordable_runs, 1, len(usual))):
            alone = {index: usual[index] for index in group.tolist()}
            result = self._result(alone, *self._short)
            error = self._estimate.harmful_error(result.values, exact.values)
            noise = error**2 / max(exact.synaptic_updates - result.synaptic_updates, 1)
            changes += [(noise, list(alone), False), (noise / _NOISIER, list(alone), True)]
            self.tried_alone.append(
                (alone, self._short[0], self._estimate.of_values(result.values))
            )
        many, plans = self.everywhere(_MANY_CLUSTERS), [dict(usual)]
        for _, layers, to_det in sorted(changes, key=lambda change: -change[0]):
            plan = {k: clusters for k, clusters in plans[-1].items() if k not in layers}
            plan |= {k: many[k] for k in layers if k in many and not to_det}
            plans += [plan] * (plan != plans[-1])
        return plans[1:]

    def _result(self, plan: Plan, steps: int | None = None, count: int | None = None) -> Result:
        steps, count = steps or self._model.settings.steps, count or self.count
        key = frozenset(plan.items()), steps, count
        if key not in self._results:
            model = with_settings(with_plan(self._model, plan), propagation="psp", steps=steps)
            self._results[key] = self._trials.result(model, count)
        return self._results[key]
