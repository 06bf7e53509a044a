"""Pictures of networks and runs. Each draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from pynq_snn.analysis.sweep.grid import AXES
from pynq_snn.common.extras import require
from pynq_snn.errors import SettingsError
from pynq_snn.network import Model, Psp
from pynq_snn.network.psp import Clusters, Method
from pynq_snn.runtime import Result
from pynq_snn.runtime.families import integrate_and_fire
from pynq_snn.snn.compiler.synapses import lower
from pynq_snn.snn.compiler.tables import build_tables

__all__ = ["accuracy", "cost", "lane_occupancy", "potentials", "raster", "sorted_weights"]

_MOST_TRACES = 10
_SENT, _SKIPPED = "C0", "0.75"
_X_LABELS = {
    "steps": "steps",
    "updates": "synaptic updates per sample",
    "energy": "joules per sample (modelled)",
    "cycles": "cycles per sample (modelled)",
}
_X_COLUMNS = {
    "steps": "mean_steps",
    "updates": "synaptic_updates",
    "energy": "modelled_joules",
    "cycles": "modelled_cycles",
}


def raster(
    result: Result, population: str | None = None, *, sample: int = 0, ax: Any = None
) -> Any:
    """A raster plot: a mark for each spike of one population.

    Args:
        result: A run with `record_spikes`.
        population: Its name; by default, the last that was recorded.
        sample: Its position in the run.
        ax: The matplotlib axes to draw on; by default, a new figure's.
    """
    name, spikes = _recording(result, result.spikes, "record_spikes", population, sample)
    steps, neurons = np.nonzero(spikes)
    ax = _axes(ax, f"Spikes of {name}{_on(result.board)}", "step", "neuron")
    size = float(np.clip(200 / spikes.shape[1], 3.5, 12))
    ax.scatter(steps, neurons, s=size**2, marker="|" if size > 4 else ".", linewidths=size / 8)
    ax.set(xlim=(-0.5, len(spikes) - 0.5), ylim=(-0.5, spikes.shape[1] - 0.5))
    return _whole_ticks(ax, "x", "y")


def potentials(
    result: Result,
    population: str | None = None,
    *,
    sample: int = 0,
    neurons: Sequence[int] | None = None,
    ax: Any = None,
) -> Any:
    """The membrane potentials of some neurons at the end of each step.

    Args:
        result: A run with `record_potentials`.
        population: Its name; by default, the last that was recorded.
        sample: Its position in the run.
        neurons: Their indices; by default, the first ten.
        ax: The matplotlib axes to draw on; by default, a new figure's.
    """
    name, values = _recording(result, result.potentials, "record_potentials", population, sample)
    chosen = range(min(_MOST_TRACES, values.shape[1])) if neurons is None else neurons
    for neuron in chosen:
        _check_index("neuron", neuron, values.shape[1])
    ax = _axes(ax, f"Potentials of {name}{_on(result.board)}", "step", "potential")
    for neuron in chosen:
        ax.plot(values[:, neuron], label=str(neuron))
    ax.legend(title="neuron", frameon=False, fontsize="small", loc=(1.01, 0))
    return _whole_ticks(ax, "x")


def accuracy(
    rows: Sequence[Mapping[str, Any]],
    against: Literal["steps", "updates", "energy", "cycles"] = "steps",
    *,
    ax: Any = None,
) -> Any:
    """A sweep's accuracy: a curve over the steps for each other choice, averaged over seeds.

    Args:
        rows: What `sweep` returned, given labels.
        against: The x axis. "energy" needs a sweep with `energy=True`, and "cycles" a `board`.
        ax: The matplotlib axes to draw on; by default, a new figure's.
    """
    if against not in _X_COLUMNS:
        raise SettingsError(f"against must be one of {', '.join(_X_COLUMNS)}, not {against!r}")
    if not rows or any(row["accuracy"] is None for row in rows):
        raise SettingsError("these rows have no accuracy; give the sweep labels")
    if not (rows := [row for row in rows if row.get(_X_COLUMNS[against]) is not None]):
        needed = "energy=True" if against == "energy" else "a board that the network fits"
        raise SettingsError(f"these rows have no {against}; give the sweep {needed}")
    varied = [axis for axis in (*AXES, "board") if len({row.get(axis) for row in rows}) > 1]
    along = "early_exit" if "early_exit" in varied and "steps" not in varied else "steps"
    apart = [axis for axis in varied if axis not in (along, "seed")]
    curves: dict[tuple[str, Any], dict[Any, list[tuple[float, float]]]] = {}
    for row in rows:
        label = ", ".join(_choice(axis, row[axis]) for axis in apart if row.get(axis) is not None)
        # Two rules of one name differ in their levels.
        seeds = curves.setdefault((label, row.get("levels")), {}).setdefault(row[along], [])
        seeds.append((row[_X_COLUMNS[against]], 100 * row["accuracy"]))
    title = f"Accuracy against {against}{_on(*(row.get('board') for row in rows))}"
    ax = _axes(ax, title, _X_LABELS[against], "accuracy (%)")
    for (label, _), points in curves.items():
        x, y = np.transpose(sorted(tuple(np.mean(seeds, axis=0)) for seeds in points.values()))
        ax.plot(x, y, marker="o", markersize=4, label=label or "default")
    ax.set_xscale("log")
    _plain_ticks(ax.xaxis)
    if apart:
        ax.legend(frameon=False)
    return ax


def sorted_weights(
    network: Model,
    projection: str | None = None,
    *,
    source: int = 0,
    cluster: int = 0,
    bin: int | None = None,
    clusters: Clusters = Psp.clusters,
    bins: int = Psp.bins,
    method: Method = Psp.method,
    ax: Any = None,
) -> Any:
    """One sorted synapse list, and the termination point of each bin.

    Args:
        network: An integrate-and-fire network.
        projection: Its name, such as "input->dense1"; by default, the first.
        source: The presynaptic neuron, or a convolution's input channel.
        cluster: Which of that source's clusters to show.
        bin: Also shows what a draw in this bin sends.
        clusters: As in `Psp`.
        bins: As in `Psp`.
        method: As in `Psp`.
        ax: The matplotlib axes to draw on; by default, a new figure's.
    """
    graph = integrate_and_fire(network.graph, "a plot of sorted weights")
    name = _choose("projection", projection or graph.projection_names[0], graph.projection_names)
    synapses = lower(graph, graph.projection_names.index(name))
    _check_index("source", source, len(synapses.weights))
    psp = Psp(clusters=clusters, bins=bins, method=method)
    # One source from each group keeps the clusters right, and spares the rest of the table.
    group, row = divmod(source, synapses.rows_per_group)
    tables = build_tables(synapses.weights[row :: synapses.rows_per_group], synapses.groups, psp)
    _check_index("cluster", cluster, tables.clusters)
    listed = np.abs(tables.weights[group, tables.cluster_of[group] == cluster])
    magnitudes = np.sort(listed[listed > 0])[::-1]
    ends = tables.histogram[group, cluster]
    heights = (np.arange(bins) + 0.5) / bins * tables.wmax[group, cluster]
    ax = _axes(ax, f"{name}, source {source}, cluster {cluster}", "rank", "weight's magnitude")
    edges = np.arange(len(magnitudes) + 1)
    ax.stairs(magnitudes, edges, fill=True, color=_SENT if bin is None else _SKIPPED)
    if bin is not None:
        _check_index("bin", bin, bins)
        end = int(ends[bin])
        label = f"bin {bin} sends {end} of {len(magnitudes)}"
        ax.stairs(magnitudes[:end], edges[: end + 1], fill=True, color=_SENT, label=label)
        # From each axis to the termination point: under the curve, where the legend is not.
        ax.plot([0, end, end], [heights[bin], heights[bin], 0], color="C3", linewidth=1.5)
    ax.plot(ends, heights, ".", color="C1", label="termination point of each bin")
    # Headroom keeps the legend off a list of equal weights too.
    ax.set_ylim(0, 1.3 * magnitudes.max(initial=1))
    ax.legend(loc="upper right", frameon=False)
    return _whole_ticks(ax, "x")


def cost(results: Result | Mapping[str, Result], *, ax: Any = None) -> Any:
    """The synaptic updates of each projection, for one run or for several by name."""
    named = {"": results} if isinstance(results, Result) else results
    names = list(dict.fromkeys(name for result in named.values() for name in result.counters))
    title = f"Cost per layer{_on(*(result.board for result in named.values()))}"
    ax = _axes(ax, title, _X_LABELS["updates"], "")
    thickness = 0.8 / max(1, len(named))
    for place, (label, result) in enumerate(named.items()):
        rows = np.array([names.index(name) for name in result.counters]) - 0.4 + place * thickness
        updates = [counters.updates.mean() for counters in result.counters.values()]
        ax.barh(rows, updates, thickness, align="edge", label=_literal(label))
    ax.set_yticks(range(len(names)), [_literal(name) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=5)
    _plain_ticks(ax.xaxis)
    if len(named) > 1:
        ax.legend(frameon=False, loc=(1.01, 0))
    return ax


def lane_occupancy(result: Result, *, ax: Any = None) -> Any:
    """The share of the modelled cycles in which each lane was at work, for an emulated run."""
    if not result.lane_occupancy:
        raise SettingsError('lane occupancy comes from the cycle model; use backend="emulator"')
    ax = _axes(ax, f"Lane occupancy{_on(result.board)} (modelled)", "lane", "cycles at work (%)")
    ax.bar(range(len(result.lane_occupancy)), 100 * np.array(result.lane_occupancy))
    ax.set_ylim(0, 100)
    return _whole_ticks(ax, "x")


def _axes(ax: Any, title: str, x_label: str, y_label: str) -> Any:
    if ax is None:
        _, ax = require("matplotlib.pyplot").subplots(figsize=(6.4, 3.6), constrained_layout=True)
    ax.set(title=_literal(title), xlabel=x_label, ylabel=y_label)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _on(*boards: str | None) -> str:
    names = sorted({board for board in boards if board})
    return f" on the {' and '.join(names)}" if names else ""


def _literal(name: str) -> str:
    """Keep matplotlib from reading a user's name as mathematics."""
    return name.replace("$", r"\$")


