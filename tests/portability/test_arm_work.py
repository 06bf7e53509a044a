"""The estimate of the ARM's own work in a run on the overlay."""

import pytest

from scripts.benchmark_arm import __main__ as benchmark
from scripts.benchmark_arm.replay import Case
from tests.portability.test_arm import arm_python
from tests.portability.toolchains import run
from tests.support import need_tool


def test_only_work_during_a_start_hides_behind_the_fabric(monkeypatch):
    monkeypatch.setattr(benchmark, "INSTRUCTIONS_PER_SECOND", 1)
    monkeypatch.setattr(benchmark, "COPIED_BYTES_PER_SECOND", 2)
    # Alone, beside a longer start, alone, beside a shorter start, and alone.
    found = benchmark.combine([100, 101, 103, 104, 124, 125], [0, 4, 4, 4, 4, 4], [10, 10])
    assert found == (25, 27, 20, 3 + 10 + 1 + 20 + 1)


@pytest.mark.slow
@pytest.mark.downloads
def test_instructions_are_counted_between_marks(tmp_path):
    pytest.importorskip("pynq")
    need_tool("c++")
    arm_python("armhf", "qemu-arm", "cortex-a9")
    python = benchmark.counting_python(tmp_path)
    loops = "import os\nfor n in (10_000, 30_000, 0): os.getppid(); sum(range(n))"
    first, second, third = map(int, run([*python, "-c", loops], tmp_path).stderr.split()[1::2])
    assert (third - second) / (second - first) == pytest.approx(3, rel=0.05)

    found = benchmark.estimate(Case("pynq-z2", steps=2, fold=1, samples=2), python, tmp_path)
    assert 0 < max(found.arm_seconds, found.fabric_seconds) < found.seconds
