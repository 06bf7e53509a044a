"""The rows of `inspect` for a Spike-by-Spike graph."""

import math
from typing import Any

import numpy as np

from pynq_snn.network import Settings
from pynq_snn.network.sbs import SbsGraph
from pynq_snn.sbs.compiler import Rule, compile_graph

Records = list[dict[str, Any]]


def describe_layers(graph: SbsGraph) -> tuple[Records, Records]:
    """One record for each layer's populations, and one for its weights."""
    program = compile_graph(graph, Settings())
    populations, projections = [], []
    for index, stage in enumerate(program.stages):
        spiking, weighted = stage.rule is not Rule.MEAN, stage.rule is Rule.WEIGHTS
        populations.append(
            {
                "name": stage.name,
                "kind": "Spike-by-Spike" if spiking else "mean",
                "shape": stage.shape,
                "neurons": math.prod(stage.shape),
                "epsilon": stage.epsilon if spiking else None,
                "anneal": graph.anneal if spiking else None,
                "schedule": graph.schedule,
            }
        )
        projections.append(
            {
                "name": graph.projection_names[index],
                "kind": _kind(stage.rule, stage.populations),
                "source_shape": stage.source,
                "kernel": stage.kernel,
                "stride": stage.stride,
                "weights": stage.matrix.size,
                "non_zero": int(np.count_nonzero(stage.matrix)),
                "format": graph.weight_format if weighted else None,
                "bits": (len(stage.levels) - 1).bit_length() if weighted else None,
                "updates_per_step": int(program.updates_per_step[index]),
            }
        )
    return populations, projections


def _kind(rule: Rule, populations: int) -> str:
    if rule is not Rule.WEIGHTS:
        return "pooling"
    return "dense" if populations == 1 else "convolution"
