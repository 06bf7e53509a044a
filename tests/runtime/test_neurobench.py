import numpy as np
import pytest

from pynq_snn import Convolution, Graph, Input, Network, Population, SettingsError, Window
from tests.networks import IMAGES, network


def test_a_case_worked_by_hand():
    # A row of 3 cells, and a padded kernel of 3 whose middle is 0: 7 connections, of which 4 count.
    window = Window((1, 3), padding=(0, 1, 0, 1))
    graph = Graph(
        Input((1, 1, 3), kind="counts", max_count=2),
        [Population("out", (1, 1, 3), threshold=2)],
        [Convolution("input", "out", np.array([[[[1, 0, 1]]]]), window=window)],
    )
    steps = [[[1, 1, 0], [2, 0, 1]]]
    found = Network(graph).run(steps, encoding="spikes", count_accesses=True).neurobench()
    assert (found.effective_acs, found.effective_macs) == pytest.approx((3, 2))
    assert found.dense_operations == 2 * 7
    assert found.connection_sparsity == pytest.approx(1 / 3)
    assert found.activation_sparsity == pytest.approx(5 / 6)
    # Three weights, a threshold and three membrane potentials.
    assert (found.footprint, found.float_footprint) == (3 + 4 * 4, 4 * 7)


def test_psp_counts_the_updates_that_it_makes():
    result = network().run(IMAGES, count_accesses=True, early_exit=1.0, batch=5)
    assert result.neurobench().effective_acs == pytest.approx(result.synaptic_updates)
    with pytest.raises(SettingsError, match="count_accesses"):
        network().run(IMAGES).neurobench()
