"""The conversion report as a figure."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from pynq_snn.common.extras import require
from pynq_snn.conversion.comparison import Comparison, LayerAgreement
from pynq_snn.conversion.findings import DIVERGENCE
from pynq_snn.errors import FileError
from pynq_snn.storage import atomic_write

_FORMATS = (".png", ".svg", ".pdf")
_COLUMNS = 4
_MOST_PANELS = 12
_MOST_LABELS = 40
_QUANTISED, _SPIKING, _ALERT, _GUIDE = "#E69F00", "#0072B2", "#C1272D", "0.45"


def check_plot_path(path: str | os.PathLike[str]) -> None:
    require("matplotlib")
    if Path(path).suffix.lower() not in _FORMATS:
        raise FileError(f"cannot tell how to write '{path}'; end it in {', '.join(_FORMATS)}")


def save(figure: Any, path: str | os.PathLike[str]) -> None:
    check_plot_path(path)
    with atomic_write(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=120)


def draw(comparison: Comparison, diverges_at: str | None, title: str) -> Any:
    """Errors by layer and by step, above each layer's activations against the float ones."""
    panels = _shown(comparison.layers, diverges_at)
    columns = min(_COLUMNS, max(len(panels), 2))
    rows = math.ceil(len(panels) / columns)
    height = 2.6 * rows * (_COLUMNS / columns) ** 0.7
    figure = require("matplotlib.figure").Figure((11, 3.8 + height), layout="constrained")
    figure.suptitle(title)
    top, bottom = figure.subfigures(2, height_ratios=(3.8, height))
    if comparison.errors_by_step is None or len(comparison.errors_by_step) == 1:
        _by_layer(top.subplots(), comparison.layers, diverges_at)
    else:
        left, right = top.subplots(1, 2, width_ratios=(2, 1))
        _by_layer(left, comparison.layers, diverges_at)
        _by_step(right, comparison)
    for number, layer in enumerate(panels):
        axes = bottom.add_subplot(rows, columns, number + 1)
        _scatter(axes, layer, layer.name == diverges_at)
    bottom.supxlabel("float activation", fontsize="medium")
    bottom.supylabel("quantised and spiking activation", fontsize="medium")
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _shown(layers: tuple[LayerAgreement, ...], diverges_at: str | None) -> list[LayerAgreement]:
    """Evenly spaced layers, always with the last and the one that diverges."""
    count = min(len(layers), _MOST_PANELS)
    chosen = np.linspace(0, len(layers) - 1, count).round().astype(int)
    for position, layer in enumerate(layers):
        if layer.name == diverges_at and position not in chosen:
            chosen[np.abs(chosen[:-1] - position).argmin()] = position
    return [layers[position] for position in chosen]


def _by_layer(axes: Any, layers: tuple[LayerAgreement, ...], diverges_at: str | None) -> None:
    errors = 100 * np.array([(x.quantised_error, x.spiking_error) for x in layers], np.float64)
    axes.plot(errors[:, 1], "o-", color=_SPIKING, label="spiking", markersize=4)
    axes.plot(errors[:, 0], "s-", color=_QUANTISED, label="quantised", markersize=4)
    axes.axhline(100 * DIVERGENCE, color=_GUIDE, linestyle=":", label="diverges above")
    names = [layer.name for layer in layers]
    if diverges_at:
        axes.axvline(names.index(diverges_at), color=_ALERT, linewidth=1)
    ticks = range(0, len(names), math.ceil(len(names) / _MOST_LABELS))
    labels = [names[tick][-20:] for tick in ticks]
    axes.set_xticks(ticks, labels, rotation=45, ha="right", rotation_mode="anchor", fontsize=8)
    axes.set(ylim=(0, None), ylabel="error, % of the float spread", title="Error by layer")
    axes.legend(frameon=False, fontsize="small")


def _by_step(axes: Any, comparison: Comparison) -> None:
    errors, rounding = comparison.errors_by_step, comparison.layers[-1].quantised_error
    assert errors is not None
    axes.loglog(np.arange(len(errors)) + 1, 100 * errors + 1e-6, color=_SPIKING)
    if rounding:
        axes.axhline(100 * rounding, color=_QUANTISED)
    axes.set_xscale("log", base=2)
    ticker = require("matplotlib.ticker")
    axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
    axes.set(xlabel="steps", ylabel="error, %", title="Error of the scores by step")


def _scatter(axes: Any, layer: LayerAgreement, diverges: bool) -> None:
    exact, rounded, spiking = layer.points
    axes.scatter(exact, spiking, 5, _SPIKING, alpha=0.5, linewidths=0, rasterized=True)
    axes.scatter(exact, rounded, 2, _QUANTISED, alpha=0.7, linewidths=0, rasterized=True)
    ends = [exact.min(), exact.max()] if exact.size else []
    axes.plot(ends, ends, color=_GUIDE, linewidth=0.6)
    title = f"{layer.name[-28:]} diverges" if diverges else layer.name[-36:]
    axes.set_title(title, fontsize="small", color=_ALERT if diverges else "black")
    axes.tick_params(labelsize=8)
