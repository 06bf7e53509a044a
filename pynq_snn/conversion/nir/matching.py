"""Find the rules under which a file reproduces what its framework recorded."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from pynq_snn.conversion.nir.building import ModelBuilder
from pynq_snn.conversion.nir.circuit import FIRING_KINDS, Circuit, Floats
from pynq_snn.conversion.nir.dialects import (
    DIALECTS,
    RESETS,
    Choices,
    Rules,
    likely_dialect,
    likely_dt,
    lowest_threshold,
    possible_dts,
)
from pynq_snn.conversion.nir.example import Example
from pynq_snn.data.events import bin_events, is_events
from pynq_snn.errors import BackendError, ConversionError, DataError, SnnWarning, warn
from pynq_snn.network import NO_DECAY, Graph, Model, Population
from pynq_snn.network.populations import Score
from pynq_snn.runtime import Runner

# Errors, as fractions of the recording's total. A spike that moves by a step counts twice.
_MATCH_BY_STEP = 0.15
_MATCH_OTHERWISE = 0.03
# Below this error, rarer rules are not tried.
_BEYOND_DOUBT = 0.01
_MOST_MIXED_NODES = 4


@dataclass(frozen=True)
class _Trial:
    rules: Rules
    error: float
    is_match: bool
    summary: str
    steps: int | None


def match_rules(
    builder: ModelBuilder,
    choices: Choices,
    example: Example,
    progress: Callable[[int], object] | None,
) -> tuple[Rules, str, int | None]:
    """Among the rules left open, those nearest to the example; how near; and its steps."""
    circuit = builder.circuit
    readings = list(example.readings(builder.plan.settings.encoding == "spikes"))
    if not readings:
        raise DataError(
            f"the example's output has shape {example.output.shape}, which does not have the "
            f"samples and steps of its input, {getattr(example.input, 'shape', len(example.input))}"
        )
    usual = list(dict.fromkeys(_usual_rules(circuit, choices)))
    trials: list[_Trial] = []
    failures: list[ConversionError | DataError] = []

    def nearest(candidates: Iterable[Rules]) -> float:
        for rules in candidates:
            try:
                trials.append(_best_reading(rules, builder.build(rules)[0], readings))
            except (ConversionError, DataError) as error:
                failures.append(error)
            if progress:
                progress(len(example.input))
        return min((trial.error for trial in trials), default=math.inf)

    for candidates in (
        usual,
        _other_read_outs(circuit, usual, example),
        _mixed_resets(circuit, choices, usual[0]),
    ):
        if (error := nearest(candidates)) < _BEYOND_DOUBT:
            break
    # A file that looks like snnTorch's has no rarer rules: its exporter fixes the step.
    is_settled = any(t.is_match and t.rules.name == "snntorch" == usual[0].name for t in trials)
    if error >= _BEYOND_DOUBT and not is_settled:
        nearest(_rarer_rules(circuit, choices, usual))
    if not trials:
        raise failures[0]
    best = min(trials, key=lambda trial: trial.error)
    if not best.is_match:
        raise ConversionError(
            f"no rules reproduce the example. The nearest are {best.rules.flags()} "
            f"({best.summary}). Check that the framework started from rest and took this very "
            "input; to use some rules all the same, name them and leave out --example"
        )
    tied = [t.rules.name for t in trials if t.error == best.error]
    others = [name for name in dict.fromkeys(tied) if name != best.rules.name]
    also = f"; on this example, so can {', '.join(others)}" if others else ""
    warn(f"the example matches {best.rules.flags()} ({best.summary}){also}")
    return best.rules, best.summary, best.steps


def _usual_rules(circuit: Circuit, choices: Choices) -> Iterator[Rules]:
    """Likelier rules come first, and so win a tie."""
    names = [choices.dialect] if choices.dialect else [likely_dialect(circuit) or "nir", *DIALECTS]
    for name in names:
        usual = replace(choices, dialect=name).rules(circuit)
        yield usual
        resets = [r for r in RESETS if DIALECTS[name].resets_late or "immediate" not in r]
        bounds = [usual.v_min]
        if name == "sinabs" and choices.v_min is None:
            bounds += [-math.inf, -lowest_threshold(circuit), -1.0]
        for reset, v_min in itertools.product([choices.reset] if choices.reset else resets, bounds):
            yield replace(usual, reset=reset, v_min=v_min, is_own_export=False)


def _other_read_outs(circuit: Circuit, usual: list[Rules], example: Example) -> Iterator[Rules]:
    """Where the example holds membrane potentials: the last neurons', or their sum or peak."""
    if example.holds_spikes:
        return
    (output,) = circuit.of_kind("Output")
    last = circuit.nodes[circuit.sources()[output.name][0]]
    fires = last.kind in FIRING_KINDS
    # An output for each step does not show how it is read over time.
    over_time: Sequence[Score] = get_args(Score)[: int(fires) if example.steps else None]
    for rules in usual:
        resets = [rules.node_resets]
        if fires and not rules.own_reset(last.name):
            resets.insert(0, (*rules.node_resets, (last.name, "none")))
        for own, readout in itertools.product(
            resets, [rules.readout] if rules.readout else over_time
        ):
            yield replace(rules, node_resets=own, readout=readout)


