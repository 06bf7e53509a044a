import pytest

from pynq_snn.fpga.driver.engine import BoardEngine
from pynq_snn.fpga.driver.shared import SharedFpga
from tests.fpga.driver.toy import Toy, toy_design, write_sources
from tests.support import need_tool


@pytest.fixture(scope="session")
def toy_sources(tmp_path_factory):
    pytest.importorskip("pynq")
    need_tool("c++")
    return write_sources(tmp_path_factory.mktemp("hls"))


class Bench:
    """A board of a test's own."""

    def __init__(self, sources, board, memory_bytes=1 << 20):
        from pynq_snn.fpga.emulator.host import EmulatedHost

        self.design = toy_design(sources, board)
        self.host = EmulatedHost(self.design.board, memory_bytes=memory_bytes)
        self.fpga = SharedFpga(self.host, wait_seconds=0.05)
        self.device, self.faults = self.host.device, self.host.device.faults

    def open(self, workload=None, **options):
        workload = workload or Toy(self.design)
        return BoardEngine(self.fpga, self.host.build(workload.design), workload, **options)


@pytest.fixture
def board():
    """A test picks others by parametrising this name."""
    return "pynq-z2"


@pytest.fixture
def bench(toy_sources, board):
    """Whatever a test does, the driver must have broken no rule and leaked no buffer."""
    bench = Bench(toy_sources, board)
    yield bench
    bench.faults.clear()
    bench.fpga.release()
    assert bench.faults.violations == []
    assert bench.device.memory.blocks == {}
