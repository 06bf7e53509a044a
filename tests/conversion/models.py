"""Small float models with data, for tests of conversion."""

import functools

import numpy as np

import pynq_snn
from pynq_snn import zoo
from tests.conversion.ann.onnx.graphs import Builder, run

IMAGES, LABELS = pynq_snn.mnist_sample()
CALIBRATION, UNSEEN = IMAGES[:500], IMAGES[500:600]


@functools.cache
def digits(**options):
    """The demo's trained perceptron, converted."""
    return pynq_snn.convert(zoo.DEMO_MODEL, CALIBRATION, **options)


@functools.cache
def digit_scores():
    import onnx

    return run(onnx.load(zoo.DEMO_MODEL), UNSEEN[:, None].astype(np.float32) / 255)


def padded_cnn(shape=(3, 8, 8)):
    """An untrained residual network, with zero padding straight after the input."""
    g = Builder((None, *shape))
    x = g.Relu(g.conv(g.x, shape[0], 16, 3, 3, pads=[1] * 4))
    x = g.MaxPool(x, kernel_shape=[2, 2], strides=[2, 2])
    return g.model(g.head(g.Relu(g.Add(x, g.conv(x, 16, 16, 3, 3, pads=[1] * 4)))))


def pictures(count, shape=(3, 8, 8)):
    return np.random.default_rng(1).integers(0, 256, (count, *shape), dtype=np.uint8)


def error(found, expected):
    """The worst output's error, as a fraction of how much that output varies."""
    return (np.sqrt(np.square(found - expected).mean(axis=0)) / expected.std(axis=0)).max()
