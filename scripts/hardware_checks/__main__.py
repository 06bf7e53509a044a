"""Check the HLS kernels without the vendor's tools, and print what they use of each part."""

import argparse
import os
import sys
from itertools import product
from pathlib import Path

from pynq_snn.common.text import Table
from pynq_snn.errors import SettingsError, SnnError
from pynq_snn.fpga.boards import Board, board_names
from pynq_snn.fpga.design import Design
from pynq_snn.runtime.families import KERNELS
from pynq_snn.snn.overlay import PRESETS
from scripts.hardware_checks.checks import Reviewer
from scripts.hardware_checks.ir.schedule import TimedLoop, budget_of
from scripts.hardware_checks.resources import Usage
from scripts.hardware_checks.simulation import DOWNLOAD, WHEEL_VARIABLE, vendor_header

_SHOWN = 40
_HEADER = ("Kernel", "Board", "Preset", "BRAM", "", "URAM", "", "DSP", "", "LUT (rough)", "")


def _option(text: str) -> tuple[str, int]:
    name, _, value = text.partition("=")
    if not value.isdecimal() or name in ("board", "preset"):
        raise argparse.ArgumentTypeError(f"{text!r} is not an option and a number, as in lanes=8")
    return name, int(value)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m scripts.hardware_checks", description=__doc__)
    add = parser.add_argument
    add("--kernel", choices=KERNELS, help="default: both")
    add("--board", choices=board_names(), help="default: all")
    add("--preset", choices=PRESETS, help="default: all")
    add("--set", type=_option, action="append", default=[], metavar="OPTION=N", dest="changes")
    add("--by", choices=("process", "line"), help="also show the largest users of resources")
    add("--loops", action="store_true", help="also show each pipelined loop's worst recurrence")
    add("--no-testbench", action="store_true", help="leave out the checks that need AMD's header")
    wheel = f"the hls4ml wheel, or its folder (default: ${WHEEL_VARIABLE})"
    add("--hls4ml", type=Path, default=os.environ.get(WHEEL_VARIABLE) or None, help=wheel)
    return parser


def usage_cells(usage: Usage, board: Board) -> list[str]:
    amounts = (
        f"{usage.brams:g}",
        str(usage.urams),
        str(usage.dsps),
        f"{round(usage.luts, -2):,.0f}",
    )
    shares = (f"{share:.0%}" for share in usage.shares(board).values())
    return [cell for pair in zip(amounts, shares, strict=True) for cell in pair]


def _largest(parts: dict[str, Usage], board: Board) -> list[tuple[str, Usage]]:
    return sorted(parts.items(), key=lambda part: -max(part[1].shares(board).values()))[:_SHOWN]


def _loop_table(design: Design, loops: list[TimedLoop]) -> Table:
    timings = sorted({loop.timing for loop in loops}, key=lambda timing: -timing.recurrence)
    rows = [[t.label, str(t.stages), f"{t.recurrence:.2f}", t.path] for t in timings]
    return Table(rows, ("Loop", "Stages", f"ns of {budget_of(design):.2f}", "Worst recurrence"))


def _run(options: argparse.Namespace) -> int:
    if not (options.hls4ml or options.no_testbench):
        raise SettingsError(
            f"the testbenches need AMD's stream header: run `{DOWNLOAD}` and pass --hls4ml FOLDER, "
            "or pass --no-testbench"
        )
    header = None if options.no_testbench else vendor_header(options.hls4ml)
    choices = ((options.kernel, KERNELS), (options.board, board_names()), (options.preset, PRESETS))
    reviewer, rows, problems = Reviewer(header), [], 0
    for kernel, board, preset in product(*([one] if one else every for one, every in choices)):
        design = KERNELS[kernel](board, preset, **dict(options.changes)).design
        result = reviewer.review(design)
        for finding in result.findings:
            print(f"{kernel}, {board}, {preset}: {finding}", file=sys.stderr)
        problems += len(result.findings)
        if options.loops:
            print(f"{kernel}, {board}, {preset}\n{_loop_table(design, result.loops)}\n")
        if result.costs:
            rows.append([kernel, board, preset, *usage_cells(result.total, design.board)])
        for name, usage in _largest(result.by(options.by), design.board) if options.by else ():
            rows.append(["", "", f"  {name}", *usage_cells(usage, design.board)])
    print(Table(rows, _HEADER))
    print(f"\nProblems: {problems or 'none'}")
    return int(problems > 0)


def main(arguments: list[str] | None = None) -> int:
    try:
        return _run(_parser().parse_args(arguments))
    except SnnError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
