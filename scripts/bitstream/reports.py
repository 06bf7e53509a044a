"""What the vendor tools' logs and reports say."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

_PIPELINE = re.compile(
    r"Pipelining result : Target II = (\w+), Final II = (\d+), Depth = (\d+)"
    r"(?:, (?:loop|function) '([^']*)')?"
)
_UNPIPELINED = re.compile(r"Unable to satisfy pipeline directive.*")
_MODULE = re.compile(r"-- Implementing module '([^']*)'")
_PERIOD = re.compile(r"200-871\] Estimated clock period \(([\d.]+) ?ns")
_CRITICAL_PATH = re.compile(r"200-1016\].*(?:\n\t.*)*")
_SOURCE_LINE = re.compile(r"[\w.-]+\.(?:h|cpp):\d+")
_UTILISATION = re.compile(
    r"^\|\s*((?:Slice|CLB)(?: LUTs| Registers)?|Block RAM Tile|URAM|DSPs)\*?\s*"
    r"\|\s*([\d.]+)\s*\|.*\|\s*([\d.]+)\s*\|\s*<?[\d.]+\s*\|$",
    re.MULTILINE,
)


@dataclass(frozen=True)
class Pipeline:
    """One pipelined loop as Vitis scheduled it. The target is None where the tool chose it."""

    loop: str
    target: int | None
    interval: int
    depth: int

    @property
    def missed(self) -> bool:
        return self.target is not None and self.interval > self.target


class SlowPath(NamedTuple):
    """A path that exceeds the clock's budget, by Vitis's estimate."""

    # Its loop, or its module if that has no pipelined loop.
    owner: str
    period: float
    # Such as "decode.h:85".
    lines: list[str]


class SynthesisReport(NamedTuple):
    """From csynth.xml. Times are in nanoseconds, and 0 where it has none."""

    period: float
    # The clock's period less its uncertainty.
    budget: float
    # Used and available, by resource.
    resources: dict[str, tuple[float, float]]
    # The loops with an access that it lists as no burst.
    failed_bursts: set[str]


def pipelines(log: str) -> list[Pipeline]:
    """Each loop once, at its worst, though every lane has a copy."""
    worst: dict[str, Pipeline] = {}
    for target, interval, depth, loop in _PIPELINE.findall(log):
        found = Pipeline(
            loop or "unnamed", int(target) if target.isdigit() else None, int(interval), int(depth)
        )
        known = worst.get(found.loop, found)
        worst[found.loop] = max(known, found, key=lambda p: (p.missed, p.interval, p.depth))
    return list(worst.values())


def unpipelined(log: str) -> list[str]:
    """Vitis' complaints about loops that it could not pipeline at all."""
    return sorted(set(_UNPIPELINED.findall(log)))


def slow_paths(log: str) -> list[SlowPath]:
    """The worst path of each loop that misses the clock, the slowest first."""
    worst: dict[str, SlowPath] = {}
    _, *parts = _MODULE.split(log)
    for module, text in zip(parts[::2], parts[1::2], strict=True):
        if period := _PERIOD.search(text):
            owner = " or ".join(loop.loop for loop in pipelines(text)) or module
            lines = _SOURCE_LINE.findall(" ".join(_CRITICAL_PATH.findall(text)))
            path = SlowPath(owner, float(period[1]), list(dict.fromkeys(lines)))
            worst[owner] = max(worst.get(owner, path), path)
    return sorted(worst.values(), key=lambda path: -path.period)


def ignored_pragmas(log: str) -> list[str]:
    """A deprecated pragma still takes effect, and so is left out."""
    found = _messages(log, r"WARNING: .*(?:207-55\d\d\]|pragma.*ignored|Ignor.*pragma)")
    return [message for message in found if "deprecated" not in message]


def disabled_free_running(log: str) -> list[str]:
    return _messages(log, r"Disabling free.running|WARNING: .*200-(?:1553|19[67]\d)\]")


def inferred_bursts(log: str) -> list[str]:
    return _messages(log, r"214-115\]")


def deadlocked(log: str) -> bool:
    return bool(re.search("deadlock detected", log, re.IGNORECASE))


def mismatched(log: str) -> bool:
    """Whether the RTL ran to its end, and the testbench then refused its results."""
    return "212-361]" in log or "Starting C post checking" in log


def _messages(log: str, pattern: str) -> list[str]:
    """Each line that matches, once, and without its severity."""
    lines = filter(re.compile(pattern).search, log.splitlines())
    return list(dict.fromkeys(re.sub(r"^[A-Z ]+: ", "", line).strip() for line in lines))


def errors(log: str, limit: int = 5) -> list[str]:
    """The first errors, or else the last lines, where a Tcl error has no prefix."""
    lines = [line for line in log.splitlines() if line.strip()]
    return [line for line in lines if line.startswith("ERROR")][:limit] or lines[-limit:]


def interval_causes(log: str, limit: int = 3) -> list[str]:
    return list(dict.fromkeys(re.findall(r"The II Violation.*", log)))[:limit]


def synthesis_report(path: Path) -> SynthesisReport:
    root = ElementTree.parse(path).getroot()

    def number(place: str) -> float:
        text = (root.findtext(place) or "").strip()
        return float(text) if re.fullmatch(r"[\d.]+", text) else 0.0

    resources = {
        used.tag: (number(f"AreaEstimates/Resources/{used.tag}"), available)
        for used in root.findall("AreaEstimates/Resources/*")
        if (available := number(f"AreaEstimates/AvailableResources/{used.tag}"))
    }
    # A row has the variable, its place, the direction, the status, the length and the loop.
    rows = ((row.text or "").split(", ") for row in root.iterfind("ReportBurst//column"))
    return SynthesisReport(
        number("PerformanceEstimates/SummaryOfTimingAnalysis/EstimatedClockPeriod"),
        number("UserAssignments/TargetClockPeriod") - number("UserAssignments/ClockUncertainty"),
        resources,
        {row[5] for row in rows if len(row) > 5 and row[3] == "Fail"},
    )


def placed_resources(report: str) -> dict[str, tuple[float, float]]:
    """Used and available, by resource, from report_utilization."""
    resources: dict[str, tuple[float, float]] = {}
    for name, used, available in _UTILISATION.findall(report):
        resources.setdefault(name, (float(used), float(available)))
    return resources


def slacks(text: str) -> dict[str, float]:
    """The worst setup and hold slack in nanoseconds, as implement.tcl wrote them."""
    return {kind: float(value) for kind, value in map(str.split, text.splitlines())}
