"""Build a bitstream bundle with Vitis HLS and Vivado. Run it again to resume."""

import argparse
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from pynq_snn.errors import SnnError
from pynq_snn.fpga.boards import DEFAULT_BOARD, board_names, search_folders
from pynq_snn.fpga.driver.bundle import bundle_paths
from pynq_snn.runtime.families import KERNELS
from scripts.bitstream import bug_report
from scripts.bitstream.build import (
    DEFAULT_COSIM_HOURS,
    DEFAULT_STRATEGY,
    DEFAULT_UNCERTAINTY,
    Build,
)
from scripts.bitstream.flow import Flow
from scripts.bitstream.stages import STAGES
from scripts.bitstream.tools import BuildError, store_folders
from scripts.bitstream.verdict import StageFailure


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m scripts.bitstream", description=__doc__)
    add = parser.add_argument
    add("--board", choices=board_names(), default=DEFAULT_BOARD)
    add("--kernel", choices=KERNELS, default="snn", help="integrate-and-fire, or Spike-by-Spike")
    add("--preset", default="default", help="default, or bringup for a small and slow design")
    add(
        "--set",
        type=_option,
        action="append",
        default=[],
        metavar="NAME=N",
        help="change an option",
    )
    add(
        "--stage",
        choices=[*STAGES, "bundle"],
        help="run this stage alone, even if it is up to date",
    )
    add(
        "--strict",
        action="store_true",
        help="stop at a missed interval, negative slack or a full part, and give up no speed",
    )
    add("--accept-interval", type=int, metavar="N", help="stop if a loop's interval exceeds N")
    add(
        "--cosim-hours", type=float, default=DEFAULT_COSIM_HOURS, metavar="H", help="its time limit"
    )
    add("--board-files", type=Path, metavar="FOLDER", help="a repository of Vivado's board files")
    add("--skip-cosim", action="store_true", help="build without co-simulation")
    add(
        "--uncertainty",
        type=int,
        default=DEFAULT_UNCERTAINTY,
        metavar="PERCENT",
        help="of the clock",
    )
    add("--strategy", default=DEFAULT_STRATEGY, help="Vivado's implementation strategy")
    add("--jobs", type=int, default=4, metavar="N", help="Vivado runs at once")
    add("--folder", type=Path, help="where to work (default: build/bitstream/BOARD-KERNEL)")
    return parser


def _option(text: str) -> tuple[str, int]:
    name, _, value = text.partition("=")
    if not value.isdecimal() or name in ("board", "preset"):
        raise argparse.ArgumentTypeError(
            f"give an option and a whole number, as in lanes=8, not {text!r}"
        )
    return name, int(value)


def _build(args: argparse.Namespace) -> Build:
    folder = (args.folder or Path("build", "bitstream", f"{args.board}-{args.kernel}")).resolve()
    if " " in str(folder):
        raise BuildError(
            f"Vitis cannot work in {folder}, which has a space; try ARGS='--folder PATH'"
        )
    interval = 1 if args.strict and args.accept_interval is None else args.accept_interval
    if args.jobs < 1 or (interval is not None and interval < 1) or not 0 <= args.uncertainty <= 90:
        raise BuildError(
            "--accept-interval and --jobs start at 1, and --uncertainty is from 0 to 90"
        )
    if not 0 < args.cosim_hours <= 1000:
        raise BuildError("--cosim-hours is above 0, and at most 1000")
    if args.board_files and not args.board_files.is_dir():
        raise BuildError(f"--board-files takes a folder, and {args.board_files} is none")
    return Build(
        parameters=KERNELS[args.kernel](args.board, args.preset, **dict(args.set)),
        folder=folder,
        strict=args.strict,
        accept_interval=interval,
        cosim_hours=args.cosim_hours,
        board_files=(args.board_files.resolve(),) if args.board_files else tuple(store_folders()),
        skip_cosim=args.skip_cosim,
        uncertainty=args.uncertainty,
        strategy=args.strategy,
        jobs=args.jobs,
    )


def _run(args: argparse.Namespace) -> None:
    build = _build(args)
    flow = Flow(build, partial(print, flush=True))
    try:
        _run_stages(flow, args)
    except StageFailure as failure:
        path = bug_report.write(build.folder, f"{flow.summary()}\n\n{failure}\n")
        raise BuildError(f"{failure}\nFor a bug report, attach {path}") from None
    (build.folder / bug_report.NAME).unlink(missing_ok=True)


def _run_stages(flow: Flow, args: argparse.Namespace) -> None:
    if args.stage in STAGES:
        flow.run_alone(STAGES[args.stage])
        return
    if args.stage is None:
        flow.resume()
    bundle = flow.make_bundle(search_folders()[-1] / args.board / f"{args.kernel}.zip")
    path = bundle.path
    if bundle.given_up:
        print("Results are exact, but the build gave up:", *bundle.given_up, sep="\n  - ")
    print(f"bundle: {path}\nOn the board, run `pynq-snn overlay install {path.name}`.")
    if (first := bundle_paths(args.board, args.kernel)[0]) != path:
        print(f"On this computer {first} comes first, until you install the new bundle here too.")


def main(argv: Sequence[str] | None = None) -> int:
    try:
        _run(_parser().parse_args(argv))
    except (SnnError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted; the same command resumes the build", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
