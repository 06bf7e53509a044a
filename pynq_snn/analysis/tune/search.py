"""The search behind `tune`: the fold, or which layers use PSP and with how many clusters."""

import math
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from itertools import takewhile
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from pynq_snn.analysis.activity import activity_of
from pynq_snn.analysis.mapping import map_to_board
from pynq_snn.analysis.tune.figures import Figures
from pynq_snn.analysis.tune.regression import ErrorBudget, Task, as_targets, likely_task, outputs_of
from pynq_snn.analysis.tune.stopping import (
    LossBudget,
    Stopping,
    Trace,
    record_trace,
    samples_at_once,
    shortlist,
    step_ladder,
)
from pynq_snn.common import limits
from pynq_snn.common.fields import Fields
from pynq_snn.data import fit_labels
from pynq_snn.errors import BackendError, DataError, SettingsError, SnnWarning, warn
from pynq_snn.network import Graph, Model, Population, Psp, Settings
from pynq_snn.network.settings import MAX_FOLD
from pynq_snn.runtime import Result, Runner
from pynq_snn.runtime.backends import Placement, chosen_backend
from pynq_snn.runtime.families import integrate_and_fire
from pynq_snn.snn.compiler.folding import full_fold, obstacle_to_folding
from pynq_snn.snn.compiler.program import may_use_psp

Objective = Literal["updates", "speed", "energy"]
# For each projection that may use PSP, its clusters; None is DET.
Plan = tuple[int | None, ...]

# From exact to noisy. Fewer clusters make fewer updates.
CLUSTER_LADDER = (None, 64, 16, 4, 1)

_PROBE_SAMPLES = 256
_COUNTED_SAMPLES = 32
_TIMED_SECONDS = 0.2
# A layer with less than this share of the updates is left alone, and so is a smaller gain.
_WORTHWHILE = 0.02
# A plan that costs this much more per step may still win, by needing fewer steps.
_SLACK = 1.15
_FOLDED_STEPS = (1, 2, 4, 8, 16)
_FOLD_RATIO = 0.7
# Without targets, a regressor is held against a run of this many times its unfolded steps.
_PRECISE_RUN = 4
# An unfolded run with early exit and PSP costs at least this fraction of a whole one.
_LEAST_UNFOLDED_COST = 1 / 64
# The standard errors that a loss must keep below the budget. With steps and margins there are
# hundreds of candidates, not a dozen, and the cheapest is the more likely to have been lucky.
_FEW_CANDIDATES_ERRORS = 1.65
_MANY_CANDIDATES_ERRORS = 2.5
# The standard errors by which the reference must beat guessing.
_CHANCE_ERRORS = 3


@dataclass(frozen=True, kw_only=True)
class TuneOptions:
    max_loss: float
    objective: Objective
    fixed_steps: bool
    fold: int | None
    task: Task | None
    placement: Placement
    progress: Callable[[int], object] | None

    def __post_init__(self) -> None:
        fields = Fields(self, "tune", SettingsError)
        fields.real("max_loss", 0.0)
        fields.choice("objective", get_args(Objective))
        fields.whole("fold", 1, MAX_FOLD, optional=True)
        if self.task is not None:
            fields.choice("task", get_args(Task))
        if self.fixed_steps and (self.fold or 1) > 1:
            raise fields.fail(
                "--fixed-steps compares DET with PSP, which runs unfolded; leave out --fold"
            )
        if self.max_loss >= 100:
            raise fields.fail(f"max_loss is in percentage points, below 100, not {self.max_loss:g}")


class Choice(NamedTuple):
    cost: float
    plan: Plan
    stopping: Stopping


def _cost_of(choice: Choice) -> float:
    return choice.cost


def _tunable_graph(network: Model) -> Graph:
    graph = integrate_and_fire(network.graph, "tune")
    if isinstance(graph.output, Population) and graph.output.reset == "once":
        raise SettingsError("a first-spike read-out already ends each sample as early as it can")
    return graph


