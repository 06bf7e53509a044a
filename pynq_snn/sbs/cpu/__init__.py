"""The C engine of Spike-by-Spike networks."""

from pynq_snn.sbs.cpu.engine import CpuEngine

__all__ = ["CpuEngine"]
