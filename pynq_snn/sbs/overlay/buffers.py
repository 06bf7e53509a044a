"""Where a job's data lies in the buffers. Each sample has a part of every buffer but the tables."""

import math
from collections.abc import Sequence

from pynq_snn.engine.job import Job
from pynq_snn.fpga.workload import Sizes
from pynq_snn.sbs.compiler import Rule
from pynq_snn.sbs.overlay.commands import MAX_STEPS, RATES_PER_WORD
from pynq_snn.sbs.overlay.tiling import TiledLayer, words_for

# A chunk's spikes and recordings take about this many words for each sample.
_CHUNK_WORDS = 1 << 18
# Shorter chunks waste fewer steps after an early exit, and more time on saving states.
_EXIT_STEPS = 64


class BufferMap:
    """A sample's work is each layer's states, then a chunk's spikes and recordings."""

    def __init__(self, layers: Sequence[TiledLayer], job: Job) -> None:
        self.state_words = [layer.stage.populations * layer.pairs for layer in layers]
        # For each step, by layer.
        spikes = {
            n: layers[n].stage.populations
            for n in range(len(layers) - 1)
            if layers[n + 1].receives_spikes
        }
        records = {
            node - 1: self.state_words[node - 1]
            for node in job.record_potentials
            if layers[node - 1].stage.rule is not Rule.MEAN
        }
        fitting = _CHUNK_WORDS // max(1, sum(spikes.values()) + sum(records.values()))
        longest = min(fitting, MAX_STEPS if job.margin is None else _EXIT_STEPS)
        self.chunk = min(job.steps, max(1, longest // RATES_PER_WORD) * RATES_PER_WORD)

        self.work_stride = 0
        self.states = [self._take(words) for words in self.state_words]
        self.spikes = {n: self._take(words * self.chunk) for n, words in spikes.items()}
        self.records = {n: self._take(words * self.chunk) for n, words in records.items()}
        self.result_stride = 1 + self.state_words[-1]
        # The inputs buffer has each layer's rates, then each sample's input map and keys.
        self.rate_words = words_for(job.steps, RATES_PER_WORD)
        self.input_base = len(layers) * self.rate_words
        self.map_words = words_for(math.prod(layers[0].stage.source))
        self.input_stride = self.map_words + len(layers)

    def sizes(self, samples: int) -> Sizes:
        return Sizes(
            inputs=self.input_base + samples * self.input_stride,
            work=samples * self.work_stride,
            results=samples * self.result_stride,
        )

    def _take(self, words: int) -> int:
        self.work_stride += words
        return self.work_stride - words
