"""Fails a test that passed only after a long sleep, as one does that waits out a time limit.

A busy machine stretches a test by some factor, but a sleep costs no processor time at all. Tests
marked `downloads` wait on a network, and are exempt.
"""

import os
import time

import pytest

GRACE_SECONDS = 30
# How many times its processor time a test may take, on a machine with a core for each process.
STRETCH = 4

_BEGAN = pytest.StashKey()


def _clocks():
    """Wall seconds, and the processor seconds of this process and its finished children."""
    return time.monotonic(), sum(os.times()[:4])


def _processes_per_core():
    return max(1, max(os.getloadavg()[:2]) / os.cpu_count())


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    item.stash[_BEGAN] = _clocks()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    # Windows does not count the children's time.
    is_watched = os.name == "posix" and not item.get_closest_marker("downloads")
    if call.when == "teardown" and report.passed and is_watched and _BEGAN in item.stash:
        wall, busy = (now - then for now, then in zip(_clocks(), item.stash[_BEGAN], strict=True))
        if wall > GRACE_SECONDS + STRETCH * _processes_per_core() * busy:
            report.outcome = "failed"
            report.longrepr = f"it sat idle: {wall:.0f} s passed, and it computed for {busy:.1f} s"
    return report
