"""From an ONNX model to a float graph that has been checked against it."""

from dataclasses import replace
from typing import Any

import numpy as np

from pynq_snn.common.fields import Shape
from pynq_snn.conversion.ann.graph import Ann, Layer, Link
from pynq_snn.conversion.ann.onnx.check import check
from pynq_snn.conversion.ann.onnx.files import load_model
from pynq_snn.conversion.ann.onnx.inputs import Port, find_port
from pynq_snn.conversion.ann.onnx.links import as_dense
from pynq_snn.conversion.ann.onnx.outputs import Scores, ancestors, find_scores, inputs_of
from pynq_snn.conversion.ann.onnx.tracer import trace
from pynq_snn.errors import ConversionError, warn


def import_onnx(source: Any, *, example: Shape | None = None, output: str | None = None) -> Ann:
    """Import a file or a ModelProto.

    `example` is the shape of one sample, for models whose input size is not fixed. `output` names
    the tensor that holds the scores.
    """
    model = load_model(source)
    scores = find_scores(model.graph, output)
    nodes = ancestors(model.graph.node, scores.name)
    needed = {scores.name, *(name for node in nodes for name in inputs_of(node))}
    ann, port = _traced(model, find_port(model.graph, needed, example), scores)
    check(ann, model, port, scores.name)
    if ann.layers[-1].shape == (1,) and any(node.op_type == "Sigmoid" for node in scores.tail):
        warn("the model ends in one sigmoid, so its scores are (0, logit), for classes 0 and 1")
        return _with_two_classes(ann)
    return ann


def _traced(model: Any, port: Port, scores: Scores) -> tuple[Ann, Port]:
    try:
        return trace(model, port, scores), port
    except ConversionError as error:
        if port.batch == 1:
            raise
        # What looked like a fixed batch may be the first axis of a single sample.
        single = replace(port, batched=False)
        try:
            ann = trace(model, single, scores)
        except ConversionError:
            raise error from None
        if len(port.shape) > 3:
            raise
        return ann, single


def _with_two_classes(ann: Ann) -> Ann:
    last = ann.layers[-1]
    assert isinstance(last, Layer)
    rows = [x if x.dense else as_dense(x, ann.shape_of(x.source)) for x in last.links]
    links = tuple(Link(x.source, np.pad(x.weights, ((1, 0), (0, 0)))) for x in rows)
    paired = replace(last, shape=(2,), links=links, bias=np.pad(last.bias, (1, 0)))
    return replace(ann, layers=(*ann.layers[:-1], paired))
