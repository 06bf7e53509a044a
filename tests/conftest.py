import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import need_tool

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


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real models and data sets."""
    folder = os.environ.get("PYNQ_SNN_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real models and data: set PYNQ_SNN_DATA to their folder")
    return Path(folder).resolve()


def _fail_a_skip_in_ci(report):
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"CI allows no skips: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_a_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_a_skip_in_ci((yield))


@pytest.fixture
def emulator():
    pytest.importorskip("pynq")
    need_tool("c++")
