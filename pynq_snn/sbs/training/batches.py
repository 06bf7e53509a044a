"""Which samples to train on next."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from pynq_snn import data
from pynq_snn.errors import DataError
from pynq_snn.network import Input
from pynq_snn.sbs.training.recipe import Recipe

Augment = Callable[[np.ndarray], ArrayLike]

# Samples are chosen for this many batches at a time.
_ROUND = 100
# A loss counts for no more than this, or wrong labels would crowd out the rest.
_LARGEST_LOSS = 0.5


class Batches:
    """Every sample once, and from then on mostly those whose last loss was high."""

    def __init__(
        self,
        source: Input,
        inputs: np.ndarray,
        labels: np.ndarray,
        recipe: Recipe,
        augment: Augment | None,
    ) -> None:
        self._source = source
        self._inputs = inputs
        self._labels = labels
        self._augment = augment
        self._size = recipe.batch
        self._rng = np.random.RandomState(recipe.seed)
        self._losses = np.zeros(len(inputs))
        self.total = math.ceil(recipe.epochs * len(inputs))

    def __iter__(self) -> Iterator[np.ndarray]:
        """The sample numbers of each batch."""
        left = self.total
        order = self._rng.permutation(len(self._inputs))[:left]
        while left:
            for first in range(0, len(order), self._size):
                yield order[first : first + self._size]
            left -= len(order)
            probabilities = self._losses + self._losses.mean() / 2 + 1e-9
            count = min(left, _ROUND * self._size, max(len(probabilities) // 4, self._size))
            order = self._rng.choice(
                len(probabilities), count, p=probabilities / probabilities.sum()
            )

    def at_random(self) -> np.ndarray:
        return self._rng.randint(len(self._inputs), size=self._size)

    def examples(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inputs = self._inputs[chosen]
        if self._augment:
            changed = self._augment(inputs.reshape(-1, *self._source.shape))
            inputs = data.fit(changed, self._source, series=False)
            if len(inputs) != len(chosen):
                raise DataError(f"augment was given {len(chosen)} samples, and gave {len(inputs)}")
        return inputs, self._labels[chosen]

    def record_losses(self, chosen: np.ndarray, losses: np.ndarray) -> None:
        self._losses[chosen] = np.minimum(losses, _LARGEST_LOSS)
