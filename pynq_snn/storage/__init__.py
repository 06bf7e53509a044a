"""The .snn file, and writing any file atomically."""

from pynq_snn.storage.archive import load, save
from pynq_snn.storage.atomic import atomic_write

__all__ = ["atomic_write", "load", "save"]
