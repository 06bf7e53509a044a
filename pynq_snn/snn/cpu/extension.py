"""The compiled extension module."""

from typing import Any

from pynq_snn.engine.isa import load_extension


def extension() -> Any:
    return load_extension("snn")
