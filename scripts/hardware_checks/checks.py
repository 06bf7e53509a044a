"""All the checks of one design."""

from collections import defaultdict
from typing import NamedTuple

from pynq_snn.fpga.design import Design
from scripts.hardware_checks.dataflow import check_dataflow
from scripts.hardware_checks.elaborate import elaborate
from scripts.hardware_checks.ir.schedule import TimedLoop, check_schedule
from scripts.hardware_checks.resources import Cost, Usage, check_resources, count_resources
from scripts.hardware_checks.simulation import check_testbench
from scripts.hardware_checks.subset import check_subset
from scripts.hardware_checks.syntax import Finding, Tree, UnreadableError


class Review(NamedTuple):
    findings: list[Finding]
    costs: list[Cost]
    loops: list[TimedLoop]

    @property
    def total(self) -> Usage:
        return sum((cost.usage for cost in self.costs), Usage())

    def by(self, part: str) -> dict[str, Usage]:
        """The resources of each "process", or of each "line" of the source."""
        sums: dict[str, Usage] = defaultdict(Usage)
        for process, where, usage in self.costs:
            sums[process if part == "process" else where] += usage
        return sums


def review(design: Design, header: bytes | None = None) -> Review:
    """With AMD's stream header, this also compiles and runs the testbench."""
    try:
        tree = Tree(design)
        circuit = elaborate(tree)
        findings = check_subset(circuit) | check_dataflow(circuit)
        # Only what can be built has a schedule.
        late, loops = (set(), []) if findings else check_schedule(design, tree.source, circuit)
    except UnreadableError as error:
        problem = f"it must compile with <cstdint> and blocking streams alone:\n{error}"
        return Review([Finding(f"hls/{design.kernel}", problem)], [], [])
    delay_lines = [
        Cost(process, timing.where, Usage(luts=timing.delay_line_luts * copies))
        for process, copies, timing in loops
    ]
    counted = Review([], count_resources(circuit) + delay_lines, loops)
    findings |= late
    findings |= check_resources(counted.total, design.board)
    if header is not None:
        findings |= check_testbench(design, circuit, header)
    return counted._replace(findings=sorted(findings))
