"""scikit-learn's linear classifiers, in the forms that skl2onnx gives them."""

import numpy as np
import onnxruntime
import pytest
from onnx import TensorProto, helper

import pynq_snn

pytestmark = pytest.mark.filterwarnings("error::pynq_snn.SnnWarning")

ML = "ai.onnx.ml"
RANDOM = np.random.default_rng(0)
SAMPLES = RANDOM.normal(10, 3, (200, 4)).astype(np.float32)
WEIGHTS, BIASES = RANDOM.normal(size=(3, 4)), RANDOM.normal(size=3) / 4
SCALER = helper.make_node("Scaler", ["X"], ["z"], domain=ML, offset=[10.0] * 4, scale=[0.3] * 4)


def labels_attribute(classes, integers="classlabels_ints"):
    return {"classlabels_strings" if isinstance(classes[0], str) else integers: classes}


def linear(classes, transform, rows=None):
    weights, biases = WEIGHTS[: rows or 3], BIASES[: rows or 3]
    if len(classes) == 2 and not rows:
        weights, biases = np.array([-weights[0], weights[0]]), np.array([-biases[0], biases[0]])
    return helper.make_node(
        "LinearClassifier",
        ["z"],
        ["label", "p"],
        domain=ML,
        coefficients=weights.ravel().tolist(),
        intercepts=biases.tolist(),
        post_transform=transform,
        **labels_attribute(classes),
    )


def exported(nodes, classes, scores="p"):
    kind = TensorProto.STRING if isinstance(classes[0], str) else TensorProto.INT64
    graph = helper.make_graph(
        nodes,
        "pipeline",
        [helper.make_tensor_value_info("X", TensorProto.FLOAT, (None, 4))],
        [
            helper.make_tensor_value_info("label", kind, (None,)),
            helper.make_empty_tensor_value_info(scores),
        ],
    )
    opsets = [helper.make_opsetid(ML, 1)]
    return helper.make_model(graph, opset_imports=opsets, ir_version=8, producer_name="skl2onnx")


def logistic_regression(classes):
    names = labels_attribute(classes, "classlabels_int64s")
    nodes = [
        SCALER,
        linear(classes, "SOFTMAX" if len(classes) > 2 else "LOGISTIC"),
        helper.make_node("Normalizer", ["p"], ["shares"], domain=ML, norm="L1"),
        helper.make_node("ZipMap", ["shares"], ["table"], domain=ML, **names),
    ]
    return exported(nodes, classes, "table")


def linear_svc(classes):
    return exported([SCALER, linear(classes, "NONE")], classes)


def fewest_rows(classes):
    return exported([SCALER, linear(classes, "NONE", 1 if len(classes) == 2 else 3)], classes)


@pytest.mark.slow
@pytest.mark.parametrize("make", [logistic_regression, linear_svc, fewest_rows])
@pytest.mark.parametrize("classes", [(0, 1), (-1, 1), ("no", "yes"), (7, -1, 40), ("c", "a", "b")])
def test_it_gives_onnx_runtimes_labels(make, classes):
    model = make(classes)
    session = onnxruntime.InferenceSession(model.SerializeToString())
    expected = session.run(["label"], {"X": SAMPLES})[0]
    assert set(expected) == set(classes)
    labels = pynq_snn.convert(model, SAMPLES).run(SAMPLES).labels
    assert np.mean(labels == expected) >= 0.98


def test_the_callers_model_is_not_changed():
    model = linear_svc((1, 2, 3))
    before = model.SerializeToString()
    pynq_snn.convert(model, SAMPLES)
    assert model.SerializeToString() == before


def classifier(operator):
    return helper.make_node(operator, ["z"], ["label", "p"], domain=ML)


def preparing(operator):
    return [helper.make_node(operator, ["X"], ["z"], domain=ML), linear((1, 2, 3), "NONE")]


@pytest.mark.parametrize(
    ("nodes", "reason"),
    [
        ([SCALER, classifier("TreeEnsembleClassifier")], "decision trees"),
        ([SCALER, classifier("SVMClassifier")], "support vectors"),
        ([SCALER, linear((1, 2, 3), "PROBIT")], "post_transform"),
        ([SCALER, linear((1, 2, 3), "NONE", rows=2)], "for each class"),
        (preparing("Imputer"), "Apply that step to the data yourself"),
        (preparing("Normalizer"), "Apply that step to the data yourself"),
    ],
)
def test_another_model_is_refused_with_the_reason_and_with_what_converts(nodes, reason):
    with pytest.raises(pynq_snn.ConversionError, match=f"{reason}.*LogisticRegression"):
        pynq_snn.convert(exported(nodes, (1, 2, 3)), SAMPLES)
