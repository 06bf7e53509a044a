"""Programs written against a release keep working, so public_surface.txt only ever gains lines.

A member of a class is public only if it is written into that list by hand. For a new exported name,
argument or flag, run: python -m tests.test_public_surface
"""

import argparse
import dis
import importlib
import inspect
from pathlib import Path

from pynq_snn.analysis.mapping import BoardMapping
from pynq_snn.analysis.sweep.rows import COLUMNS, OPTIONAL_COLUMNS
from pynq_snn.analysis.tune import Tuning
from pynq_snn.analysis.tune.figures import Figures
from pynq_snn.cli.main import build_parser
from pynq_snn.conversion.ann_options import AnnOptions
from pynq_snn.conversion.comparison import LayerAgreement
from pynq_snn.conversion.convert import ConvertedNetwork
from pynq_snn.conversion.nir import import_nir
from pynq_snn.conversion.report import Report
from pynq_snn.conversion.sbs import import_weights
from pynq_snn.data import Dataset
from pynq_snn.data.events import Recordings
from pynq_snn.health.selftest import Latency, Trial
from pynq_snn.runtime import Counters
from pynq_snn.runtime.energy import Energy
from pynq_snn.runtime.neurobench import NeuroBenchMetrics
from pynq_snn.snn.accesses import Accesses

PINNED = Path(__file__).with_name("public_surface.txt")
MODULES = ("pynq_snn", "pynq_snn.plots", "pynq_snn.sbs")
# Users receive these, and never construct them.
RETURNED = (
    *(Accesses, BoardMapping, ConvertedNetwork, Counters, Dataset, Energy, Figures, Latency),
    *(LayerAgreement, NeuroBenchMetrics, Recordings, Report, Trial, Tuning),
)
NOT_CONSTRUCTED = ("ConvertedNetwork", "Result", "SelfTest")


def parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name == "self":
            continue
        position = f" at {place}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"{name}({parameter.name}{position}{default})"


def attributes(kind):
    """Of the class, and those that its methods give to an instance."""
    found = set(dir(kind))
    for base in kind.__mro__:
        found.update(vars(base).get("__annotations__", ()))
        for method in filter(inspect.isfunction, vars(base).values()):
            steps = dis.get_instructions(method)
            found.update(step.argval for step in steps if step.opname == "STORE_ATTR")
    return found


def members(name, kind, listed):
    for member in attributes(kind):
        if f"{name}.{member}" in listed:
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


def surface(listed):
    lines = {f"sweep column {name}" for name in (*COLUMNS, *OPTIONAL_COLUMNS)}
    lines.update(flags("pynq-snn", build_parser()))
    for module in map(importlib.import_module, MODULES):
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            lines.add(name)
            if inspect.isclass(value) and issubclass(value, BaseException):
                continue
            if inspect.isclass(value):
                lines.update(members(name, value, listed))
            if callable(value) and short not in NOT_CONSTRUCTED:
                lines.update(parameters(name, value))
    for kind in RETURNED:
        lines.update(members(kind.__name__, kind, listed))
    for what, taker in {"ANN": AnnOptions, "NIR": import_nir, "SbS": import_weights}.items():
        keywords = inspect.signature(taker).parameters.values()
        lines.update(f"convert {what} {p.name}" for p in keywords if p.kind is p.KEYWORD_ONLY)
    return lines


def test_nothing_public_is_lost_and_nothing_is_added_by_accident():
    pinned = set(PINNED.read_text(encoding="utf-8").splitlines())
    found = surface(pinned)
    assert sorted(pinned - found) == [], "a released name, argument or flag has changed"
    assert sorted(found - pinned) == [], "new public surface: see this file's docstring"


def test_a_renamed_or_moved_argument_is_caught():
    before = set(parameters("f", lambda data, steps=1: None))
    for changed in (lambda data, count=1: None, lambda data, seed=0, steps=1: None):
        assert before - set(parameters("f", changed)) == {"f(steps at 1 = 1)"}


def test_a_lost_attribute_is_caught_and_a_helper_is_no_promise():
    class Kept:
        def __init__(self):
            self.scores = 0

        def helper(self):
            pass

    listed = {"Kept.scores", "Kept.steps"}
    assert set(members("Kept", Kept, listed)) == {"Kept.scores"}


if __name__ == "__main__":
    kept = set(PINNED.read_text(encoding="utf-8").splitlines())
    PINNED.write_text("".join(f"{line}\n" for line in sorted(kept | surface(kept))), "utf-8")
