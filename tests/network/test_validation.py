import numpy as np
import pytest

from pynq_snn.common import limits
from pynq_snn.errors import NetworkError, SettingsError
from pynq_snn.network import (
    Convolution,
    Dense,
    Graph,
    Identity,
    Input,
    MaxPool,
    Pooling,
    Population,
    Psp,
    Settings,
    Window,
    decay_factor,
)


def layer(name="a", shape=2, **options):
    return Population(name, shape, **{"threshold": 10, **options})


def graph(*projections, populations=None, shape=3, **options):
    return Graph(Input(shape, **options), populations or [layer()], projections)


ONES = np.ones((2, 3))
POOL = Window((2, 2), (2, 2))

BAD_NETWORKS = {
    "must hold whole numbers": lambda: Dense("input", "a", ONES / 2),
    "NaN or infinity": lambda: Dense("input", "a", ONES * np.nan),
    "from -127 to 127": lambda: Dense("input", "a", ONES * -128),
    "bits must be a whole number from 2 to 16": lambda: Dense("input", "a", ONES, bits=17),
    "delays must lie from 0 to 15": lambda: Dense("input", "a", ONES, delays=16),
    "not a regular array|must hold numbers": lambda: Dense("input", "a", "weights"),
    "2 delays": lambda: graph(Dense("input", "a", ONES, delays=[1, 2])),
    r"shape \(3, 2\), not \(2, 3\)": lambda: graph(Dense("input", "a", ONES.T)),
    "no population 'b'": lambda: graph(Dense("input", "b", ONES)),
    "target must be a Population": lambda: graph(Dense("a", "input", ONES.T)),
    "runs backwards": lambda: graph(Identity("a", "a", 1, delays=[0, 1])),
    "threshold must lie from 1": lambda: layer(threshold=0),
    "one per channel": lambda: layer(bias=[1, 2, 3]),
    "must not be negative": lambda: layer(reset_value=-1),
    "one threshold": lambda: layer(threshold=[1, 2], max_count=0),
    "reset must be one of": lambda: layer(reset="zero"),
    "closes must be": lambda: layer(opens=4, closes=3),
    r"\(size,\) or \(channels, height, width\)": lambda: layer(shape=(2, 2)),
    "over the limit": lambda: layer(shape=(1 << 10, 1 << 10, 1 << 10)),
    "used twice": lambda: graph(populations=[layer(), layer()]),
    "must be the last": lambda: graph(populations=[layer(max_count=0), layer("b")]),
    "populations; the limit": lambda: graph(
        populations=[layer(f"p{n}") for n in range(limits.MAX_POPULATIONS + 1)]
    ),
    "gives shape": lambda: graph(Pooling("input", "a", 1, window=POOL), shape=(2, 4, 4)),
    "groups must divide": lambda: graph(
        Convolution("input", "a", np.ones((2, 1, 1, 1)), window=Window((1, 1)), groups=2)
    ),
    "signed input": lambda: graph(
        populations=[MaxPool("m", (1, 1, 1), source="input", window=POOL)],
        shape=(1, 2, 2),
        signed=True,
    ),
    "stride must be": lambda: Window((2, 2), (0, 1)),
    "fraction from 0 to 1": lambda: decay_factor(1.01),
}


@pytest.mark.parametrize("cause", BAD_NETWORKS)
def test_a_bad_network_names_its_cause(cause):
    with pytest.raises(NetworkError, match=cause):
        BAD_NETWORKS[cause]()


@pytest.mark.parametrize(
    "change",
    [
        {"steps": 0},
        {"steps": 2.5},
        {"steps": None},
        {"steps": limits.MAX_STEPS + 1},
        {"early_exit": float("nan")},
        {"early_exit": -1},
        {"seed": -1},
        {"propagation": "PSP"},
        {"clusters": "signs"},
        {"bins": 0},
        {"stpes": 3},
    ],
    ids=str,
)
def test_a_bad_setting_is_named(change):
    with pytest.raises(SettingsError, match=next(iter(change))):
        Settings().changed(change)


def test_steps_follow_the_data_once_the_encoding_is_spikes():
    assert Settings(steps=8).changed({"encoding": "spikes"}).steps is None
    assert Settings(steps=8).changed({"encoding": "spikes", "steps": 5}).steps == 5
    assert Settings(steps=None, encoding="spikes").changed({"encoding": "regular"}).steps == 32


def test_settings_override_only_the_psp_choices_they_name():
    assert Settings(bins=8).override(Psp(clusters=4)) == Psp(clusters=4, bins=8)


def test_a_network_is_cut_off_from_the_arrays_it_was_built_from():
    weights = np.ones((2, 3), dtype=np.int16)
    projection = Dense("input", "a", weights)
    weights[0, 0] = 99
    assert projection.weights[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        projection.weights[0, 0] = 99


def test_parameters_are_per_channel_or_per_neuron():
    population = layer(shape=(2, 1, 2), threshold=[5, 6], bias=[1, 2, 3, 4])
    assert population.per_neuron("threshold").tolist() == [5, 5, 6, 6]
    assert population.per_neuron("reset_value").tolist() == [5, 5, 6, 6]
    assert population.per_neuron("bias").tolist() == [1, 2, 3, 4]


def test_projections_between_one_pair_get_distinct_names():
    twice = graph(Dense("input", "a", ONES), Dense("input", "a", ONES, delays=1))
    assert twice.projection_names == ("input->a", "input->a#2")
