"""Builds the two C extensions with any compiler, in a scratch copy of the package."""

import os
import runpy
import shutil
import subprocess
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
EXTENSIONS = {"snn": "pynq_snn/snn/cpu", "sbs": "pynq_snn/sbs/cpu"}
STRICT = ["-std=c11", "-Wall", "-Wextra", "-Werror"]
INCLUDES = ["-Ipynq_snn/engine/native"]
_SECONDS = 900


def run(command, folder, environment=None, check=True):
    done = subprocess.run(
        [str(word) for word in command],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(folder), **(environment or {})},
        capture_output=True,
        text=True,
        timeout=_SECONDS,
    )
    assert not check or done.returncode == 0, done.stdout[-3000:] + done.stderr[-6000:]
    return done


def copy_checkout(folder):
    built = shutil.ignore_patterns("*.so", "*.pyd")
    for name in ("pynq_snn", "tests", "hls", "overlay", "notebooks"):
        if (ROOT / name).exists():
            shutil.copytree(ROOT / name, folder / name, ignore=built)
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


def sources(folder, extension):
    return sorted((folder / EXTENSIONS[extension] / "native").rglob("*.c"))


class Build:
    """Both extensions, compiled file by file so that a fault can be planted cheaply."""

    def __init__(self, folder, compiler, flags, isas, python_includes=None):
        """Instruction sets other than `isas` will not run, and are compiled only to be linked."""
        self.folder = copy_checkout(folder)
        self._compiler = [compiler, "-fPIC", *flags]
        includes = python_includes or [f"-I{sysconfig.get_paths()['include']}"]
        for extension, package in EXTENSIONS.items():
            native = folder / package / "native"
            builder = runpy.run_path(str(folder / "pynq_snn/engine/native/build.py"))[extension]
            builder.emit_c_code(str(folder / package / "wrapper.c"))
            self._compile(folder / package / "wrapper.c", "-O0", f"-I{native}", *includes)
            for source in sources(folder, extension):
                is_idle = source.match("isa_*") and source.stem.removeprefix("isa_") not in isas
                self._compile(source, *["-Og", "-fno-sanitize=all"] * is_idle)
            self._link(extension)

    def plant(self, extension, file, old, new):
        source = self.folder / EXTENSIONS[extension] / "native" / file
        text = source.read_text()
        assert text.count(old) == 1, f"{file} no longer has exactly one {old!r}"
        source.write_text(text.replace(old, new))
        self._compile(source, "-w")
        self._link(extension)
        source.write_text(text)

    def _compile(self, source, *flags):
        output = source.with_suffix(".o")
        run([*self._compiler, *STRICT, *flags, *INCLUDES, "-c", source, "-o", output], self.folder)

    def _link(self, extension):
        package = self.folder / EXTENSIONS[extension]
        objects = [package / "wrapper.o", *package.glob("native/**/*.o")]
        run([*self._compiler, "-shared", *objects, "-o", package / "_native.abi3.so"], self.folder)
