"""The work that an engine is given, and what it gives back."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

# Shared, so never changed. A read-only proxy could not be pickled.
NOTHING_RECORDED: Mapping[int, np.ndarray] = {}


class Job(NamedTuple):
    """Samples to run. The runtime has checked every field, and there is at least one sample.

    Nodes are numbered as in `Graph.nodes`: 0 is the input.
    """

    # C-contiguous uint8 or int16, within the input's range: (samples, inputs), or for the spikes
    # encoding (samples, steps, inputs).
    inputs: np.ndarray
    steps: int
    seed: int = 0
    # The number of the first sample, below 2^32. Later numbers wrap.
    first_index: int = 0
    # The lead, in score units from 0 to 2^32, that ends a sample. None runs every step.
    margin: int | None = None
    min_steps: int = 1
    record_spikes: tuple[int, ...] = ()
    record_potentials: tuple[int, ...] = ()
    # Called with the number of samples just finished, as often as suits the engine.
    progress: Callable[[int], object] | None = None

    def split(self, samples: int) -> Iterator["Job"]:
        """The same work, as jobs of at most this many samples."""
        for start in range(0, len(self.inputs), samples):
            yield self._replace(
                inputs=self.inputs[start : start + samples],
                first_index=(self.first_index + start) % (1 << 32),
            )


class Outcome(NamedTuple):
    """The results of a job, in arrays that the caller owns."""

    scores: np.ndarray  # int32 (samples, outputs); int64 where a read-out sums over the steps
    steps: np.ndarray  # int32 (samples,)
    events: np.ndarray  # int64 (samples, projections)
    updates: np.ndarray  # int64 (samples, projections)
    saturated: np.ndarray  # bool (samples,)
    # By node, (samples, steps, neurons): int16 counts and int32 potentials.
    spikes: Mapping[int, np.ndarray] = NOTHING_RECORDED
    potentials: Mapping[int, np.ndarray] = NOTHING_RECORDED
    # Figures that add up over jobs. The emulator gives at least "modelled_cycles" and
    # "modelled_seconds"; a board gives "measured_cycles".
    hardware: Mapping[str, float] | None = None

    @staticmethod
    def zeros(job: Job, node_sizes: Sequence[int], projections: int) -> "Outcome":
        samples = len(job.inputs)

        def recordings(nodes: tuple[int, ...], dtype: type) -> dict[int, np.ndarray]:
            return {n: np.zeros((samples, job.steps, node_sizes[n]), dtype=dtype) for n in nodes}

        return Outcome(
            scores=np.zeros((samples, node_sizes[-1]), dtype=np.int32),
            steps=np.zeros(samples, dtype=np.int32),
            events=np.zeros((samples, projections), dtype=np.int64),
            updates=np.zeros((samples, projections), dtype=np.int64),
            saturated=np.zeros(samples, dtype=bool),
            spikes=recordings(job.record_spikes, np.int16),
            potentials=recordings(job.record_potentials, np.int32),
        )

    @staticmethod
    def bytes_per_sample(outputs: int, projections: int) -> int:
        """Without recordings."""
        return 4 * outputs + 16 * projections + 5

    @staticmethod
    def bytes_per_step(spiking: int, potentials: int) -> int:
        """Of one sample's recordings, of this many neurons each."""
        return 2 * spiking + 4 * potentials

    @staticmethod
    def join(parts: Sequence["Outcome"]) -> "Outcome":
        """The outcome of a job, from those of its split."""
        first = parts[0]
        if len(parts) == 1:
            return first
        # A hardware process that had no work in one part has no figure there.
        hardware: Counter[str] = Counter()
        for part in parts:
            hardware.update(part.hardware or {})
        return Outcome(
            scores=np.concatenate([part.scores for part in parts]),
            steps=np.concatenate([part.steps for part in parts]),
            events=np.concatenate([part.events for part in parts]),
            updates=np.concatenate([part.updates for part in parts]),
            saturated=np.concatenate([part.saturated for part in parts]),
            spikes={n: _joined([part.spikes[n] for part in parts]) for n in first.spikes},
            potentials={
                n: _joined([part.potentials[n] for part in parts]) for n in first.potentials
            },
            hardware=dict(hardware) or None,
        )


def _joined(recordings: Sequence[np.ndarray]) -> np.ndarray:
    """Parts may differ in their steps. Rows after a sample's last step are 0."""
    ends = np.cumsum([len(part) for part in recordings])
    steps = max(part.shape[1] for part in recordings)
    whole = np.zeros((ends[-1], steps, recordings[0].shape[2]), recordings[0].dtype)
    for part, end in zip(recordings, ends, strict=True):
        whole[end - len(part) : end, : part.shape[1]] = part
    return whole