def _mixed_resets(circuit: Circuit, choices: Choices, likeliest: Rules) -> Iterator[Rules]:
    names = [node.name for node in circuit.of_kind("IF", "LIF", "CubaLIF")]
    if not (choices.reset or choices.node_resets) and len(names) <= _MOST_MIXED_NODES:
        for resets in itertools.product(("subtract", "zero"), repeat=len(names)):
            if len(set(resets)) > 1:
                yield replace(likeliest, node_resets=tuple(zip(names, resets, strict=True)))


def _rarer_rules(circuit: Circuit, choices: Choices, usual: list[Rules]) -> Iterator[Rules]:
    """The usual rules with other steps, or with the settings that Sinabs does not export."""
    for rules in usual:
        if rules.name == "sinabs":
            counts = [rules.max_count] + [1] * (choices.max_count is None)
            norms = [rules.norm_input] + [False, True] * (choices.norm_input is None)
            for count, norm in list(itertools.product(counts, norms))[1:]:
                yield replace(rules, max_count=count, norm_input=norm)
        elif (
            choices.dt is None
            and rules.name not in ("snntorch", "rockpool")
            and rules.reset != "none"
        ):
            for dt in dict.fromkeys([likely_dt(circuit), *possible_dts(circuit)]):
                if dt != rules.dt:
                    yield replace(rules, dt=dt)


def _best_reading(rules: Rules, model: Model, readings: list[Example]) -> _Trial:
    trials, shape_errors = [], []
    for reading in readings:
        try:
            trials.append(_try(rules, model, reading))
        except DataError as error:
            shape_errors.append(error)
        if trials and trials[0].is_match:
            break
    if not trials:
        raise shape_errors[0]
    return min(trials, key=lambda trial: trial.error)


def _try(rules: Rules, model: Model, example: Example) -> _Trial:
    ours, by_step = _output_of(model, example)
    theirs = example.output.reshape(ours.shape)
    error = float(np.abs(ours - theirs).sum() / np.abs(theirs).sum())
    if by_step and model.graph.output_fires:
        summary = f"{np.mean(ours == theirs):.2%} of the output's entries agree"
        return _Trial(rules, error, error <= _MATCH_BY_STEP, summary, example.steps)
    summary = f"the output differs by {error:.2%}"
    return _Trial(rules, error, error <= _MATCH_OTHERWISE, summary, example.steps)


def _output_of(model: Model, example: Example) -> tuple[Floats, bool]:
    """The model's output in the form of the recording, and whether that has a row for each step."""
    data, recorded, graph = example.input, example.output, model.graph
    assert isinstance(graph, Graph) and isinstance(graph.output, Population)
    if is_events(data):
        data = bin_events(data, graph.input.shape, steps=example.steps)
    held = model.settings.encoding != "spikes" and example.steps
    name = graph.node_names[-1]
    record = {"record_spikes" if graph.output_fires else "record_potentials": [name]}
    settings: dict[str, Any] = {"steps": example.steps} if held else {}
    with warnings.catch_warnings(), host_runner(model, settings) as runner:
        # Wrong rules may saturate, which is no news to the user.
        warnings.simplefilter("ignore", SnnWarning)
        result = runner.run(data, **record)  # type: ignore[arg-type]
    unit = model.score_unit.scale if model.score_unit else 1.0
    series = (result.spikes if graph.output_fires else result.potentials)[name]
    if series.size == recorded.size and series.shape[:2] == recorded.shape[:2]:
        if graph.output_fires or (graph.output.potential_decay != NO_DECAY).any():
            return series * unit, True
        # A graph that ends in weights is summed over time, and its framework gives each term.
        forms = series * unit, np.diff(series.astype(np.int64), axis=1, prepend=0) * unit
        return min(forms, key=lambda ours: np.abs(ours.ravel() - recorded.ravel()).sum()), True
    if result.scores.size == recorded.size:
        return result.scores * unit, False
    raise DataError(
        f"the example's output has shape {recorded.shape}, but its input gives {series.shape}, "
        f"or {result.scores.shape} as totals"
    )


def host_runner(model: Model, settings: dict[str, Any]) -> Runner:
    """A conversion must not claim a board."""
    try:
        return Runner(model, backend="cpu", **settings)
    except BackendError:
        return Runner(model, backend="reference", **settings)
