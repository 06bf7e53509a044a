"""Finding the scores: the tensor before any final softmax, sigmoid or argmax."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from pynq_snn.common.extras import require
from pynq_snn.common.fields import Shape
from pynq_snn.errors import ConversionError, warn

# These keep the order of the scores, or only name the winner.
HEADS = frozenset({"Softmax", "LogSoftmax", "Sigmoid", "ArgMax", "Hardmax", "TopK"})
# What exporters put between or after them.
_AROUND_HEADS = frozenset(
    [
        "Identity",
        "Cast",
        "Reshape",
        "Flatten",
        "Squeeze",
        "Unsqueeze",
        "Log",
        "Exp",
        "Normalizer",
        "ZipMap",
        "ArrayFeatureExtractor",
        "QuantizeLinear",
        "DequantizeLinear",
        "Quant",
        "IntQuant",
    ]
)


@dataclass(frozen=True)
class ModelOutput:
    """The name of the scores, and the nodes that are left off after them, in order."""

    name: str
    tail: tuple[Any, ...]


def inputs_of(node: Any) -> list[str]:
    """A node's inputs, with those that its subgraphs take from outside."""
    inner = (inner for attribute in node.attribute for inner in attribute.g.node)
    return [name for name in (*node.input, *(n for x in inner for n in inputs_of(x))) if name]


def ancestors(nodes: Iterable[Any], name: str) -> list[Any]:
    """The nodes on which a tensor depends, in the graph's order."""
    needed, found = {name}, []
    for node in reversed(list(nodes)):
        if needed.intersection(node.output):
            found.append(node)
            needed.update(inputs_of(node))
    return found[::-1]


def find_scores(graph: Any, wanted: str | None) -> ModelOutput:
    producers = {name: node for node in graph.node for name in node.output}
    outputs = [output.name for output in graph.output]
    if wanted is not None and wanted not in producers:
        raise ConversionError(f"the model has no tensor {wanted!r}; its outputs are {outputs}")
    found = {name: _before_head(producers, name) for name in ([wanted] if wanted else outputs)}
    sources = {
        name: {source for node in ancestors(graph.node, scores.name) for source in node.input}
        for name, scores in found.items()
    }
    # What is made from the scores that pick the label only restates them.
    ranked = {x.name for x in found.values() if any(node.op_type == "ArgMax" for node in x.tail)}
    found = {name: scores for name, scores in found.items() if ranked.isdisjoint(sources[name])}
    # Otherwise an output that feeds another holds features, not scores.
    inner = {source for name in found for source in sources[name]}
    final = [name for name, scores in found.items() if scores.name not in inner]
    if not final:
        raise ConversionError("the model has no output; export it again")
    # A classifier node that is left will be refused, whichever of its outputs is taken.
    is_refused = any(x.op_type.endswith("Classifier") for x in ancestors(graph.node, final[0]))
    if len({found[name].name for name in final}) > 1 and not is_refused:
        warn(
            f"the model has several outputs, {final}, and the first was converted; "
            "choose another with --model-output"
        )
    # Of outputs with the same scores, the longest tail says most about what they mean.
    same = [found[name] for name in final if found[name].name == found[final[0]].name]
    return max(same, key=lambda scores: len(scores.tail))


def classes_of(graph: Any, scores: ModelOutput, shape: Shape) -> tuple[Any, ...] | None:
    """The labels that the nodes after the scores give them, unless those are their positions."""
    stored, classes = {tensor.name: tensor for tensor in graph.initializer}, []
    for node in scores.tail:
        if node.op_type == "ArrayFeatureExtractor" and node.input[0] in stored:
            classes = require("onnx.numpy_helper").to_array(stored[node.input[0]]).ravel().tolist()
        elif node.op_type == "ZipMap":
            classes = [label for x in node.attribute for label in (*x.ints, *x.strings)]
    count = math.prod(shape)
    if len(classes) != count or classes == list(range(count)):
        return None
    if all(isinstance(label, int | float) and float(label).is_integer() for label in classes):
        return tuple(map(int, classes))
    return tuple(x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in classes)


def _before_head(producers: dict[str, Any], name: str) -> ModelOutput:
    scores, tail = ModelOutput(name, ()), list[Any]()
    while (node := producers.get(name)) is not None and len(tail) < len(producers):
        sigmoid, logits = _paired_sigmoid(producers, node), _spelt_softmax(producers, node)
        if node.op_type not in HEADS | _AROUND_HEADS and not (sigmoid or logits):
            break
        name = sigmoid or logits or node.input[node.op_type == "ArrayFeatureExtractor"]
        tail.insert(0, node)
        if node.op_type in HEADS or logits:
            scores = ModelOutput(name, tuple(tail))
    return scores


def _spelt_softmax(producers: dict[str, Any], node: Any) -> str | None:
    """The x of exp(x) / sum(exp(x)), x - max(x) or x - log(sum(exp(x)))."""

    def under(name: str | None, *operators: str) -> str | None:
        for operator in operators:
            inner = producers.get(name or "")
            name = inner.input[0] if inner is not None and inner.op_type == operator else None
        return name

    if node.op_type not in ("Div", "Sub") or len(node.input) != 2:
        return None
    whole, part = node.input
    if node.op_type == "Div":
        return under(whole, "Exp") if under(part, "ReduceSum") == whole else None
    spellings = (["ReduceMax"], ["ReduceLogSumExp"], ["Log", "ReduceSum", "Exp"])
    return whole if any(under(part, *spelling) == whole for spelling in spellings) else None


def _paired_sigmoid(producers: dict[str, Any], node: Any) -> str | None:
    """The p of (1 - p, p), which is how scikit-learn gives the two classes of a sigmoid."""
    if node.op_type != "Concat" or len(node.input) != 2:
        return None
    rest, sigmoid = (producers.get(name) for name in node.input)
    if rest is None or sigmoid is None or (rest.op_type, sigmoid.op_type) != ("Sub", "Sigmoid"):
        return None
    return str(node.input[1]) if rest.input[1] == node.input[1] else None
