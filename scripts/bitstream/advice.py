"""What to try after each kind of failure, as arguments of `make bitstream`."""

import re

from scripts.bitstream import fitting, reports
from scripts.bitstream.build import Build
from scripts.bitstream.tools import RELEASES

_BRING_UP = "PRESET=bringup, a small and slow design"
_KNOWN_RELEASES = f"Vivado and Vitis HLS {RELEASES}, on a Linux that they support"


def for_tool_failure(build: Build, stage: str, log: str) -> list[str]:
    board = build.design.board
    licence = f"a Vivado licence that covers the {board.part}"
    if re.search(r"valid license was not found|Failed to get the license", log, re.IGNORECASE):
        return [licence]
    if re.search(r"Part '.*' is not (installed|supported)|No parts matched", log):
        devices = f"adding the {board.part}'s device family to the Vivado install"
        if board.needs_licence:
            return [f"{licence}, with the Enterprise edition: the free one lacks it", devices]
        return [devices]
    if "Set processor_settings" in log:
        return [
            f"adding the board's DDR and clock parameters to processor_settings in {board.source}"
        ]
    if "Install the board files" in log:
        return [
            f"installing the board files {board.board_part} from the Vivado Store",
            "ARGS='--board-files FOLDER', if they are somewhere else",
        ]
    if fitting.is_overfull(log):
        smaller = fitting.reduction(build, log)
        changes = " ".join(f"{k}={v}" for k, v in smaller.changes.items()) if smaller else ""
        return [*([f"SET='{changes}'"] if changes else []), _BRING_UP]
    if stage == "cosim":
        return _for_cosimulation(build, log)
    if stage == "implement":
        return ["ARGS='--jobs 1', if memory ran out", _BRING_UP]
    return [_KNOWN_RELEASES, _BRING_UP]


def for_deadlock() -> list[str]:
    """No option is meant to cause one, so it is a fault in the order of the stream accesses."""
    return [
        "a bug report: this is a fault of the kernel, which deeper queues do not fix",
        "another release of Vitis HLS, or PRESET=bringup, which may be scheduled differently",
    ]


def for_interval(build: Build, interval: int | None) -> list[str]:
    """`interval` is None for a loop with no pipeline."""
    accept = f"ARGS='--accept-interval {interval}', or " if interval else ""
    return [
        f"{accept}a build without --strict and --accept-interval: results stay exact, and only "
        "speed is lost",
        *_raised(build, "bypass_depth", 1, "if the cause is a dependence on a memory"),
        *_raised(build, "clock_divisor", 2, "a slower clock"),
    ]


def for_hold_slack(build: Build) -> list[str]:
    return [f"{_other_strategy(build)}; a slower clock cannot fix hold slack"]


def for_setup_slack(build: Build, clock_divisor: int) -> list[str]:
    lowered = f"a build without --strict, which lowers the clock to {1000 / clock_divisor:.5g} MHz"
    return [
        *([lowered] if build.accepts({"clock_divisor": clock_divisor}) else []),
        _other_strategy(build),
        f"ARGS='--uncertainty {min(build.uncertainty + 10, 90)}', for shorter pipeline stages",
        *_raised(build, "clock_divisor", clock_divisor - build.design.clock_divisor, "a rebuild"),
    ]


def _for_cosimulation(build: Build, log: str) -> list[str]:
    if reports.deadlocked(log):
        return for_deadlock()
    if reports.mismatched(log):
        return [
            *_raised(build, "bypass_depth", 1, "if an accumulator's write lands too late"),
            "a bug report: the hardware would give wrong results, so do not skip this stage",
        ]
    return [
        _KNOWN_RELEASES,
        "ARGS=--skip-cosim, as the simulator itself has failed; then rely on the self-test",
    ]


def _other_strategy(build: Build) -> str:
    other = "Performance_ExplorePostRoutePhysOpt"
    other = "Performance_NetDelay_high" if build.strategy == other else other
    return f"ARGS='--strategy {other}', which repeats only this stage"


def _raised(build: Build, name: str, by: int, why: str) -> list[str]:
    """Advice to raise an option, if the kernel has it and takes that value."""
    if name in build.options and build.accepts({name: build.options[name] + by}):
        return [f"SET={name}={build.options[name] + by}, {why}"]
    return []
