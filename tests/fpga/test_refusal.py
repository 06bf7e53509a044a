"""What `mapping` rejects is refused when its runner is made, for the same reason."""

import numpy as np
import pytest

import pynq_snn
from pynq_snn import Convolution, Graph, Input, Network, Population, Settings, Window
from pynq_snn.sbs import SbsConvolution, SbsDense, SbsGraph

pytestmark = pytest.mark.slow


def large_maps():
    spread = Convolution("input", "maps", np.ones((20, 1, 1, 1), int), window=Window((1, 1)))
    return Graph(Input((1, 900, 900)), [Population("maps", (20, 900, 900), threshold=5)], [spread])


def large_populations():
    layers = [
        SbsConvolution("maps", np.ones((1, 1, 1, 1020)), epsilon=0.1),
        SbsConvolution("few", np.ones((1020, 1, 1, 2)), epsilon=0.1, stride=(64, 64)),
        SbsDense("output", np.ones((32, 2)), epsilon=0.1),
    ]
    return SbsGraph(Input((1, 200, 200)), layers)


@pytest.mark.parametrize("graph", [large_maps, large_populations])
def test_a_network_too_large_for_the_board_gets_no_runner(graph, monkeypatch):
    monkeypatch.setattr("pynq_snn.analysis.activity.activity_of", lambda *_: pytest.fail("it ran"))
    network = Network(graph(), Settings(steps=2))
    problem = network.mapping("pynq-z2").facts["problem"]
    assert "contiguous memory" in problem
    with pytest.raises(pynq_snn.BackendError) as caught:
        network.runner(backend="emulator", board="pynq-z2")
    assert str(caught.value) == problem
