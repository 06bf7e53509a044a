"""Spiking PyTorch modules, from snnTorch, SpikingJelly, Sinabs and Norse.

A module is run, not read. `recording` notes which values each tensor operation combines, and
`neurons` reads the frameworks' neurons and checks them against what they do. `formulas` turns
that into one formula for each layer's input, and `lowering` hands those to NIR's assembly.
`verifying` then compares the network with the module. `converting` runs all that in order.
"""

from pynq_snn.conversion.modules.frameworks import is_spiking_module
from pynq_snn.conversion.modules.importing import import_module

__all__ = ["import_module", "is_spiking_module"]
