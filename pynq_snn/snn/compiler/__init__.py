"""Lowers a graph and its settings to the one form that every engine runs."""

from pynq_snn.snn.compiler.program import Program, compile_graph
from pynq_snn.snn.compiler.synapses import Synapses
from pynq_snn.snn.compiler.tables import Tables

__all__ = ["Program", "Synapses", "Tables", "compile_graph"]
