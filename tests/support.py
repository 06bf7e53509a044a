"""Helpers that tests of every part share."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pynq_snn import zoo

# Costly tests run on these. Every board runs the conformance test and the self-test.
LARGE_AND_SMALL_BOARD = ("zc706", "pynq-z2")


def need_tool(name):
    """The path of an optional program. Without it the test skips."""
    path = shutil.which(name)
    if path is None:
        pytest.skip(f"needs the program {name}")
    return path


def run_sanitized(module):
    """Run a module in a Python that can load kernels which were built with the sanitizers."""
    from pynq_snn.fpga.emulator.toolchain import find_compiler

    def library(name):
        command = [*find_compiler(), f"-print-file-name={name}"]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    libraries = [library("libasan.so"), library("libstdc++.so")]
    if not all(map(os.path.isabs, libraries)):
        pytest.skip("needs GCC's libasan")
    # Each switch of fibers clears a stack's shadow, and memset does that far sooner than mmap.
    options = f"detect_leaks=0:clear_shadow_mmap_threshold={1 << 24}"
    done = subprocess.run(
        [sys.executable, "-m", module],
        cwd=Path(__file__).resolve().parents[1],
        env={**os.environ, "LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": options},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-4000:]


def assert_same_outcome(actual, expected):
    """Every part of two outcomes agrees, but for the hardware's own figures."""
    for kind in ("spikes", "potentials"):
        ours, theirs = getattr(actual, kind), getattr(expected, kind)
        assert sorted(ours) == sorted(theirs), f"recorded {kind}"
        for node in sorted(theirs):
            _assert_same(ours[node], theirs[node], f"{kind} of node {node}")
    for field in ("steps", "scores", "events", "updates", "saturated"):
        _assert_same(getattr(actual, field), getattr(expected, field), field)


def _assert_same(actual, expected, what):
    assert (actual.dtype, actual.shape) == (expected.dtype, expected.shape), what
    np.testing.assert_array_equal(actual, expected, err_msg=what)


def write_example_files(folder):
    """A model, images and labels, as the manual's examples name them."""
    images, labels = zoo.mnist_sample()
    shutil.copy(zoo.DEMO_MODEL, folder / "model.onnx")
    np.save(folder / "images.npy", images[:200])
    np.save(folder / "labels.npy", labels[:200])
