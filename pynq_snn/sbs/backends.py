"""Opens a Spike-by-Spike engine. Each is imported only when it is needed."""

from pynq_snn.network import AnyGraph, Settings
from pynq_snn.network.sbs import SbsGraph
from pynq_snn.sbs.compiler import compile_graph
from pynq_snn.sbs.engine import SbsEngine


def open_engine(
    graph: AnyGraph, settings: Settings, *, backend: str, threads: int | None, board: str | None
) -> SbsEngine:
    assert isinstance(graph, SbsGraph)
    program = compile_graph(graph, settings)
    if backend == "cpu":
        from pynq_snn.sbs.cpu.engine import SbsCpuEngine

        return SbsCpuEngine(program, threads=threads)
    if backend in ("emulator", "fpga"):
        from pynq_snn.sbs import overlay

        return overlay.open_engine(program, backend=backend, board=board)
    from pynq_snn.sbs.reference import ReferenceEngine

    return ReferenceEngine(program)
