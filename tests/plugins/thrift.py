"""Saves time: keeps every worker busy to the end, and does no slow thing twice."""

import functools
import gc

import pytest

from scripts.training import data

# Longest first. Begun late, one of these would keep a worker busy long after the others had ended.
_LONGEST = (
    "tests/portability/",
    "tests/hardware_checks/test_kernels.py",
    "tests/test_install.py",
    # These four read CIFAR-10.
    "tests/conversion/test_real_models.py",
    "tests/test_reproduce.py",
    "tests/test_zoo.py",
    "tests/snn/overlay/test_real_networks.py",
    "tests/test_docs.py",
    "tests/test_notebooks.py",
)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """PyTorch and the like make a million lasting objects, which the collector need never visit."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [not item.nodeid.startswith(path) for path in _LONGEST])


@pytest.fixture(scope="session", autouse=True)
def _cifar10_is_decoded_once():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(data, "_cifar10", functools.cache(data._cifar10))
        yield
