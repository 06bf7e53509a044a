"""Published TFLite, int8 and QONNX files. scripts/benchmark_conversion/tiny.py measures more."""

import pytest

from scripts.benchmark_conversion import tiny

pytestmark = pytest.mark.slow

# Each file, with the samples to run and the agreement that they must reach.
FILES = {
    "kws_int8.tflite": (100, 0.96),
    "anomaly.tflite": (98, 0.95),
    "jets_qonnx.onnx": (1000, 0.99),
    "mnist_qonnx_w2a2.onnx": (1000, 1.0),
}


@pytest.mark.parametrize("file", FILES)
def test_a_published_model_follows_its_own_runtime(data_dir, file):
    count, least = FILES[file]
    path, task = data_dir / "tiny" / file, tiny.task_of(data_dir, file, count)
    network = tiny.converted(path, task._replace(calibration=task.calibration[:100]))
    assert tiny.quality(network, path, task)[2] >= least
    if "qonnx" in file:
        samples = task.samples[:4]
        assert network.run(samples, backend="emulator").digest == network.run(samples).digest
