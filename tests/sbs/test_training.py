import numpy as np
import pytest

import pynq_snn
from pynq_snn import DataError, Input, Network, Settings, SettingsError, sbs
from pynq_snn.sbs import formats
from pynq_snn.sbs.compiler import compile_graph, with_matrices
from tests.sbs.cases import random_case

torch = pytest.importorskip("torch")

from pynq_snn.sbs.training.expected import ExpectedRun, _Growth  # noqa: E402
from pynq_snn.sbs.training.recipe import Recipe  # noqa: E402
from pynq_snn.sbs.training.weights import Weights, as_bytes  # noqa: E402


@pytest.fixture(scope="module")
def digits():
    torch.set_num_threads(1)
    images, labels = pynq_snn.mnist_sample()
    return images[:, ::2, ::2], labels


def untrained(schedule="simultaneous", **options):
    pooling = sbs.MeanPooling("pool") if schedule == "sequential" else None
    layers = [
        sbs.SbsConvolution("features", np.ones((2, 5, 5, 16)), epsilon=0.1),
        pooling or sbs.SbsPooling("pool", epsilon=0.025),
        sbs.SbsDense("out", np.ones((16 * 5 * 5, 10)), epsilon=0.1 if pooling else 0.004),
    ]
    graph = sbs.SbsGraph(Input((1, 14, 14)), layers, schedule=schedule, on_off=True, **options)
    return Network(graph, Settings(steps=600))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("schedule", "weight_format"), [("simultaneous", "log"), ("sequential", "linear")]
)
def test_a_trained_network_reads_unseen_digits_with_spikes(schedule, weight_format, digits):
    images, labels = digits
    sizes = []
    network = sbs.train(
        untrained(schedule, weight_format=weight_format),
        images[:800],
        labels[:800],
        epochs=4,
        progress=lambda size, loss: sizes.append(size),
    )
    assert sum(sizes) == 3200
    assert network.run(images[800:]).accuracy(labels[800:]) > 0.75
    if weight_format == "log":
        assert set(np.unique(network.graph.layers[0].weights)) <= {1, 2, 4, 8, 16, 32, 64, 128, 255}


@pytest.mark.slow
def test_training_goes_on_from_given_weights_and_repeats(digits):
    first, again = (sbs.train(untrained(), *digits, epochs=0.2) for _ in range(2))
    later = sbs.train(first, *digits, epochs=0.03, learning_rate=1e-6)
    for index in (0, 2):
        weights = first.graph.layers[index].weights.astype(int)
        assert (weights == again.graph.layers[index].weights).all()
        assert np.abs(weights - later.graph.layers[index].weights).max() <= 1


@pytest.mark.slow
@pytest.mark.parametrize("within", ["float", "log"])
def test_refining_within_a_format_leaves_its_results_alone(within, digits):
    coarse = sbs.train(untrained(weight_format=within), *digits, epochs=0.3)
    fine = sbs.train(sbs.with_format(coarse, "linear"), *digits, epochs=0.5, within=within)
    images = digits[0][:5]
    assert sbs.with_format(fine, within).run(images).digest == coarse.run(images).digest
    assert fine.run(images).digest != sbs.with_format(coarse, "linear").run(images).digest


def test_a_second_format_rounds_the_bytes_in_every_other_turn():
    network = untrained()
    stage = compile_graph(network.graph, network.settings).stages[0]
    recipe = Recipe(1, 0.01, 32, None, 0, within=None, also="float")
    weights = Weights(stage, 100, recipe, torch.Generator().manual_seed(0))
    own, other = (weights.matrix(turn).detach().numpy() for turn in (0, 1))
    levels = formats.levels("float")
    expected = levels[formats.encode(as_bytes(own), levels)] / levels[-1]
    np.testing.assert_allclose(other, expected, rtol=1e-5)
    assert not np.allclose(own, other)


@pytest.mark.slow
def test_the_expected_update_predicts_the_spikes(digits):
    network = sbs.train(untrained(), *digits, epochs=1)
    program = compile_graph(network.graph, network.settings)
    weights = {n: torch.tensor(program.stages[n].matrix / 255).float() for n in (0, 2)}
    images = digits[0][:30]
    logs, _ = ExpectedRun(program, 600, torch.Generator())(weights, images.reshape(30, -1), 8)
    real = network.run(images).scores / 2**24
    assert np.abs(logs.softmax(dim=1).numpy() - real).sum(axis=1).mean() < 0.2
    assert np.abs(0.1 - real).sum(axis=1).mean() > 0.8


def test_the_written_out_gradient_is_right():
    shapes = [(3, 5), (3, 4), (5, 4)]
    values = [(torch.rand(shape).double() + 0.1).requires_grad_() for shape in shapes]
    assert torch.autograd.gradcheck(_Growth.apply, values)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25))
def test_any_network_can_be_trained(seed):
    case = random_case(seed)
    matrices = dict(enumerate(stage.matrix for stage in case.program.stages))
    same = compile_graph(with_matrices(case.graph, matrices), case.settings)
    assert all((stage.matrix == matrices[n]).all() for n, stage in enumerate(same.stages))
    inputs = case.job.inputs.reshape(-1, *case.graph.input.shape)
    network = Network(case.graph, case.settings)
    trained = sbs.train(network, inputs, np.zeros(len(inputs)), batch=2, iterations=2)
    assert trained.graph.shapes == case.graph.shapes


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"epochs": 0}, SettingsError, "epochs"),
        ({"batch": 0}, SettingsError, "batch"),
        ({"within": "log"}, SettingsError, "first train without"),
        ({"learning_rate": 1e4}, SettingsError, "diverged"),
        ({"augment": lambda images: images[:2]}, DataError, "augment"),
    ],
)
def test_bad_options_are_refused(options, error, message, digits):
    with pytest.raises(error, match=message):
        sbs.train(untrained(), *digits, **options)
