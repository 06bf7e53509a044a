"""All the checks of one design."""

from collections import defaultdict
from typing import NamedTuple

from pynq_snn.fpga.design import Design
from scripts.hardware_checks.circuit import Circuit
from scripts.hardware_checks.dataflow import check_dataflow
from scripts.hardware_checks.delays import Delays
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


class _Source(NamedTuple):
    text: str
    circuit: Circuit
    unbuildable: set[Finding]
    testbench_failures: set[Finding]


class Reviewer:
    """With AMD's stream header, it also compiles and runs the testbench.

    Boards with the same options have the same source, which it checks once.
    """

    def __init__(self, header: bytes | None = None) -> None:
        self._header = header
        self._sources: dict[object, _Source] = {}
        self._schedules: dict[object, tuple[set[Finding], list[TimedLoop]]] = {}

    def review(self, design: Design) -> Review:
        key = design.hls_folder, *design.generated().values()
        timing_key = key, Delays(design.board.part).part, design.clock_divisor
        try:
            if key not in self._sources:
                self._sources[key] = self._read(design)
            text, circuit, unbuildable, failures = self._sources[key]
            # Only what can be built has a schedule.
            if not unbuildable and timing_key not in self._schedules:
                self._schedules[timing_key] = check_schedule(design, text, circuit)
        except UnreadableError as error:
            problem = f"it must compile with <cstdint> and blocking streams alone:\n{error}"
            return Review([Finding(f"hls/{design.kernel}", problem)], [], [])
        late, loops = self._schedules.get(timing_key, (set(), []))
        delay_lines = [
            Cost(process, timing.where, Usage(luts=timing.delay_line_luts * copies))
            for process, copies, timing in loops
        ]
        counted = Review([], count_resources(circuit) + delay_lines, loops)
        findings = unbuildable | failures | late | check_resources(counted.total, design.board)
        return counted._replace(findings=sorted(findings))

    def _read(self, design: Design) -> _Source:
        tree = Tree(design)
        circuit = elaborate(tree)
        unbuildable = check_subset(circuit) | check_dataflow(circuit)
        failures = check_testbench(design, circuit, self._header) if self._header else set()
        return _Source(tree.source, circuit, unbuildable, failures)
