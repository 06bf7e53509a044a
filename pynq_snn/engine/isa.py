"""Loads a C engine's extension module, and chooses the instruction set that it runs with."""

import importlib
from functools import cache
from typing import Any, Literal

from pynq_snn.errors import BackendError

Family = Literal["snn", "sbs"]

# As in native/isa.h, fastest first.
ISA = {"avx512": 3, "avx2": 2, "neon": 1, "portable": 0}


@cache
def load_extension(family: Family) -> Any:
    """The cffi module, or None if it was not compiled."""
    try:
        return importlib.import_module(f"pynq_snn.{family}.cpu._native")
    except ImportError:
        return None


def available_isas(family: Family = "snn") -> tuple[str, ...]:
    """The instruction sets that run here, fastest first. Empty if the engine was not compiled."""
    native = load_extension(family)
    return tuple(name for name, isa in ISA.items() if native and native.lib.snn_isa_runs(isa))


def choose_isa(family: Family, isa: str | None) -> str:
    """The instruction set asked for, or else the fastest."""
    available = available_isas(family)
    if not available:
        raise BackendError(
            "the C engine was not compiled; install a C compiler and reinstall pynq_snn, "
            "or use the reference backend"
        )
    if isa is not None and isa not in available:
        raise BackendError(
            f"the instruction set {isa!r} does not run on this processor; "
            f"choose from {', '.join(available)}"
        )
    return isa or available[0]
