"""The flags that set how and where a network runs. One left out keeps the network's own choice."""

import argparse
from dataclasses import fields
from typing import Any, get_args

from pynq_snn.fpga.boards import board_names
from pynq_snn.network import Settings
from pynq_snn.network.psp import Draws
from pynq_snn.network.psp_methods import METHODS
from pynq_snn.network.settings import Encoding, Propagation
from pynq_snn.runtime.backends import Backend, Placement

NETWORK_HELP = "a .snn file, or a trained network's name, such as mnist1"

_ABSENT = argparse.SUPPRESS


def add_settings_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("settings (by default, the network's own)")
    group.argument_default = _ABSENT
    group.add_argument("--steps", type=int, metavar="N", help="time steps per sample")
    group.add_argument(
        "--fold",
        type=fold,
        metavar="N",
        help="let each step stand for N steps: 'auto' is the fastest, and 1 is unfolded",
    )
    group.add_argument("--propagation", choices=get_args(Propagation))
    group.add_argument(
        "--early-exit",
        type=margin,
        metavar="MARGIN",
        help="end a sample once its best score leads by this many thresholds, or 'off'",
    )
    group.add_argument("--min-steps", type=int, metavar="N", help="steps before an early exit")
    group.add_argument("--encoding", choices=get_args(Encoding))
    group.add_argument("--seed", type=int, metavar="N")
    group.add_argument(
        "--clusters", type=clusters, metavar="N", help="PSP clusters per source, or 'sign'"
    )
    group.add_argument("--bins", type=int, metavar="N", help="PSP histogram bins")
    group.add_argument("--method", choices=list(METHODS), help="how PSP ends a list")
    group.add_argument("--draws", choices=get_args(Draws), help="PSP's random numbers")


def add_backend_arguments(parser: argparse.ArgumentParser, *, on_chip: bool = True) -> None:
    group = parser.add_argument_group("where it runs (the result stays the same)")
    group.argument_default = _ABSENT
    group.add_argument("--backend", choices=get_args(Backend), help="default: auto")
    group.add_argument("--board", choices=board_names())
    group.add_argument("--threads", type=int, metavar="N", help="default: one per core")
    group.add_argument("--batch", type=int, metavar="N", help="samples per call to the backend")
    if on_chip:
        group.add_argument(
            "--on-chip", type=float, metavar="FRACTION", help="how much of each list stays on chip"
        )


def given_options(args: argparse.Namespace) -> dict[str, Any]:
    """The flags above that were given, as keywords for a Runner."""
    names = [field.name for owner in (Settings, Placement) for field in fields(owner)]
    return {name: getattr(args, name) for name in names if hasattr(args, name)}


def clusters(text: str) -> int | str:
    try:
        return text if text == "sign" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a whole number or 'sign', not '{text}'") from None


def fold(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a whole number or 'auto', not '{text}'") from None


def margin(text: str) -> float | None:
    try:
        return None if text == "off" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number or 'off', not '{text}'") from None
