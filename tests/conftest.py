import signal

import pytest
from hypothesis import HealthCheck, settings

from tests.support import need_tool

pytest_plugins = ["pytester", "tests.plugins.idling", "tests.plugins.skips", "tests.plugins.thrift"]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# A shell's background job ignores Ctrl-C, and the tests that send it would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def emulator():
    pytest.importorskip("pynq")
    need_tool("c++")


@pytest.fixture
def unoptimised(monkeypatch):
    """For a kernel that only this test runs, and briefly: it compiles in under half the time."""
    monkeypatch.setattr("pynq_snn.fpga.emulator.toolchain._FAST", "-Og")
