"""Programs written against a release keep working, so public_surface.txt only ever gains lines.

After adding to the surface on purpose: python -m tests.test_public_surface
"""

import argparse
import dataclasses
import importlib
import inspect
from pathlib import Path

from pynq_snn.analysis.mapping import BoardMapping
from pynq_snn.analysis.sweep.rows import COLUMNS
from pynq_snn.analysis.tune import Tuning
from pynq_snn.cli.main import build_parser
from pynq_snn.conversion.ann_options import AnnOptions
from pynq_snn.conversion.convert import ConvertedNetwork
from pynq_snn.conversion.nir import import_nir
from pynq_snn.conversion.report import Report
from pynq_snn.conversion.sbs import import_weights
from pynq_snn.data import Dataset
from pynq_snn.runtime import Counters
from pynq_snn.runtime.energy import Energy
from pynq_snn.snn.accesses import Accesses

PINNED = Path(__file__).with_name("public_surface.txt")
MODULES = ("pynq_snn", "pynq_snn.plots", "pynq_snn.sbs")
# Users receive these, and never construct them.
RETURNED = (Accesses, BoardMapping, ConvertedNetwork, Counters, Dataset, Energy, Report, Tuning)
NOT_CONSTRUCTED = ("Result", "SelfTest")


def parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name == "self":
            continue
        position = f" at {place}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"{name}({parameter.name}{position}{default})"


def members(name, kind):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in {*dir(kind), *fields} - set(dir(tuple)):
        if not member.startswith("_"):
            yield f"{name}.{member}"
            if inspect.isfunction(method := getattr(kind, member, None)):
                yield from parameters(f"{name}.{member}", method)


def flags(command, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                yield from flags(f"{command} {name}", subparser)
        else:
            for flag in action.option_strings or [action.metavar]:
                yield f"{command} {flag}"
                yield from (f"{command} {flag} {choice}" for choice in action.choices or ())


def surface():
    lines = {*flags("pynq-snn", build_parser()), *(f"sweep column {name}" for name in COLUMNS)}
    for module in map(importlib.import_module, MODULES):
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            lines.add(name)
            if inspect.isclass(value) and issubclass(value, BaseException):
                continue
            if inspect.isclass(value):
                lines.update(members(name, value))
            if callable(value) and short not in NOT_CONSTRUCTED:
                lines.update(parameters(name, value))
    for kind in RETURNED:
        lines.update(members(kind.__name__, kind))
    for what, taker in {"ANN": AnnOptions, "NIR": import_nir, "SbS": import_weights}.items():
        keywords = inspect.signature(taker).parameters.values()
        lines.update(f"convert {what} {p.name}" for p in keywords if p.kind is p.KEYWORD_ONLY)
    return lines


def test_nothing_public_is_lost_and_nothing_is_added_by_accident():
    pinned, found = set(PINNED.read_text(encoding="utf-8").splitlines()), surface()
    assert sorted(pinned - found) == [], "a released name, argument or flag has changed"
    assert sorted(found - pinned) == [], "new public surface: see this file's docstring"


def test_a_renamed_or_moved_argument_is_caught():
    before = set(parameters("f", lambda data, steps=1: None))
    for changed in (lambda data, count=1: None, lambda data, seed=0, steps=1: None):
        assert before - set(parameters("f", changed)) == {"f(steps at 1 = 1)"}


if __name__ == "__main__":
    kept = PINNED.read_text(encoding="utf-8").splitlines() if PINNED.exists() else []
    PINNED.write_text("".join(f"{line}\n" for line in sorted({*kept, *surface()})), "utf-8")
