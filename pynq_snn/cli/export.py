"""`pynq-snn export`."""

import argparse

from pynq_snn.api import load
from pynq_snn.cli.run_options import NETWORK_HELP
from pynq_snn.conversion.nir import export_nir


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", metavar="NET.snn", help=NETWORK_HELP)
    parser.add_argument("-o", "--output", required=True, metavar="MODEL.nir")
    parser.add_argument("--dt", type=float, metavar="SECONDS", help="the length of a step")


def run(args: argparse.Namespace) -> int:
    export_nir(load(args.network), args.output, dt=args.dt)
    print(f"wrote {args.output}")
    return 0
