"""The computer around an emulated FPGA."""

import itertools
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from pynq_snn.fpga.boards import Board
from pynq_snn.fpga.design import Design
from pynq_snn.fpga.driver.fabric import Bitstream, download
from pynq_snn.fpga.driver.host import PYNQ_GLOBALS
from pynq_snn.fpga.driver.system import System
from pynq_snn.fpga.emulator.device import EmulatedDevice, pynq
from pynq_snn.fpga.emulator.hwh import minimal_hwh
from pynq_snn.fpga.emulator.kernel import NativeKernel, Timing

_ABSENT = object()


class EmulatedHost:
    """Time passes only in the cycle model, so a stall reaches its time limit at once."""

    def __init__(
        self,
        board: Board,
        *,
        memory_bytes: int,
        timing: Timing | None = None,
        sanitize: bool = False,
    ):
        self.device = EmulatedDevice(board, memory_bytes)
        self._folder = Path(tempfile.mkdtemp(prefix="pynq_snn-"))
        weakref.finalize(self, _remove, self._folder, os.getpid())
        self.lock_path = self._folder / "lock"
        self.system = System(self._folder)
        self.device.processor.write_system(self._folder)
        self._make_kernel = partial(NativeKernel, timing=timing, sanitize=sanitize)
        self._bitstreams: dict[object, Bitstream] = {}
        self._numbers = itertools.count()

    def build(self, design: Design) -> Bitstream:
        """An empty .bit that stands for this design, on this device alone."""
        key = design.hls_folder, design.clock_divisor, *design.generated().values()
        with PYNQ_GLOBALS:
            if key not in self._bitstreams:
                path = self._folder / f"{design.kernel}-{next(self._numbers)}.bit"
                path.touch()
                path.with_suffix(".hwh").write_bytes(minimal_hwh(design))
                self.device.bitstreams[str(path)] = partial(self._make_kernel, design)
                self._bitstreams[key] = Bitstream(path, design)
            return self._bitstreams[key]

    def try_download(self, design: Design) -> None:
        """Have pynq read and load a design's description, with no kernel to compile."""
        path = self._folder / "trial.bit"
        path.touch()
        path.with_suffix(".hwh").write_bytes(minimal_hwh(design))
        download(self, path)

    @contextmanager
    def programming(self) -> Iterator[None]:
        """Points pynq's globals at this device, and then back: there may be a real one too."""
        settings: list[tuple[object, str, object]] = [
            (pynq.Device, "_active_device", self.device),
            (pynq.Clocks, "device", self.device),
        ]
        with PYNQ_GLOBALS:
            before = [(owner, name, vars(owner).get(name, _ABSENT)) for owner, name, _ in settings]
            try:
                _apply(settings)
                yield
            finally:
                _apply(before)

    def stamp(self) -> str:
        return str(self.device.downloads)

    def poll(self, ready: Callable[[], bool], seconds: float) -> bool:
        if ready():
            return True
        if self.device.logic:
            self.device.logic.elapse(int(seconds * self.device.clock_hertz))
        return ready()

    def costs(self, design: Design, seconds: float) -> dict[str, float]:
        assert self.device.logic and self.device.logic.report
        report = self.device.logic.report
        has_lanes = any(name.startswith("lane<") for name in report.busy)
        lanes = range(design.options["lanes"] if has_lanes else 0)
        return {
            "modelled_cycles": report.cycles,
            "modelled_seconds": report.cycles / self.device.clock_hertz,
            "bursts": report.bursts,
            "off_chip_entries": report.off_chip_entries,
            "command_words": report.words_read,
            **{f"{name}_words": words for name, words in report.buffer_words.items()},
            **{f"busy:{name}": cycles for name, cycles in report.busy.items()},
            **{f"lane_cycles_{n}": report.busy.get(f"lane<{n}>", 0) for n in lanes},
        }

    def diagnosis(self) -> Exception | None:
        return self.device.logic.failure if self.device.logic else None


def _apply(settings: list[tuple[object, str, object]]) -> None:
    for owner, name, value in settings:
        if value is not _ABSENT:
            setattr(owner, name, value)
        elif name in vars(owner):
            delattr(owner, name)


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)
