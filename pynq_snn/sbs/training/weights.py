"""A layer's weights, as trainable parameters."""

import math

import numpy as np
import torch

from pynq_snn.network.sbs import WeightFormat
from pynq_snn.sbs import formats
from pynq_snn.sbs.compiler import Stage
from pynq_snn.sbs.training.recipe import Recipe

# The standard deviation of fresh log weights, in a layer whose run lasts _USUAL_TIME.
_SPREAD = 0.1
_USUAL_TIME = 100.0
# Weights stay within this ratio of their row's largest, so that a byte holds them.
_SMALLEST = 1 / 255


class Weights:
    """Logarithms of weights, with each neuron scaled to find the mean input equally likely.

    That scaling is the rule that a neuron's weights sum to one, once each row is multiplied by its
    source's mean chance, which changes no run. It keeps any neuron from winning or losing always.
    """

    def __init__(
        self, stage: Stage, time: float, recipe: Recipe, generator: torch.Generator
    ) -> None:
        within = recipe.within
        given = torch.tensor(formats.relative(stage.matrix), dtype=torch.float32)
        self.untrained = bool((given == 1).all())
        self._fresh = self.untrained and not within
        self._bounds = _bounds(given.numpy(), within) if within else None
        # A short run needs larger differences between weights to tell neurons apart.
        self.unit = min(max(math.sqrt(_USUAL_TIME / time), 0.5), 4.0)
        if self._fresh:
            self.logs = torch.randn(given.shape, generator=generator) * _SPREAD * self.unit
        else:
            self.logs = given.clamp(min=_SMALLEST).log()
        self.logs.requires_grad_()
        self._mean_input = torch.full((len(given),), 1 / len(given))
        self._likelihoods = torch.ones(stage.neurons)
        self._keep_given()

        # The format's rounding, as a table over fine steps of a weight's logarithm.
        own = _rounded(np.geomspace(1, _SMALLEST, 4096), stage.levels)
        # Another format will round the bytes that are saved.
        other = _rounded(as_bytes(own), formats.levels(recipe.also)) if recipe.also else own
        self._roundings = torch.tensor(np.stack([own, other]), dtype=torch.float32)

    def observe(self, mean_input: torch.Tensor, *, learning: bool) -> None:
        """Move the mean input some of the way to a batch's: quickly, until learning starts."""
        if not mean_input.isfinite().all():
            return
        self._mean_input = self._mean_input.lerp(mean_input, 0.02 if learning else 0.3)
        if not learning:
            self._keep_given()

    def matrix(self, turn: int = 0) -> torch.Tensor:
        """(sources, neurons), with each row's largest at 1. Gradients pass through the rounding.

        In odd turns it is that of the recipe's other format.
        """
        rounded = self._roundings[turn % 2]
        weights = self.logs.exp()
        weights = weights * (self._likelihoods / (self._mean_input @ weights))
        if not self._bounds:
            weights = weights / weights.detach().amax(dim=1, keepdim=True)
        with torch.no_grad():
            held = weights.clamp(*self._bounds) if self._bounds else weights
            last = len(rounded) - 1
            places = held.log().mul_(last / math.log(_SMALLEST)).round_().int().clamp_(0, last)
            change = rounded.index_select(0, places.view(-1)).view_as(weights).sub_(weights)
        return weights + change

    def confine(self) -> None:
        """After a step, clamp the weights to their bounds, beyond which they would drift unseen."""
        if self._bounds:
            with torch.no_grad():
                weights = self.logs.exp()
                scales = self._likelihoods / (self._mean_input @ weights)
                self.logs.copy_(weights.mul_(scales).clamp_(*self._bounds).div_(scales).log_())

    def _keep_given(self) -> None:
        """Until learning starts, weights that were given stay as they are."""
        if not self._fresh:
            self._likelihoods = self._mean_input @ self.logs.detach().exp()


def _rounded(ratios: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return levels[formats.encode(ratios[None], levels)[0]] / levels[-1]


def as_bytes(relative: np.ndarray) -> np.ndarray:
    return np.maximum(np.rint(relative * 255), 1).astype(np.uint8)


def _bounds(given: np.ndarray, within: WeightFormat) -> tuple[torch.Tensor, torch.Tensor]:
    """For each weight, the least and the greatest byte that the format rounds to the same code."""
    code_of_byte = formats.encode(np.arange(256)[None], formats.levels(within))[0]
    codes = code_of_byte[as_bytes(given)]
    lowest = np.searchsorted(code_of_byte, codes, side="left")
    highest = np.searchsorted(code_of_byte, codes, side="right") - 1
    # Rounding is relative to a row's largest weight, so one must stay at the top.
    lowest[np.arange(len(given)), given.argmax(axis=1)] = 255
    return torch.tensor(lowest / 255).float(), torch.tensor(highest / 255).float()
