"""Build a bitstream bundle with Vitis HLS and Vivado. Run it again to resume."""

import argparse
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from pynq_snn.errors import SnnError
from pynq_snn.fpga.boards import BOARDS, DEFAULT_BOARD
from pynq_snn.fpga.driver.bundle import bundle_paths, search_folders
from pynq_snn.runtime.families import KERNELS
from scripts.bitstream.build import DEFAULT_STRATEGY, DEFAULT_UNCERTAINTY, Build
from scripts.bitstream.flow import Flow
from scripts.bitstream.stages import STAGES
from scripts.bitstream.tools import BuildError


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m scripts.bitstream", description=__doc__)
    add = parser.add_argument
    add("--board", choices=BOARDS, default=DEFAULT_BOARD)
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
        "--accept-interval", type=int, default=1, metavar="N", help="let loops take N cycles a turn"
    )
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
    if min(args.accept_interval, args.jobs) < 1 or not 0 <= args.uncertainty <= 90:
        raise BuildError(
            "--accept-interval and --jobs start at 1, and --uncertainty is from 0 to 90"
        )
    return Build(
        parameters=KERNELS[args.kernel](args.board, args.preset, **dict(args.set)),
        folder=folder,
        accept_interval=args.accept_interval,
        skip_cosim=args.skip_cosim,
        uncertainty=args.uncertainty,
        strategy=args.strategy,
        jobs=args.jobs,
    )


def _run(args: argparse.Namespace) -> None:
    flow = Flow(_build(args), partial(print, flush=True))
    if args.stage in STAGES:
        flow.run_alone(STAGES[args.stage])
        return
    if args.stage is None:
        flow.resume()
    path = flow.make_bundle(search_folders()[-1] / args.board / f"{args.kernel}.zip").path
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
