"""The order in which layers draw and update, whatever arithmetic they use."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from pynq_snn.sbs.compiler import Program, Rule, Stage


class Arithmetic(Protocol):
    """States are (samples, populations, neurons), and spikes (samples, populations)."""

    def uniform(self, stage: Stage, samples: int) -> np.ndarray:
        """The states before any spike."""

    def probabilities(self, states: np.ndarray) -> np.ndarray:
        """The unnormalised probabilities from which spikes are drawn."""

    def draw(self, cumulative: np.ndarray, layer: int, step: int) -> np.ndarray:
        """One spike for a layer from each row of running totals."""

    def update(self, states: np.ndarray, layer: int, step: int, spikes: np.ndarray) -> np.ndarray:
        """The states after one spike each. A spike is a source's number in the window."""

    def mean(self, windows: np.ndarray) -> np.ndarray:
        """The mean over axis 2."""


class Scheduler:
    """Steps a batch of samples through the layers."""

    def __init__(self, program: Program, arithmetic: Arithmetic, inputs: np.ndarray) -> None:
        self._program = program
        self._arithmetic = arithmetic
        self._input = program.input_maps(inputs).astype(np.int64)
        self._windows: dict[int, np.ndarray] = {}
        self.states = [arithmetic.uniform(stage, len(inputs)) for stage in program.stages]
        # The latest spikes of each layer whose populations send their own.
        self.spikes: dict[int, np.ndarray] = {}

    def run(self, steps: int) -> Iterator[tuple[int, range]]:
        """Advance, and after each step yield it with the layers that took it."""
        layers = range(len(self.states))
        groups = [range(n, n + 1) for n in layers] if self._program.sequential else [layers]
        for group in groups:
            for step in range(steps):
                # All layers draw before any updates, so a spike moves one layer in a step.
                received = [self._incoming_spikes(layer, step) for layer in group]
                for layer, spikes in zip(group, received, strict=True):
                    self._update(layer, step, spikes)
                yield step, group

    def _incoming_spikes(self, layer: int, step: int) -> np.ndarray:
        """(spikes received, samples, populations)"""
        stage, arithmetic = self._program.stages[layer], self._arithmetic
        if stage.rule is Rule.MEAN:
            return np.zeros(0, dtype=np.intp)
        if stage.draws_own:
            if step == 0:
                self._windows[layer] = self._cumulative_windows(layer)
            return arithmetic.draw(self._windows[layer], layer, step)[None]
        cumulative = arithmetic.probabilities(self.states[layer - 1]).cumsum(axis=-1)
        sent = self.spikes[layer - 1] = arithmetic.draw(cumulative, layer, step)
        numbers = sent[:, stage.windows] + np.arange(stage.cells) * stage.channels
        return numbers.transpose(2, 0, 1)

    def _cumulative_windows(self, layer: int) -> np.ndarray:
        stage = self._program.stages[layer]
        source = self._arithmetic.probabilities(self.states[layer - 1]) if layer else self._input
        windows = source[:, stage.windows].reshape(len(source), stage.populations, -1)
        blank = ~windows.any(axis=-1, keepdims=True)
        return (windows + blank).cumsum(axis=-1)

    def _update(self, layer: int, step: int, received: np.ndarray) -> None:
        stage = self._program.stages[layer]
        if stage.rule is Rule.MEAN and step == 0:
            self.states[layer] = self._arithmetic.mean(self.states[layer - 1][:, stage.windows])
        for spikes in received:
            self.states[layer] = self._arithmetic.update(self.states[layer], layer, step, spikes)
