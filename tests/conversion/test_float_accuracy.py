import numpy as np
import pytest

import pynq_snn
from pynq_snn import zoo

onnxruntime = pytest.importorskip("onnxruntime")


@pytest.mark.slow
def test_the_float_accuracy_is_that_of_onnx_runtime(tmp_path):
    digits, labels = pynq_snn.mnist_sample()
    # Noise and pruning make the float model, the pruned one and the spiking one all differ.
    noisy = np.maximum(digits, np.random.default_rng(0).integers(0, 150, digits.shape, np.uint8))
    session = onnxruntime.InferenceSession(zoo.DEMO_MODEL)
    source = session.get_inputs()[0]
    inputs = (noisy / np.float32(255)).reshape(-1, *source.shape[1:])
    expected = np.mean(session.run(None, {source.name: inputs})[0].argmax(axis=1) == labels)

    network = pynq_snn.convert(zoo.DEMO_MODEL, digits[:64], scale=1 / 255, prune=0.9, steps=4)
    assert network.float_accuracy(noisy, labels) == expected != network.run(noisy).accuracy(labels)
    np.savez(tmp_path / "test.npz", x=noisy, y=labels)
    assert network.float_accuracy(tmp_path / "test.npz") == expected
    with pytest.raises(pynq_snn.DataError, match="no labels"):
        network.float_accuracy(noisy)
    with pytest.raises(pynq_snn.DataError):
        network.float_accuracy(noisy, labels[:5])
