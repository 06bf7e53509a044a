"""Keeps every worker busy to the end, and the garbage collector short of work."""

import gc

import pytest

# Longest first. Begun late, one of these would keep a worker busy long after the others had ended.
_LONGEST = (
    "tests/portability/",
    "tests/hardware_checks/test_kernels.py",
    "tests/test_install.py",
    "tests/test_reproduce.py",
    "tests/test_zoo.py",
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
