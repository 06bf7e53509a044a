"""The C engine: SIMD within a sample, and threads across samples."""

from pynq_snn.snn.cpu.engine import CpuEngine
from pynq_snn.snn.cpu.kernels import available_kernels

__all__ = ["CpuEngine", "available_kernels"]
