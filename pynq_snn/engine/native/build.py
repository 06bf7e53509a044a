"""Describes the C engines' extension modules to cffi. setup.py adds the compiler's flags."""

from pathlib import Path

import cffi

_ROOT = Path(__file__).resolve().parents[3]
_SHARED = "pynq_snn/engine/native"


def _builder(family: str) -> cffi.FFI:
    folder = f"pynq_snn/{family}/cpu/native"

    def files(pattern: str) -> list[str]:
        return sorted(
            path.relative_to(_ROOT).as_posix() for path in (_ROOT / folder).rglob(pattern)
        )

    builder = cffi.FFI()
    interfaces = [name.removeprefix(f"{folder}/") for name in files("engine.h")]
    for name in interfaces:
        builder.cdef((_ROOT / folder / name).read_text(encoding="utf-8"))
    builder.cdef("int snn_isa_runs(int isa);")
    builder.set_source(
        f"pynq_snn.{family}.cpu._native",
        "".join(f'#include "{name}"\n' for name in ("stddef.h", "stdint.h", "isa.h", *interfaces)),
        sources=files("*.c"),
        depends=[*files("*.h"), f"{_SHARED}/isa.h"],
        include_dirs=[folder, _SHARED],
    )
    return builder


snn = _builder("snn")
sbs = _builder("sbs")
