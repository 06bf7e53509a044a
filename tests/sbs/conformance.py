"""The C engine against the NumPy reference, for any harness: natively, sanitised or emulated."""

from pynq_snn.sbs.cpu.engine import CpuEngine
from tests.sbs.cases import check_engine, random_case


def check_seed(seed, kernel, threads):
    case = random_case(seed)
    check_engine(CpuEngine(case.program, kernel=kernel, threads=threads), case)
