import numpy as np
import pytest

from pynq_snn import Dense, EnergyCosts, Graph, Input, Network, Population, SettingsError
from tests.networks import IMAGES, network


def test_energy_of_a_case_worked_by_hand():
    # One input spikes in each of 3 steps into 4 neurons: 12 updates and 12 neuron steps.
    graph = Graph(
        Input(1),
        [Population("out", 4, threshold=9, max_count=0)],
        [Dense("input", "out", np.ones((4, 1)))],
    )
    result = Network(graph).run([[255]], steps=3, count_accesses=True)
    energy = result.energy(0.25, EnergyCosts(addition=1, on_chip=10, off_chip=100))
    assert np.array(energy) * 1e12 == pytest.approx([24, (2 * 24 + 3) * 10, 9 * 100])
    assert energy.total == pytest.approx(1434e-12)


def test_more_on_chip_costs_less():
    result = network().run(IMAGES, count_accesses=True)
    assert result.energy(0).total > result.energy(0.5).total > result.energy(1).total
    assert result.energy(1).off_chip == 0


def test_energy_needs_counts_and_real_costs():
    with pytest.raises(SettingsError, match="count_accesses"):
        network().run(IMAGES).energy()
    with pytest.raises(SettingsError, match="off_chip"):
        EnergyCosts(off_chip=-1)


@pytest.mark.parametrize(
    ("options", "data", "additions", "multiplications"),
    [
        # Counts of 1 and -1 reach 3 and 2 synapses, and those of 2 and -3 do too. 8 neuron steps.
        ({"encoding": "spikes"}, [[[1, -3], [2, -1]]], 5 + 8, 5),
        # Direct input is summed once, whatever its values.
        ({"encoding": "direct", "steps": 2}, [[1, 3]], 8, 5),
    ],
)
def test_counts_and_direct_input_are_multiplications(options, data, additions, multiplications):
    graph = Graph(
        Input(2, kind="counts", max_count=3, full_scale=3, signed=True),
        [Population("out", 4, threshold=9, max_count=0)],
        [Dense("input", "out", [[1, 1], [1, 1], [1, 0], [0, 0]])],
    )
    result = Network(graph).run(data, count_accesses=True, **options)
    energy = result.energy(costs=EnergyCosts(addition=1, multiplication=100))
    assert energy.additions * 1e12 == pytest.approx(additions + 100 * multiplications)
