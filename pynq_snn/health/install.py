"""What is installed, and whether it works."""

import platform
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from pynq_snn.common.extras import require
from pynq_snn.engine.isa import available_isas
from pynq_snn.errors import SnnError
from pynq_snn.fpga.driver import host
from pynq_snn.fpga.emulator.toolchain import find_compiler
from pynq_snn.runtime.overlays import installed_bundles
from pynq_snn.version import __version__

_EXTRAS = {
    "onnx": ("onnx", "onnxruntime"),
    "torch": ("torch", "onnxscript"),
    "nir": ("nir",),
    "images": ("pillow",),
    "plots": ("matplotlib",),
}
_PYNQ_RELEASES = ("3.0.", "3.1")
_MEMORY_INFO = Path("/proc/meminfo")


class Finding(NamedTuple):
    subject: str
    # "absent" is for optional parts, and "failed" for those that must be fixed.
    state: Literal["ok", "absent", "failed"]
    detail: str


def check_install() -> list[Finding]:
    versions = f"{__version__}, Python {platform.python_version()}, NumPy {np.__version__}"
    return [
        Finding("pynq_snn", "ok", f"{versions}, {platform.machine()}"),
        _c_engine(),
        *(_extra(name, packages) for name, packages in _EXTRAS.items()),
        _pynq(),
        _compiler(),
        *_board(),
        *_bundles(),
    ]


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _c_engine() -> Finding:
    if isas := available_isas():
        return Finding("C engine", "ok", ", ".join(isas))
    return Finding("C engine", "absent", "runs are slow; install a C compiler, and reinstall")


def _extra(name: str, packages: tuple[str, ...]) -> Finding:
    versions = {package: _version(package) for package in packages}
    if not all(versions.values()):
        return Finding(f"{name} extra", "absent", f'pip install ".[{name}]"')
    return Finding(f"{name} extra", "ok", ", ".join(f"{k} {v}" for k, v in versions.items()))


def _pynq() -> Finding:
    if (version := _version("pynq")) is None:
        if host.on_a_board():
            return Finding("pynq", "failed", "use the image's own Python: Jupyter, or `sudo -i`")
        return Finding("pynq", "absent", 'for the emulator, pip install ".[emulator]"')
    try:
        require("pynq.lib")
    except Exception as error:
        return Finding("pynq", "failed", f"{version} does not import: {error.__cause__ or error}")
    tested = version.startswith(_PYNQ_RELEASES)
    return Finding("pynq", "ok", version if tested else f"{version}; only 3.0 and 3.1 are tested")


def _compiler() -> Finding:
    try:
        return Finding("C++ compiler", "ok", " ".join(find_compiler()))
    except SnnError as error:
        return Finding("C++ compiler", "absent", str(error))


def _board() -> Iterator[Finding]:
    if not host.on_a_board():
        yield Finding("board", "absent", "this computer is not a PYNQ board")
        return
    yield Finding(
        "board", "ok", host.detect_board() or "not one that is known; name it with --board"
    )
    if not host.is_root():
        yield Finding("root", "failed", "the FPGA needs it: use Jupyter, or a shell from `sudo -i`")
    for line in _MEMORY_INFO.read_text().splitlines():
        if line.startswith("CmaFree:"):
            yield Finding("contiguous memory", "ok", f"{int(line.split()[1]) // 1024} MiB free")


def _bundles() -> Iterator[Finding]:
    entries = [entry for entry in installed_bundles() if entry.in_use]
    if not entries:
        yield Finding("bitstream", "absent", "a board runs on its ARM CPU; see `make bitstream`")
    for entry in entries:
        subject = f"{entry.kernel} bitstream, {entry.board}"
        if entry.bundle is None:
            yield Finding(subject, "failed", entry.problem or "")
        else:
            losses = "".join(f"; its build gave up: {line}" for line in entry.bundle.given_up)
            yield Finding(subject, "ok", f"{entry.path}{losses}")
