"""One process at a time on a board."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pynq_snn.errors import HardwareError

_RETRY_SECONDS = 0.01
_NOTE_BYTES = 256


class Note:
    """A line in the lock file: the holder's process id, and the load that its kernel runs on.

    It outlives a holder that is killed, and so tells the next one to reset the kernel.
    """

    def __init__(self, handle: int) -> None:
        self._handle = handle
        line = os.pread(handle, _NOTE_BYTES, 0).decode(errors="replace").strip()
        self.process, _, self.text = line.partition(" ")

    def write(self, text: str) -> None:
        os.pwrite(self._handle, f"{os.getpid()} {text}".encode().ljust(_NOTE_BYTES), 0)
        self.text = text


@contextmanager
def hold(path: Path, wait_seconds: float) -> Iterator[Note]:
    """Hold a lock that the operating system releases when its holder dies, however it dies."""
    try:
        handle = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o644)
    except OSError as error:
        raise HardwareError(
            f"cannot open the board's lock file {path}: {error.strerror}. "
            "The FPGA needs root: use Jupyter, or a shell from `sudo -i`"
        ) from error
    try:
        _acquire(handle, time.monotonic() + wait_seconds)
        note = Note(handle)
        note.write(note.text)
        yield note
    finally:
        os.close(handle)


def _acquire(handle: int, deadline: float) -> None:
    while True:
        try:
            # Unlike flock, this kind is not inherited by a forked child that outlives us.
            os.lockf(handle, os.F_TLOCK, 0)
            return
        except (BlockingIOError, PermissionError):
            if time.monotonic() > deadline:
                raise HardwareError(
                    f"the board is busy: process {Note(handle).process or '?'} is running a "
                    "network on it. Wait for it, stop it, or use the cpu backend"
                ) from None
            time.sleep(_RETRY_SECONDS)
