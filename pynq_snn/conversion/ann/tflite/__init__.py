"""The TFLite importer."""

from pynq_snn.conversion.ann.tflite.importer import import_tflite, is_tflite

__all__ = ["import_tflite", "is_tflite"]
