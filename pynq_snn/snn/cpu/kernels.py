"""Finds the compiled extension, and the instruction sets that this processor runs."""

import importlib
from functools import cache
from typing import Any

from pynq_snn.errors import BackendError

# As in native/isa.h, fastest first.
ISA = {"avx512": 3, "avx2": 2, "neon": 1, "portable": 0}


@cache
def extension() -> Any:
    """The cffi module, or None if it was not compiled."""
    try:
        return importlib.import_module("pynq_snn.snn.cpu._native")
    except ImportError:
        return None


def available_kernels() -> tuple[str, ...]:
    """The kernels that run here, fastest first. Empty if the C engine was not compiled."""
    native = extension()
    return tuple(name for name, isa in ISA.items() if native and native.lib.snn_has_kernel(isa))


def choose_kernel(kernel: str | None) -> str:
    """The kernel asked for, or else the fastest."""
    available = available_kernels()
    if not available:
        raise BackendError(
            "the C engine was not compiled; install a C compiler and reinstall pynq_snn, "
            "or use the reference backend"
        )
    if kernel is not None and kernel not in available:
        raise BackendError(
            f"the {kernel!r} kernel does not run on this processor; "
            f"choose from {', '.join(available)}"
        )
    return kernel or available[0]
