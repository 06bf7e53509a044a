"""`pynq-snn overlay`."""

import argparse
import json
from pathlib import Path
from typing import Any

from pynq_snn.common.text import Table
from pynq_snn.errors import warn
from pynq_snn.fpga.boards import search_folders
from pynq_snn.fpga.driver.host import detect_board
from pynq_snn.runtime.overlays import Installed, installable_bundle, installed_bundles


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)
    install = actions.add_parser(
        "install", help="check a bundle, and install it", allow_abbrev=False
    )
    install.add_argument("bundle", type=Path, help="the .zip that `make bitstream` wrote")
    listing = actions.add_parser("list", help="show the bundles that are found", allow_abbrev=False)
    listing.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    if args.action == "install":
        _install(args.bundle)
    elif args.json:
        print(json.dumps({"overlays": [_as_json(entry) for entry in installed_bundles()]}))
    else:
        print("\n\n".join(map(_as_text, installed_bundles())) or _nothing_found())
    return 0


def _install(path: Path) -> None:
    bundle = installable_bundle(path)
    if (board := detect_board()) and board != bundle.board:
        warn(f"this board is a {board}; only the emulator will use a {bundle.board} bundle")
    print(f"Installed the {bundle.kernel} kernel for the {bundle.board} as {bundle.install()}")
    print("Test it with `pynq-snn doctor`.")


def _as_json(entry: Installed) -> dict[str, Any]:
    bundle = entry.bundle
    return {
        "board": entry.board,
        "kernel": entry.kernel,
        "path": str(entry.path),
        "in_use": entry.in_use,
        "problem": entry.problem,
        "options": bundle and bundle.options,
        "accepted_intervals": bundle and bundle.accepted,
        "given_up": bundle and bundle.given_up,
    }


def _as_text(entry: Installed) -> str:
    state = entry.problem or ("ready" if entry.in_use else "hidden by the bundle above")
    rows = [("board", entry.board), ("kernel", entry.kernel), ("file", str(entry.path))]
    if bundle := entry.bundle:
        rows.append(("options", " ".join(f"{k}={v}" for k, v in bundle.options.items())))
        rows += [("given up", line) for line in bundle.given_up]
    return str(Table([*rows, ("state", state)]))


def _nothing_found() -> str:
    return (
        f"No bundle is in {' or '.join(map(str, search_folders()))}.\n"
        "Build one with `make bitstream`. Until then a board runs networks on its ARM CPU."
    )
