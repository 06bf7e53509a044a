"""The points of a sweep."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np

from pynq_snn.analysis.sweep.rules import named_apart
from pynq_snn.common.fields import Fields
from pynq_snn.errors import SettingsError
from pynq_snn.network import Psp, Settings
from pynq_snn.network.projections import MAX_WEIGHT_BITS, MIN_WEIGHT_BITS
from pynq_snn.network.psp import method_name
from pynq_snn.runtime.backends import Placement

MAX_POINTS = 100_000

_PSP_AXES = tuple(field.name for field in fields(Psp))
_SETTINGS_AXES = tuple(field.name for field in fields(Settings) if field.name != "unfolded_steps")
AXES = ("bits", "prune", *_SETTINGS_AXES, "on_chip")


@dataclass(frozen=True, kw_only=True)
class Point:
    settings: Settings
    # None keeps the network's own weights.
    bits: int | None = None
    prune: float = 0.0
    on_chip: float | None = None

    def __post_init__(self) -> None:
        check = Fields(self, "sweep", SettingsError)
        check.whole("bits", MIN_WEIGHT_BITS, MAX_WEIGHT_BITS, optional=True)
        check.real("prune", 0.0)
        if self.prune >= 1:
            raise check.fail(f"prune is a fraction below 1, not {self.prune}")
        check.store("on_chip", Placement(on_chip=self.on_chip).on_chip)

    def columns(self) -> dict[str, Any]:
        settings = {name: getattr(self.settings, name) for name in _SETTINGS_AXES}
        if self.settings.method is not None:
            settings["method"] = method_name(self.settings.method)
        return {"bits": self.bits, "prune": self.prune, **settings, "on_chip": self.on_chip}


def grid_points(defaults: Settings, grid: Mapping[str, Any]) -> list[Point]:
    """Every combination, once. The grid's last axis changes fastest."""
    if not isinstance(grid, Mapping):
        raise SettingsError(f'a grid is a dict, such as {{"steps": [8, 32]}}, not {grid!r}')
    axes = {name: _values(name, values) for name, values in grid.items()}
    defaults = replace(defaults, method=named_apart([defaults.method])[0])
    if "propagation" not in axes and any(name in axes for name in _PSP_AXES):
        axes["propagation"] = ["psp"]
    if (size := prod(map(len, axes.values()))) > MAX_POINTS:
        raise SettingsError(f"the grid has {size:,} points; the limit is {MAX_POINTS:,}")
    chosen = (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))
    return list(dict.fromkeys(_point(defaults, choices) for choices in chosen))


def steps_needed(points: Iterable[Point]) -> int | None:
    """The steps of a series that serve every point. None is all that the data has."""
    steps = [point.settings.steps for point in points]
    return max(filter(None, steps)) if all(steps) else None


def _values(name: str, values: Any) -> list[Any]:
    if name not in AXES:
        raise SettingsError(f"a sweep has no axis {name!r}; choose from {', '.join(AXES)}")
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    listed = [value.item() if isinstance(value, np.generic) else value for value in values]
    if not listed:
        raise SettingsError(f"the axis {name!r} has no values")
    return named_apart(listed) if name == "method" else listed


def _point(defaults: Settings, choices: dict[str, Any]) -> Point:
    others = {name: choices.pop(name) for name in ("bits", "prune", "on_chip") if name in choices}
    settings = defaults.changed(choices)
    if settings.propagation == "det":
        # DET has no use for these, so points that differ only in them are one.
        settings = settings.changed(dict.fromkeys(_PSP_AXES))
    return Point(settings=settings, **others)
