"""The conversion report."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from pynq_snn.analysis.scores import are_class_scores
from pynq_snn.common.text import Table, as_html, as_text
from pynq_snn.conversion import findings
from pynq_snn.conversion.calibrated import CalibratedAnn, samples_within
from pynq_snn.conversion.calibration import as_samples, random_subset
from pynq_snn.conversion.coded_network import CodedNetwork
from pynq_snn.conversion.comparison import LayerAgreement, compare
from pynq_snn.conversion.report_plot import draw, save
from pynq_snn.data import fit
from pynq_snn.errors import for_caller
from pynq_snn.network import Graph

_WORK = 6e8
_FEWEST_SAMPLES = 2
_MOST_SAMPLES = 200
_MOST_ACTIVATIONS = 1 << 24
_MOST_FOR_RANGE = 1000


class Report:
    """How a converted network's float, quantised and spiking activations agree.

    Attributes:
        layers: The figures of each layer.
        samples: How many samples were compared.
        agreement: The fraction of them on which the spiking network picks the float model's class.
        diverges_at: The name of the first layer whose error passes 20% of its spread, or None.
        warnings: Sentences that say what to change.
    """

    def __init__(
        self,
        coded: CodedNetwork,
        calibrated: CalibratedAnn,
        data: Any,
        progress: Callable[[int], object] | None,
    ) -> None:
        graph, self._settings = coded.model.graph, coded.model.settings
        assert isinstance(graph, Graph)
        integers = calibrated.integers
        if data is not None:
            fitted = fit(as_samples(data, "the data"), graph.input, series=False)
            integers = random_subset(fitted, _MOST_FOR_RANGE)
        most = min(_MOST_SAMPLES, _MOST_ACTIVATIONS // sum(node.size for node in graph.nodes))
        count = samples_within(calibrated.ann, _WORK, _FEWEST_SAMPLES, max(most, _FEWEST_SAMPLES))
        self._comparison = comparison = compare(coded, calibrated, integers[:count], progress)
        diverging = findings.first_diverging(comparison.layers)
        self.layers: tuple[LayerAgreement, ...] = comparison.layers
        self.samples = len(comparison.scores)
        self.agreement = float(
            np.mean(comparison.result.predictions == comparison.scores.argmax(1))
        )
        self._has_classes = are_class_scores(calibrated.scores)
        self.diverges_at = diverging.name if diverging else None
        advice = (
            *findings.other_range(integers, calibrated.integers),
            *([findings.divergence(diverging, self._settings)] if diverging else []),
            *findings.weight_rounding(comparison, coded, calibrated),
            *findings.silent_outputs(comparison, graph),
            *findings.too_few_steps(comparison, self._settings.fold),
        )
        self.warnings = tuple(map(for_caller, advice))

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A matplotlib figure, also saved if given a path such as "report.png"."""
        figure = draw(self._comparison, self.diverges_at, self._heading())
        if path is not None:
            save(figure, path)
        return figure

    def __repr__(self) -> str:
        return as_text(self._tables())

    def _repr_html_(self) -> str:
        return as_html(self._tables())

    def _heading(self) -> str:
        settings = self._settings
        steps = f"{settings.steps} step{'s' * (settings.steps != 1)}"
        folded = f"folded by {settings.fold}" if settings.fold > 1 else "unfolded"
        return (
            f"{self.samples:,} samples, {steps} {folded}, {settings.fed_as} input, "
            f"{settings.propagation.upper()}"
        )

    def _agreement(self) -> list[list[str]]:
        lines, error = [], self.layers[-1].spiking_error
        if self._has_classes or error is None:
            same = round(self.agreement * self.samples)
            lines.append(
                f"the spiking and the float model pick the same class for {same:,} of them "
                f"({self.agreement:.1%})"
            )
        if error is not None:
            lines.append(f"their scores differ by {error:.1%} of how much the scores vary")
        return [[line] for line in lines]

    def _tables(self) -> list[Table]:
        header = ["layer", "quantised error", "spiking error", "rate", "silent", "saturated", ""]
        rows = [
            [
                layer.name,
                _cell(layer.quantised_error, ".1%"),
                _cell(layer.spiking_error, ".1%"),
                _cell(layer.rate, ".3f"),
                _cell(layer.silent, ".1%"),
                _cell(layer.saturated, ".1%"),
                "<- diverges" if layer.name == self.diverges_at else "",
            ]
            for layer in self.layers
        ]
        verdict = [[f"warning: {text}"] for text in self.warnings] or [["no layer diverges"]]
        return [Table([[self._heading()], *self._agreement()]), Table(rows, header), Table(verdict)]


def _cell(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)
