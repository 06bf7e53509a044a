"""Describes the Spike-by-Spike extension module to cffi. setup.py adds the compiler's flags."""

from pathlib import Path

import cffi

_FOLDER = "pynq_snn/sbs/cpu/native"
_HERE = Path(__file__).resolve().parent

builder = cffi.FFI()
builder.cdef((_HERE / "engine.h").read_text(encoding="utf-8"))
builder.set_source(
    "pynq_snn.sbs.cpu._native",
    '#include <stdint.h>\n#include "engine.h"',
    sources=sorted(f"{_FOLDER}/{path.name}" for path in _HERE.glob("*.c")),
    depends=sorted(f"{_FOLDER}/{path.name}" for path in _HERE.glob("*.h")),
    include_dirs=[_FOLDER, "pynq_snn/engine/native"],
)
