"""The C engine: SIMD within a sample, and threads across samples."""

from pynq_snn.snn.cpu.engine import CpuEngine

__all__ = ["CpuEngine"]
