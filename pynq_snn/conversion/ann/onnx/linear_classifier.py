"""Spelling out scikit-learn's linear classifiers, whose one node hides their scores."""

import copy
from typing import Any

import numpy as np

from pynq_snn.common.extras import require
from pynq_snn.conversion.ann.onnx.loading import opsets_of

_ML = "ai.onnx.ml"
_TRANSFORMS = {b"NONE": "Identity", b"LOGISTIC": "Sigmoid", b"SOFTMAX": "Softmax"}


def with_classifiers_spelt_out(model: Any) -> Any:
    """Each LinearClassifier as a dense layer and a head. Without one, the model itself."""
    if not any(node.op_type == "LinearClassifier" for node in model.graph.node):
        return model
    spelt = copy.deepcopy(model)
    spelt.graph.ClearField("node")
    for node in model.graph.node:
        is_classifier = (node.op_type, node.domain) == ("LinearClassifier", _ML)
        spelt.graph.node.extend(_spelt_out(node, spelt.graph) if is_classifier else [node])
    spelt.ClearField("opset_import")
    spelt.opset_import.extend(
        require("onnx.helper").make_opsetid(*entry) for entry in opsets_of(model).items()
    )
    return spelt


def _spelt_out(node: Any, graph: Any) -> list[Any]:
    """A node of another form is kept, for the tracer to refuse."""
    onnx = require("onnx")
    make = onnx.helper.make_node
    given = {attribute.name: attribute for attribute in node.attribute}
    weights, biases = (
        list(given[name].floats) if name in given else [] for name in ("coefficients", "intercepts")
    )
    classes = [
        label
        for name, attribute in given.items()
        if name.startswith("classlabels")
        for label in (*attribute.ints, *attribute.strings)
    ]
    transform = _TRANSFORMS.get(given["post_transform"].s if "post_transform" in given else b"NONE")
    if len(classes) == 2 and len(biases) == 1:
        # One row decides between two classes by its sign.
        weights, biases = ([-x for x in row] + row for row in (weights, biases))
    if not (transform and weights and len(node.output) == 2 and 1 < len(classes) == len(biases)):
        return [node]
    label, probabilities = node.output
    scores, winner, table = (f"{probabilities}/{part}" for part in ("scores", "winner", "classes"))
    kind = object if isinstance(classes[0], bytes) else np.int64
    graph.initializer.append(onnx.numpy_helper.from_array(np.array(classes, kind), table))
    dense = {"coefficients": weights, "intercepts": biases, "targets": len(classes)}
    return [
        make("LinearRegressor", node.input, [scores], node.name, domain=_ML, **dense),
        make(transform, [scores], [probabilities]),
        make("ArgMax", [scores], [winner], axis=1),
        make("ArrayFeatureExtractor", [table, winner], [label], domain=_ML),
    ]
