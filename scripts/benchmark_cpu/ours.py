"""The package itself as a contender."""

from typing import Any

import numpy as np

from pynq_snn import Graph, Network
from pynq_snn.data import fit
from pynq_snn.engine.isa import available_isas
from pynq_snn.engine.job import Job
from pynq_snn.snn.compiler import compile_graph
from pynq_snn.snn.cpu import CpuEngine
from scripts.benchmark_cpu.timing import Setup

ALL_AT_ONCE = 1 << 30


def public(network: Network, threads: int = 1, **settings: Any) -> Setup:
    """Through `Runner.run`, as a user calls it: checks and encoding included."""
    runner = network.runner(backend="cpu", threads=threads, **settings)
    return Setup(runner.description, ALL_AT_ONCE, lambda samples: runner.run(samples).predictions)


def other_isas() -> tuple[str, ...]:
    """Those that the package would not choose on this processor."""
    return available_isas()[1:]


def on_isa(
    network: Network, isa: str | None, *, sorted_lists: bool = False, **changes: Any
) -> Setup:
    settings = network.settings.changed(changes)
    assert isinstance(network.graph, Graph)
    program = compile_graph(network.graph, settings)
    engine = CpuEngine(program, isa, threads=1, sorted_lists=sorted_lists)

    def predict(images: np.ndarray) -> np.ndarray:
        assert settings.steps
        inputs = fit(images, program.graph.input, series=False)
        return engine.run(Job(inputs, settings.steps)).scores.argmax(1)

    return Setup(f"cpu ({engine.description})", ALL_AT_ONCE, predict)
