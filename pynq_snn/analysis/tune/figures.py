"""What tuning found, as figures and as tables."""

from dataclasses import dataclass

from pynq_snn.common.text import Table
from pynq_snn.network import Model
from pynq_snn.runtime.families import integrate_and_fire
from pynq_snn.snn.compiler.program import chosen_psp


@dataclass(frozen=True, kw_only=True)
class Figures:
    """One way to run a network, on the tuning data. A figure that does not apply is None.

    Attributes:
        accuracy: The fraction of samples that get their label.
        agreement: The fraction of predictions that equal the reference's.
        error: A regressor's, as a fraction of how much its targets vary.
        mean_steps: For each sample.
        synaptic_updates: The mean for each sample.
        images_per_second: Only when tuning for speed.
        modelled: Whether that speed is modelled for a board, and not measured.
        modelled_joules: For each sample, only when tuning for energy.
    """

    accuracy: float | None
    agreement: float | None
    error: float | None = None
    mean_steps: float
    synaptic_updates: float
    images_per_second: float | None
    modelled: bool
    modelled_joules: float | None = None


def clusters_by_projection(network: Model) -> dict[str, int | str | None]:
    """The clusters of each projection under the saved settings. None is DET."""
    graph = integrate_and_fire(network.graph, "tune")
    chosen = (chosen_psp(graph, k, network.settings) for k in range(len(graph.projections)))
    return {
        name: psp.clusters if psp else None
        for name, psp in zip(graph.projection_names, chosen, strict=True)
    }


def tuning_tables(network: Model, reference: Figures, tuned: Figures) -> list[Table]:
    formats = {
        "accuracy": ("accuracy", ".2%"),
        "agreement": ("agreement with the reference", ".2%"),
        "error": ("error", ".2%"),
        "mean_steps": ("mean steps", ",.2f"),
        "synaptic_updates": ("updates per sample", ",.0f"),
        "images_per_second": (f"images/s, {'modelled' if tuned.modelled else 'measured'}", ",.0f"),
        "modelled_joules": ("joules per sample, modelled", ".3g"),
    }
    figures = [
        (label, format(getattr(reference, name), spec), format(getattr(tuned, name), spec))
        for name, (label, spec) in formats.items()
        if getattr(tuned, name) is not None
    ]
    settings = network.settings
    stopping = [
        ("steps", str(settings.steps or "as many as the data has")),
        ("fold", str(settings.fold) if settings.fold > 1 else "none"),
        ("early exit", "off" if settings.early_exit is None else f"{settings.early_exit:g}"),
        ("minimum steps", str(settings.min_steps)),
    ]
    layers = [
        (name, "PSP" if clusters else "DET", str(clusters or "-"))
        for name, clusters in clusters_by_projection(network).items()
    ]
    return [
        Table(figures, ("on the tuning data", "reference", "tuned")),
        Table(stopping),
        Table(layers, ("projection", "propagation", "clusters")),
    ]
