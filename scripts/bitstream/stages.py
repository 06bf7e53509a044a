"""The stages of a build: what each runs, what it must leave, and how its result is judged."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pynq_snn.fpga.driver.block_design import description_faults
from scripts.bitstream import advice, reports, synthesis
from scripts.bitstream.build import Build
from scripts.bitstream.verdict import StageFailure, Verdict, usage_lines

# Vivado's allowance for jitter grows with the period, and takes under 2% of the time that is added.
_USABLE_SHARE = 0.98
# block_design.tcl lets Vivado time the design at a period this much longer than was asked for.
_PERIOD_TOLERANCE = 1.001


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
    # Reads the log and the products, and returns a verdict or raises. It runs on every build, so
    # that accepting a result repeats no work.
    judge: Callable[[Build, str], Verdict] = lambda build, log: Verdict()
    # The tool's time limit, if it has one.
    hours: Callable[[Build], float | None] = lambda build: None

    def scripts(self, build: Build) -> list[str]:
        """Its script, and the one for the chip's family if it reads that."""
        family = self.variables(build).get("family")
        return [self.script, *([f"{family}.tcl"] if family else [])]


def _judge_cosimulation(build: Build, log: str) -> Verdict:
    if reports.deadlocked(log):
        raise StageFailure("The RTL deadlocks.", reports.errors(log), advice.for_deadlock())
    return Verdict()


def _judge_design(build: Build, log: str) -> Verdict:
    if faults := description_faults((build.folder / "overlay.hwh").read_bytes(), build.design):
        raise StageFailure(
            "The block design is not what the driver expects.",
            faults,
            advice.for_tool_failure(build, "design", log),
        )
    return Verdict()


def _judge_implementation(build: Build, log: str) -> Verdict:
    try:
        slacks = reports.slacks((build.folder / "slack.txt").read_text())
        setup, hold = slacks["setup"], slacks["hold"]
    except (ValueError, KeyError):
        raise StageFailure(
            "Vivado gave no slack.", [], ["STAGE=implement, to run it again"]
        ) from None
    paths = [f"The worst paths are in {build.folder / 'timing.rpt'}"]
    if hold < 0:
        raise StageFailure(
            f"The design misses timing: its hold slack is {hold} ns.",
            paths,
            advice.for_hold_slack(build),
        )
    resources = reports.placed_resources((build.folder / "utilization.rpt").read_text())
    facts = [f"setup slack: {setup} ns", f"hold slack: {hold} ns", *usage_lines(resources)]
    if setup >= 0:
        return Verdict(facts=facts)
    # The divisor is also the period in nanoseconds.
    period = build.design.clock_divisor
    slower = math.ceil(period * _PERIOD_TOLERANCE - setup / _USABLE_SHARE)
    if build.strict or not build.accepts({"clock_divisor": slower}):
        raise StageFailure(
            f"The design misses timing: its setup slack is {setup} ns.",
            paths,
            advice.for_setup_slack(build, slower),
        )
    lowered = (
        f"the clock is {1000 / slower:.5g} MHz, not {1000 / period:.5g}, at which the setup slack "
        f"is {setup} ns"
    )
    return Verdict(facts=facts, given_up=[lowered], clock_divisor=slower)


def _hls(name: str, **fields: Any) -> Stage:
    return Stage(
        name=name, tool="vitis_hls", script="kernel.tcl", variables=Build.kernel_variables, **fields
    )


STAGES = {
    stage.name: stage
    for stage in (
        _hls("csim", passed="CSim done with 0 errors"),
        _hls("synth", products=(synthesis.REPORT,), judge=synthesis.judge),
        _hls(
            "cosim",
            after="synth",
            passed="co-simulation finished: PASS",
            judge=_judge_cosimulation,
            hours=lambda build: build.cosim_hours,
        ),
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
