import numpy as np
import pytest

import pynq_snn
from tests.conversion.ann.onnx.graphs import assert_imports, run
from tests.conversion.ann.onnx.styles import STYLES


@pytest.mark.parametrize("name", STYLES)
def test_the_float_graph_is_the_model(name):
    assert_imports(*STYLES[name]())


@pytest.mark.slow
@pytest.mark.parametrize("name", STYLES)
def test_the_spikes_give_the_models_scores(name):
    g, scores, output = STYLES[name]()
    samples = g.samples(300)
    network = pynq_snn.convert(g.model(output), samples, rate=4, steps=64)
    expected = run(g.model(scores), samples[:16])
    errors = network.run(samples[:16], backend="reference").values - expected
    assert np.sqrt(np.square(errors).mean()) < 0.06 * expected.std(axis=0).mean()
