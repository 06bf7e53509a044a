import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from pynq_snn.fpga.boards import load_board
from pynq_snn.fpga.design import Design
from tests.hardware_checks.toy import KERNEL, TESTBENCH


@pytest.fixture(scope="session")
def header():
    """AMD's hls_stream.h."""
    from scripts.hardware_checks.simulation import DOWNLOAD, WHEEL_VARIABLE, vendor_header

    if not os.environ.get(WHEEL_VARIABLE):
        pytest.skip(f"needs AMD's header: run `{DOWNLOAD}`, and set {WHEEL_VARIABLE} to FOLDER")
    return vendor_header(Path(os.environ[WHEEL_VARIABLE]))


@pytest.fixture
def check(tmp_path):
    from scripts.hardware_checks.checks import Reviewer

    def check(changes, header=None, board="pynq-z2", clock_divisor=10):
        design = Design(
            kernel="toy", board=load_board(board), clock_divisor=clock_divisor, options={}
        )
        shutil.copytree(design.hls_folder / "common", tmp_path / "common", dirs_exist_ok=True)
        (tmp_path / "toy").mkdir(exist_ok=True)
        assert all(old in KERNEL + TESTBENCH for old in changes)
        for name, text in {"kernel.h": KERNEL, "testbench.cpp": TESTBENCH}.items():
            for old, new in changes.items():
                text = text.replace(old, new)
            (tmp_path / "toy" / name).write_text(text)
        return Reviewer(header).review(replace(design, hls_folder=tmp_path))

    return check
