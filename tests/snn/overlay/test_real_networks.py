"""Trained networks give the CPU's digest on both boards."""

import pytest

import pynq_snn
from scripts.benchmark_conversion import models
from tests.support import LARGE_AND_SMALL_BOARD

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("emulator")]


def assert_same_on_both_boards(network, images, on_chip=None, **settings):
    expected = network.run(images, backend="cpu", threads=1, **settings)
    for board in LARGE_AND_SMALL_BOARD:
        result = network.run(images, backend="emulator", board=board, on_chip=on_chip, **settings)
        assert result.digest == expected.digest
        assert result.synaptic_updates == expected.synaptic_updates > 0


@pytest.mark.parametrize("propagation", ["det", "psp"])
@pytest.mark.parametrize(
    ("name", "samples", "options"),
    [
        ("mnist1", 12, {"steps": 8}),
        ("mnist1", 1, {"steps": 8}),
        ("mnist1", 4, {"steps": 16, "early_exit": 1.5, "on_chip": 0.2}),
        ("mnist2", 3, {"steps": 6}),
    ],
)
def test_the_papers_networks(name, samples, options, propagation):
    images = pynq_snn.mnist_sample()[0][:samples]
    assert_same_on_both_boards(pynq_snn.load(name), images, propagation=propagation, **options)


@pytest.mark.parametrize("name", ["mnist-leaky", "mnist-ttfs", "mnist-yoso"])
def test_leaky_and_first_spike_networks(name):
    assert_same_on_both_boards(pynq_snn.load(name), pynq_snn.mnist_sample()[0][:2])


def test_the_resnet(data_dir):
    calibration, test = models.images(data_dir, models.FASHION, "cifar10")
    (model,) = (each for each in models.catalogue(data_dir) if "resnet" in each["file"])
    network = models.converted(data_dir, model, calibration[:16])
    assert_same_on_both_boards(network, test.images[:1], steps=12)
