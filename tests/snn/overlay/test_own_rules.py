import numpy as np
import pytest

import pynq_snn
from tests.networks import IMAGES, default_rule, network

pytestmark = pytest.mark.usefixtures("emulator")


def test_the_default_as_a_function_gives_the_defaults_digest(tmp_path):
    own = network().with_settings(method=default_rule)
    own.save(tmp_path / "net.snn")
    for net in (own, pynq_snn.load(tmp_path / "net.snn")):
        assert net.run(IMAGES, backend="emulator").digest == network().run(IMAGES).digest


@pytest.mark.parametrize("on_chip", [None, 0.3])
def test_any_falling_levels_run_as_on_the_reference(on_chip):
    def arbitrary(magnitudes, bins):
        """Some lists send nothing, some everything, and equal weights may differ."""
        levels = np.random.RandomState(magnitudes.sum()).randint(-bins, 2 * bins, len(magnitudes))
        return np.sort(np.clip(levels, 0, bins))[::-1]

    net = network().with_settings(method=arbitrary, clusters=8)
    expected = net.run(IMAGES, backend="reference")
    for result in (net.run(IMAGES), net.run(IMAGES, backend="emulator", on_chip=on_chip)):
        assert result.digest == expected.digest
        assert result.synaptic_updates == expected.synaptic_updates
