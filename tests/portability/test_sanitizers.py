"""Both C engines under the sanitizers, each of which is shown to catch a planted fault."""

import platform
import sys
from pathlib import Path

import pytest

from pynq_snn.engine.isa import available_isas
from tests.portability.toolchains import ROOT, Build, run
from tests.support import need_tool

pytestmark = pytest.mark.slow

OPTIONS = {
    # The runtimes misread the size of a thread's storage that lies 16 bytes into a page.
    "ASAN_OPTIONS": "detect_leaks=0:intercept_tls_get_addr=0",
    "UBSAN_OPTIONS": "print_stacktrace=1",
    "TSAN_OPTIONS": "halt_on_error=1:intercept_tls_get_addr=0",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONMALLOC": "malloc",
}


def sanitized(folder, sanitizers, runtime):
    """A build, and a function that runs conformance cases on it."""
    gcc, setarch = need_tool("gcc"), need_tool("setarch")
    library = Path(run([gcc, f"-print-file-name={runtime}"], ROOT).stdout.strip())
    if not library.is_absolute():
        pytest.skip(f"needs GCC's {runtime}")
    flags = ["-Og", "-g1", f"-fsanitize={sanitizers}", "-fno-sanitize-recover"]
    build = Build(folder, gcc, flags, available_isas())

    def conform(*arguments, check=True):
        # The sanitizers' shadow memory can clash with randomised addresses.
        python = [setarch, platform.machine(), "-R", "env", f"LD_PRELOAD={library}", sys.executable]
        return run([*python, "-m", "tests.portability.child", *arguments], folder, OPTIONS, check)

    return build, conform


def test_no_access_is_out_of_range_and_nothing_is_undefined(tmp_path):
    build, conform = sanitized(tmp_path, "address,undefined,float-cast-overflow", "libasan.so")
    assert "portable" in conform("all", 2, "cpu=80", "large=8", "folded=30", "sbs=12").stdout

    faults = {
        "heap-buffer-overflow": (
            "k < worker->region_count; k++)\n        bytes",
            "k < 999; k++) bytes",
        ),
        "signed integer overflow": ("(int64_t)best - second", "best - second + INT32_MAX"),
    }
    for finding, (old, new) in faults.items():
        build.plant("snn", "schedule.c", old, new)
        assert finding in conform("all", 1, "cpu=120", check=False).stderr


def test_threads_share_nothing_that_they_write(tmp_path):
    build, conform = sanitized(tmp_path, "thread", "libtsan.so")
    assert "portable" in conform("all", 3, "sbs=8", "cpu=15", "folded=4", "overlap=1").stdout

    atomic = "__atomic_fetch_add(shared, amount, __ATOMIC_RELAXED)"
    build.plant("snn", "schedule.c", atomic, "(*shared += amount) - amount")
    assert "data race" in conform("all", 3, "overlap=1", check=False).stderr
