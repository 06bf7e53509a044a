"""`tune`, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from numpy.typing import ArrayLike

from pynq_snn.analysis.tune.figures import Figures, tuning_tables
from pynq_snn.analysis.tune.search import Objective, Search, TuneOptions
from pynq_snn.common.text import as_html, as_text
from pynq_snn.data import Dataset, samples_and_labels
from pynq_snn.data.axes import as_numbers
from pynq_snn.network import Model, Settings
from pynq_snn.runtime.backends import Backend, Placement
from pynq_snn.runtime.jobs import saved_settings
from pynq_snn.runtime.spike_timing import check_timing

Net = TypeVar("Net", bound=Model)


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Generic[Net]):
    """The tuned network, and its figures beside the reference's, on the tuning data."""

    network: Net
    reference: Figures
    tuned: Figures
    # In percentage points: the fall in accuracy or, without labels, the predictions that changed.
    loss: float

    def __repr__(self) -> str:
        return as_text(tuning_tables(self.network, self.reference, self.tuned))

    def _repr_html_(self) -> str:
        return as_html(tuning_tables(self.network, self.reference, self.tuned))


def tune(
    network: Net,
    data: ArrayLike | Dataset,
    labels: ArrayLike | None = None,
    *,
    max_loss: float = 0.1,
    objective: Objective = "updates",
    steps: int | None = None,
    fixed_steps: bool = False,
    backend: Backend = "auto",
    board: str | None = None,
    threads: int | None = None,
    batch: int | None = None,
    on_chip: float | None = None,
    progress: Callable[[int], object] | None = None,
) -> Tuning[Net]:
    """Find the cheapest way to run a classifier that loses at most `max_loss` on this data.

    The reference is DET for `steps` steps (by default the network's own), with no early exit.
    The loss is the fall in accuracy, in percentage points; without labels, it is the percentage of
    predictions that change. The objective is the fewest "updates", or the highest "speed" on
    `backend`. With `fixed_steps`, every sample keeps the reference's steps, and only propagation
    is chosen. `progress` is told how many samples have just been run.
    """
    options = TuneOptions(
        max_loss=max_loss,
        objective=objective,
        fixed_steps=fixed_steps,
        placement=Placement(
            backend=backend, board=board, threads=threads, batch=batch, on_chip=on_chip
        ),
        progress=progress,
    )
    reference = _reference_settings(network, steps)
    data, labels = samples_and_labels(data, labels, network, steps=reference.steps)
    # Event recordings are binned a slice at a time, so whatever has a shape stays as it is.
    samples = data if hasattr(data, "shape") else as_numbers(data)
    search = Search(network, samples, labels, reference, options)
    best = search.best_choice()
    result = search.run(best.plan, best.stopping, samples)
    loss = search.budget.loss(result.predictions)
    notes = {
        **network.notes,
        "tuned for": f"{objective}, losing {loss:.2f} of {max_loss:g} points allowed "
        f"on {len(result):,} {'un' * (labels is None)}labelled samples",
    }
    tuned = search.model(best.plan, best.stopping)
    return Tuning(
        replace(
            network,
            graph=tuned.graph,
            settings=tuned.settings,
            notes=notes,
            reference_steps=search.full.steps,
        ),
        search.figures(search.exact, search.full, search.run(search.exact, search.full, samples)),
        search.figures(best.plan, best.stopping, result),
        loss,
    )


def _reference_settings(network: Model, steps: int | None) -> Settings:
    """A tuned network keeps its first reference, so that losses never add up."""
    settings = replace(saved_settings(network), early_exit=None, min_steps=1, clusters=None)
    if network.reference_steps:
        settings = replace(settings, steps=network.reference_steps)
    chosen = settings if steps is None else replace(settings, steps=steps)
    check_timing(Model(network.graph, settings), chosen)
    return chosen
