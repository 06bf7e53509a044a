import warnings
from dataclasses import replace

import pytest

import pynq_snn
from pynq_snn import SnnWarning

IMAGE = pynq_snn.mnist_sample()[0][:1]
WAYS = {
    "run": lambda network, settings: network.run(IMAGE, **settings),
    "with_settings": lambda network, settings: network.with_settings(**settings),
    "sweep": lambda network, settings: pynq_snn.sweep(network, IMAGE, grid=settings),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("mnist-demo", {"encoding": "latency"}, "built for rate coding"),
        ("mnist-ttfs", {"encoding": "regular"}, "built for spike times"),
        ("mnist-yoso", {"encoding": "bernoulli"}, "built for spike times"),
        ("mnist-ttfs", {"steps": 3}, "the network's own"),
        ("mnist-ttfs", {"steps": 999}, "timing is fixed"),
        ("mnist-yoso", {"steps": 20}, "timing is fixed"),
    ],
)
def test_settings_that_mean_nothing_get_one_warning(way, name, settings, words):
    with pytest.warns(SnnWarning, match=words) as caught:
        WAYS[way](pynq_snn.load(name), settings)
    assert len(caught) == 1


def test_settings_that_suit_the_network_get_none():
    rate, timed = pynq_snn.load("mnist-demo"), pynq_snn.load("mnist-ttfs")
    stretching = replace(rate, settings=pynq_snn.Settings(encoding="latency"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        rate.with_settings(encoding="bernoulli", steps=3)
        rate.with_settings(encoding="spikes").with_settings(encoding="latency")
        timed.with_settings(steps=timed.settings.steps, seed=1)
        timed.with_settings(encoding="spikes")
        stretching.with_settings(steps=5)
