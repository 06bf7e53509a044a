"""How often a network's neurons fire, on which its speed on a board depends.

It is measured on samples if there are any. `convert` and `tune` save such a measurement in the
notes, and made-up samples carry that over to other settings, or stand in where there is none.
"""

import json
import math
import os
import warnings
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pynq_snn.data import samples_and_labels
from pynq_snn.data.axes import as_numbers
from pynq_snn.data.uneven import UnevenSeries
from pynq_snn.engine.isa import available_isas
from pynq_snn.errors import BackendError, DataError, SnnWarning
from pynq_snn.fpga.speed import Activity
from pynq_snn.network import AnyGraph, Graph, Input, MaxPool, Model, Settings
from pynq_snn.network.notes import ACTIVITY
from pynq_snn.network.settings import DEFAULT_STEPS
from pynq_snn.runtime import Result, Runner

# The fewest and the most samples to run: real ones differ much more than made-up ones.
_MEASURED, _MADE_UP = (16, 128), (2, 8)
# Within those, about this many steps of a neuron are run, and never more at once.
_NEURON_STEPS = 1 << 23
# The longest run of made-up samples, and how many samples' lengths a note keeps.
_PROBED_STEPS, _NOTED_STEPS = 256, 16
# How alike two neighbours in an image are.
_CORRELATION = 0.85
# The share of inputs that are not 0: of a grey image, as in MNIST, and of a step of events.
_INK, _EVENTS = 0.19, 0.03

Net = TypeVar("Net", bound=Model)


class _Noted(NamedTuple):
    encoding: Any
    fold: int
    early_exit: float | None
    steps: list[int]
    firing: list[float]

    def settings(self) -> Settings:
        steps = round(np.mean(self.steps))
        return Settings(encoding=self.encoding, fold=self.fold, steps=steps)


def activity_of(model: Model, data: Any = None) -> Activity:
    settings, noted = model.settings, _noted(model)
    exits_from = None if settings.early_exit is None else settings.min_steps
    if data is not None:
        data = _samples(model, data)
        ends, firing = _measure(model, _spread(model, data))
        basis = "on the samples given"
        return Activity(settings.steps or max(ends), exits_from, ends, firing, len(data), basis)
    steps = settings.steps or (noted.settings().steps if noted else None) or DEFAULT_STEPS
    plain = Settings(encoding=settings.encoding, fold=settings.fold, steps=steps)
    ends, firing, basis = [], [], "for any input"
    if noted:
        then, firing = noted.settings(), noted.firing
        basis = "on samples like those that it was made with"
        is_same = (then.encoding, then.fold) == (plain.encoding, plain.fold)
        if is_same and exits_from and settings.early_exit == noted.early_exit:
            ends = np.clip(noted.steps, exits_from, steps).tolist()
        elif then != plain:
            before, now = (np.array(_probe(model.graph, each)) for each in (then, plain))
            scale = np.divide(firing, before, out=np.ones_like(now), where=before > 0)
            firing = np.minimum(now * scale, 1).tolist()
    elif isinstance(model.graph, Graph):
        firing, basis = _probe(model.graph, plain), "on made-up samples, which may be far off"
    if exits_from and not ends:
        basis += ", as if none ended early"
    return Activity(steps, exits_from, ends, firing, None, basis)


def with_activity(model: Net, data: Any) -> Net:
    """The model, with a note of what these samples make it do under its own settings."""
    if not isinstance(model.graph, Graph):
        return model
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SnnWarning)
        steps, firing = _measure(model, _spread(model, data))
    typical = np.quantile(steps, (np.arange(_NOTED_STEPS) + 0.5) / _NOTED_STEPS).round()
    settings = model.settings
    noted = _Noted(
        settings.encoding,
        settings.fold,
        settings.early_exit,
        [int(n) for n in (typical if np.ptp(typical) else typical[:1])],
        [float(f"{share:.3g}") for share in firing],
    )
    return replace(model, notes={**model.notes, ACTIVITY: json.dumps(noted._asdict())})


def as_data(integers: np.ndarray, source: Input) -> np.ndarray:
    """Samples that become these integers of the input, which may have an axis of steps."""
    shaped = integers.reshape(*integers.shape[:-1], *source.shape)
    if source.kind != "real":
        return shaped
    return (shaped - source.offset) / np.where(source.gain == 0, 1, source.gain)


def _noted(model: Model) -> _Noted | None:
    """Notes are free text, so one that does not suit the network is ignored."""
    try:
        noted = _Noted(**json.loads(model.notes[ACTIVITY]))
        shares = np.array(noted.firing, dtype=float)
        fits = shares.shape == (len(model.graph.node_names),) and min(noted.steps) >= 1
        return noted if fits and noted.settings() and 0 <= min(shares) <= max(shares) <= 1 else None
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
        return None


