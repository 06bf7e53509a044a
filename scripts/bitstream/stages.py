"""The stages of a build: what each runs, what it must leave, and how its result is judged."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pynq_snn.fpga.driver.block_design import description_faults
from scripts.bitstream import advice, reports
from scripts.bitstream.build import Build
from scripts.bitstream.tools import BuildError

_SYNTHESIS_REPORT = "kernel/solution/syn/report/csynth.xml"


@dataclass(frozen=True, kw_only=True)
class Stage:
    name: str
    tool: str
    script: str
    variables: Callable[[Build], dict[str, object]]
    after: str | None = None
    # The tools may exit with 0 after a failure, so success needs this line and these files too.
    passed: str = ""
    products: tuple[str, ...] = ()
    # Reads the log and the products, and returns lines for the report or raises. It runs on every
    # build, so that accepting a result repeats no work.
    judge: Callable[[Build, str], list[str]] = lambda build, log: []


def failure(what: str, details: Sequence[str], remedies: Sequence[str]) -> BuildError:
    lines = [what, *(f"    {line}" for line in details), "Try:"]
    return BuildError("\n".join([*lines, *(f"  - {remedy}" for remedy in remedies)]))


def _judge_synthesis(build: Build, log: str) -> list[str]:
    loops = reports.pipelines(log)
    complaints = reports.unpipelined(log)
    if complaints or not loops:
        what = "could not pipeline a loop" if complaints else "reports no pipelined loop"
        raise failure(f"Vitis {what}.", complaints, advice.for_tool_failure(build, "synth", log))
    if missed := [loop for loop in loops if loop.missed and loop.interval > build.accept_interval]:
        raise failure(
            "A loop missed its initiation interval.",
            [f"{loop.loop}: {loop.interval}, not {loop.target}" for loop in missed]
            + reports.interval_causes(log),
            advice.for_interval(build, max(loop.interval for loop in missed)),
        )
    lines = [
        f"{loop.loop}: interval {loop.interval}{' (accepted)' * loop.missed}, depth {loop.depth}"
        for loop in loops
    ]
    # Vitis overestimates, so only Vivado may refuse a design for its size.
    resources = reports.synthesis_resources(build.folder / _SYNTHESIS_REPORT)
    lines += [f"estimated {line}" for line in _usage(resources)]
    if crowded := [name for name, (used, available) in resources.items() if used > available]:
        remedy = advice.for_resources(build, memory=any("RAM" in name for name in crowded))[0]
        lines.append(f"warning: too many {' and '.join(crowded)}; if Vivado agrees, try {remedy}")
    return lines


def _judge_design(build: Build, log: str) -> list[str]:
    if faults := description_faults((build.folder / "overlay.hwh").read_bytes(), build.design):
        raise failure(
            "The block design is not what the driver expects.",
            faults,
            advice.for_tool_failure(build, "design", log),
        )
    return []


def _judge_implementation(build: Build, log: str) -> list[str]:
    try:
        found = reports.slacks((build.folder / "slack.txt").read_text())
        slacks = {kind: found[kind] for kind in ("setup", "hold")}
    except (ValueError, KeyError):
        raise failure("Vivado gave no slack.", [], ["STAGE=implement, to run it again"]) from None
    for kind, slack in slacks.items():
        if slack < 0:
            raise failure(
                f"The design misses timing: its {kind} slack is {slack} ns.",
                [f"The worst paths are in {build.folder / 'timing.rpt'}"],
                advice.for_slack(build, kind, slack),
            )
    resources = reports.placed_resources((build.folder / "utilization.rpt").read_text())
    return [*(f"{kind} slack: {slack} ns" for kind, slack in slacks.items()), *_usage(resources)]


def _usage(resources: dict[str, tuple[float, float]]) -> list[str]:
    return [
        f"{name}: {used:,g} of {available:,g} ({used / available:.0%})"
        for name, (used, available) in resources.items()
    ]


def _hls(name: str, **fields: Any) -> Stage:
    return Stage(
        name=name, tool="vitis_hls", script="kernel.tcl", variables=Build.kernel_variables, **fields
    )


STAGES = {
    stage.name: stage
    for stage in (
        _hls("csim", passed="CSim done with 0 errors"),
        _hls("synth", products=(_SYNTHESIS_REPORT,), judge=_judge_synthesis),
        _hls("cosim", after="synth", passed="co-simulation finished: PASS"),
        _hls("export", after="synth", products=("kernel/solution/impl/ip/component.xml",)),
        Stage(
            name="design",
            tool="vivado",
            script="block_design.tcl",
            variables=Build.design_variables,
            after="export",
            products=("overlay.hwh",),
            judge=_judge_design,
        ),
        Stage(
            name="implement",
            tool="vivado",
            script="implement.tcl",
            variables=Build.implementation_variables,
            after="design",
            products=("overlay.bit", "slack.txt", "utilization.rpt"),
            judge=_judge_implementation,
        ),
    )
}
