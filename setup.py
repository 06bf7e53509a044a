"""Builds the C engines. Without a compiler the package still installs, and runs on NumPy.

PYNQ_SNN_STRICT=1 makes a warning or a failed build an error. PYNQ_SNN_EXTENSIONS=snn builds one.
"""

import os
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

# Folders beside the package that the wheel carries inside it.
RESOURCES = {f"pynq_snn.{name}": name for name in ("hls", "overlay", "notebooks")}
STRICT = os.environ.get("PYNQ_SNN_STRICT") == "1"


class BuildEngines(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        for extension in self.extensions:
            extension.optional = not STRICT

    def build_extension(self, extension: Extension) -> None:
        if self.compiler.compiler_type == "msvc":
            # MSVC has no __attribute__, and its /D cannot define a macro with arguments.
            header = Path(self.build_temp).resolve() / "no_attributes.h"
            header.parent.mkdir(parents=True, exist_ok=True)
            header.write_text("#define __attribute__(hints)\n", encoding="utf-8")
            flags = ["/std:c11", "/O2", f"/FI{header}"]
        else:
            flags = ["-std=c11", "-O3", "-g0", "-Wall", "-Wextra", *["-Werror"] * STRICT]
        extension.extra_compile_args = flags + extension.extra_compile_args
        super().build_extension(extension)


wanted = os.environ.get("PYNQ_SNN_EXTENSIONS", "snn,sbs").split(",")
setup(
    packages=[*find_packages(include=["pynq_snn", "pynq_snn.*"]), *RESOURCES],
    package_dir=RESOURCES,
    cffi_modules=[f"pynq_snn/engine/native/build.py:{family}" for family in wanted],
    cmdclass={"build_ext": BuildEngines},
)
