"""Keyword options: refusing unknown ones, and listing known ones in a signature."""

import difflib
import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeVar, get_args, get_type_hints

from pynq_snn.errors import SettingsError

Function = TypeVar("Function", bound=Callable[..., Any])


def check_names(
    given: Iterable[object], known: Collection[str], subject: str = "there is no option"
) -> None:
    """Refuse the first unknown name, with the nearest known one or else the whole list."""
    for name in given:
        if name not in known:
            nearest = difflib.get_close_matches(str(name).lower(), known, n=1)
            fix = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(known)}"
            raise SettingsError(f"{subject} {name!r}; {fix}")


class _Default:
    def __repr__(self) -> str:
        return "<default>"


# What a signature shows for an option that is left out, where None has a meaning of its own.
DEFAULT = _Default()


def given_options(options: Mapping[str, Any], known: type) -> dict[str, Any]:
    """The options that were not left out, each a key of the TypedDict `known`."""
    check_names(options, known.__annotations__)
    return {name: value for name, value in options.items() if value is not DEFAULT}


def lists_options(options: type) -> Callable[[Function], Function]:
    """Show a function's `**options` one by one, in its signature and in its docstring.

    `options` is the TypedDict that editors read, with each type as `Annotated[type, meaning]`.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *named, rest = signature.parameters.values()
        lines = [inspect.getdoc(function) or "", "", "Keyword Args:"]
        for name, hint in get_type_hints(options, include_extras=True).items():
            kind, meaning = get_args(hint)
            lines.append(f"    {name}: {meaning}")
            if name not in signature.parameters:
                named.append(
                    inspect.Parameter(name, rest.KEYWORD_ONLY, default=DEFAULT, annotation=kind)
                )
        rest = rest.replace(annotation=rest.empty)
        function.__signature__ = signature.replace(parameters=[*named, rest])  # type: ignore[attr-defined]
        function.__doc__ = "\n".join(lines)
        return function

    return decorate
