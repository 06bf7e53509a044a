import pytest

from tests.snn.overlay.harness import planted

pytestmark = pytest.mark.slow

checks = pytest.importorskip("scripts.hardware_checks.checks", reason="needs libclang")


def test_the_testbench_catches_a_wrong_termination_point(tmp_path, header):
    design = planted(tmp_path, "histogram.h", "ones + more + (bits & 1)", "ones + more")
    (finding,) = checks.Reviewer(header).review(design).findings
    assert "sorted lists: wrong potential" in str(finding)
    assert "dense" not in str(finding)
