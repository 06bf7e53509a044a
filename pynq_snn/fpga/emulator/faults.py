"""What can go wrong on an emulated board: by injection, or by a mistake of the driver's."""

from collections import Counter
from enum import Enum, auto

from pynq_snn.errors import BackendError


class Injected(Enum):
    # The kernel stops midway, with junk in its results.
    KERNEL_STALL = auto()
    DMA_STALL = auto()
    DMA_ERROR = auto()
    ALLOCATION = auto()
    # Ctrl-C, while the driver waits for the kernel.
    INTERRUPT = auto()
    # Ctrl-C, while the driver copies words to or from a buffer.
    COPY_INTERRUPT = auto()
    # The DMA's soft reset never ends, so that only a reload stops the kernel.
    RESET_STALL = auto()
    # The FPGA manager refuses the bitstream.
    PROGRAMMING = auto()


class Violation(BackendError):
    """The driver did what would hang or corrupt a real board."""


class Faults:
    def __init__(self) -> None:
        # Every violation, since one that is raised in a finalizer would go unseen.
        self.violations: list[str] = []
        self.triggered: Counter[Injected] = Counter()
        self._planned: dict[Injected, range] = {}
        self._opportunities: Counter[Injected] = Counter()

    def inject(self, fault: Injected, *, after: int = 0, times: int = 1) -> None:
        """Skip the next `after` opportunities for this fault, then trigger it `times` times."""
        first = self._opportunities[fault] + after
        self._planned[fault] = range(first, first + times)

    def clear(self) -> None:
        self._planned.clear()

    def triggers(self, fault: Injected) -> bool:
        triggers = self._opportunities[fault] in self._planned.get(fault, ())
        self._opportunities[fault] += 1
        self.triggered[fault] += triggers
        return triggers

    def violation(self, what: str) -> Violation:
        self.violations.append(what)
        return Violation(f"the driver {what}, which would hang or corrupt a real board")
