"""Files from six exporters. scripts/benchmark_conversion measures them on far more images."""

import numpy as np
import pytest

import pynq_snn
from pynq_snn import ConversionError
from scripts.benchmark_conversion import models

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("dataset", "count"), [("mnist", 200), ("fashion", 40), ("cifar10", 40)])
def test_every_relu_model_converts_with_only_its_preprocessing(data_dir, dataset, count):
    if dataset == "fashion" and not models.FASHION.is_dir():
        pytest.skip("needs the Debian package dataset-fashion-mnist")
    calibration, test = models.images(data_dir, models.FASHION, dataset)
    chosen = [model for model in models.catalogue(data_dir) if model["dataset"] == dataset]
    assert len(chosen) >= 3
    for model in chosen:
        network = models.converted(data_dir, model, calibration[:200])
        expected = models.original_predictions(data_dir, model, test.images[:count])
        differ = np.sum(network.run(test.images[:count], threads=1).predictions != expected)
        assert differ <= 3, model["file"]


def test_sigmoid_layers_are_refused(data_dir):
    with pytest.raises(ConversionError, match=r"node '.+' \(Sigmoid\).*ReLU"):
        pynq_snn.convert(data_dir / "onnx/mnist_matlab_sigmoid.onnx", pynq_snn.mnist_sample()[0])
