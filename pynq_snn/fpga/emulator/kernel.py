"""A kernel's HLS source, compiled natively, with its checks and its cycle model."""

import _ctypes
import ctypes
import math
import tempfile
import threading
import weakref
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pynq_snn.errors import BackendError, SettingsError
from pynq_snn.fpga.design import Design
from pynq_snn.fpga.emulator.toolchain import compile_design
from pynq_snn.fpga.interface import BUFFERS, SCALARS

_MAX_PROCESSES, _NAME_BYTES = 128, 32
_NO_WORDS = np.zeros(0, dtype=np.uint64)


@dataclass(frozen=True, kw_only=True)
class Timing:
    """The cycle model's assumptions. docs/hardware.md gives their grounds."""

    # Cycles from asking for a burst to its first word.
    ddr_latency: int = 56
    # The memory's time to close one row and open another, which a scattered burst costs every port.
    row_miss_nanoseconds: float = 28
    # For comparison: without it, a row of weights is requested only when the last has arrived.
    overlapped_reads: bool = True
    # None is the board's own figure.
    ddr_megabytes_per_second: float | None = None
    # Cycles to start and join a dataflow region.
    start_cycles: int = 8
    # Cycles to enter and leave a pipelined loop, beyond its depth.
    loop_cycles: int = 3
    # Iterations for which a write to a `LateRam` stays invisible. None is the bypass depth.
    write_latency: int | None = None
    # For comparison: lanes that make one update in a cycle, and lanes that wait for each other.
    narrow_lanes: bool = False
    synchronous_lanes: bool = False
    cycle_limit: int = 1 << 62
    # Whether a pass may not read DDR that it has written. Damaged commands are free to.
    check_races: bool = True
    # The worst schedule, to look for deadlock: a pipeline makes its writes after its last stage,
    # and so keeps them while it waits for a read. The cycles that it counts mean nothing.
    holds_writes: bool = False

    def __post_init__(self) -> None:
        if self.ddr_megabytes_per_second is not None and self.ddr_megabytes_per_second < 200:
            raise SettingsError("the cycle model needs a DDR of at least 200 MB/s")


class RunReport(NamedTuple):
    reply: int
    # Words taken from the command stream.
    words_read: int
    cycles: int
    # Words that the m_axi ports moved, by buffer, and the bursts that they took.
    buffer_words: Mapping[str, int]
    bursts: int
    # Weights and list entries that came from DDR.
    off_chip_entries: int
    # Cycles of work by process, such as "lane<3>".
    busy: Mapping[str, int]


class KernelError(BackendError):
    """The kernel did what would hang or corrupt real hardware.

    `kind` is "deadlock", "starved", "leftover", "address", "port", "race" or "timeout".
    """

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(f"the emulated kernel failed ({kind}): {message.strip()}")
        self.kind = kind


class _Timing(ctypes.Structure):
    _fields_ = (
        ("ddr_bytes_per_cycle", ctypes.c_double),
        ("cycle_limit", ctypes.c_uint64),
        ("ddr_latency", ctypes.c_uint32),
        ("row_miss_cycles", ctypes.c_uint32),
        ("overlapped_reads", ctypes.c_uint32),
        ("start_cycles", ctypes.c_uint32),
        ("loop_cycles", ctypes.c_uint32),
        ("write_latency", ctypes.c_uint32),
        ("narrow_lanes", ctypes.c_uint32),
        ("synchronous_lanes", ctypes.c_uint32),
        ("check_races", ctypes.c_uint32),
        ("holds_writes", ctypes.c_uint32),
    )


class _RunReport(ctypes.Structure):
    _fields_ = (
        ("cycles", ctypes.c_uint64),
        ("words_read", ctypes.c_uint64),
        ("buffer_words", ctypes.c_uint64 * len(BUFFERS)),
        ("bursts", ctypes.c_uint64),
        ("off_chip_entries", ctypes.c_uint64),
        ("busy", ctypes.c_uint64 * _MAX_PROCESSES),
        ("names", ctypes.c_char * _NAME_BYTES * _MAX_PROCESSES),
        ("error_kind", ctypes.c_char * _NAME_BYTES),
        ("error", ctypes.c_char * 1024),
        ("reply", ctypes.c_uint32),
    )


class NativeKernel:
    """One configured FPGA: its on-chip memories last from run to run, and are its own."""

    def __init__(self, design: Design, *, timing: Timing | None = None, sanitize: bool = False):
        self.design = design
        self.timing = timing or Timing()
        self._lock = threading.Lock()
        # The memories are static arrays, so each kernel loads its own copy of the library.
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "kernel.so"
            compile_design(design, path, sanitize=sanitize)
            try:
                self._library = ctypes.CDLL(str(path))
            except OSError as error:
                raise BackendError(
                    f"the emulator's kernel could not be loaded: {error}; point $TMPDIR at a "
                    "folder that may hold programs, or empty the cache in ~/.cache/pynq_snn"
                ) from None
        self._library.snn_simulate.restype = None
        if not sanitize:
            weakref.finalize(self, _ctypes.dlclose, self._library._handle).atexit = False

    def run(
        self,
        registers: Mapping[str, int],
        commands: np.ndarray = _NO_WORDS,
        buffers: Mapping[str, np.ndarray] | None = None,
    ) -> RunReport:
        """Start the kernel and wait for it. Registers and buffers that are left out are empty."""
        arrays = [*((buffers or {}).get(name, _NO_WORDS) for name in BUFFERS), commands]
        if not all(array.dtype == np.uint64 and array.flags.c_contiguous for array in arrays):
            raise BackendError("the kernel's buffers must be contiguous arrays of uint64")
        values = (ctypes.c_uint32 * len(SCALARS))(*(registers.get(name, 0) for name in SCALARS))
        pointers = (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))
        sizes = (ctypes.c_uint64 * len(arrays))(*(array.size for array in arrays))
        timing, report = self._timing(), _RunReport()
        with self._lock:
            self._library.snn_simulate(
                values, pointers, sizes, ctypes.byref(timing), ctypes.byref(report)
            )
        if report.error_kind:
            raise KernelError(report.error_kind.decode(), report.error.decode())
        names = (name.value.decode() for name in report.names)
        return RunReport(
            reply=report.reply,
            words_read=report.words_read,
            cycles=report.cycles,
            buffer_words=dict(zip(BUFFERS, report.buffer_words, strict=True)),
            bursts=report.bursts,
            off_chip_entries=report.off_chip_entries,
            busy={name: busy for name, busy in zip(names, report.busy, strict=True) if name},
        )

    def cancel(self) -> None:
        """From another thread: make a run fail at its next burst."""
        self._library.snn_cancel()

    def _timing(self) -> _Timing:
        timing, design = self.timing, self.design
        megabytes = timing.ddr_megabytes_per_second or design.board.ddr_megabytes_per_second
        late = timing.write_latency
        return _Timing(
            megabytes * 1e6 / design.clock_hertz,
            timing.cycle_limit,
            timing.ddr_latency,
            math.ceil(round(timing.row_miss_nanoseconds * 1e-9 * design.clock_hertz, 6)),
            timing.overlapped_reads,
            timing.start_cycles,
            timing.loop_cycles,
            design.options.get("bypass_depth", 0) if late is None else late,
            timing.narrow_lanes,
            timing.synchronous_lanes,
            timing.check_races,
            timing.holds_writes,
        )
