"""The ONNX importer."""

from pynq_snn.conversion.ann.onnx.importer import import_onnx

__all__ = ["import_onnx"]
