"""From an ONNX model to a float graph that has been checked against it."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from pynq_snn.common.fields import Shape
from pynq_snn.conversion.ann.graph import Ann, Layer, Link
from pynq_snn.conversion.ann.onnx.cuts import cuts_before
from pynq_snn.conversion.ann.onnx.linear_classifier import with_classifiers_spelt_out
from pynq_snn.conversion.ann.onnx.loading import load_model
from pynq_snn.conversion.ann.onnx.model_input import ModelInput, find_input
from pynq_snn.conversion.ann.onnx.model_output import (
    ModelOutput,
    ancestors,
    classes_of,
    find_scores,
    inputs_of,
)
from pynq_snn.conversion.ann.onnx.real_units import in_real_units
from pynq_snn.conversion.ann.onnx.refusal import SCIKIT_LEARN, RefusedNodeError
from pynq_snn.conversion.ann.onnx.tracer import trace
from pynq_snn.conversion.ann.onnx.verification import Runtime, check, onnx_runtime
from pynq_snn.errors import ConversionError, warn

_MOST_CUTS_TRIED = 3


def import_onnx(source: Any, *, example: Shape | None = None, output: str | None = None) -> Ann:
    """Import a file or a ModelProto.

    `example` is the shape of one sample, for models whose input size is not fixed. `output` names
    the tensor that holds the scores.
    """
    model = with_classifiers_spelt_out(in_real_units(load_model(source)))
    return import_graph(model, onnx_runtime(model), example, output)


def import_graph(model: Any, runtime: Runtime, example: Shape | None, output: str | None) -> Ann:
    """Import a ModelProto, and check it against the runtime of the file that it came from."""
    scores = find_scores(model.graph, output)
    try:
        ann = _checked(model, runtime, example, scores)
    except RefusedNodeError as error:
        # A way round is offered only once it has been seen to work.
        for name in cuts_before(model.graph, scores, error.node)[:_MOST_CUTS_TRIED]:
            with contextlib.suppress(ConversionError):
                _checked(model, runtime, example, find_scores(model.graph, name))
                break
        else:
            if model.producer_name == "skl2onnx":
                raise ConversionError(f"{error}. {SCIKIT_LEARN}") from None
            raise
        raise ConversionError(
            f"{error}. Or pass --model-output {name!r}, and apply the rest to the scores yourself"
        ) from None
    if ann.layers[-1].shape == (1,) and any(node.op_type == "Sigmoid" for node in scores.tail):
        warn("the model ends in one sigmoid, so its scores are (0, logit), for its two classes")
        ann = _with_two_classes(ann)
    return replace(ann, classes=classes_of(model.graph, scores, ann.layers[-1].shape))


def _checked(model: Any, runtime: Runtime, example: Shape | None, scores: ModelOutput) -> Ann:
    nodes = ancestors(model.graph.node, scores.name)
    needed = {scores.name, *(name for node in nodes for name in inputs_of(node))}
    ann, model_input = _traced(model, find_input(model.graph, needed, example), scores)
    check(ann, runtime, model_input, scores.name)
    return ann


def _traced(model: Any, model_input: ModelInput, scores: ModelOutput) -> tuple[Ann, ModelInput]:
    try:
        return trace(model, model_input, scores), model_input
    except ConversionError as error:
        if model_input.batch == 1:
            raise
        # What looked like a fixed batch may be the first axis of a single sample.
        single = replace(model_input, batched=False)
        try:
            ann = trace(model, single, scores)
        except ConversionError:
            raise error from None
        if len(model_input.shape) > 3:
            raise
        return ann, single


def _with_two_classes(ann: Ann) -> Ann:
    last = ann.layers[-1]
    assert isinstance(last, Layer)
    links = tuple(
        Link(np.pad(link.matrix(ann.shape_of(link.source)), ((1, 0), (0, 0))), source=link.source)
        for link in last.links
    )
    paired = replace(last, shape=(2,), links=links, bias=np.pad(last.bias, (1, 0)))
    return replace(ann, layers=(*ann.layers[:-1], paired))
