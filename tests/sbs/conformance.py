"""The C engine against the NumPy reference, for any harness: natively, sanitised or emulated."""

from pynq_snn.sbs.cpu.engine import SbsCpuEngine
from tests.sbs.cases import check_engine, random_case


def check_seed(seed, isa, threads):
    case = random_case(seed)
    check_engine(SbsCpuEngine(case.program, isa=isa, threads=threads), case)
