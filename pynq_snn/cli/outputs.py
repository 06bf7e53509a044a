"""The guard that every command runs under: its outputs can be written, and replace no input.

A command's outputs are the arguments that `args.outputs` names, by default `output`. It declares
no inputs: any other argument that names a file is one, and so is any file that it opens to read.
"""

import argparse
import functools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pynq_snn.errors import FileError
from pynq_snn.storage.atomic import check_writable

# The files that the running command is about to replace.
_to_replace: list[Path] = []


class _OutputIsInput(BaseException):
    """Raised inside `open`, and no Exception, so that no reader takes it for a damaged file."""


@contextmanager
def guarding_inputs(args: argparse.Namespace) -> Iterator[None]:
    """Refuse a bad destination before the work, not after it.

    `args.updates` may name the one argument whose file the command is meant to rewrite.
    """
    given = vars(args)
    names = given.get("outputs", ["output"])
    outputs = [Path(given[name]) for name in names if given.get(name)]
    for output in outputs:
        check_writable(output)
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise FileError(f"two outputs are both '{outputs[-1]}'; give each a name of its own")
    updated = given.get(given.get("updates", ""))
    _to_replace[:] = [path for path in outputs if path.is_file() and not _is_same(path, updated)]
    try:
        for name in given.keys() - {*names, "command"}:
            for value in given[name] if isinstance(given[name], list) else [given[name]]:
                if isinstance(value, str | Path):
                    _check_input(value)
        if _to_replace:
            _watch_reads()
        yield
    except _OutputIsInput as clash:
        raise FileError(*clash.args) from None
    finally:
        _to_replace.clear()


@functools.cache  # a hook stays for the life of the process
def _watch_reads() -> None:
    """Catch the inputs that no argument names, such as ONNX weights or the labels beside idx."""

    def hook(event: str, details: tuple[Any, ...]) -> None:
        if event == "open" and not details[2] & (os.O_WRONLY | os.O_RDWR):
            _check_input(details[0])

    sys.addaudithook(hook)


def _check_input(source: Any) -> None:
    for output in _to_replace:
        if _is_same(output, source):
            raise _OutputIsInput(
                f"writing '{output}' would replace an input, which this run reads; "
                "choose another name"
            )


def _is_same(path: Path, other: Any) -> bool:
    """`other` may be any name of the file, through links too, or its open descriptor."""
    try:
        return os.path.samestat(path.stat(), os.stat(other))  # noqa: PTH116
    except (OSError, ValueError, TypeError):
        return False