def _samples(model: Model, data: Any) -> Any:
    """With an axis of samples, even for one."""
    data, _ = samples_and_labels(data, None, model)
    if isinstance(data, str | os.PathLike):
        raise DataError(f"give samples, not a path; pynq_snn.read_dataset reads '{data}'")
    is_series = model.settings.encoding == "spikes"
    if is_series and isinstance(data, UnevenSeries | list):
        return data
    data = as_numbers(data)
    is_one = math.prod(data.shape[is_series:]) == model.graph.input.size
    return data[None] if not data.ndim or (is_one and (is_series or len(data) > 1)) else data


def _affordable(model: Model, fewest: int, most: int) -> int:
    graph = model.graph
    if not isinstance(graph, Graph):
        return most if model.settings.early_exit is not None else 1
    each = (model.settings.steps or DEFAULT_STEPS) * sum(node.size for node in graph.nodes)
    return min(max(fewest, _NEURON_STEPS // each), most)


def _spread(model: Model, data: Any) -> Any:
    """Samples from all over the data, which may be sorted by class."""
    count = _affordable(model, *_MEASURED)
    return data[:: max(1, len(data) // count)][:count]


def _measure(model: Model, data: Any) -> tuple[list[int], list[float]]:
    graph, settings = model.graph, model.settings
    # No projection counts the events that go only to a max pool.
    pools = graph.populations if isinstance(graph, Graph) else ()
    pooled = [pool.source for pool in pools if isinstance(pool, MaxPool)]
    backend: Any = "cpu" if available_isas() else "reference"
    ends, events = [], dict.fromkeys(graph.node_names, 0.0)
    at_once = _affordable(model, 1, max(1, len(data)))
    with Runner(model, backend=backend, fold=settings.fold) as runner:
        for first in range(0, max(1, len(data)), at_once):
            result = runner.run(data[first : first + at_once], record_spikes=pooled or False)
            ends += result.steps.tolist()
            for name, count in _events(graph, settings, result).items():
                events[name] += count
    nodes = graph.nodes if isinstance(graph, Graph) else ()
    return ends, [min(1.0, events[node.name] / (node.size * sum(ends))) for node in nodes]


def _events(graph: AnyGraph, settings: Settings, result: Result) -> dict[str, float]:
    """By source, over all the samples."""
    if not isinstance(graph, Graph):
        return {}
    events: dict[str, float] = {}
    for projection, counter in zip(graph.projections, result.counters.values(), strict=True):
        count = float(counter.spikes.sum())
        if settings.fed_as == "direct" and projection.source == graph.input.name:
            # Without a delay, direct input is counted in its first step alone.
            count *= 1 if np.any(projection.delays) else result.mean_steps
        events[projection.source] = max(events.get(projection.source, 0), count)
    return events | {name: np.count_nonzero(spikes) for name, spikes in result.spikes.items()}


def _probe(graph: Any, settings: Settings) -> list[float]:
    assert settings.steps
    steps = min(settings.steps, _PROBED_STEPS)
    model = Model(graph, replace(settings, steps=steps))
    samples = _made_up(graph.input, model.settings, _affordable(model, *_MADE_UP))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SnnWarning)
            firing = _measure(model, samples)[1]
    except BackendError:
        # What the C engine refuses is for the mapper to accept or to explain.
        return [_EVENTS] * len(graph.nodes)
    # Latency coding spreads as many spikes over however many steps there are.
    thinning = steps / settings.steps if settings.encoding == "latency" else 1
    return [share * thinning for share in firing]


def _made_up(source: Input, settings: Settings, samples: int) -> np.ndarray:
    """Smooth noise: strokes on black for a grey image, and otherwise values of all sizes."""
    random = np.random.default_rng(0)
    if settings.encoding == "spikes" and source.kind != "real":
        shape = (samples, settings.steps or 1, source.size)
        return (random.random(shape) < _EVENTS).astype(np.uint8)
    side = math.isqrt(source.size)
    is_square = len(source.shape) == 1 and side * side == source.size
    noise = random.standard_normal((samples, *((1, side, side) if is_square else source.shape)))
    for axis in range(1, noise.ndim) if noise.ndim > 2 else ():
        lines = np.moveaxis(noise, axis, 0)
        for at in range(1, len(lines)):
            lines[at] = _CORRELATION * lines[at - 1] + math.sqrt(1 - _CORRELATION**2) * lines[at]
    if source.kind == "pixels" and noise.shape[1:-2] == (1,):
        values = noise - np.quantile(noise, 1 - _INK)
        values = np.clip(2 * values, 0, 1)
    else:
        values = np.clip(noise / 4 + 0.5 * (not source.signed), -source.signed, 1)
    integers = np.rint(values.reshape(samples, -1) * source.full_scale).astype(np.int16)
    if settings.encoding == "spikes":
        integers = np.repeat(integers[:, None], settings.steps or 1, axis=1)
        if source.max_count != source.full_scale:
            return np.sign(integers)
    return as_data(integers, source)
