"""Estimate the ARM's own work in a run on the overlay, for docs/figures.md.

Instructions are counted under qemu-arm, with Debian's Python and NumPy for a Cortex-A9. Their time
is modelled, as is the fabric's. It needs qemu-user 7 or 8, a C compiler, and apt on the first run.
"""

import argparse
import itertools
import json
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pynq_snn.fpga.boards import board_names
from scripts.benchmark_arm.replay import Case, record
from scripts.tables import COMPARED_BOARDS, markdown

# Assumed: half an instruction a cycle at 650 MHz, and copies to or from uncached memory.
INSTRUCTIONS_PER_SECOND = 325e6
COPIED_BYTES_PER_SECOND = 100e6

_CHECKOUT = Path(__file__).resolve().parents[2]
_ARM_ROOT = _CHECKOUT / "build" / "arm" / "armhf"
_SECONDS = 900
# The steps, the fold, the samples in a call, and whether they are floats.
_CALLS = ((1, 32, 1, False), (1, 32, 2048, False), (1, 32, 2048, True), (8, 1, 2048, False))
_HEADER = ("Board", "Steps", "Images a call", "Instructions", "ARM", "Fabric", "Together")


class Estimate(NamedTuple):
    """For one call."""

    instructions: int
    arm_seconds: float
    fabric_seconds: float
    seconds: float


def combine(
    instructions: Sequence[int], copied: Sequence[int], starts: Sequence[float]
) -> Estimate:
    """From running totals at a call's beginning, at each start's two ends, and at its end."""
    spans = np.diff(instructions) / INSTRUCTIONS_PER_SECOND
    spans += np.diff(copied) / COPIED_BYTES_PER_SECOND
    # The ARM works alone between starts, and beside the fabric during one.
    seconds = spans[::2].sum() + np.maximum(spans[1::2], starts).sum()
    return Estimate(instructions[-1] - instructions[0], spans.sum(), sum(starts), seconds)


def counting_python(folder: Path) -> list[str | Path]:
    """The command that runs ARM's Python with the counter, which is compiled into `folder`."""
    if missing := [tool for tool in ("qemu-arm", "cc") if not shutil.which(tool)]:
        raise SystemExit(f"this needs {' and '.join(missing)}; install qemu-user and gcc")
    if not (_ARM_ROOT / "complete").exists():
        _run(["bash", "scripts/arm_root.sh", "armhf", _ARM_ROOT])
    plugin, source = folder / "count.so", Path(__file__).with_name("count.c")
    _run(["cc", "-shared", "-fPIC", "-O2", "-Wall", "-Wextra", "-Werror", source, "-o", plugin])
    python = _ARM_ROOT / "usr/bin/python3"
    return ["qemu-arm", "-cpu", "cortex-a9", "-L", _ARM_ROOT, "-plugin", plugin, python]


def estimate(case: Case, python: Sequence[str | Path], folder: Path) -> Estimate:
    digest, starts = record(case, tape := folder / "tape")
    done = _run([*python, "-m", "scripts.benchmark_arm.replay", tape])
    replayed = json.loads(done.stdout)
    if replayed["digest"] != digest:
        raise SystemExit("the ARM and the emulator disagree")
    counts = [int(count) for count in re.findall(r"^instructions (\d+)$", done.stderr, re.M)]
    return combine(counts[-len(replayed["copied"]) :], replayed["copied"], starts)


def _run(command: Sequence[str | Path]) -> subprocess.CompletedProcess[str]:
    # One thread, since the counter is shared, and one hash seed, so that counts repeat.
    environment = {"PYTHONPATH": str(_CHECKOUT), "PYTHONHASHSEED": "0", "OMP_NUM_THREADS": "1"}
    done = subprocess.run(
        command,
        cwd=_CHECKOUT,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=_SECONDS,
    )
    if done.returncode:
        raise SystemExit(f"{command[0]} failed:\n{done.stderr[-3000:]}")
    return done


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scripts.benchmark_arm", description=__doc__)
    parser.add_argument(
        "--board", choices=board_names(), action="append", help="default: those of the manual"
    )
    boards = parser.parse_args().board or COMPARED_BOARDS
    rows = []
    with tempfile.TemporaryDirectory() as name:
        python = counting_python(folder := Path(name))
        for board, (steps, fold, samples, floats) in itertools.product(boards, _CALLS):
            found = estimate(Case(board, steps, fold, samples, floats), python, folder)
            call = (
                board,
                f"{steps}{', folded' * (fold > 1)}",
                f"{samples:,}{', float32' * floats}",
            )
            microseconds = (f"{seconds / samples * 1e6:,.0f}" for seconds in found[1:])
            rows.append((*call, f"{found.instructions // samples:,}", *microseconds))
    print(
        markdown("MNIST1, for each image: instructions, and modelled microseconds", _HEADER, rows)
    )


if __name__ == "__main__":
    main()
