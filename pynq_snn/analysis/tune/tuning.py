"""`tune`, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from numpy.typing import ArrayLike

from pynq_snn.analysis.activity import with_activity
from pynq_snn.analysis.tune.figures import Figures, tuning_tables
from pynq_snn.analysis.tune.regression import Task
from pynq_snn.analysis.tune.search import Objective, Search, TuneOptions
from pynq_snn.common.progress import counts_samples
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
    """What `tune` found. It prints, and shows in a notebook, as tables.

    Attributes:
        network: The tuned network, ready to run or save.
        reference: The figures of DET with no early exit, on the tuning data.
        tuned: Those of the tuned network.
        loss: In percentage points: the fall in accuracy, the predictions that changed, or the
            added error.
    """

    network: Net
    reference: Figures
    tuned: Figures
    loss: float

    def __repr__(self) -> str:
        return as_text(tuning_tables(self.network, self.reference, self.tuned))

    def _repr_html_(self) -> str:
        return as_html(tuning_tables(self.network, self.reference, self.tuned))


@counts_samples("tuning")
def tune(
    network: Net,
    data: ArrayLike | Dataset,
    labels: ArrayLike | None = None,
    *,
    max_loss: float = 0.1,
    objective: Objective = "updates",
    steps: int | None = None,
    fixed_steps: bool = False,
    fold: int | None = None,
    task: Task | None = None,
    backend: Backend = "auto",
    board: str | None = None,
    threads: int | None = None,
    batch: int | None = None,
    on_chip: float | None = None,
    progress: Callable[[int], object] | None = None,
) -> Tuning[Net]:
    """Find the cheapest way to run a network that loses at most `max_loss` on this data.

    The reference is DET with no early exit. The search chooses the fold, the steps, each
    projection's propagation and the early exit.

    Args:
        network: It is not changed; the result holds a tuned copy.
        data: Raw samples or a `Dataset`. Do not give the test set.
        labels: One for each sample, unless the data brings its own.
        max_loss: A classifier's fall in accuracy, in percentage points, or without labels the
            percentage of predictions that change. A regressor's rise in error, in percent of the
            outputs' spread.
        objective: The fewest synaptic "updates", the least modelled "energy", or the highest
            "speed".
        steps: The reference's unfolded steps. By default it has the network's own steps and fold.
        fixed_steps: Keeps the unfolded steps for every sample, and chooses only the propagation.
        fold: Tries only this fold. 1 keeps the run unfolded.
        task: "classification" or "regression". By default the labels or the scores tell.
        backend: "auto", "reference", "cpu", "emulator" or "fpga".
        board: A name such as "pynq-z2". Speed is modelled for a board that is not here.
        threads: Of the CPU backend; by default, one for each core.
        batch: The most samples in a call to the backend.
        on_chip: The fraction of each synapse list that stays on chip, for energy and board speed.
        progress: A function that is told how many samples have just been run.
    """
    options = TuneOptions(
        max_loss=max_loss,
        objective=objective,
        fixed_steps=fixed_steps,
        fold=fold,
        task=task,
        placement=Placement(
            backend=backend, board=board, threads=threads, batch=batch, on_chip=on_chip
        ),
        progress=progress,
    )
    reference = _reference_settings(network, steps, unfolded=fixed_steps or options.fold == 1)
    data, labels = samples_and_labels(data, labels, network, steps=reference.steps)
    # Event recordings are binned a slice at a time, so whatever has a shape stays as it is.
    samples = data if hasattr(data, "shape") else as_numbers(data)
    search = Search(network, samples, labels, reference, options)
    best = search.best_choice()
    result = search.run(best.plan, best.stopping, samples)
    loss = search.loss(result)
    tuned = search.model(best.plan, best.stopping)
    notes = {
        **network.notes,
        **with_activity(tuned, samples).notes,
        "tuned for": f"{objective}, losing {loss:.2f} of {max_loss:g} points allowed "
        f"on {len(result):,} {'un' * (labels is None)}labelled samples",
    }
    return Tuning(
        replace(
            network,
            graph=tuned.graph,
            settings=tuned.settings,
            notes=notes,
            reference_steps=search.reference.steps,
            reference_fold=search.reference.fold
            if network.reference_fold or search.reference.fold > 1
            else None,
        ),
        search.figures(search.exact, search.reference, search.reference_result),
        search.figures(best.plan, best.stopping, result),
        loss,
    )


def _reference_settings(network: Model, steps: int | None, *, unfolded: bool) -> Settings:
    """A tuned network keeps its first reference, so that losses never add up."""
    settings = replace(saved_settings(network), early_exit=None, min_steps=1, clusters=None)
    if network.reference_steps:
        fold = network.reference_fold or 1
        over_time = settings.unfolded_steps if fold > 1 else None
        settings = replace(
            settings, steps=network.reference_steps, fold=fold, unfolded_steps=over_time
        )
    settings = settings.changed({"fold": 1}) if unfolded else settings
    chosen = settings if steps is None else settings.changed({"steps": steps})
    check_timing(Model(network.graph, settings), chosen)
    return chosen
