"""Compiles a kernel to LLVM IR in the shape that Vitis schedules: one function for each process."""

import shutil
import subprocess
from functools import cache

from pynq_snn.errors import BackendError
from scripts.hardware_checks.circuit import Circuit
from scripts.hardware_checks.ir.module import Module
from scripts.hardware_checks.syntax import Node, UnreadableError

# Each use of a stream is one opaque call, which returns the place of the entry.
_STREAMS = b"""
template <typename T> T hls::stream<T>::read() { return *static_cast<T*>(hls_read(this)); }
template <typename T> void hls::stream<T>::write(const T& value) {
  *static_cast<T*>(hls_write(this)) = value;
}
"""
_BURSTS = b"""
template <typename T> void hls::burst_maxi<T>::read_request(unsigned offset, unsigned words) {
  hls_burst(offset, words);
}
template <typename T> T hls::burst_maxi<T>::read() { return hls_burst(0, 0); }
"""
_DECLARATIONS = b"""
extern "C" __attribute__((malloc)) void* hls_read(void* stream);
extern "C" __attribute__((malloc)) void* hls_write(void* stream);
extern "C" __attribute__((convergent)) void hls_pipeline(int number);
extern "C" unsigned long long hls_burst(unsigned offset, unsigned words);
"""
# On i386, a struct that is passed by value keeps its fields apart.
_CLANG = (
    "-x c++ -std=c++14 -target i386-linux-gnu -w -O1 -fno-exceptions -fno-unroll-loops -fno-pic "
    "-fno-threadsafe-statics -fno-discard-value-names -gline-tables-only -emit-llvm -c -o - - "
    "-Xclang -disable-llvm-passes -Xclang -disable-lifetime-markers"
)
# Loops are not rotated, peeled or unswitched: Vitis schedules them as they are written.
_TIDY = "sroa,early-cse,instcombine,simplifycfg"
_UNROLL = f"loop(loop-unroll-full),{_TIDY}"
_PASSES = f"cgscc(inline,function({_TIDY},{_UNROLL})),globaldce,function({_UNROLL},adce)"
_OLDEST_LLVM = 14


def compile_module(source: str, circuit: Circuit) -> Module:
    """`source` is what `circuit` was read from."""
    clang, opt = _tools()
    pipelines = list({node.cursor.location.offset: node for node in circuit.pipelines}.values())
    marked = _DECLARATIONS + _marked(source.encode(), circuit, pipelines) + _STREAMS
    marked += _BURSTS if b"struct burst_maxi" in marked else b""
    unoptimised = _run([clang, *_CLANG.split()], marked)
    text = _run([*opt, f"-passes={_PASSES}", "-inline-threshold=100000000", "-S"], unoptimised)
    return Module(text.decode(), pipelines)


def _marked(source: bytes, circuit: Circuit, pipelines: list[Node]) -> bytes:
    """The source, with clang's own directives in the place of the pragmas."""
    edits: dict[int, bytes] = {}
    for function in circuit.functions.values():
        assert function.body
        if function.key in circuit.processes or {"DATAFLOW", "PIPELINE"} & {*function.body.pragmas}:
            edits[function.cursor.location.offset] = b"__attribute__((noinline)) "
    for loop in circuit.unrolled:
        edits[loop.cursor.extent.start.offset] = b'_Pragma("clang loop unroll(full)") '
    for number, pipeline in enumerate(pipelines):
        edits[pipeline.block.cursor.extent.start.offset + 1] = b"hls_pipeline(%d);" % number
    starts = sorted(edits)
    pieces = (edits[a] + source[a:b] for a, b in zip(starts, [*starts[1:], None], strict=True))
    marked = source[: starts[0]] + b"".join(pieces) if starts else source
    # An operand of sizeof is not evaluated, so a pragma does not keep its variable in memory.
    return marked.replace(b'hls_pragma("', b'(void)sizeof("')


@cache
def _tools() -> tuple[str, list[str]]:
    clang = shutil.which("clang")
    opt = clang and shutil.which(_run([clang, "-print-prog-name=opt"]).decode().strip())
    version = int(_run([clang, "-dumpversion"]).split(b".")[0]) if clang else 0
    if not (clang and opt and version >= _OLDEST_LLVM):
        raise BackendError(
            f"the checks need clang and opt, of LLVM {_OLDEST_LLVM} or later; "
            "on Debian or Ubuntu, run `sudo apt install clang llvm`"
        )
    return clang, [opt, "-opaque-pointers"] if version == _OLDEST_LLVM else [opt]


def _run(command: list[str], given: bytes = b"") -> bytes:
    done = subprocess.run(command, input=given, capture_output=True)
    if done.returncode:
        raise UnreadableError(done.stderr.decode(errors="replace").strip())
    return done.stdout
