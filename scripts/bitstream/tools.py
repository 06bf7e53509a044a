"""Finding and running Vitis HLS and Vivado."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from pynq_snn.errors import SnnError

OLDEST_RELEASE, NEWEST_RELEASE = "2022.1", "2025.2"
RELEASES = f"{OLDEST_RELEASE} to {NEWEST_RELEASE}"
_VERSION_SECONDS = 120
# Vivado would copy a script's text, with its error messages, into the log that the build reads.
_FLAGS = {"vivado": ("-mode", "batch", "-nojournal", "-notrace", "-source"), "vitis_hls": ("-f",)}
_SETUP = (
    f"Install Vivado and Vitis HLS {RELEASES} with the board's device family, and put them on "
    "the PATH, for example with `source /tools/Xilinx/Vivado/2024.1/settings64.sh`. Until then the "
    "cpu and emulator backends give the same results without a bitstream."
)


class BuildError(SnnError):
    """A stage of the build failed. The message names what to try."""


def command(tool: str, script: Path) -> list[str] | None:
    """How to run a Tcl script in `tool`, "vitis_hls" or "vivado", or None if it is missing."""
    if found := shutil.which(tool):
        return [found, *_FLAGS[tool], str(script)]
    if tool == "vitis_hls" and (found := shutil.which("vitis-run")):
        return [found, "--mode", "hls", "--tcl", str(script)]
    return None


def require(tools: Sequence[str]) -> None:
    """Refuse a tool that is missing or too old, before hours go into the stages ahead of it."""
    commands = {tool: command(tool, Path()) for tool in tools}
    if missing := [tool for tool, found in commands.items() if not found]:
        raise BuildError(f"cannot find {' or '.join(missing)}. {_SETUP}")
    for tool, found in commands.items():
        assert found
        # The tools leave logs wherever they are started.
        with tempfile.TemporaryDirectory() as name, suppress(subprocess.TimeoutExpired):
            log = Path(name, "version.log")
            flag = "--version" if "--mode" in found else "-version"
            _call([found[0], flag], log.parent, log, _VERSION_SECONDS)
            refuse_old_release(tool, log.read_text(errors="replace"))


def refuse_old_release(tool: str, log: str) -> None:
    if (found := release(log)) and found < OLDEST_RELEASE:
        raise BuildError(
            f"{tool} {found} is too old: releases before {OLDEST_RELEASE} drop some of the "
            f"kernel's pragmas with only a warning. {_SETUP}"
        )


def run(tool: str, script: Path, folder: Path, log: Path, seconds: float | None) -> bool:
    """Run a script in `folder`. Returns whether the tool succeeded, or raises `TimeoutExpired`."""
    arguments = command(tool, script)
    if arguments is None:
        raise BuildError(f"cannot find {tool}. {_SETUP}")
    return _call(arguments, folder, log, seconds) == 0


def _call(arguments: Sequence[str], folder: Path, log: Path, seconds: float | None) -> int:
    with log.open("wb") as output:
        # A tool that meets a Tcl error may drop to its prompt, which must not wait for a user.
        # A tool is a tree of processes. With a time limit it gets a group, to be stopped as one.
        process = subprocess.Popen(
            arguments,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=seconds is not None,
        )
    try:
        return process.wait(seconds)
    except BaseException:
        with suppress(ProcessLookupError):
            (os.kill if seconds is None else os.killpg)(process.pid, signal.SIGKILL)
        process.wait()
        raise


def store_folders() -> list[Path]:
    """Where the Vivado Store has installed board files for this user."""
    # The release and "Vivado" are the two folders between, in either order.
    return sorted(Path.home().glob(".Xilinx/*/*/xhub/board_store/xilinx_board_store"))


def release(log: str) -> str | None:
    """The release in a tool's banner, such as "2024.1"."""
    found = re.search(r"\bv(20\d\d\.\d)", log)
    return found[1] if found else None


def tcl_word(value: object) -> str:
    """A Python value as one Tcl word. Lists and dicts nest."""
    if isinstance(value, Mapping):
        value = [item for pair in value.items() for item in pair]
    if isinstance(value, list | tuple):
        return "[list " + " ".join(map(tcl_word, value)) + "]"
    text = value.as_posix() if isinstance(value, Path) else str(value)
    return '"' + re.sub(r'([\\"$\[\]])', r"\\\1", text) + '"'


def tcl_variables(values: Mapping[str, object]) -> str:
    return "".join(f"set {name} {tcl_word(value)}\n" for name, value in values.items())
