"""The boards' own processors, under qemu-user with Debian's ARM Python and NumPy."""

import compileall
import re
import sys

import pytest

from tests.portability import replay
from tests.portability.toolchains import ROOT, Build, copy_checkout, run
from tests.support import need_tool

pytestmark = [pytest.mark.slow, pytest.mark.downloads]


def arm_python(architecture, emulator, processor):
    """The command that runs it, and its root, which is downloaded once."""
    qemu = need_tool(emulator)
    root = ROOT / "build" / "arm" / architecture
    if not (root / "complete").exists():
        need_tool("apt-get")
        fetched = run(["bash", "scripts/arm_root.sh", architecture, root], ROOT, check=False)
        if fetched.returncode:
            pytest.skip(f"needs Debian's {architecture} packages: {fetched.stderr[-300:]}")
        # Bytecode suits any processor, and this one makes it many times sooner than qemu would.
        compileall.compile_dir(root / "usr/lib", rx=re.compile("/usr/lib/.*/tests/"), quiet=2)
    return [qemu, "-cpu", processor, "-L", root, root / "usr/bin/python3"], root


def digests(table):
    return re.findall(r"\b[0-9a-f]{12}\b", table)


def conform(python, folder):
    checks = ("cpu=16", "large=2", "folded=12", "sbs=4")
    done = run([*python, "-m", "tests.portability.child", "neon", 2, *checks], folder)
    assert done.stdout.endswith("conforms: neon\n")


def test_a_cortex_a9_builds_the_package_and_gets_the_same_digests_with_neon(tmp_path):
    need_tool("arm-linux-gnueabihf-gcc")
    python, root = arm_python("armhf", "qemu-arm", "cortex-a9")
    folder = copy_checkout(tmp_path)
    strict = {"PYNQ_SNN_STRICT": "1", "CFLAGS": f"-idirafter {root}/usr/include"}
    run([*python, "setup.py", "-q", "build_ext", "--inplace"], folder, strict)
    conform(python, folder)

    demo = ["-m", "pynq_snn", "demo", "--backend", "cpu"]
    here, there = run([sys.executable, *demo], ROOT).stdout, run([*python, *demo], folder).stdout
    assert "cpu (neon" in there
    assert len(digests(there)) == 5
    assert digests(there) == digests(here)


def test_neon_conforms_on_aarch64(tmp_path):
    compiler = need_tool("aarch64-linux-gnu-gcc")
    python, root = arm_python("arm64", "qemu-aarch64", "cortex-a53")
    headers = next((root / "usr/include").glob("python3.*"))
    includes = [f"-I{headers}", "-idirafter", root / "usr/include"]
    Build(tmp_path, compiler, ["-O3"], ["neon"], includes)
    conform(python, tmp_path)


def test_a_cortex_a9_sends_and_decodes_the_same_words_for_the_overlay(tmp_path):
    pytest.importorskip("pynq")
    need_tool("c++")
    python, _ = arm_python("armhf", "qemu-arm", "cortex-a9")
    emulated = replay.record(tape := tmp_path / "tape.npz")
    here = replay.replay(tape)
    assert [line.split()[0] for line in here] == emulated
    assert run([*python, "-m", "tests.portability.replay", tape], ROOT).stdout.splitlines() == here
