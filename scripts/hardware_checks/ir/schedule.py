"""Runs the checks of order and timing on each process of a kernel."""

import re
from collections import defaultdict
from typing import NamedTuple

from pynq_snn.fpga.design import Design
from scripts.bitstream.build import DEFAULT_UNCERTAINTY
from scripts.hardware_checks.circuit import Circuit
from scripts.hardware_checks.delays import Delays
from scripts.hardware_checks.ir.compiling import compile_module
from scripts.hardware_checks.ir.datapath import Datapath
from scripts.hardware_checks.ir.flow import Flow
from scripts.hardware_checks.ir.module import Function, Module
from scripts.hardware_checks.ir.ordering import check_ordering
from scripts.hardware_checks.ir.timing import Timing, time_loop
from scripts.hardware_checks.ir.widths import Widths
from scripts.hardware_checks.syntax import Finding


class TimedLoop(NamedTuple):
    process: str
    # How many processes are built from this one's template.
    copies: int
    timing: Timing


def budget_of(design: Design) -> float:
    """The ns of a clock period that Vitis fills, beside the build's allowance for routing."""
    return 1e9 / design.clock_hertz * (1 - DEFAULT_UNCERTAINTY / 100)


def check_schedule(
    design: Design, source: str, circuit: Circuit
) -> tuple[set[Finding], list[TimedLoop]]:
    module = compile_module(source, circuit)
    delays, budget = Delays(design.board.part), budget_of(design)
    findings: set[Finding] = set()
    loops = []
    for function, copies in _distinct(module):
        flow, name = Flow(function), module.name_of(function)
        is_sequential = not any(pipeline.label == name for pipeline in module.pipelines)
        if is_sequential:
            findings.update(check_ordering(module, flow, circuit))
        widths = Widths(flow)
        for loop in (loop for loop in flow.loops if loop.pipeline is not None):
            datapath = Datapath(module, flow, widths, loop, circuit)
            loops.append(TimedLoop(name, copies, time_loop(module, datapath, delays, budget)))
    findings.update(
        Finding(
            timing.where,
            f"{timing.label} needs {timing.recurrence:.2f} ns between iterations, and "
            f"{design.clock_hertz / 1e6:.0f} MHz leaves {budget:.2f}: {timing.path}",
        )
        for _, _, timing in loops
        if round(timing.recurrence, 2) > round(budget, 2)
    )
    return findings, loops


def _distinct(module: Module) -> list[tuple[Function, int]]:
    """Each function that uses streams or pipelines, and how many differ from it only in names."""
    alike: dict[str, list[Function]] = defaultdict(list)
    for function in module.functions.values():
        if "@hls_" in function.text:
            alike[module.name_of(function) + re.sub(r"[@!]\w+", "", function.text)].append(function)
    return [(functions[0], len(functions)) for functions in alike.values()]
