"""Writing a file so that a kill or a full disk leaves the old one whole."""

from __future__ import annotations

import contextlib
import os
import secrets
import stat
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from pynq_snn.errors import FileError

if sys.platform != "win32":
    import fcntl


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` only when the block ends without an error.

    A symbolic link is followed, and an existing file keeps its permissions.
    """
    check_writable(path)
    with _writing(path):
        if is_stream(path):
            with Path(path).open("wb") as file:
                yield file
        else:
            with _replacing(Path(os.path.realpath(path))) as replacement:
                yield replacement


@contextlib.contextmanager
def _writing(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise FileError(f"cannot write {os.fspath(path)}: {error.strerror or error}") from error


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether this is a pipe or a device, such as /dev/stdout: written to, never replaced."""
    with _writing(path):
        return Path(path).exists() and not (Path(path).is_file() or Path(path).is_dir())


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a destination that `atomic_write` cannot or must not replace."""
    if is_stream(path):
        return
    target = Path(os.path.realpath(path))
    if target.is_dir():
        cause = "it is a directory"
    elif not target.parent.is_dir():
        cause = f"there is no folder for it: {target.parent} does not exist"
    elif target.exists() and _is_read_only(target):
        cause = "it is read-only. Choose another name, or make it writable"
    elif not os.access(target.parent, os.W_OK):
        cause = f"the folder {target.parent} is read-only"
    else:
        return
    raise FileError(f"cannot write {os.fspath(path)}: {cause}")


def _is_read_only(file: Path) -> bool:
    # A rename ignores the old file's permissions. So does root, which is the usual user of a board.
    return not (os.access(file, os.W_OK) and file.stat().st_mode & 0o222)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[bytes]:
    """Yield the contents of a file, created if need be, and make other callers wait meanwhile.

    Replace the file within the block, and no other writer's update is lost.
    """
    check_writable(path)
    if sys.platform == "win32":  # which has no such lock, and replaces no open file
        yield path.read_bytes() if path.exists() else b""
        return
    with _writing(path):
        while True:
            with path.open("a+b") as file:
                with contextlib.suppress(OSError):  # some network file systems have no locks
                    fcntl.flock(file, fcntl.LOCK_EX)
                # The holder that we waited for may have replaced the file.
                if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                    file.seek(0)
                    yield file.read()
                    return


@contextlib.contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            # There may be no old file, and a board's FAT partition has no permissions.
            with contextlib.suppress(OSError):
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except BaseException:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise
    _sync_folder(target.parent)


def _sync_folder(folder: Path) -> None:
    """Make the new name survive a power cut, where the system can (Windows cannot)."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
