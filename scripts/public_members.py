"""Keeps the manual's API reference to the members that tests/public_surface.txt promises."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe

_PINNED = Path(__file__).resolve().parents[1] / "tests" / "public_surface.txt"


def _classes(module: griffe.Module) -> Iterator[griffe.Class]:
    for member in module.members.values():
        if isinstance(member, griffe.Class):
            yield member
        elif isinstance(member, griffe.Module):
            yield from _classes(member)


def _spell_out_defaults(owner: griffe.Class) -> None:
    """A reader cannot look up a constant such as `_DEFAULT_PSP`, so show its value."""
    for field in owner.members.values():
        if isinstance(field, griffe.Attribute) and isinstance(field.value, griffe.ExprName):
            constant = owner.module.members.get(field.value.name)
            if isinstance(constant, griffe.Attribute) and "DEFAULT" in constant.name:
                field.value = constant.value


class PublicMembers(griffe.Extension):
    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        # `lists_options` completes a docstring only when its module is imported.
        if any(each.callable_path.endswith("lists_options") for each in func.decorators):
            assert func.docstring
            func.docstring.value = griffe.dynamic_import(func.path).__doc__

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        lines = _PINNED.read_text(encoding="utf-8").splitlines()
        promised = {tuple(line.split(".")[-2:]) for line in lines}
        classes = list(_classes(pkg))
        for each in classes:
            _spell_out_defaults(each)
            for member in each.members.values():
                member.public = False
        # A promised member may be defined in a private base class.
        for each in classes:
            for owner in (each, *each.mro()):
                for name, member in owner.members.items():
                    member.public = member.public or (each.name, name) in promised
