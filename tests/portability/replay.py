"""The self-test's networks, mapped, packed and decoded against a tape of the kernel's answers.

That is all the NumPy work that a board does for its overlay. It needs no pynq and no kernel.
Usage: python -m tests.portability.replay TAPE.npz
"""

import hashlib
import sys
from unittest import mock

import numpy as np

from pynq_snn.fpga import emulator
from pynq_snn.fpga.driver.buffers import BoardBuffer
from pynq_snn.health.cases import cases

# Slow under qemu, and it takes no path that the others do not.
_LEFT_OUT = "a large network"


def _results():
    for case in (*cases("snn"), *cases("sbs")):
        if case.name != _LEFT_OUT:
            place = {"backend": "emulator", "board": "pynq-z2", "on_chip": case.on_chip}
            recorded = {"record_potentials": "output", "count_accesses": "PSP" in case.name}
            yield case.network.run(case.data[:2], **place, **recorded, **case.settings)


def record(path):
    """Run on the emulator, and keep all that was read from its memory. Returns the digests."""
    tape, read = [], BoardBuffer.read

    def read_and_keep(buffer, offset, count):
        words = read(buffer, offset, count)
        if count:
            tape.append(words.copy())
        return words

    with mock.patch.object(BoardBuffer, "read", read_and_keep):
        digests = [result.digest for result in _results()]
    np.savez(path, words=np.concatenate(tape))
    return digests


class _Player:
    """Stands in for the driver, and keeps a checksum of all that it is given for the board."""

    description = "a tape"

    def __init__(self, words):
        self._words, self.sent = words, hashlib.sha256()

    def open(self, workload):
        self._workload = workload
        self._send(workload.tables)
        return self

    def run(self, job):
        self._send(self._workload.sizes(job, None))
        batch = self._workload.batch(job, None)
        for start in batch.starts(self._read):
            self._send([*start.registers.values(), start.max_cycles])
            for words in (start.commands, start.inputs, *(patch.words for patch in start.patches)):
                self._send(() if words is None else words)
        return batch.outcome()

    def close(self):
        pass

    def _send(self, words):
        self.sent.update(np.array(words, np.uint64).tobytes())

    def _read(self, buffer, offset, count):
        words, self._words = np.split(self._words, [count])
        return words.copy()


def replay(path):
    """A line for each network: its digest, and checksums of what was sent and what was decoded."""
    player, lines = _Player(np.load(path)["words"]), []
    with mock.patch.object(emulator, "emulate", player.open):
        for result in _results():
            decoded = hashlib.sha256(result.potentials["output"].tobytes())
            decoded.update(np.array(list(result.counters.values())).tobytes())
            lines.append(f"{result.digest} {player.sent.hexdigest()} {decoded.hexdigest()}")
    return lines


if __name__ == "__main__":
    print("\n".join(replay(sys.argv[1])))