def _check_reference(predictions: np.ndarray, labels: np.ndarray | None) -> None:
    """A reference that only guesses has nothing to lose, and would be tuned down to noise."""
    count = len(predictions)
    if labels is not None:
        accuracy = np.mean(predictions == labels)
        shares = np.bincount(labels, minlength=predictions.max() + 1) / count
        chance = shares[predictions].mean()
        luck = _CHANCE_ERRORS * math.sqrt(chance * (1 - chance) / count)
        if accuracy < min(chance + luck, (chance + 1) / 2):
            raise DataError(
                f"before tuning, the network is right on {accuracy:.1%} of these samples, where "
                f"guessing gives {chance:.1%}; check that the labels belong to the samples and "
                "follow the network's outputs, and check the data's scale and the steps"
            )
    if (predictions == predictions[0]).all():
        warn(
            f"the network puts every sample in class {predictions[0]}, so a loss in the other "
            "classes cannot show; tune on samples of every class"
        )


class Search:
    """Plans for one network on one set of samples."""

    def __init__(
        self,
        network: Model,
        samples: Any,
        labels: ArrayLike | None,
        settings: Settings,
        options: TuneOptions,
    ) -> None:
        self.graph = graph = _tunable_graph(network)
        self.samples, self.options, self._unit = samples, options, network.score_unit
        # `settings` are the reference's. PSP and early exit are searched without a fold.
        self.settings = settings.changed({"fold": 1})
        projections = range(len(graph.projections))
        self.layers = [k for k in projections if may_use_psp(graph, k, settings.encoding)]
        self.exact: Plan = (None,) * len(self.layers)
        self.steps_given = settings.steps is not None
        self._check_shape()
        self.full = Stopping(self.settings.steps or int(self._first_sample().steps[0]))
        self.reference = self.full._replace(
            steps=settings.steps or self.full.steps, fold=settings.fold
        )
        self.reference_result = self.run(self.exact, self.reference, samples)
        task = options.task or likely_task(network, self.reference_result, labels)
        is_regression = task == "regression"
        self.budget = (
            self._error_budget(labels) if is_regression else self._loss_budget(network, labels)
        )
        self._choices: dict[Plan, Choice | None] = {}

    def best_choice(self) -> Choice:
        """The cheapest of the reference, the folded runs and the unfolded ones."""
        best = Choice(self._cost(self.exact, self.reference), self.exact, self.reference)
        choices = self._folded_choices()
        if (self.options.fold or 1) > 1:
            if not choices:
                raise SettingsError(f"no run with --fold {self.options.fold} keeps within the loss")
            return min(choices, key=_cost_of)
        cheapest = min([best, *choices], key=_cost_of).cost
        if cheapest > _LEAST_UNFOLDED_COST * self._cost(self.exact, self.full):
            choices += self._unfolded_choices()
        better = [choice for choice in choices if choice.cost < best.cost * (1 - _WORTHWHILE)]
        return min(better, key=_cost_of, default=best)

    def loss(self, result: Result) -> float:
        return self.budget.loss(self._judged(result))

    def _judged(self, result: Result) -> np.ndarray:
        return outputs_of(result) if isinstance(self.budget, ErrorBudget) else result.predictions

    def _allows(self, plan: Plan, stopping: Stopping) -> bool:
        return self.budget.allows(self._judged(self.run(plan, stopping, self.samples)))

    def _loss_budget(self, network: Model, labels: ArrayLike | None) -> LossBudget:
        options, count = self.options, len(self.samples)
        if self.graph.output_size < 2:
            raise SettingsError("a network with only one output has no classes to judge")
        outputs = self.graph.output_size, network.classes
        classes = None if labels is None else fit_labels(labels, count, *outputs)
        if 0 < options.max_loss * count < 100:
            warn(
                f"{count:,} samples cannot show a loss of {options.max_loss:g} points, so "
                f"the real one may be larger; give {math.ceil(200 / options.max_loss):,} or more"
            )
        _check_reference(self.reference_result.predictions, classes)
        doubt = _FEW_CANDIDATES_ERRORS if options.fixed_steps else _MANY_CANDIDATES_ERRORS
        return LossBudget(self.reference_result.predictions, classes, options.max_loss, doubt)

    def _error_budget(self, labels: ArrayLike | None) -> ErrorBudget:
        reference = targets = outputs_of(self.reference_result)
        if labels is not None:
            targets = as_targets(labels, reference.shape)
        elif self._can_fold():
            precise = Stopping(min(_PRECISE_RUN * self.full.steps, limits.MAX_STEPS))
            targets = outputs_of(self.run(self.exact, precise, self.samples))
        return ErrorBudget(reference, targets, self.options.max_loss)

    def _can_fold(self) -> bool:
        is_constant = self.settings.encoding in ("regular", "direct")
        return is_constant and not obstacle_to_folding(self.graph)

    def _folded_choices(self) -> list[Choice]:
        """At the fewest steps that allow any, the folds down to the first that loses too much."""
        options = self.options
        if options.fixed_steps or options.fold == 1 or not (options.fold or self._can_fold()):
            return []
        # Twice the fold that never clips is worth trying, since few counts come near the largest.
        folds = [options.fold or min(2 * full_fold(self.graph), MAX_FOLD)]
        while not options.fold and folds[-1] > 2:
            folds.append(int(folds[-1] * _FOLD_RATIO))
        for steps in (steps for steps in _FOLDED_STEPS if steps <= self.reference.steps):
            allowed: list[Stopping] = []
            for stopping in (Stopping(steps, fold=fold) for fold in folds if fold > 1):
                if self._allows(self.exact, stopping):
                    allowed.append(stopping)
                elif allowed or stopping.fold <= full_fold(self.graph):
                    break
            if allowed:
                return [Choice(self._cost(self.exact, s), self.exact, s) for s in allowed]
        return []

    def _unfolded_choices(self) -> list[Choice]:
        """Try one cluster count everywhere, then improve each layer, the costliest first."""
        best = self._choices[self.exact] = self._choose(self.exact)
        if best is None:
            return []
        best = self._descend(best, [(rung,) * len(self.layers) for rung in CLUSTER_LADDER[2:]])
        for at in self._costly_layers(best):
            plans = [(*best.plan[:at], rung, *best.plan[at + 1 :]) for rung in CLUSTER_LADDER]
            best = self._descend(best, plans)
        return [best]

    def model(self, plan: Plan, stopping: Stopping) -> Model:
        projections = list(self.graph.projections)
        for index, clusters in zip(self.layers, plan, strict=True):
            projection: Any = projections[index]
            psp = clusters and replace(projection.psp or Psp(), clusters=clusters)
            # A plan with no PSP leaves the layers free for a later run that asks for it.
            projections[index] = replace(projection, psp=psp) if any(plan) else projection
        whole_series = not self.steps_given and stopping.steps == self.full.steps
        settings = replace(
            self.settings,
            propagation="psp" if any(plan) else "det",
            steps=None if whole_series else stopping.steps,
            early_exit=stopping.early_exit,
            min_steps=stopping.min_steps,
            fold=stopping.fold,
            # Kept beside a fold, and for tuning again against a folded reference.
            unfolded_steps=self.full.steps if max(stopping.fold, self.reference.fold) > 1 else None,
        )
        return Model(replace(self.graph, projections=projections), settings, score_unit=self._unit)

    def run(self, plan: Plan, stopping: Stopping, samples: Any) -> Result:
        with self._host_runner(self.model(plan, stopping)) as runner:
            return runner.run(samples, progress=self.options.progress)

    def figures(self, plan: Plan, stopping: Stopping, result: Result) -> Figures:
        budget, objective = self.budget, self.options.objective
        accuracy = agreement = error = None
        if isinstance(budget, ErrorBudget):
            error = budget.error(outputs_of(result))
        else:
            agreement = float(np.mean(result.predictions == budget.reference))
            if budget.labels is not None:
                accuracy = float(np.mean(result.predictions == budget.labels))
        return Figures(
            accuracy=accuracy,
            agreement=agreement,
            error=error,
            mean_steps=result.mean_steps,
            synaptic_updates=result.synaptic_updates,
            images_per_second=1 / self._cost(plan, stopping) if objective == "speed" else None,
            modelled=self._is_modelled,
            modelled_joules=self._cost(plan, stopping) if objective == "energy" else None,
        )

    @cached_property
    def _is_modelled(self) -> bool:
        """Whether the network is tuned for a board that this machine does not have."""
        placement = self.options.placement
        if placement.backend == "auto" and placement.board:
            return chosen_backend(self.graph, placement) != "fpga"
        return placement.backend == "emulator"

    def _host_runner(self, model: Model) -> Runner:
        # Every backend gives the same scores.
        placement = self.options.placement
        if self._is_modelled:
            placement = Placement(threads=placement.threads)
        return Runner(model, **asdict(placement))

    def _check_shape(self) -> None:
        shape, series = self.samples.shape, self.settings.encoding == "spikes"
        if math.prod(shape[1 + series :]) != self.graph.input.size or not shape[0]:
            raise DataError(
                f"tune needs many samples for an input of shape {self.graph.input.shape}, "
                f"but the data has shape {tuple(shape)}"
            )

    def _first_sample(self) -> Result:
        """A series brings its own steps."""
        with self._host_runner(Model(self.graph, replace(self.settings, propagation="det"))) as run:
            return run.run(self.samples[:2])

    def _trace(self, plan: Plan) -> Trace:
        with self._host_runner(self.model(plan, self.full)) as runner:
            return record_trace(
                runner, self.graph, self.samples, self.full.steps, self.options.progress
            )

    def _descend(self, best: Choice, plans: list[Plan]) -> Choice:
        """The best of some ever noisier plans, up to the first that loses too much."""
        slack = 1 - _WORTHWHILE if self.options.fixed_steps else _SLACK
        for plan in plans:
            if plan not in self._choices:
                if self._cost(plan, best.stopping) > best.cost * slack:
                    continue
                self._choices[plan] = self._choose(plan)
            choice = self._choices[plan]
            if choice is None:
                break
            if choice.cost < best.cost * (1 - _WORTHWHILE):
                best = choice
        return best

    def _choose(self, plan: Plan) -> Choice | None:
        """The cheapest way to stop under a plan, or None if the plan loses too much."""
        choices = [Choice(self._cost(plan, s), plan, s) for s in self._stoppings(plan)]
        return min(choices, key=lambda choice: choice.cost, default=None)

    def _stoppings(self, plan: Plan) -> list[Stopping]:
        if self.options.fixed_steps:
            return [self.full] * self._allows(plan, self.full)
        # Without a window of its own, latency input stretches with the run: no run is a prefix.
        stretches = self.settings.encoding == "latency" and not self.graph.input.latency_window
        ladder = [self.full.steps] if stretches else step_ladder(self.full.steps)
        if isinstance(self.budget, LossBudget):
            return shortlist(self._trace(plan), self.budget, ladder)
        # A lead of one output over another says nothing of a regressor, so it never exits early.
        return list(takewhile(partial(self._allows, plan), map(Stopping, ladder)))[-1:]

    def _costly_layers(self, best: Choice) -> list[int]:
        counters = self.run(best.plan, best.stopping, self._probe(_PROBE_SAMPLES)).counters
        updates = [int(counter.updates.sum()) for counter in counters.values()]
        shares = {at: updates[k] / max(1, sum(updates)) for at, k in enumerate(self.layers)}
        return sorted((at for at in shares if shares[at] >= _WORTHWHILE), key=lambda a: -shares[a])

    def _probe(self, count: int) -> Any:
        """Samples from all over the data, which may be sorted by class."""
        count = min(count, samples_at_once(self.samples))
        return self.samples[:: math.ceil(len(self.samples) / count)]

    def _cost(self, plan: Plan, stopping: Stopping) -> float:
        """Updates, seconds or modelled joules per sample."""
        with warnings.catch_warnings():
            # A candidate is meant to cut a series short, and most are never saved.
            warnings.filterwarnings("ignore", "dropped", SnnWarning)
            return self._measured_cost(plan, stopping)

    def _measured_cost(self, plan: Plan, stopping: Stopping) -> float:
        if self.options.objective == "updates":
            return self.run(plan, stopping, self._probe(_PROBE_SAMPLES)).synaptic_updates
        if self.options.objective == "energy":
            with self._host_runner(self.model(plan, stopping)) as runner:
                counted = runner.run(self._probe(_COUNTED_SAMPLES), count_accesses=True)
            return counted.energy(self.options.placement.on_chip or 0.0).total
        try:
            return self._seconds(self.model(plan, stopping))
        except BackendError as error:
            if not any(plan):
                raise
            warn(f"a plan with PSP was passed over: {error}")
            return math.inf

    def _seconds(self, model: Model) -> float:
        placement = self.options.placement
        if self._is_modelled:
            # The speed is that of a long run, and not of one as short as the tuning data.
            mapping = map_to_board(
                model, placement, lambda: activity_of(model, self.samples)._replace(samples=None)
            )
            if not mapping.images_per_second:
                raise BackendError(mapping.facts["problem"])
            return 1 / mapping.images_per_second
        with Runner(model, **asdict(placement)) as runner:
            probe = self._probe(_PROBE_SAMPLES)
            times: list[float] = []
            while len(times) < 3 or (len(times) < 30 and sum(times) < _TIMED_SECONDS):
                times.append(runner.run(probe).seconds)
            return min(times) / len(probe)
