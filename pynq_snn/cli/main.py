"""Finds the command, runs it, and turns its failure into one line and an exit status."""

import argparse
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from pynq_snn.errors import SnnError, SnnWarning, command_line
from pynq_snn.version import __version__

# Each is a module of this package, with `add_arguments` and `run`.
COMMANDS = {
    "demo": "run a trained network on 1,000 digits, with DET, with PSP and folded",
    "convert": "turn an ONNX, TFLite, NIR or Spike-by-Spike model into a .snn file",
    "run": "run a network on data",
    "inspect": "show a network, and how it maps to a board",
    "tune": "choose fold, propagation, steps and early exit for an allowed loss",
    "sweep": "run a grid of settings into a CSV file",
    "export": "write a network as a NIR file",
    "notebooks": "copy the example notebooks into a folder",
    "doctor": "check the install, and on a board run the self-test",
    "overlay": "install and list bitstream bundles",
}

_FAILED = 1
_INTERRUPTED = 130


def build_parser(commands: Sequence[str] = tuple(COMMANDS)) -> argparse.ArgumentParser:
    """The parser, with the arguments of these commands. The others are listed but not imported."""
    parser = argparse.ArgumentParser(
        prog="pynq-snn",
        description="Spiking neural networks on Zynq boards and, bit for bit the same, on any CPU.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"pynq-snn {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            allow_abbrev=False,
        )
        if name in commands:
            module = importlib.import_module(f"pynq_snn.cli.{name}")
            module.add_arguments(subparser)
            subparser.set_defaults(run_command=module.run)
    return parser


@command_line()
def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    if sys.stderr is None:
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115, PTH123
    if sys.stdout is None:
        return _fail(f"standard output is closed; to discard it, redirect it to {os.devnull}")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name from a user's file may lie outside the terminal's character set.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = build_parser(arguments[:1]).parse_args(arguments)
        from pynq_snn.cli.outputs import guarding_inputs  # late, since --help needs no NumPy

        with warnings.catch_warnings(), guarding_inputs(args):
            warnings.simplefilter("default", SnnWarning)
            warnings.showwarning = _show_warning
            status = args.run_command(args)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:  # the reader left, as `head` does
        return _FAILED
    except MemoryError:
        return _fail("out of memory; try fewer samples (--limit), or fewer at once (--batch)")
    except (SnnError, OSError) as error:
        return _fail(str(error))
    finally:
        _discard_unwritten()


def _discard_unwritten() -> None:
    """Python would complain again at exit of what a closed pipe or a full disk did not take."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _fail(message: str) -> int:
    with suppress(OSError):
        print(f"error: {message}", file=sys.stderr)
    return _FAILED


def _show_warning(message: object, *where: object, **more: object) -> None:
    print(f"warning: {message}", file=sys.stderr)
