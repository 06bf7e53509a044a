"""The trained networks keep what docs/networks.md says of them. Errors are counted in images."""

import numpy as np
import pytest

import pynq_snn
from pynq_snn import FileError, zoo
from scripts.training.build_zoo import ENTRIES
from scripts.training.data import load_splits

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def mnist(data_dir):
    return load_splits(data_dir, "mnist").test


def correct(result, labels):
    return int(np.count_nonzero(result.predictions == labels))


def float_correct(network):
    """Of the 10,000 test images."""
    return round(100 * float(network.notes[zoo.FLOAT_ACCURACY_NOTE].rstrip("%")))


def test_every_recipe_is_in_the_zoo_and_the_zoo_is_small():
    assert set(ENTRIES) <= set(zoo.NAMES)
    assert sum(file.stat().st_size for file in zoo.FOLDER.iterdir() if file.is_file()) <= 15e6


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(FileError, match="mnist1"):
        zoo.path("mnist3")


def test_the_sample_is_the_start_of_the_test_set(mnist):
    images, labels = pynq_snn.mnist_sample()
    assert np.array_equal(images, mnist.images[:1000, 0])
    assert np.array_equal(labels, mnist.labels[:1000])


def test_the_demo_model_is_the_demo_networks_original(mnist):
    pytest.importorskip("onnxruntime")
    from scripts.training.build_zoo import RECIPES, float_accuracy

    accuracy = float_accuracy(zoo.DEMO_MODEL, RECIPES["mnist-demo"], mnist)
    assert round(10_000 * accuracy) == float_correct(pynq_snn.load("mnist-demo"))


def test_mnist1_matches_its_ann_and_psp_saves_two_thirds_of_the_updates(mnist):
    network = pynq_snn.load("mnist1")
    det, psp = (network.run(mnist.images, steps=32, propagation=p) for p in ("det", "psp"))
    assert float_correct(network) >= 9890
    assert abs(float_correct(network) - correct(det, mnist.labels)) <= 5
    assert abs(float_correct(network) - correct(psp, mnist.labels)) <= 10
    assert det.synaptic_updates >= 3 * psp.synaptic_updates


@pytest.mark.parametrize("propagation", ["det", "psp"])
def test_mnist1_needs_four_steps_with_early_exit(mnist, propagation):
    network = pynq_snn.load("mnist1")
    result = network.run(mnist.images, propagation=propagation, early_exit=1)
    assert abs(float_correct(network) - correct(result, mnist.labels)) <= 10
    assert result.mean_steps <= 4


def test_mnist2_is_accurate_and_psp_saves_updates(mnist):
    network = pynq_snn.load("mnist2")
    assert correct(network.run(mnist.images, early_exit=1), mnist.labels) >= 9920
    det, psp = (network.run(mnist.images[:100], propagation=p) for p in ("det", "psp"))
    assert det.synaptic_updates >= 2.4 * psp.synaptic_updates


def test_cifar10_is_accurate_and_psp_saves_updates(data_dir):
    pytest.importorskip("PIL")
    network, test = pynq_snn.load("cifar10"), load_splits(data_dir, "cifar10").test
    images, labels = test.take(slice(None, None, 20))
    assert network.run(images, early_exit=1).accuracy(labels) >= 0.77
    det, psp = (network.run(images[::25], propagation=p) for p in ("det", "psp"))
    assert det.synaptic_updates >= 2.4 * psp.synaptic_updates


def test_hans_network_is_accurate_with_a_leak_and_a_reset_to_zero(mnist):
    network = pynq_snn.load("mnist-leaky")
    for neurons in network.graph.populations[:-1]:
        assert neurons.reset == "value"
        assert neurons.potential_decay.max() < pynq_snn.decay_factor(0.95)
    assert correct(network.run(mnist.images), mnist.labels) >= 9850


def test_the_papers_ttfs_reaches_its_figure_and_the_windowed_form_matches_the_ann(mnist):
    paper, windowed = pynq_snn.load("mnist-yoso"), pynq_snn.load("mnist-ttfs")
    assert {p.bits for p in (*paper.graph.projections, *windowed.graph.projections)} == {8}
    assert correct(paper.run(mnist.images), mnist.labels) >= 9840
    assert abs(float_correct(windowed) - correct(windowed.run(mnist.images), mnist.labels)) <= 10
