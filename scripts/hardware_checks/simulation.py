"""Runs a kernel's testbench on AMD's own stream header, as C simulation and co-simulation would.

Co-simulation copies `depth` words from each pointer into a memory of its own, and back again. So a
shorter buffer, an access beyond the depth, or a read of what the same call wrote through another
pointer all pass C simulation and fail there. The wrapper here copies in the same way, and the
address sanitizer watches both ends.
"""

import os
import subprocess
import tempfile
import zipfile
from pathlib import Path

from pynq_snn.errors import FileError
from pynq_snn.fpga.design import Design
from pynq_snn.fpga.emulator.toolchain import find_compiler
from scripts.hardware_checks.circuit import Circuit
from scripts.hardware_checks.syntax import Finding

WHEEL_VARIABLE = "PYNQ_SNN_HLS4ML"
DOWNLOAD = "pip download --no-deps hls4ml==1.3.1 -d FOLDER"

_HEADER = "hls4ml/templates/vivado/ap_types/hls_stream.h"
_FLAGS = "-std=c++14 -pedantic-errors -Wall -Wextra -Werror -Wno-unknown-pragmas -Wno-unused-label"
_SANITIZERS = "-fsanitize=address,undefined -fno-sanitize-recover=all"
# The header only prints these, for a read of an empty stream and for entries left in one.
_STREAM_WARNING = "WARNING: Hls::stream"
_SECONDS = 600
_STAND_INS = Path(__file__).resolve().parent / "stand_ins"


def vendor_header(place: Path) -> bytes:
    """From the hls4ml wheel, or a folder that holds it."""
    wheel = max(place.glob("hls4ml-*.whl"), default=place)
    try:
        with zipfile.ZipFile(wheel) as archive:
            return archive.read(_HEADER)
    except (OSError, KeyError, zipfile.BadZipFile):
        raise FileError(f"{place} has no hls4ml wheel; fetch it with `{DOWNLOAD}`") from None


def check_testbench(design: Design, circuit: Circuit, header: bytes) -> set[Finding]:
    depths = {
        port.declaration.name: (port.options("INTERFACE") or {}).get("depth")
        for ports in circuit.bundles.values()
        for port in ports
    }
    if missing := [name for name, depth in depths.items() if not depth]:
        return {Finding("top.cpp", f"m_axi port {name} has no depth") for name in missing}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        design.write_sources(folder)
        (folder / "vendor").mkdir()
        (folder / "vendor" / "hls_stream.h").write_bytes(header)
        (folder / "wrapper.cpp").write_text(_wrapper(design, circuit, depths), encoding="utf-8")
        includes = [f"-I{path}" for path in (folder, *design.include_folders)]
        sources = ["wrapper.cpp", str(design.hls_folder / design.kernel / "testbench.cpp")]
        flags = [*_FLAGS.split(), *_SANITIZERS.split(), *includes]
        flags += ["-isystem", "vendor", "-isystem", str(_STAND_INS)]
        steps = {
            "does not compile with AMD's header": [*find_compiler(), *flags, *sources, "-o", "run"],
            "fails": [str(folder / "run")],
        }
        for problem, command in steps.items():
            if (output := _failure(command, folder)) is not None:
                return {Finding("testbench.cpp", f"it {problem}:\n{output[:2000]}")}
    return set()


def _failure(command: list[str], folder: Path) -> str | None:
    # The leak checker needs ptrace, which containers often forbid.
    environment = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}
    try:
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True, timeout=_SECONDS
        )
    except subprocess.TimeoutExpired:
        return f"it did not end within {_SECONDS} s"
    return done.stderr + done.stdout if done.returncode or _STREAM_WARNING in done.stdout else None


def _wrapper(design: Design, circuit: Circuit, depths: dict[str, str | int | None]) -> str:
    top = next(iter(circuit.functions.values()))
    types = {argument.name: argument.cursor.type.spelling for argument in top.arguments}
    passed = [f"{name}_copy.data()" if name in depths else name for name in types]
    firsts = {name: f"{name}.data" if "burst_maxi" in types[name] else name for name in depths}
    written = [name for name in depths if types[name].startswith("uint64_t")]
    lines = [
        "#include <algorithm>\n#include <vector>",
        '#include "config.h"',
        f"#define {design.top} kernel_under_test",
        '#include "top.cpp"',
        f"#undef {design.top}",
        f"void {design.top}({', '.join(f'{type_} {name}' for name, type_ in types.items())}) {{",
        *(f"std::vector<uint64_t> {n}_copy({at}, {at} + {depths[n]});" for n, at in firsts.items()),
        f"kernel_under_test({', '.join(passed)});",
        *(f"std::copy({n}_copy.begin(), {n}_copy.end(), {n});" for n in written),
        "}",
    ]
    return "\n".join(lines) + "\n"
