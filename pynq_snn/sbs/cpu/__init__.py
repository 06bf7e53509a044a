"""The C engine of Spike-by-Spike networks."""

from pynq_snn.sbs.cpu.engine import SbsCpuEngine

__all__ = ["SbsCpuEngine"]
