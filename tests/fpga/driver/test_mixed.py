"""A long seeded mix of work and faults, on both real kernels and one emulated board."""

import random
import warnings
from collections import Counter

import pytest

from pynq_snn.errors import HardwareError, SnnWarning
from pynq_snn.fpga.emulator.faults import Injected
from pynq_snn.sbs import overlay as sbs_overlay
from pynq_snn.sbs.overlay.engine import OverlayEngine
from pynq_snn.sbs.overlay.workload import SbsWorkload
from pynq_snn.sbs.reference import ReferenceEngine as SbsReference
from pynq_snn.snn.overlay import load_parameters
from pynq_snn.snn.overlay.mapping import map_program
from pynq_snn.snn.reference import ReferenceEngine
from tests.sbs.cases import random_case as random_sbs_case
from tests.strategies import random_case
from tests.support import assert_same_outcome

pytestmark = pytest.mark.slow

OPERATIONS = 1000
BOARD = "pynq-z2"


class Network:
    def __init__(self, bench, seed, *, sbs=False):
        self.bench, self.sbs = bench, sbs
        case = random_sbs_case(seed) if sbs else random_case(seed)
        self.program = case.program
        self.job = case.job._replace(record_spikes=(), record_potentials=())
        self.expected = (SbsReference if sbs else ReferenceEngine)(self.program).run(self.job)
        if sbs:
            self.workload = SbsWorkload(self.program, sbs_overlay.load_parameters(BOARD))
        else:
            self.workload = map_program(self.program, load_parameters(BOARD), seed % 3 / 2)
        self.engine = None

    def run(self, rng):
        if self.engine is None:
            driver = self.bench.open(self.workload, batch_bytes=rng.choice([1, 1 << 20]))
            self.engine = OverlayEngine(self.program, driver) if self.sbs else driver
        assert_same_outcome(self.engine.run(self.job), self.expected)

    def close(self):
        engine, self.engine = self.engine, None
        if engine:
            engine.close()


def plant_a_fault(faults, rng):
    fault = rng.choice(list(Injected))
    times = 100 if fault is Injected.ALLOCATION else rng.choice([1, 1, 2])
    faults.inject(fault, after=rng.choice([0, 0, 1]), times=times)
    if fault is Injected.PROGRAMMING:
        faults.inject(Injected.RESET_STALL)
    if fault in (Injected.RESET_STALL, Injected.PROGRAMMING):
        faults.inject(Injected.KERNEL_STALL)


def test_a_thousand_mixed_operations_give_right_results_and_leak_nothing(bench):
    """The fixture checks for leaks and for violations."""
    bench.device.memory.capacity = 128 << 20
    rng, seen = random.Random(2024), Counter()
    networks = [Network(bench, seed) for seed in range(8)] + [Network(bench, 1, sbs=True)]
    network = networks[0]
    operations = {"run": 52, "swap": 27, "close": 8, "fault": 11, "replace": 2}
    for operation in rng.choices(list(operations), list(operations.values()), k=OPERATIONS):
        if operation == "swap":
            network = rng.choices(networks, [3] * 8 + [1])[0]
        elif operation == "close":
            rng.choice(networks).close()
        elif operation == "replace":
            bench.device.configure("another design")
            bench.device.downloads += 1
        elif operation == "fault":
            plant_a_fault(bench.faults, rng)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SnnWarning)
                network.run(rng)
            seen["right"] += 1
        except (HardwareError, KeyboardInterrupt) as error:
            if operation != "fault":
                pytest.fail(f"a run with no fault failed: {error!r}")
            seen["failed"] += 1
        bench.faults.clear()
    for network in networks:
        network.close()
    assert not bench.device.memory.blocks
    assert seen["right"] > 850
    assert seen["failed"] > 50
    assert all(bench.faults.triggered[fault] for fault in Injected), bench.faults.triggered
