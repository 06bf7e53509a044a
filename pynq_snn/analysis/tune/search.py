"""The search behind `tune`: which layers use PSP, and with how many clusters."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from pynq_snn.analysis.tune.figures import Figures
from pynq_snn.analysis.tune.stopping import (
    LossBudget,
    Stopping,
    Trace,
    record_trace,
    samples_at_once,
    shortlist,
    step_ladder,
)
from pynq_snn.common.fields import Fields
from pynq_snn.data import fit_labels
from pynq_snn.errors import BackendError, DataError, SettingsError, warn
from pynq_snn.network import Graph, Model, Population, Psp, Settings
from pynq_snn.runtime import Result, Runner
from pynq_snn.runtime.backends import Placement
from pynq_snn.runtime.families import integrate_and_fire
from pynq_snn.snn.compiler.program import may_use_psp

Objective = Literal["updates", "speed"]
# For each projection that may use PSP, its clusters; None is DET.
Plan = tuple[int | None, ...]

# From exact to noisy. Fewer clusters make fewer updates.
CLUSTER_LADDER = (None, 64, 16, 4, 1)

_PROBE_SAMPLES = 256
_EMULATED_PROBE_SAMPLES = 32
_TIMED_SECONDS = 0.2
# A layer with less than this share of the updates is left alone, and so is a smaller gain.
_WORTHWHILE = 0.02
# A plan that costs this much more per step may still win, by needing fewer steps.
_SLACK = 1.15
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
    placement: Placement
    progress: Callable[[int], object] | None

    def __post_init__(self) -> None:
        fields = Fields(self, "tune", SettingsError)
        fields.real("max_loss", 0.0)
        fields.choice("objective", get_args(Objective))
        if self.max_loss >= 100:
            raise fields.fail(f"max_loss is in percentage points, below 100, not {self.max_loss:g}")


class Choice(NamedTuple):
    cost: float
    plan: Plan
    stopping: Stopping


def _tunable_graph(network: Model) -> Graph:
    graph = integrate_and_fire(network.graph, "tune")
    if graph.output_size < 2:
        raise SettingsError("tune judges predicted classes, and this network has only one output")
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
        self.samples, self.settings, self.options = samples, settings, options
        projections = range(len(graph.projections))
        self.layers = [k for k in projections if may_use_psp(graph, k, settings.encoding)]
        self.exact: Plan = (None,) * len(self.layers)
        self.steps_given = settings.steps is not None
        first = self._first_sample()
        self.full = Stopping(int(first.steps[0]))
        outputs = graph.output_size, network.classes
        classes = None if labels is None else fit_labels(labels, len(samples), *outputs)
        if 0 < options.max_loss * len(samples) < 100:
            warn(
                f"{len(samples):,} samples cannot show a loss of {options.max_loss:g} points, so "
                f"the real one may be larger; give {math.ceil(200 / options.max_loss):,} or more"
            )
        trace = self._trace(self.exact)
        reference = trace.predictions_after(self.full.steps)
        _check_reference(reference, classes)
        doubt = _FEW_CANDIDATES_ERRORS if options.fixed_steps else _MANY_CANDIDATES_ERRORS
        self.budget = LossBudget(reference, classes, options.max_loss, doubt)
        self._choices: dict[Plan, Choice | None] = {self.exact: self._choose(self.exact, trace)}

    def best_choice(self) -> Choice:
        """Try one cluster count everywhere, then improve each layer, the costliest first."""
        best = self._choices[self.exact]
        assert best, "the reference loses nothing"
        best = self._descend(best, [(rung,) * len(self.layers) for rung in CLUSTER_LADDER[2:]])
        for at in self._costly_layers(best):
            plans = [(*best.plan[:at], rung, *best.plan[at + 1 :]) for rung in CLUSTER_LADDER]
            best = self._descend(best, plans)
        return best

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
        )
        return Model(replace(self.graph, projections=projections), settings)

    def run(self, plan: Plan, stopping: Stopping, samples: Any) -> Result:
        with self._host_runner(self.model(plan, stopping)) as runner:
            return runner.run(samples, progress=self.options.progress)

    def figures(self, plan: Plan, stopping: Stopping, result: Result) -> Figures:
        labels, timed = self.budget.labels, self.options.objective == "speed"
        return Figures(
            accuracy=None if labels is None else result.accuracy(labels),
            agreement=float(np.mean(result.predictions == self.budget.reference)),
            mean_steps=result.mean_steps,
            synaptic_updates=result.synaptic_updates,
            images_per_second=1 / self._cost(plan, stopping) if timed else None,
            modelled=self.options.placement.backend == "emulator",
        )

    def _host_runner(self, model: Model) -> Runner:
        # Every backend gives the same scores, so the slow emulator serves only for speed.
        placement = self.options.placement
        if placement.backend == "emulator":
            placement = Placement(threads=placement.threads)
        return Runner(model, **asdict(placement))

    def _first_sample(self) -> Result:
        """A run that checks the data and settles the steps before any long work."""
        shape, series = self.samples.shape, self.settings.encoding == "spikes"
        if math.prod(shape[1 + series :]) != self.graph.input.size or not shape[0]:
            raise DataError(
                f"tune needs many samples for an input of shape {self.graph.input.shape}, "
                f"but the data has shape {tuple(shape)}"
            )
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
                self._choices[plan] = self._choose(plan, self._trace(plan))
            choice = self._choices[plan]
            if choice is None:
                break
            if choice.cost < best.cost * (1 - _WORTHWHILE):
                best = choice
        return best

    def _choose(self, plan: Plan, trace: Trace) -> Choice | None:
        """The cheapest way to stop under a plan, or None if the plan loses too much."""
        choices = [Choice(self._cost(plan, s), plan, s) for s in self._stoppings(trace)]
        return min(choices, key=lambda choice: choice.cost, default=None)

    def _stoppings(self, trace: Trace) -> list[Stopping]:
        if self.options.fixed_steps:
            return [self.full] * self.budget.allows(trace.predictions_after(self.full.steps))
        # Without a window of its own, latency input stretches with the run: no run is a prefix.
        stretches = self.settings.encoding == "latency" and not self.graph.input.latency_window
        ladder = [self.full.steps] if stretches else step_ladder(self.full.steps)
        return shortlist(trace, self.budget, ladder)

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
        """Updates, or seconds, per sample."""
        if self.options.objective == "updates":
            return self.run(plan, stopping, self._probe(_PROBE_SAMPLES)).synaptic_updates
        try:
            return self._seconds(self.model(plan, stopping))
        except BackendError as error:
            if not any(plan):
                raise
            warn(f"a plan with PSP was passed over: {error}")
            return math.inf

    def _seconds(self, model: Model) -> float:
        with Runner(model, **asdict(self.options.placement)) as runner:
            if runner.backend == "emulator":
                result = runner.run(self._probe(_EMULATED_PROBE_SAMPLES))
                return 1 / (result.modelled_images_per_second or math.inf)
            probe = self._probe(_PROBE_SAMPLES)
            times: list[float] = []
            while len(times) < 3 or (len(times) < 30 and sum(times) < _TIMED_SECONDS):
                times.append(runner.run(probe).seconds)
            return min(times) / len(probe)
