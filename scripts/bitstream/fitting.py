"""Makes a design that overfills the part smaller, and remembers that for a resumed build."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from scripts.bitstream.build import Build, digest

MAX_RETRIES = 4

_FILE = "reductions.json"
_MEMORIES = {"block RAM": r"RAMB|Block RAM", "UltraRAM": r"URAM"}
# By kernel, the options that size its memories, the largest first.
_MEMORY_OPTIONS = {
    "snn": ("table_words", "delay_sources"),
    "sbs": ("weight_rows", "source_words", "window_entries"),
}
# Vivado's errors for too few sites, for slices that cannot be packed, and for congested routing.
_OVERFULL = re.compile(
    r"^ERROR: \[(?:Place 30-(?:4|487|640)\]|Route 35-[23]\]|.*over-utilized).*",
    re.MULTILINE,
)
_COUNTS = re.compile(r"requires (\d+) .*?only (\d+) ")
# A part of the design does not shrink with the options, and routing needs free space.
_HEADROOM = 0.8
# Of an option's value, the share that one retry keeps.
_LEAST_SHARE, _MOST_SHARE = 0.5, 0.8


class Reduction(NamedTuple):
    changes: dict[str, int]
    # For the report.
    description: str


def reduction(build: Build, log: str) -> Reduction | None:
    """A smaller design, if this log says that the part is overfull and there is one."""
    shares: dict[str, float] = {}
    for error in _OVERFULL.findall(log):
        kind = next((k for k, cells in _MEMORIES.items() if re.search(cells, error)), "logic")
        counts = _COUNTS.search(error)
        share = _HEADROOM * int(counts[2]) / int(counts[1]) if counts else _MOST_SHARE
        shares[kind] = max(min(share, shares.get(kind, _MOST_SHARE)), _LEAST_SHARE)
    changes: dict[str, int] = {}
    for kind, share in shares.items():
        changes |= _first_smaller(build, (*_sizes(build, kind), "lanes"), share)
    if not changes:
        return None
    changed = (f"{name} from {build.options[name]} to {value}" for name, value in changes.items())
    return Reduction(changes, f"{', '.join(changed)}, for lack of {' and '.join(shares)}")


def is_overfull(log: str) -> bool:
    return bool(_OVERFULL.search(log))


def reduced(build: Build, reductions: Iterable[Reduction]) -> Build:
    for changes, _ in reductions:
        build = build.changed(changes)
    return build


def remembered(asked: Build) -> list[Reduction]:
    """What an earlier run had to give up of the same design."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        saved = json.loads((asked.folder / _FILE).read_text())
        if saved["design"] == _key(asked) and not asked.strict:
            return [Reduction(*entry) for entry in saved["reductions"]]
    return []


def remember(asked: Build, reductions: list[Reduction]) -> None:
    (asked.folder / _FILE).write_text(json.dumps({"design": _key(asked), "reductions": reductions}))


def _key(build: Build) -> str:
    return digest([build.sources, build.kernel_variables()])


def _sizes(build: Build, kind: str) -> list[str]:
    """The options that size this kind of memory."""
    in_uram = ("table_words",) if build.options.get("uram_tables") else ()
    options = _MEMORY_OPTIONS[build.design.kernel]
    return [name for name in options if kind == ("UltraRAM" if name in in_uram else "block RAM")]


def _first_smaller(build: Build, names: Iterable[str], share: float) -> dict[str, int]:
    """Scale the first of these options that can still shrink, to a value that the kernel takes."""
    for name in names:
        now = build.options[name]
        target = int(now * share)
        for value in (*range(target, 0, -1), *range(target + 1, now)):
            changes = {name: value}
            if name == "lanes" and (units := build.options.get("neuron_units")):
                # The units share the lanes equally.
                fewer = max(n for n in range(1, units + 1) if value % n == 0)
                changes |= {"neuron_units": fewer} if fewer != units else {}
            if build.accepts(changes):
                return changes
    return {}
