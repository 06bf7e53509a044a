"""Judges what Vitis made of the kernel. Much of what changes the hardware is only a warning."""

import re
from collections.abc import Iterator, Mapping

from scripts.bitstream import advice, reports
from scripts.bitstream.build import Build
from scripts.bitstream.verdict import StageFailure, Verdict, usage_lines

REPORT = "kernel/solution/syn/report/csynth.xml"

# Without a pipeline or a burst, an iteration may wait for the DDR or for the loop's whole depth.
_UNPIPELINED_SLOWDOWN = 64
_BURST_LOOP = re.compile(r"SNN_BURST\([^;]*\);(?:\s*SNN_[^;]*;)*\s*(\w+):")
# A loop's label, or the start of a function's definition.
_SCOPE = re.compile(r"^(?:\s*(\w+):\s*$|(?:inline|static|void) [^(=;]*?(\w+)\()")
_SOURCE_LINE = re.compile(r"([\w.-]+\.(?:h|cpp)):(\d+)")


def judge(build: Build, log: str) -> Verdict:
    sources = {name: data.decode() for name, data in build.sources.items()}
    report = reports.synthesis_report(build.folder / REPORT)
    loops = reports.pipelines(log)
    missed = {loop.loop: loop.interval for loop in loops if loop.missed}
    unpipelined = reports.unpipelined(log) if loops else ["the log shows no pipelined loop"]
    _enforce_limit(build, log, missed, unpipelined)
    unburst = missing_bursts(log, report, sources)

    warnings = [
        *timing_warnings(log, report),
        *(f"pragma ignored{_place(m, sources)}: {m}" for m in reports.ignored_pragmas(log)),
        *(
            f"free-running pipeline disabled{_place(message, sources)}: {message}"
            for message in reports.disabled_free_running(log)
        ),
    ]
    # Vitis overestimates, so only Vivado may refuse a design for its size.
    if crowded := [name for name, (used, most) in report.resources.items() if used > most]:
        warnings.append(f"too many {' and '.join(crowded)} by this estimate; Vivado will decide")
    return Verdict(
        facts=[
            *(f"{loop.loop}: interval {loop.interval}, depth {loop.depth}" for loop in loops),
            *([f"estimated period: {report.period} ns"] if report.period else []),
            *(f"estimated {line}" for line in usage_lines(report.resources)),
        ],
        warnings=warnings,
        given_up=[
            *(f"{loop} has an initiation interval of {ii}, not 1" for loop, ii in missed.items()),
            *(f"a pipeline: {complaint}" for complaint in unpipelined),
            *(f"{loop} moves DDR words one by one, with no burst" for loop in unburst),
        ],
        intervals=missed,
        slowdown=max(1, *missed.values(), _UNPIPELINED_SLOWDOWN * bool(unpipelined or unburst)),
    )


def timing_warnings(log: str, report: reports.SynthesisReport) -> Iterator[str]:
    """Vitis keeps an interval of 1 even where that breaks the clock period."""
    if report.period and report.budget and report.period > report.budget:
        yield (
            f"Vitis estimates a period of {report.period} ns, over its budget of "
            f"{report.budget:.4g} ns; the routed design decides the clock"
        )
    for path in reports.slow_paths(log):
        through = f", through {', '.join(path.lines)}" if path.lines else ""
        yield f"{path.owner} takes {path.period} ns{through}"


def missing_bursts(
    log: str, report: reports.SynthesisReport, sources: Mapping[str, str]
) -> list[str]:
    """The scheduled loops that the source marks as bursts, and for which Vitis inferred none."""
    marked = {loop for text in sources.values() for loop in _BURST_LOOP.findall(text)}
    scheduled = {loop.loop for loop in reports.pipelines(log)}
    inferred: set[str | None] = set()
    for message in reports.inferred_bursts(log):
        # 2022.1 gives only the line, and later releases the loop's name too.
        inferred.update(re.findall(r"loop '(\w+)'", message), [_scope(message, sources)])
    # One copy of a loop may have its burst, and another not.
    return sorted(marked & ((scheduled - inferred) | report.failed_bursts))


def _enforce_limit(
    build: Build, log: str, missed: Mapping[str, int], unpipelined: list[str]
) -> None:
    if build.accept_interval is None:
        return
    if unpipelined:
        raise StageFailure(
            "Vitis could not pipeline a loop.", unpipelined, advice.for_interval(build, None)
        )
    if (worst := max(missed.values(), default=1)) > build.accept_interval:
        raise StageFailure(
            "A loop missed its initiation interval.",
            [f"{loop}: {ii}, not 1" for loop, ii in missed.items()] + reports.interval_causes(log),
            advice.for_interval(build, worst),
        )


def _place(message: str, sources: Mapping[str, str]) -> str:
    return f" in {scope}" if (scope := _scope(message, sources)) else ""


def _scope(message: str, sources: Mapping[str, str]) -> str | None:
    """The loop or function around the first line of our source that a message cites."""
    for name, number in _SOURCE_LINE.findall(message):
        for line in reversed(sources.get(name, "").splitlines()[: int(number)]):
            if found := _SCOPE.match(line):
                return found[1] or found[2]
    return None
