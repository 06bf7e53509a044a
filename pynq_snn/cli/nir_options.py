"""The flags of `convert` that only a NIR graph takes."""

from __future__ import annotations

import argparse

from pynq_snn.conversion.nir import DIALECTS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("NIR graphs").add_argument
    add("--dialect", choices=tuple(DIALECTS), help="the framework whose rules the graph follows")
    add("--dt", type=float, metavar="SECONDS", help="the length of a step")
    add("--v-min", type=float, metavar="V", help="a lower bound on potentials, as in Sinabs")
    add("--norm-input", type=_yes_or_no, metavar="yes|no", help="Sinabs' setting of that name")
    add(
        "--example",
        metavar="FILE.npz",
        help="an 'input' and the framework's 'output' for it, from which the rules are found",
    )


def _yes_or_no(text: str) -> bool:
    if text not in ("yes", "no"):
        raise argparse.ArgumentTypeError("choose yes or no")
    return text == "yes"
