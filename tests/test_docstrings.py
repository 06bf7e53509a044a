"""The manual's API reference is made from docstrings, so all that is public needs one."""

import importlib
import inspect
import re
from dataclasses import dataclass
from functools import cached_property, reduce

import pytest

import pynq_snn
from tests.test_public_surface import MODULES, PINNED, RETURNED


def pinned_objects():
    roots = {kind.__name__: kind for kind in RETURNED}
    roots |= {name: importlib.import_module(name) for name in MODULES}
    for line in PINNED.read_text(encoding="utf-8").splitlines():
        root = max((name for name in roots if line.startswith(f"{name}.")), key=len, default=None)
        if root and re.fullmatch(r"[\w.]+", line):
            path = line.removeprefix(f"{root}.").split(".")
            yield root, roots[root]
            yield line, reduce(lambda owner, name: getattr(owner, name, None), path, roots[root])


def lacks_docstring(value):
    if inspect.isclass(value):
        # A data class or a named tuple that has none is given its signature.
        return not value.__doc__ or value.__doc__.startswith(f"{value.__name__}(")
    is_code = inspect.isroutine(value) or isinstance(value, property | cached_property)
    return is_code and not value.__doc__


def unexplained(function):
    explained = re.findall(r"^ +(\w+): \S", inspect.getdoc(function), re.MULTILINE)
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind is not p.VAR_KEYWORD and p.name not in explained]


def test_every_public_function_class_method_and_property_has_a_docstring():
    found = dict(pinned_objects())
    assert {"pynq_snn.convert", "pynq_snn.sbs.train", "Report.plot"} <= found.keys()
    assert [name for name, value in found.items() if lacks_docstring(value)] == []


@pytest.mark.parametrize("name", ["convert", "read_dataset", "bin_events", "tune", "sweep"])
def test_every_option_is_explained(name):
    assert unexplained(getattr(pynq_snn, name)) == []


def test_what_is_missing_is_caught():
    @dataclass
    class Bare:
        steps: int

        @property
        def size(self):
            pass

        def run(self):
            pass

    def partly(data, steps):
        """Runs for some steps.

        Args:
            data: Samples.
        """

    assert all(map(lacks_docstring, (Bare, Bare.size, Bare.run)))
    assert unexplained(partly) == ["steps"]
