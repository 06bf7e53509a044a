"""Spike-by-Spike inference in PyTorch, as fast as its operators allow.

Every population of every sample in a batch updates in one call, in place. Spikes from a fixed
window are drawn for all steps at once. States grow by 1 + epsilon with each spike and are rarely
scaled back, which saves a pass over them.
"""

import numpy as np
import torch

from pynq_snn.sbs import formats
from pynq_snn.sbs.compiler import Program, Rule, Stage

_LARGEST_TOTAL = 1e6


class _Layer:
    def __init__(self, stage: Stage, samples: int, steps: int) -> None:
        self.stage = stage
        self.h = torch.full((samples * stage.populations, stage.neurons), 1 / stage.neurons)
        self.total = 1.0
        self._weights = torch.tensor(formats.relative(stage.matrix), dtype=torch.float32)
        self._windows = torch.from_numpy(stage.windows)
        self._epsilons = stage.epsilons(steps).tolist()
        self._products = torch.empty_like(self.h)
        self._sums = torch.empty(len(self.h), 1)
        self._ones = torch.ones(len(self.h), 1)
        self._offsets = torch.arange(stage.cells).view(-1, 1) * stage.channels

    def windows(self, source: torch.Tensor) -> torch.Tensor:
        """(samples × populations, cells, values) from a row of values per source population."""
        stage = self.stage
        maps = source.view(-1, stage.source[1] * stage.source[2], source.shape[-1])
        return maps[:, self._windows].view(-1, stage.cells, source.shape[-1])

    def hear(self, sent: torch.Tensor) -> torch.Tensor:
        """(cells, samples × populations): the window's spikes."""
        return (self.windows(sent)[..., 0].T + self._offsets).contiguous()

    def update(self, spikes: torch.Tensor, step: int) -> None:
        gift = self._epsilons[step] * self.total
        if self.stage.rule is Rule.POOL:
            self.h.scatter_add_(1, spikes.view(-1, 1) % self.stage.channels, self._ones * gift)
        else:
            torch.index_select(self._weights, 0, spikes, out=self._products).mul_(self.h)
            torch.sum(self._products, dim=1, keepdim=True, out=self._sums)
            self.h.addcmul_(self._products, self._sums.reciprocal_(), value=gift)
        self.total += gift
        if self.total > _LARGEST_TOTAL:
            self.h /= self.total
            self.total = 1.0


def _draw(chances: torch.Tensor, count: int) -> torch.Tensor:
    totals = chances.cumsum(dim=1)
    targets = torch.rand(len(totals), count).mul_(totals[:, -1:])
    return torch.searchsorted(totals, targets).clamp_(max=totals.shape[1] - 1)


@torch.inference_mode()
def run_peer(program: Program, inputs: np.ndarray, steps: int) -> np.ndarray:
    """The output probabilities, (samples, outputs)."""
    layers = [_Layer(stage, len(inputs), steps) for stage in program.stages]
    source = torch.from_numpy(program.input_maps(inputs).astype(np.float32))
    for first, *others in [[layer] for layer in layers] if program.sequential else [layers]:
        windows = first.windows(source)
        if first.stage.rule is Rule.MEAN:
            source = windows.mean(dim=1)
            continue
        own = _draw(windows.flatten(1) + 1e-20, steps).T.contiguous()
        for step in range(steps):
            heard = [
                layer.hear(_draw(sender.h, 1))
                for sender, layer in zip([first, *others], others, strict=False)
            ]
            first.update(own[step], step)
            for layer, cells in zip(others, heard, strict=True):
                for spikes in cells:
                    layer.update(spikes, step)
        last = [first, *others][-1]
        source = last.h / last.total
    return source.numpy()
