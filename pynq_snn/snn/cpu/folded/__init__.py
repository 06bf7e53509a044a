"""The C engine's path for a few steps of direct input, as native/folded/engine.h describes it."""

from pynq_snn.snn.cpu.folded.plan import FoldedPlan, most_steps, suits

__all__ = ["FoldedPlan", "most_steps", "suits"]
