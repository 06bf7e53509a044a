"""What is installed, and whether it works."""

import platform
import re
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from pynq_snn.engine.isa import available_isas
from pynq_snn.errors import SnnError
from pynq_snn.fpga.boards import board_names, load_board
from pynq_snn.fpga.driver import host
from pynq_snn.fpga.emulator.toolchain import find_compiler
from pynq_snn.runtime.families import KERNELS
from pynq_snn.runtime.overlays import installed_bundles
from pynq_snn.version import __version__

_EXTRAS = {
    "onnx": ("onnx", "onnxruntime"),
    "torch": ("torch", "onnxscript"),
    "nir": ("nir",),
    "images": ("pillow",),
    "plots": ("matplotlib",),
}
_PYNQ_RELEASES = ((3, 0), (3, 1), (4, 0))
_MEMORY_INFO = Path("/proc/meminfo")


class Finding(NamedTuple):
    subject: str
    # "absent" is for optional parts, and "failed" for those that must be fixed.
    state: Literal["ok", "absent", "failed"]
    detail: str


def check_install(board: str | None = None) -> list[Finding]:
    versions = f"{__version__}, Python {platform.python_version()}, NumPy {np.__version__}"
    return [
        Finding("pynq_snn", "ok", f"{versions}, {platform.machine()}"),
        _c_engine(),
        *(_extra(name, packages) for name, packages in _EXTRAS.items()),
        _pynq(),
        _compiler(),
        *_board_files(),
        *_board(board),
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
    release = tuple(map(int, re.findall(r"\d+", version)[:2]))
    if release < _PYNQ_RELEASES[0]:
        return Finding(
            "pynq", "failed", f"{version} is too old: use an image of PYNQ 3.0.1 or later"
        )
    try:
        host.refuse_remote()
    except SnnError as error:
        return Finding("pynq", "failed", str(error))
    try:
        _load_empty_overlay()
    except Exception as error:
        return Finding(
            "pynq", "failed", f"{version} cannot load an overlay: {error.__cause__ or error}"
        )
    tested = ", ".join(f"{major}.{minor}" for major, minor in _PYNQ_RELEASES)
    detail = version if release in _PYNQ_RELEASES else f"{version}; only {tested} are tested"
    return Finding("pynq", "ok", detail)


def _load_empty_overlay() -> None:
    """On an emulated device. pynq and its parser can both import, and yet not work together."""
    from pynq_snn.fpga.emulator.host import EmulatedHost

    design = KERNELS["snn"](None).design
    EmulatedHost(design.board, memory_bytes=0).try_download(design)


def _compiler() -> Finding:
    try:
        return Finding("C++ compiler", "ok", " ".join(find_compiler()))
    except SnnError as error:
        return Finding("C++ compiler", "absent", str(error))


def _board_files() -> Iterator[Finding]:
    for name in board_names():
        try:
            presets = load_board(name).presets
            for kernel, load in KERNELS.items():
                for preset in presets.get(kernel, ()):
                    load(name, preset)
        except SnnError as error:
            yield Finding(f"file of the {name}", "failed", str(error))


def _board(asked: str | None) -> Iterator[Finding]:
    if not host.on_a_board():
        yield Finding("board", "absent", "this computer is not a PYNQ board")
        return
    try:
        if name := host.detect_board() or asked:
            host.THIS_SYSTEM.require_chip(load_board(name))
            yield Finding("board", "ok", name)
        else:
            advice = "name it with --board, or describe it as docs/boards.md shows"
            yield Finding("board", "absent", f"{host.THIS_SYSTEM.names()[0]} is unknown: {advice}")
    except SnnError as error:
        yield Finding("board", "failed", str(error))
    if not host.is_root():
        yield Finding("root", "failed", "the FPGA needs it: use Jupyter, or a shell from `sudo -i`")
    else:
        try:
            host.RealHost()
        except SnnError as error:
            yield Finding("FPGA", "failed", str(error))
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
