"""Refuses, before any work, a run whose arrays could never fit in this computer."""

import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from pynq_snn.engine.job import Job, Outcome
from pynq_snn.errors import SettingsError

# A container's own limit, under each version of Linux's control groups.
_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# Stands in where the system does not say, as on Windows, which refuses a large array by itself.
_UNKNOWN_BYTES = 1 << 40


@cache
def capacity() -> int:
    """All the memory that this process could have, whether or not it is free now."""
    limits = [_UNKNOWN_BYTES, sys.maxsize]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in _LIMIT_FILES:
        with suppress(ValueError, OSError):
            limits.append(int(Path(name).read_text()))
    return min(limit for limit in limits if limit > 0)


class Budget:
    """What a network's jobs take."""

    def __init__(self, node_sizes: Sequence[int], projections: int) -> None:
        self._node_sizes = node_sizes
        self._sample_bytes = Outcome.bytes_per_sample(node_sizes[-1], projections)

    def check_results(self, job: Job, samples: int) -> None:
        """For a run of this many samples like the job's. Joining its batches takes a copy."""
        recorded = self._recorded(job.steps, job.record_spikes, job.record_potentials)
        if (needed := 2 * samples * (self._sample_bytes + recorded)) > capacity():
            what = f"recording {job.steps:,} steps of" if recorded else "scoring"
            fix = "record fewer steps or populations, or " if recorded else ""
            raise _refusal(f"{what} {samples:,} samples", needed, f"{fix}run fewer samples a call")

    def check_batch(self, job: Job, counted: Iterable[int], *, series: bool) -> None:
        """For what a batch holds while it runs: its series, and the spikes that are counted."""
        samples = len(job.inputs)
        needed = samples * self._recorded(job.steps, counted, ())
        if series:
            needed += samples * job.steps * self._node_sizes[0] * job.inputs.itemsize
        if needed > capacity():
            fix = "run fewer steps" + (", or a smaller batch" if samples > 1 else "")
            raise _refusal(f"a batch of {samples:,} over {job.steps:,} steps", needed, fix)

    def _recorded(self, steps: int, spikes: Iterable[int], potentials: Iterable[int]) -> int:
        size = self._node_sizes.__getitem__
        return steps * Outcome.bytes_per_step(sum(map(size, spikes)), sum(map(size, potentials)))


def _refusal(what: str, needed: int, fix: str) -> SettingsError:
    return SettingsError(
        f"{what} needs {needed / 1e9:,.1f} GB of memory, and this computer has "
        f"{capacity() / 1e9:,.1f} GB; {fix}"
    )
