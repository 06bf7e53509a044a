"""`pynq-snn inspect`."""

import argparse
import json

from pynq_snn.analysis.describe import describe, network_tables
from pynq_snn.api import load
from pynq_snn.cli import run_options
from pynq_snn.common.text import as_text
from pynq_snn.fpga.boards import BOARDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("network", metavar="NET.snn", help=run_options.NETWORK_HELP)
    add("--board", choices=BOARDS, help="show how it maps, and whether it fits")
    add("--on-chip", type=float, metavar="FRACTION", help="how much of each list stays on chip")
    add("--json", action="store_true", help="print one JSON object")
    run_options.add_settings_arguments(parser)


def run(args: argparse.Namespace) -> int:
    settings = run_options.given_options(args)
    board, on_chip = settings.pop("board"), settings.pop("on_chip")
    network = load(args.network).with_settings(**settings)
    mapping = network.mapping(board, on_chip=on_chip) if board or on_chip is not None else None
    if args.json:
        print(json.dumps(describe(network) | ({"mapping": mapping.facts} if mapping else {})))
    else:
        print(as_text(network_tables(network)) + (f"\n\n{mapping}" if mapping else ""))
    return 0
