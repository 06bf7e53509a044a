"""A whole run of spikes, as a few matrix iterations.

A spike moves a state by its rate, so the rates add up to a time t. On average
d(log h)/dt = g - 1, where g = (p / (h Wᵀ)) W and p holds the probabilities of the window's sources.
An iteration is one long step of that equation, with the noise that the spikes would have added.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from pynq_snn.network.sbs import STATE_BITS
from pynq_snn.sbs.compiler import RATE_BITS, Program, Rule

# In the simultaneous schedule a layer receives its source as it is this far into the iteration. The
# middle would be right for short steps; long steps overshoot, and match the spikes better early.
_LAG = 0.35
# Below this share of a population, what the integer form's rounding adds is left out.
_NOTICEABLE = 1e-3
# Keeps states clear of subnormal numbers, which are slow.
_TINY = 1e-9


class _Growth(torch.autograd.Function):
    """g, with a backward pass that takes half the passes over memory that autograd's would."""

    @staticmethod
    def forward(context: Any, p: torch.Tensor, h: torch.Tensor, w: torch.Tensor) -> torch.Tensor:
        sums = h @ w.T
        ratios = p / sums
        context.save_for_backward(h, w, sums, ratios)
        return ratios @ w

    @staticmethod
    def backward(context: Any, by_g: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        h, w, sums, ratios = context.saved_tensors
        by_p = (by_g @ w.T).div_(sums)
        against_sums = by_p * ratios
        by_w = torch.addmm(ratios.T @ by_g, against_sums.T, h, alpha=-1)
        return by_p if context.needs_input_grad[0] else None, (against_sums @ w).neg_(), by_w


class ExpectedRun:
    """States here are (samples × populations, neurons)."""

    def __init__(self, program: Program, steps: int, generator: torch.Generator) -> None:
        self._program = program
        self._generator = generator
        self._windows = [torch.from_numpy(s.windows.reshape(-1)) for s in program.stages]
        rates = program.rates(steps) / (1 << RATE_BITS)
        received = np.array([stage.spikes_received for stage in program.stages])
        self.times: list[float] = (rates.sum(axis=1) * received).tolist()
        self._spikes = steps * received
        self._squared_rates = (rates**2).sum(axis=1) * received

    def __call__(
        self, weights: Mapping[int, torch.Tensor], inputs: np.ndarray, iterations: int
    ) -> tuple[torch.Tensor, dict[int, torch.Tensor]]:
        """The output's final logarithms, and each weighted layer's mean input distribution."""
        stages = self._program.stages
        source = torch.from_numpy(self._program.input_maps(inputs).astype(np.float32))
        states = [
            torch.full((len(inputs) * s.populations, s.neurons), 1 / s.neurons) for s in stages
        ]
        spreads = {n: _spread(w.detach()) for n, w in weights.items()}
        means = {n: torch.zeros(len(w)) for n, w in weights.items()}
        logs = {n: torch.zeros(1) for n in weights}
        layers, share = range(len(stages)), 1 / iterations
        for group in [layers[n : n + 1] for n in layers] if self._program.sequential else [layers]:
            first = self._probabilities(group[0], source)
            for iteration in range(iterations):
                for n in group:
                    p = first if n == group[0] else self._probabilities(n, source)
                    before = states[n]
                    if n in weights:
                        means[n] += p.detach().mean(dim=0) / iterations
                        g = _growth(p, before, weights[n], uniform=iteration == 0)
                        states[n], logs[n] = self._advance(n, logs[n], g, spreads[n], share)
                        source = before.lerp(states[n], _LAG)
                    else:
                        source = states[n] = self._pool(n, before, p, share)
            source = states[group[-1]]
        return logs[layers[-1]] if layers[-1] in logs else states[-1].log(), means

    def _probabilities(self, layer: int, source: torch.Tensor) -> torch.Tensor:
        """(samples × populations, window sources), each row summing to 1."""
        stage = self._program.stages[layer]
        maps = source.view(-1, stage.source[1] * stage.source[2], stage.channels)
        if layer:
            maps = maps / stage.cells
        p = maps.index_select(1, self._windows[layer]).view(-1, stage.cells * stage.channels)
        if layer == 0:
            p += ~p.any(dim=1, keepdim=True)
            p /= p.sum(dim=1, keepdim=True)
        return p

    def _pool(self, layer: int, h: torch.Tensor, p: torch.Tensor, share: float) -> torch.Tensor:
        stage = self._program.stages[layer]
        mean = p.view(-1, stage.cells, stage.channels).sum(dim=1)
        left = 0.0 if stage.rule is Rule.MEAN else math.exp(-self.times[layer] * share)
        return mean.lerp(h, left) if left > _NOTICEABLE else mean

    def _advance(
        self, layer: int, logs: torch.Tensor, g: torch.Tensor, spread: torch.Tensor, share: float
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The next state, and its logarithm up to a constant."""
        time = self.times[layer] * share
        logs = torch.add(logs, g, alpha=time)
        # The draws from a fixed window cover it evenly, and so add little noise.
        if self._program.independent or not self._program.stages[layer].draws_own:
            noise = torch.randn(g.shape, generator=self._generator)
            logs = logs + noise.mul_(spread * math.sqrt(self._squared_rates[layer] * share))
        # Each spike rounds each state up, by half a unit on average. That bias decays like a state.
        bias = float(self._spikes[layer]) * share / (2 << STATE_BITS)
        if bias * g.shape[1] < _NOTICEABLE:
            return logs.softmax(dim=1) + _TINY, logs
        decay = ((g.detach() - 1) * time).clamp_(max=-1e-4)
        h = logs.softmax(dim=1) + torch.expm1(decay).div_(decay).mul_(bias)
        h = h / h.sum(dim=1, keepdim=True)
        return h, h.log()


def _growth(p: torch.Tensor, h: torch.Tensor, w: torch.Tensor, *, uniform: bool) -> torch.Tensor:
    return p @ (w / w.mean(dim=1, keepdim=True)) if uniform else _Growth.apply(p, h, w)


def _spread(w: torch.Tensor) -> torch.Tensor:
    """How much one spike's W / r varies, for each neuron."""
    return (w / w.mean(dim=1, keepdim=True) - 1).square_().mean(dim=0).sqrt_()
