import pytest

from pynq_snn.fpga.emulator import toolchain
from tests.fpga.driver.toy import toy_design, write_sources
from tests.support import need_tool


@pytest.mark.parametrize("damage", [lambda e: e[:20], lambda e: b"", lambda e: b"\0" + e[1:]])
def test_a_damaged_cache_entry_is_compiled_again(tmp_path, monkeypatch, damage):
    need_tool("c++")
    design = toy_design(write_sources(tmp_path / "hls"))
    compiled, library = [], tmp_path / "kernel.so"
    monkeypatch.setenv("PYNQ_SNN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(
        toolchain, "_compile", lambda *args: compiled.append(args[-1].write_bytes(b"code" * 50))
    )
    for _ in range(2):
        toolchain.compile_design(design, library)
    (entry,) = (tmp_path / "cache").iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    for _ in range(2):
        toolchain.compile_design(design, library)
    assert (len(compiled), library.read_bytes()) == (2, b"code" * 50)
