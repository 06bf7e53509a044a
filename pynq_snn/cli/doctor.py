"""`pynq-snn doctor`."""

import argparse
import json
import sys

from pynq_snn.common.text import Table
from pynq_snn.fpga.boards import board_names
from pynq_snn.fpga.driver.host import is_root
from pynq_snn.health import selftest
from pynq_snn.health.install import check_install


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--backend",
        choices=("auto", "emulator", "fpga"),
        default="auto",
        help="where to run the self-test (default: on the FPGA if there is one, or else nowhere)",
    )
    parser.add_argument("--board", choices=board_names())
    parser.add_argument(
        "--no-model",
        action="store_true",
        help="on a board, leave out the modelled cycles, for which the emulator must be compiled",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    findings = check_install(args.board)
    if not args.json:
        print(Table(findings), end="\n\n", flush=True)
    test = None
    if args.backend != "auto" or (selftest.built_kernels(args.board) and is_root()):
        test = selftest.self_test(
            backend=args.backend, board=args.board, modelled=not args.no_model, progress=_announce
        )
    latencies = (
        test.latencies if test else list(map(selftest.frame_latency, selftest.cpu_backends()))
    )
    passed = all(finding.state != "failed" for finding in findings) and (not test or test.passed)

    if args.json:
        report = {
            "passed": passed,
            "install": [finding._asdict() for finding in findings],
            "self_test": test
            and {
                "backend": test.backend,
                "board": test.board,
                "trials": [trial._asdict() for trial in test.trials],
                "notes": test.notes,
            },
            "latency": [latency._asdict() for latency in latencies],
        }
        print(json.dumps(report))
    else:
        print(test or selftest.latency_table(latencies), end="\n\n")
        if not test:
            print("No self-test ran. `--backend emulator` runs it without an FPGA.")
        print("Nothing failed." if passed else "Something failed: see above.")
    return 0 if passed else 1


def _announce(trial: str) -> None:
    print(f"testing: {trial}", file=sys.stderr, flush=True)
