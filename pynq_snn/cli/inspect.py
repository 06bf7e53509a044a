"""`pynq-snn inspect`."""

import argparse
import json

from pynq_snn.analysis.describe import describe, network_tables
from pynq_snn.api import load
from pynq_snn.cli import data_options, run_options
from pynq_snn.common.text import as_text
from pynq_snn.fpga.boards import board_names


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("network", metavar="NET.snn", help=run_options.NETWORK_HELP)
    add("--board", choices=board_names(), help="show how it maps, whether it fits, and its speed")
    add("--on-chip", type=float, metavar="FRACTION", help="how much of each list stays on chip")
    add("--data", metavar="FILE", help="samples to model the speed on")
    add("--batch", type=int, metavar="N", help="model the speed in batches of at most N")
    add("--json", action="store_true", help="print one JSON object")
    run_options.add_settings_arguments(parser)
    data_options.add_data_arguments(parser)


def run(args: argparse.Namespace) -> int:
    settings = run_options.given_options(args)
    board, on_chip, batch = (settings.pop(name) for name in ("board", "on_chip", "batch"))
    network = load(args.network).with_settings(**settings)
    mapping = None
    if any(option is not None for option in (board, on_chip, batch, args.data)):
        data = args.data and data_options.read_data(
            args, args.data, network, steps=network.settings.steps
        )
        mapping = network.mapping(board, on_chip=on_chip, data=data, batch=batch)
    if args.json:
        print(json.dumps(describe(network) | ({"mapping": mapping.facts} if mapping else {})))
    else:
        print(as_text(network_tables(network)) + (f"\n\n{mapping}" if mapping else ""))
    return 0
