"""What the runtime asks of every engine."""

from typing import Protocol

from pynq_snn.engine.job import Job, Outcome


class EngineStream(Protocol):
    """Samples whose state lasts between calls. Streams do not disturb runs, or each other."""

    def advance(self, job: Job) -> Outcome:
        """Run `job.steps` further steps of the spikes encoding, with no early exit.

        Every job of a stream has the same samples, seed and first index. A read-out scores its
        potential as it now stands. All else in the outcome covers this call alone.
        """

    def copy(self) -> "EngineStream":
        """A stream in the same state, which goes its own way from here."""


class Engine(Protocol):
    """A compiled network on an open backend. Calls from several threads are safe."""

    @property
    def description(self) -> str:
        """What runs the network, such as "avx512, 2 threads"."""

    def run(self, job: Job) -> Outcome: ...

    def open_stream(self, samples: int) -> EngineStream: ...

    def close(self) -> None: ...
