"""The C sources under other compilers, with warnings as errors."""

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
