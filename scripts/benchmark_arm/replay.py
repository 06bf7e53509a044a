"""Records a run on the emulator, and repeats all but the kernel's part of it, under qemu.

The runner, the mapper, the decoder and the driver's batching are the real ones. Only the registers
and the buffers are stand-ins. Usage: python -m scripts.benchmark_arm.replay TAPE
"""

import json
import os
import pickle
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import pynq_snn
from pynq_snn.fpga import emulator
from pynq_snn.fpga.driver import buffers
from pynq_snn.fpga.driver.engine import BoardEngine
from pynq_snn.fpga.driver.fabric import Fabric
from pynq_snn.fpga.workload import Words, Workload


class Case(NamedTuple):
    """A call of MNIST1 that takes `steps` steps, each of which stands for `fold`."""

    board: str
    steps: int
    fold: int
    samples: int
    # Whether pixels come as floats from 0 to 1, and not as bytes.
    floats: bool = False

    def runner(self) -> pynq_snn.Runner:
        network = pynq_snn.load("mnist1").with_settings(steps=self.steps, fold=self.fold)
        return network.runner(backend="emulator", board=self.board)

    def run(self, runner: pynq_snn.Runner, images: np.ndarray) -> pynq_snn.Result:
        return runner.run(images, pixel_max=1 if self.floats else None)

    def images(self) -> np.ndarray:
        digits = pynq_snn.mnist_sample()[0]
        images = np.resize(digits, (self.samples, *digits.shape[1:]))
        return images.astype(np.float32) / 255 if self.floats else images


def record(case: Case, tape: Path) -> tuple[str, list[float]]:
    """Keep all that a call reads. Returns its digest, and the modelled seconds of its starts."""
    reads: list[bytes] = []
    seconds: list[float] = []
    read, finish = buffers.BoardBuffer.read, Fabric.finish

    def read_and_keep(buffer: buffers.BoardBuffer, offset: int, count: int) -> Words:
        words = read(buffer, offset, count)
        reads.append(words.tobytes())
        return words

    def finish_and_keep(fabric: Fabric, limit: float) -> dict[str, float]:
        costs = finish(fabric, limit)
        seconds.append(costs["modelled_seconds"])
        return costs

    with (
        mock.patch.object(buffers.BoardBuffer, "read", read_and_keep),
        mock.patch.object(Fabric, "finish", finish_and_keep),
        case.runner() as runner,
    ):
        # An earlier call leaves on chip the tables that can stay there.
        case.run(runner, case.images()[:1])
        reads.clear()
        seconds.clear()
        digest = case.run(runner, case.images()).digest
    tape.write_bytes(pickle.dumps((tuple(case), reads), protocol=4))
    return digest, seconds


class _Player:
    """Stands in for the FPGA and its registers, and marks where each start begins and ends."""

    def __init__(self, reads: list[bytes]) -> None:
        self.reads = deque(reads)
        self.memory = buffers.BufferPool(self)
        self.bitstream = SimpleNamespace(slowdown=1)
        self.resident, self.running = None, False
        self.copied = 0
        # The bytes copied by each mark.
        self.marks: list[int] = []

    def mark(self) -> None:
        """count.c prints its count at this system call."""
        self.marks.append(self.copied)
        os.getppid()

    def open(self: Any, workload: Workload) -> BoardEngine:
        return BoardEngine(self, self.bitstream, workload)

    @contextmanager
    def use(self, bitstream: object) -> Iterator["_Player"]:
        yield self

    def launch(self, *arguments: object) -> None:
        self.mark()

    def finish(self, seconds: float) -> dict[str, float]:
        self.mark()
        return {}

    def release(self) -> None:
        pass


class _TapeBuffer:
    """Counts bytes in place of copying them: a copy is bound by the memory, not by instructions."""

    def __init__(self, player: _Player, words: int) -> None:
        self._player, self.words = player, words

    def write(self, offset: int, words: Words) -> None:
        self._player.copied += words.nbytes

    def read(self, offset: int, count: int) -> Words:
        data = self._player.reads.popleft()
        self._player.copied += len(data)
        return np.frombuffer(data, np.uint64)

    def free(self) -> None:
        pass


def replay(tape: Path) -> dict[str, Any]:
    """The call's digest and marks, on its second run: the first fills the mapper's caches."""
    fields, reads = pickle.loads(tape.read_bytes())
    case, player = Case(*fields), _Player(reads * 2)
    images = case.images()
    with (
        mock.patch.object(emulator, "emulate", player.open),
        mock.patch.object(buffers, "BoardBuffer", _TapeBuffer),
        case.runner() as runner,
    ):
        case.run(runner, images)
        player.marks.clear()
        player.mark()
        result = case.run(runner, images)
        player.mark()
    return {"digest": result.digest, "copied": player.marks}


if __name__ == "__main__":
    print(json.dumps(replay(Path(sys.argv[1]))))
