"""What `convert` measured of other ways to run a network, and the loss that this predicts."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Literal

import numpy as np

from pynq_snn.errors import warn
from pynq_snn.network import Graph, Model, Settings
from pynq_snn.network.notes import ACTIVITY
from pynq_snn.snn.compiler.program import chosen_psp, target_channels

# A note, so that a network which uses nothing new still opens in the first release.
NOTE = "measured losses"

# A classifier loses points of accuracy. Anything else gains error, in percent of its spread.
Unit = Literal["points", "error"]
_TOLERATED: dict[Unit, float] = {"points": 1.0, "error": 5.0}
# From exact to noisy.
_ENCODINGS = ("direct", "regular", "bernoulli")


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """The loss against the float model under one way to feed and to propagate."""

    encoding: str
    fold: int = 1
    # The clusters of the first projections, where 0 is DET, as the rest are.
    clusters: Sequence[int] = ()
    # Pairs of (steps, loss) and of (early-exit margin, loss), each rising in the first.
    by_steps: Sequence[Sequence[float]]
    by_margin: Sequence[Sequence[float]] = ()

    def is_no_noisier(self, settings: Settings, clusters: Sequence[int]) -> bool:
        """Whether a run must lose at least as much as this did."""
        as_exact = _ENCODINGS.index(self.encoding) <= _ENCODINGS.index(settings.encoding)
        pairs = zip(clusters, self.clusters, strict=False)
        return as_exact and all(0 < used <= tried for used, tried in pairs if tried)

    def loss(self, steps: int) -> float:
        # Beyond the longest run, what is left is noise, which falls with the steps.
        return _interpolated(self.by_steps, steps) * min(1.0, self.by_steps[-1][0] / steps)

    def exit_loss(self, margin: float, min_steps: int) -> float:
        if not self.by_margin:
            return 0.0
        return min(_interpolated(self.by_margin, margin), self.loss(min_steps))


def as_note(unit: Unit, own_loss: float, measurements: Sequence[Measurement]) -> dict[str, str]:
    """`own_loss` is that of the saved settings."""
    runs = [{name: value for name, value in asdict(m).items() if value} for m in measurements]
    record = {"unit": unit, "own": round(own_loss, 2), "runs": runs}
    return {NOTE: json.dumps(record, separators=(",", ":"))}


def without_measurements(notes: Mapping[str, str]) -> dict[str, str]:
    return {name: text for name, text in notes.items() if name not in (NOTE, ACTIVITY)}


def check_expected_loss(network: Model, settings: Settings) -> None:
    """Warn if these settings lost much more on the calibration data than the converter's own."""
    graph = network.graph
    is_known = isinstance(graph, Graph) and settings.encoding in _ENCODINGS
    # `tune` has measured and reported the loss of the settings that it saved.
    if not is_known or (network.reference_steps and settings == network.settings):
        return
    assert isinstance(graph, Graph)
    try:
        record = json.loads(network.notes[NOTE])
        runs = [Measurement(**run) for run in record["runs"]]
        loss, remedy = _expected(runs, graph, settings)
        loss, tolerated = loss - record["own"], _TOLERATED[record["unit"]]
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError):
        return  # notes are free text
    if loss > tolerated:
        is_plain = settings.propagation == "det" and settings.early_exit is None
        if is_plain and settings.fold == 1 < network.settings.fold:
            remedy += f"; --fold {network.settings.fold} keeps it folded"
        cost = (
            f"lose about {loss:.{int(loss < 10)}f} points of accuracy"
            if record["unit"] == "points"
            else f"lose precision: the outputs' error grows by about {loss:.0f}% of their spread"
        )
        warn(f"by the calibration data, these settings are expected to {cost}; {remedy}")


def _expected(runs: list[Measurement], graph: Graph, settings: Settings) -> tuple[float, str]:
    """The largest loss among the measured runs that were no noisier, and how to avoid it."""
    clusters = [_clusters(graph, index, settings) for index in range(len(graph.projections))]
    steps, margin = settings.steps or 1, settings.early_exit
    found = [(0.0, "")]
    alike = [run for run in runs if (run.fold > 1) == (settings.fold > 1)]
    # A fold may be too small or too large, so the nearest stands for it. PSP is measured at one.
    fold = min((x.fold for x in alike), key=lambda f: abs(math.log(f / settings.fold)), default=1)
    near = (run for run in alike if run.fold == fold or run.clusters)
    for run in (run for run in near if run.is_no_noisier(settings, clusters)):
        found.append((run.loss(steps), _remedy(run, runs[0], steps)))
        if margin is not None:
            loss = run.exit_loss(margin, settings.min_steps)
            found.append((loss, "raise --early-exit or --min-steps"))
    return max(found, key=lambda pair: pair[0])


def _clusters(graph: Graph, index: int, settings: Settings) -> int:
    """Those that one source's synapses fall into. 0 is DET."""
    if (psp := chosen_psp(graph, index, settings)) is None:
        return 0
    return min(
        2 if psp.clusters == "sign" else psp.clusters, target_channels(graph.projections[index])
    )


def _remedy(run: Measurement, plainest: Measurement, steps: int) -> str:
    longest = int(run.by_steps[-1][0])
    if run.fold > 1 and run.clusters:
        return "PSP needs many small events, so run it with --fold 1"
    if run.fold > 1:
        return "keep the network's own --fold and --steps"
    if steps < longest and run.loss(longest) < run.loss(steps) / 2:
        return f"unfolded, it needs about {longest} steps"
    if run.clusters:
        return "keep the layers and --clusters that were chosen for PSP, or add --steps"
    return "add --steps" + ", or keep its own --encoding" * (run.encoding != plainest.encoding)


def _interpolated(pairs: Sequence[Sequence[float]], at: float) -> float:
    """Losses follow power laws, so they are interpolated between logarithms."""
    places, losses = np.log(np.maximum(np.array(pairs, np.float64), 1e-3)).T
    return float(np.exp(np.interp(math.log(max(at, 1e-3)), places, losses)))
