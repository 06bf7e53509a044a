"""Networks from, and to, the Neuromorphic Intermediate Representation."""

from pynq_snn.conversion.nir.dialects import DIALECTS, RESETS
from pynq_snn.conversion.nir.exporting import export_nir
from pynq_snn.conversion.nir.importing import import_nir, input_shape
from pynq_snn.conversion.nir.reading import is_nir

__all__ = ["DIALECTS", "RESETS", "export_nir", "import_nir", "input_shape", "is_nir"]
