"""The real kernels pass every check, and the manual's table is theirs."""

from itertools import product
from pathlib import Path

import pytest

pytest.importorskip("clang.cindex", reason="needs libclang")

from pynq_snn.fpga.boards import board_names
from pynq_snn.runtime.families import KERNELS
from pynq_snn.snn.overlay import PRESETS
from scripts.hardware_checks.__main__ import main, usage_cells
from scripts.hardware_checks.checks import Reviewer
from tests.support import need_tool

MANUAL = Path(__file__).resolve().parents[2] / "docs" / "figures.md"
COMMAND = "python -m scripts.hardware_checks --no-testbench --preset default"


@pytest.mark.slow
@pytest.mark.parametrize(("kernel", "preset"), list(product(KERNELS, PRESETS)))
def test_a_kernel_passes_on_every_board_and_uses_what_the_manual_says(kernel, preset, header):
    reviewer = Reviewer(header)
    rows = [line.split() for line in MANUAL.read_text(encoding="utf-8").splitlines()]
    for board in board_names():
        design = KERNELS[kernel](board, preset).design
        result = reviewer.review(design)
        assert not result.findings, "\n".join([board, *map(str, result.findings)])
        # A first build must have room to route.
        assert result.total.luts <= 0.7 * design.board.luts, board
        row = [kernel, board, preset, *usage_cells(result.total, design.board)]
        assert preset != "default" or row in rows, f"paste `{COMMAND}` into {MANUAL}"


@pytest.mark.slow
def test_the_command_fails_on_options_that_overfill_the_part(capsys):
    for tool in ("c++", "clang", "opt"):
        need_tool(tool)
    choice = ["--kernel", "sbs", "--board", "pynq-z2", "--preset", "default", "--no-testbench"]
    assert main([*choice, "--set", "lanes=64", "--by", "process"]) == 1
    output = capsys.readouterr()
    assert "DSP use is" in output.err and "update" in output.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "pip download"),
        (["--hls4ml", "nowhere"], "pip download"),
        (["--no-testbench", "--set", "lines=8"], "lines"),
    ],
)
def test_the_command_explains_bad_arguments(arguments, message, monkeypatch, capsys):
    monkeypatch.delenv("PYNQ_SNN_HLS4ML", raising=False)
    assert main(arguments) == 2
    assert message in capsys.readouterr().err
