"""A table that was read without its network has not had its columns matched by name."""

from dataclasses import replace

import pytest

import pynq_snn
from tests.networks import IMAGES, SERIES, network

NAMES = tuple("abcdefghijklmnopqrst")
USES = {
    "run": (IMAGES, lambda net, data: net.run(data)),
    "sweep": (IMAGES, lambda net, data: pynq_snn.sweep(net, data, grid={"steps": [2]})),
    "stream": (SERIES, lambda net, data: net.stream().feed(data)),
}


@pytest.mark.filterwarnings("error:the data's columns")
@pytest.mark.parametrize("name", USES)
def test_columns_in_another_order_are_announced(name):
    (samples, use), named = USES[name], replace(network(), columns=NAMES)
    for columns in (None, NAMES, tuple(map(str.upper, NAMES))):
        use(named, pynq_snn.Dataset(samples, columns=columns))
    with pytest.warns(pynq_snn.SnnWarning, match=r"not in the network's order.*read_dataset"):
        use(named, pynq_snn.Dataset(samples, columns=NAMES[::-1]))
