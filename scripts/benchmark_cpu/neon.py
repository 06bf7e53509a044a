"""Instructions a sample with NEON, counted under qemu-user, for default conversions."""

import contextlib
import os
import re
import runpy
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pynq_snn.common.text import Table
from scripts.benchmark_cpu.anns import anns

_HERE = Path(__file__).resolve().parent
_ROOT = _HERE.parents[1]
_SAMPLES = 16


class Processor(NamedTuple):
    name: str
    architecture: str  # Debian's
    compiler: str
    emulator: str


PROCESSORS = (
    Processor("cortex-a9", "armhf", "arm-linux-gnueabihf-gcc", "qemu-arm"),
    Processor("cortex-a53", "arm64", "aarch64-linux-gnu-gcc", "qemu-aarch64"),
)


def _run(*command: object, **environment: object) -> str:
    changed = {name: str(value) for name, value in environment.items()}
    words = [str(word) for word in command]
    return subprocess.check_output(words, env=os.environ | changed, text=True)


def _cross_compiled(processor: Processor, root: Path, folder: Path) -> Path:
    """A folder that holds the package, with its integrate-and-fire engine."""
    package = folder / processor.name / "pynq_snn"
    shutil.copytree(_ROOT / "pynq_snn", package, ignore=shutil.ignore_patterns("*.so"))
    shared, native = package / "engine" / "native", package / "snn" / "cpu" / "native"
    with contextlib.redirect_stdout(None):
        runpy.run_path(str(shared / "build.py"))["snn"].emit_c_code(str(native / "wrapper.c"))
    python = next((root / "usr" / "include").glob("python3.*"))
    includes = [f"-I{shared}", f"-I{python}", "-idirafter", root / "usr" / "include"]
    flags = ["-std=c11", "-O3", "-fPIC", "-shared", "-o", native.parent / "_native.abi3.so"]
    _run(processor.compiler, *flags, *includes, *native.rglob("*.c"))
    return package.parent


def _plugin(processor: Processor, folder: Path) -> Path:
    release = re.findall(r"version (\d+)", _run(processor.emulator, "--version"))[0]
    version = f"-DPLUGIN_VERSION={1 if int(release) < 9 else 2}"
    plugin = folder / "counter.so"
    _run("cc", "-O2", "-fPIC", "-shared", version, _HERE / "instruction_counter.c", "-o", plugin)
    return plugin


def instructions(processor: Processor, networks: Sequence[Path], folder: Path) -> list[list[int]]:
    """For each network: on the folded path, and on the time-stepped one."""
    root = _ROOT / "build" / "arm" / processor.architecture
    if not (root / "complete").exists():
        _run("bash", _HERE.parent / "arm_root.sh", processor.architecture, root)
    (counter := folder / "counter").write_bytes(bytes(8))
    lines = _run(
        *(processor.emulator, "-cpu", processor.name, "-L", root),
        *("-plugin", _plugin(processor, folder), root / "usr" / "bin" / "python3"),
        *(_HERE / "neon_guest.py", *networks),
        PYTHONPATH=_cross_compiled(processor, root, folder),
        INSTRUCTION_COUNTER=counter,
    )
    return [[int(word) for word in line.split()] for line in lines.splitlines()]


def tables(data: Path) -> list[Table]:
    with tempfile.TemporaryDirectory() as name:
        folder, networks = Path(name), []
        for ann in anns(data, folder):
            networks.append(path := folder / f"{ann.name}.snn")
            ann.converted().save(path)
            np.save(path.with_suffix(".npy"), ann.samples[:: len(ann.samples) // _SAMPLES])
        counts = np.hstack([instructions(each, networks, folder) for each in PROCESSORS])
    rows = [
        (path.stem, *(f"{count / 1e6:.2f}" for count in row))
        for path, row in zip(networks, counts, strict=True)
    ]
    columns = [title for each in PROCESSORS for title in (each.name, "time-stepped")]
    return [Table(rows, ("millions a sample", *columns))]
