"""The C sources under other compilers, with warnings as errors."""

import re
import runpy
from types import SimpleNamespace

import pytest

from tests.portability.toolchains import EXTENSIONS, INCLUDES, ROOT, STRICT, run, sources
from tests.support import need_tool

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_mingw_builds_a_windows_library(extension, tmp_path):
    mingw, library = need_tool("x86_64-w64-mingw32-gcc"), tmp_path / "engine.dll"
    files = sources(ROOT, extension)
    run([mingw, *STRICT, *INCLUDES, "-O2", "-shared", *files, "-o", library], ROOT)
    assert library.read_bytes().startswith(b"MZ")


@pytest.mark.parametrize("extension", EXTENSIONS)
@pytest.mark.parametrize("target", ["x86_64-linux-gnu", "aarch64-linux-gnu"])
def test_clang_accepts_every_instruction_set(extension, target):
    need_tool(f"{target}-gcc")  # It brings the target's C library.
    command = [
        need_tool("clang"),
        f"--target={target}",
        *STRICT,
        f"-I{ROOT / 'pynq_snn/engine/native'}",
    ]
    for source in sources(ROOT, extension):
        assert "target triple" in run([*command, "-S", "-emit-llvm", "-o-", source], ROOT).stdout


def msvc_flags(folder, monkeypatch):
    setuptools = pytest.importorskip("setuptools")
    monkeypatch.setattr(setuptools, "setup", lambda **_: None)
    command = runpy.run_path(str(ROOT / "setup.py"))["BuildEngines"](setuptools.Distribution())
    monkeypatch.setattr(type(command).__base__, "build_extension", lambda *_: None)
    command.compiler, command.build_temp = SimpleNamespace(compiler_type="msvc"), folder
    extension = setuptools.Extension("engine", [])
    command.build_extension(extension)
    return extension.extra_compile_args


def test_msvc_is_given_no_extension_of_gcc(tmp_path, monkeypatch):
    flags = msvc_flags(tmp_path / "build", monkeypatch)
    forced = [f"-include{flag[3:]}" for flag in flags if flag.startswith("/FI")]
    # The system's headers are left empty, since they have extensions of their own.
    for path in (ROOT / "pynq_snn").rglob("*.[ch]"):
        for name in re.findall(r"#include <([\w.]+)>", path.read_text(encoding="utf-8")):
            (tmp_path / name).touch()
    as_msvc = ["-undef", "-D_MSC_VER", "-D_WIN32", "-D_WIN64", "-nostdinc", f"-I{tmp_path}"]
    files = [source for extension in EXTENSIONS for source in sources(ROOT, extension)]
    code = run([need_tool("gcc"), "-E", *as_msvc, *forced, *INCLUDES, *files], ROOT).stdout
    assert "run_block" in code and not re.findall(r"__(?:attribute|builtin|asm)\w*", code)
