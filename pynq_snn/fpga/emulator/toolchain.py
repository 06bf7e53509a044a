"""Compiles a kernel's source for the native simulation, once, into a cache."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from pynq_snn.common.progress import progress_bar
from pynq_snn.errors import BackendError, FileError
from pynq_snn.fpga.design import Design
from pynq_snn.storage.atomic import atomic_write

NATIVE_FOLDER = Path(__file__).resolve().parent / "native"

# The fortified _longjmp refuses to change stacks, as would a shadow stack.
_FLAGS = "-std=c++14 -shared -fPIC -fvisibility=hidden -U_FORTIFY_SOURCE -DSNN_NATIVE"
_WARNINGS = "-Wall -Wextra -Wno-unknown-pragmas -Wno-unused-label"
_FAST = "-O3"
_SANITIZED = "-Og -g1 -fsanitize=address,undefined -fno-sanitize-recover=all"
_PLATFORM_FLAGS = {"Darwin": "-D_XOPEN_SOURCE=700 -D_DARWIN_C_SOURCE -Wno-deprecated-declarations"}
_COMPILE_SECONDS = 1200
_CHECKSUM_BYTES = 32


def find_compiler() -> list[str]:
    chosen = shlex.split(os.environ.get("CXX", ""))
    for command in [chosen] if chosen else [["c++"], ["g++"], ["clang++"]]:
        if shutil.which(command[0]):
            return command
    raise BackendError(
        "the emulator needs a C++ compiler; install g++ or clang++, or name one in $CXX"
    )


def cache_folder() -> Path:
    """$PYNQ_SNN_CACHE, or else the user's cache folder."""
    if chosen := os.environ.get("PYNQ_SNN_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "pynq_snn"


def compile_design(design: Design, destination: Path, *, sanitize: bool = False) -> None:
    """Put the design's shared library at `destination`, from the cache if it is there."""
    if os.name != "posix":
        raise BackendError("the emulator needs Linux or macOS; on Windows, run it under WSL")
    flags = [_FLAGS, _WARNINGS, _SANITIZED if sanitize else _FAST]
    flags.append(_PLATFORM_FLAGS.get(platform.system(), ""))
    if platform.machine() == "x86_64":
        flags.append("-fcf-protection=none")
    command = [*find_compiler(), *" ".join(flags).split()]
    cached = cache_folder() / f"{design.kernel}-{_key(design, command)}.so"
    if library := _recall(cached):
        destination.write_bytes(library)
        return
    _compile(design, command, destination)
    _remember(destination.read_bytes(), cached)


def _key(design: Design, command: list[str]) -> str:
    sources = [*design.headers, *sorted(NATIVE_FOLDER.iterdir())]
    parts = [*command, platform.machine(), *design.generated().values()]
    parts += [path.read_text(encoding="utf-8") for path in sources if path.is_file()]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:24]


@progress_bar("compiling the emulator")
def _compile(design: Design, command: list[str], destination: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        design.write_sources(folder)
        # As one unit, the kernel's checks are inlined and its globals are reached directly.
        unit = folder / "unit.cpp"
        unit.write_text('#include "top.cpp"\n#include "simulation.cpp"\n', encoding="utf-8")
        includes = [f"-I{path}" for path in (folder, NATIVE_FOLDER, *design.include_folders)]
        try:
            done = subprocess.run(
                [*command, *includes, str(unit), "-o", str(destination)],
                capture_output=True,
                text=True,
                timeout=_COMPILE_SECONDS,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise BackendError(f"the emulator's kernel could not be compiled: {error}") from None
    if done.returncode:
        raise BackendError(
            f"{command[0]} could not compile the emulator's kernel; name another C++14 compiler "
            f"in $CXX. It said:\n{done.stderr[:4000]}"
        )


def _recall(cached: Path) -> bytes | None:
    """A cached library, if it is whole: loading a damaged one would kill the process."""
    try:
        entry = cached.read_bytes()
    except OSError:
        return None
    library, checksum = entry[:-_CHECKSUM_BYTES], entry[-_CHECKSUM_BYTES:]
    return library if hashlib.sha256(library).digest() == checksum else None


def _remember(library: bytes, cached: Path) -> None:
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(cached) as file:
            file.write(library + hashlib.sha256(library).digest())
    except (OSError, FileError):
        pass  # Without a cache, the next process only compiles again.
