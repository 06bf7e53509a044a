"""What a network that is mapped onto a kernel gives the driver.

The driver knows no kernel. It splits a job into batches that fit the board's memory, moves words,
starts the kernel and waits. Only the workload knows what the words mean.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from pynq_snn.engine.job import Job, Outcome
from pynq_snn.fpga.design import Design
from pynq_snn.fpga.interface import WORD_BYTES

# Half of the contiguous memory of a PYNQ image, which leaves room for tables and other programs.
BATCH_BYTES = 64 << 20
# Larger batches gain little on loading the tables, and hold progress back.
MAX_BATCH = 1024

# One-dimensional, of uint64.
Words = np.ndarray


class Sizes(NamedTuple):
    """The words of each buffer that a batch needs. None may shrink as samples are added."""

    inputs: int
    work: int
    results: int
    # The leading words of `work` that a stream carries from one call to the next.
    state: int = 0


def batch_size(sizes_of: Callable[[int], Sizes], total: int, budget: int = BATCH_BYTES) -> int:
    """The samples in each of the fewest equal batches that fit this many bytes."""

    def needed(samples: int) -> int:
        sizes = sizes_of(samples)
        return (2 * sizes.inputs + sizes.work + sizes.results) * WORD_BYTES

    most = min(total, MAX_BATCH)
    if most > 1 and needed(most) > budget:
        most = max(bisect_right(range(1, most), budget, key=needed), 1)
    return -(-total // -(-total // most))


class Patch(NamedTuple):
    """Words to write into the "work" or "results" buffer."""

    buffer: str
    offset: int
    words: Words


class Start(NamedTuple):
    """One start of the kernel."""

    # What the DMA sends. The driver copies an array to the board only when it meets a new object,
    # so reuse arrays, and never change one.
    commands: Words
    # Scalar registers, 0 where left out. The driver sets `action` and every `*_words`.
    registers: Mapping[str, int]
    # A bound on the cycles that this start can take. The time limit follows from it.
    max_cycles: int
    # The start of the inputs buffer. None leaves it as the batch's last start had it.
    inputs: Words | None = None
    patches: tuple[Patch, ...] = ()
    # Sent in place of `commands` if the last start on the board was this workload's, and ended
    # well, so that the on-chip memories hold what it left there.
    resident_commands: Words | None = None


class Reader(Protocol):
    def __call__(self, buffer: str, offset: int, count: int, /) -> Words:
        """A copy of these words of "work" or "results"."""


class Batch(Protocol):
    """Samples that share the buffers. At first, only a stream's state is initialised."""

    def starts(self, read: Reader) -> Iterator[Start]:
        """The chunk loop. The driver asks for each start when the one before has ended.

        The first is the exception: it is asked for while another batch runs, so pack the inputs
        before the first `yield`, and `read` only after it. Read all results before returning.
        """

    def outcome(self) -> Outcome:
        """Decode what `starts` read. The next batch is running by now."""


class Workload(Protocol):
    """`first_step` is None for a run, and for a stream the steps that it has run so far."""

    @property
    def design(self) -> Design: ...

    @property
    def description(self) -> str:
        """Such as "32 lanes, 20% on chip". The driver adds the board and its clock."""

    @property
    def tables(self) -> Words:
        """The tables buffer, which never changes."""

    def sizes(self, job: Job, first_step: int | None) -> Sizes:
        """Quick, since the driver calls it to search for the largest batch that fits."""

    def batch(self, job: Job, first_step: int | None) -> Batch: ...


class KernelParameters(Protocol):
    @property
    def design(self) -> Design: ...

    def to_dict(self) -> dict[str, Any]:
        """The board's name as "board", and each whole-number option."""


P_co = TypeVar("P_co", bound=KernelParameters, covariant=True)


class ParameterLoader(Protocol[P_co]):
    """A kernel's `load_parameters`. A build's options, and a bundle's, arrive as `changes`."""

    def __call__(self, board: str | None = None, preset: str = ..., **changes: int) -> P_co: ...