def _choice(axis: str, value: object) -> str:
    if axis == "propagation":
        return str(value).upper()
    return str(value) if axis in ("method", "draws", "encoding") else f"{axis} {value}"


def _whole_ticks(ax: Any, *axes: str) -> Any:
    for axis in axes:
        ax.locator_params(axis=axis, integer=True)
    return ax


def _plain_ticks(axis: Any) -> None:
    ticker = require("matplotlib.ticker")
    axis.set_major_formatter(ticker.EngFormatter(sep=""))
    if axis.get_scale() == "log":
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_minor_formatter(ticker.NullFormatter())


def _recording(
    result: Result, recordings: Mapping[str, np.ndarray], option: str, name: str | None, sample: int
) -> tuple[str, np.ndarray]:
    if not recordings:
        raise SettingsError(f"this run recorded nothing to plot; run with {option}=True")
    name = _choose("recording", name or list(recordings)[-1], list(recordings))
    _check_index("sample", sample, len(result))
    return name, recordings[name][sample, : result.steps[sample]]


def _choose(what: str, name: str, names: Sequence[str]) -> str:
    if name not in names:
        raise SettingsError(f"there is no {what} {name!r}; choose from {', '.join(names)}")
    return name


def _check_index(what: str, index: int, count: int) -> None:
    if not 0 <= index < count:
        raise SettingsError(f"there is no {what} {index}; choose from 0 to {count - 1}")
