"""The model of YOSO's mesh, on cases small enough to count by hand."""

from itertools import pairwise

import numpy as np
import pytest

from pynq_snn import Dense, Graph, Input, Network, Population, Settings, SettingsError
from scripts.reproduce.yoso_mesh import fill_mesh, hops, mesh_cost, place


def test_two_steps_counted_by_hand():
    # 300 neurons take two elements, at (0, 0) and (1, 0); the output's is at (1, 1).
    weights = np.zeros((300, 4), int)
    weights[[0, 299], 0] = 1
    graph = Graph(
        Input(4, kind="counts"),
        [Population("hidden", 300, threshold=1), Population("out", 10, threshold=1, max_count=0)],
        [Dense("input", "hidden", weights), Dense("hidden", "out", np.ones((10, 300), int))],
    )
    network = Network(graph, Settings(encoding="spikes", steps=None))
    cost = mesh_cost(network, np.array([[[1, 1, 1, 0], [0, 0, 0, 0]]]))
    assert cost.placement == [[(0, 0), (1, 0)], [(1, 1)]]
    # Three spikes and two ends of a step are each forwarded once. Then each hidden element
    # sends a spike and two ends, over two hops and over one.
    assert (cost.packets, cost.hops) == (5 * 2 + 3 + 3, 5 + 3 * 2 + 3 * 1)
    # The hidden layer ends at 1 + (4 + 1) x 300; two hops later, the output ends its last step.
    assert cost.cycles == 1501 + 2 + 20


@pytest.mark.parametrize("elements", [[1], [6, 3, 1], [20, 20, 2]])
def test_a_placement_is_a_path_within_the_mesh(elements):
    layers = place(elements)
    path = [spot for layer in layers for spot in layer]
    assert [len(layer) for layer in layers] == elements and len(set(path)) == len(path)
    assert all(hops(*pair) == 1 for pair in pairwise(path))
    assert all(0 <= x < 6 and 0 <= y < 7 for x, y in path)


def test_spare_elements_go_to_the_busiest_layer_and_too_many_are_refused():
    assert fill_mesh([1, 1], [200, 200], [100, 50]) == [29, 13]
    assert fill_mesh([1], [3], [9]) == [3]
    with pytest.raises(SettingsError, match="needs 43"):
        place([40, 3])
