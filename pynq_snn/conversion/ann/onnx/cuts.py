"""Where a model can be cut short of a node that does not convert."""

from typing import Any

from pynq_snn.conversion.ann.onnx.model_output import ModelOutput, ancestors, inputs_of
from pynq_snn.conversion.ann.onnx.refusal import ENLARGING

_WEIGHTED = ("Conv", "Gemm", "MatMul", "Einsum", "LinearRegressor")


def cuts_before(graph: Any, scores: ModelOutput, refused: Any) -> list[str]:
    """The tensors before a node from which all the rest follows, the latest first.

    Cutting pays after the last weights, as before a final tanh, and after a decoder's encoder.
    """
    nodes = [*ancestors(graph.node, scores.name), *scores.tail]
    weighted = [at for at, x in enumerate(nodes) if any(kind in x.op_type for kind in _WEIGHTED)]
    if not weighted or refused not in nodes:
        return []
    first = weighted[0 if refused.op_type in ENLARGING.split() else -1]
    reads = [[] if node.op_type in ("Shape", "Size") else inputs_of(node) for node in nodes]
    last_read = {name: at for at, names in enumerate(reads) for name in names}
    live = {value.name for value in graph.input} - {tensor.name for tensor in graph.initializer}
    cuts: list[str] = []
    for at, node in enumerate(nodes[: nodes.index(refused)]):
        made = set(node.output) if live.intersection(reads[at]) else set()
        live = {name for name in live | made if last_read.get(name, 0) > at}
        if made and len(live) == 1 and at >= first:
            cuts.extend(live)
    return cuts[::-1]
