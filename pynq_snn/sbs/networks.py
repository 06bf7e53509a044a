"""Whole networks whose graph is a Spike-by-Spike one."""

from dataclasses import replace
from typing import TypeVar

from pynq_snn.errors import NetworkError
from pynq_snn.network import Model
from pynq_snn.network.sbs import SbsGraph, WeightFormat

AnyModel = TypeVar("AnyModel", bound=Model)


def sbs_graph(network: Model, user: str) -> SbsGraph:
    """The graph of a network that was given to the function named `user`."""
    graph = getattr(network, "graph", None)
    if not isinstance(graph, SbsGraph):
        raise NetworkError(f"sbs.{user} takes a Network whose graph is an SbsGraph")
    return graph


def with_format(
    network: AnyModel, weight_format: WeightFormat, weight_bits: int = SbsGraph.weight_bits
) -> AnyModel:
    """The same network, run with other weights. It keeps its own unrounded.

    Args:
        network: A Spike-by-Spike network.
        weight_format: "linear", or the small "float" or "log" format of Nevarez et al.
        weight_bits: The width of linear weights, from 2 to 8.
    """
    graph = sbs_graph(network, "with_format")
    changed = replace(graph, weight_format=weight_format, weight_bits=weight_bits)
    return replace(network, graph=changed)
