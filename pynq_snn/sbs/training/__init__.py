"""Training by gradient descent through the expected update. It needs PyTorch."""

from collections.abc import Callable
from dataclasses import replace

from numpy.typing import ArrayLike

from pynq_snn import data
from pynq_snn.common.extras import require
from pynq_snn.common.progress import progress_bar
from pynq_snn.network.sbs import WeightFormat
from pynq_snn.sbs.compiler import compile_graph, with_matrices
from pynq_snn.sbs.networks import AnyModel, sbs_graph
from pynq_snn.sbs.training.batches import Augment, Batches
from pynq_snn.sbs.training.recipe import Recipe


def train(
    network: AnyModel,
    samples: ArrayLike,
    labels: ArrayLike,
    *,
    epochs: float = 1.0,
    learning_rate: float = 0.015,
    batch: int = 32,
    iterations: int | None = None,
    seed: int = 0,
    within: WeightFormat | None = None,
    also: WeightFormat | None = None,
    augment: Augment | None = None,
    progress: Callable[[int, float], object] | None = None,
) -> AnyModel:
    """A copy of a Spike-by-Spike network, trained for its own steps and weight format.

    Args:
        network: A layer whose weights are all equal starts at random; any other goes on from its
            weights.
        samples: Raw training samples.
        labels: The class of each.
        epochs: Passes over the samples, which may be a fraction.
        learning_rate: The size of the optimiser's steps.
        batch: The samples in each of those steps.
        iterations: Of the expected update, which stand in for the run's spikes and set the cost.
            By default they follow from the network's steps.
        seed: For the starting weights and the order of the samples.
        within: "float" or "log": weights move only so far that this format rounds them as before.
        also: Every other batch is rounded to this format, so that the network tolerates both.
        augment: A function that changes each batch of integer inputs, (batch, *input shape).
        progress: A function that is told each batch's size and loss.
    """
    graph = sbs_graph(network, "train")
    recipe = Recipe(epochs, learning_rate, batch, iterations, seed, within, also)
    program = compile_graph(graph, network.settings)
    inputs = data.fit(samples, graph.input, series=False)
    classes = data.fit_labels(labels, len(inputs), graph.output_size)
    batches = Batches(graph.input, inputs, classes, recipe, augment)

    require("torch")
    from pynq_snn.sbs.training.descent import descend

    assert network.settings.steps is not None
    with progress_bar("training", batches.total, instead=progress) as advance:
        report = progress or (None if advance is None else lambda size, _: advance(size))
        matrices = descend(program, network.settings.steps, recipe, batches, report)
    return replace(network, graph=with_matrices(graph, matrices))
