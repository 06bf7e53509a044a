"""The training loop."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch.nn.functional import cross_entropy

from pynq_snn.errors import SettingsError
from pynq_snn.sbs.compiler import Program, Rule
from pynq_snn.sbs.training.batches import Batches
from pynq_snn.sbs.training.expected import ExpectedRun
from pynq_snn.sbs.training.recipe import Recipe
from pynq_snn.sbs.training.weights import Weights, as_bytes

# By default an iteration covers about this much of a layer's time.
_TIME_PER_ITERATION = 12.0
_FEWEST_ITERATIONS = 3
# By default this share of the batches, the first, takes half the iterations.
_ROUGH_SHARE = 0.7
_WARM_UP_BATCHES = 20
# Pulls a row's weights together: wide differences make a run noisy.
_WEIGHT_DECAY = 0.04
_OVERFLOW_SHARE = 0.02
_DIVERGED = "training diverged; lower learning_rate, or raise iterations"


def descend(
    program: Program,
    steps: int,
    recipe: Recipe,
    batches: Batches,
    progress: Callable[[int, float], object] | None,
) -> dict[int, np.ndarray]:
    """Each weighted layer's trained matrix, in bytes."""
    generator = torch.Generator().manual_seed(recipe.seed)
    run = ExpectedRun(program, steps, generator)
    layers = {
        n: Weights(stage, run.times[n], recipe, generator)
        for n, stage in enumerate(program.stages)
        if stage.rule is Rule.WEIGHTS
    }
    if not layers:
        raise SettingsError("this network has only pooling layers, so there is nothing to train")
    if recipe.within and all(layer.untrained for layer in layers.values()):
        raise SettingsError("within only refines trained weights; first train without it")
    longest = max(run.times[n] for n in layers)
    fine = recipe.iterations or max(round(longest / _TIME_PER_ITERATION), _FEWEST_ITERATIONS)
    rough = recipe.iterations or max(fine // 2, _FEWEST_ITERATIONS)
    # A right answer must lead by more than the last layer's noise, which grows like this.
    temperature = max(math.sqrt(run.times[-1]) / 3, 0.5)

    def losses_of(chosen: np.ndarray, iterations: int, turn: int) -> torch.Tensor:
        """`turn` numbers the batches from 1. Turn 0 is a warm-up, without gradients."""
        learning = turn > 0
        inputs, labels = batches.examples(chosen)
        with torch.set_grad_enabled(learning):
            matrices = {n: layer.matrix(turn) for n, layer in layers.items()}
            outputs, means = run(matrices, inputs, iterations)
            for n, layer in layers.items():
                layer.observe(means[n], learning=learning)
            return cross_entropy(outputs / temperature, torch.from_numpy(labels), reduction="none")

    for _ in range(_WARM_UP_BATCHES):
        losses_of(batches.at_random(), rough, turn=0)

    groups = [{"params": [layer.logs]} for layer in layers.values()]
    decay, fused = 0.0 if recipe.within else _WEIGHT_DECAY, torch.__version__ >= "2.4"
    optimiser = torch.optim.AdamW(groups, eps=1e-12, weight_decay=decay, fused=fused)
    done, overflows = 0.0, 0
    for number, chosen in enumerate(batches, 1):
        rate = recipe.learning_rate * min(number / _WARM_UP_BATCHES, 1 - done)
        for group, layer in zip(optimiser.param_groups, layers.values(), strict=True):
            group["lr"] = rate * layer.unit
        losses = losses_of(chosen, rough if done < _ROUGH_SHARE else fine, turn=number)
        optimiser.zero_grad()
        losses.backward(torch.full_like(losses, 1 / recipe.batch))
        # One batch in thousands overflows. It is left out, so that it cannot undo a long run.
        gradients = (layer.logs.grad for layer in layers.values())
        if all(values.sum().isfinite() for values in (losses, *gradients)):
            optimiser.step()
            for layer in layers.values():
                layer.confine()
            batches.record_losses(chosen, losses.detach().numpy())
        elif (overflows := overflows + 1) > number * _OVERFLOW_SHARE:
            raise SettingsError(_DIVERGED)
        done += len(chosen) / batches.total
        if progress:
            progress(len(chosen), losses.mean().item())

    return {n: as_bytes(_finite(layer.matrix()).detach().numpy()) for n, layer in layers.items()}


def _finite(values: torch.Tensor) -> torch.Tensor:
    if not values.isfinite().all():
        raise SettingsError(_DIVERGED)
    return values
