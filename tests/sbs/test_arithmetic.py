"""The integer form and the float reference, against the published rules worked separately."""

import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings

from pynq_snn import Input, Network, Settings, sbs
from pynq_snn.sbs import formats
from pynq_snn.sbs.reference import ReferenceEngine
from tests.sbs.cases import cases

ONE = 1 << 24


def dense(weights, epsilon=0.1, steps=1, **options):
    layer = sbs.SbsDense("out", weights, epsilon=epsilon)
    return Network(sbs.SbsGraph(Input((len(weights),)), [layer], **options), Settings(steps=steps))


def test_one_spike_worked_by_hand():
    # Weights 32768 and 16384, rate 32768, states 8388607. The sum is 2097152 + 1048576, the gift
    # 8388606, the gain 87381, and the factors 32768 + 43690 and 32768 + 21845.
    network = dense([[2, 1], [1, 1]], epsilon=1, weight_format="log")
    scores = network.run([[255, 0]], backend="reference").scores
    assert scores.tolist() == [[76458 * 128 - 1, 54613 * 128]]
    assert scores[0] / ONE == pytest.approx([7 / 12, 5 / 12], abs=1e-5)


@pytest.mark.parametrize("neurons", [4, 1024])
def test_many_spikes_follow_the_real_update(neurons):
    weights = np.random.RandomState(0).randint(128, 256, (1, neurons))
    weights[0, 0] = 255
    h, epsilon = np.full(neurons, 1 / neurons), 0.1 / 16
    for _ in range(1000):
        h = (h + epsilon * h * weights[0] / (h @ weights[0])) / (1 + epsilon)
    scores = dense(weights, epsilon, steps=1000).run([[255]], backend="reference").scores
    assert np.abs(scores[0] / ONE - h).sum() < 0.04
    assert np.abs(1 / neurons - h).sum() > 0.4


@pytest.mark.slow
@settings(max_examples=60)
@given(cases())
def test_states_stay_positive_and_within_24_bits(case):
    layers = range(1, len(case.program.stages) + 1)
    outcome = ReferenceEngine(case.program).run(
        case.job._replace(margin=None, record_potentials=tuple(layers))
    )
    for node, stage in zip(layers, case.program.stages, strict=True):
        states = outcome.potentials[node].reshape(-1, stage.neurons, stage.populations)
        assert states.min() >= 1
        assert states.sum(axis=1).max() < ONE


@pytest.mark.parametrize("draws", [None, "independent"])
def test_spikes_are_drawn_in_proportion(draws):
    layers = [
        sbs.SbsDense("copy", np.eye(4), epsilon=0.05),
        sbs.SbsDense("out", np.eye(4), epsilon=0.05),
    ]
    network = Network(sbs.SbsGraph(Input((4,)), layers), Settings(steps=400, draws=draws))
    result = network.run([[100, 0, 60, 40]] * 20, backend="reference", record_spikes="copy")
    shares = result.spikes["copy"][:, 200:].mean(axis=(0, 1)).reshape(-1)
    assert shares == pytest.approx([0.5, 0, 0.3, 0.2], abs=0.03)


def test_formats_hold_the_values_that_they_are_named_for():
    row = np.array([[1, 0.7, 0.5, 0.3, 1e-9, 0]])

    def held(name, bits=8):
        table = formats.levels(name, bits)
        return [Fraction(int(x), int(table[-1])) for x in table[formats.encode(row, table)][0]]

    assert [x * 255 for x in held("linear")] == [255, 179, 128, 77, 1, 0]
    assert [x * 3 for x in held("linear", 2)] == [3, 2, 2, 1, 1, 0]
    assert [x * 12 for x in held("float")[:4]] == [12, 8, 6, 4]
    assert held("log") == [1, 1 / 2, 1 / 2, 1 / 4, 2**-14, 0]
    assert [len(formats.levels(name)) for name in ("float", "log")] == [32, 16]


def test_scaling_a_row_changes_nothing():
    weights = np.random.RandomState(0).rand(3, 5)
    plain, scaled = (dense(w, steps=30) for w in (weights, weights * [[4], [1], [0.125]]))
    assert (plain.run([[9, 90, 200]]).scores == scaled.run([[9, 90, 200]]).scores).all()


def twister(seed):
    """Python's MT19937, seeded as `init_genrand` does."""
    state = [seed]
    for i in range(1, 624):
        state.append((1812433253 * (state[-1] ^ state[-1] >> 30) + i) % 2**32)
    generator = random.Random()
    generator.setstate((3, (*state, 624), None))
    return generator


def paper_inference(image, first, second, epsilons, steps, generator):
    """Algorithms 1 to 3 in plain loops: a 2 × 2 convolution of a 3 × 3 image, then dense."""

    def spike(chances):
        threshold, total = generator.getrandbits(32) / (2**32 - 1), 0
        for index, chance in enumerate(chances):
            total += chance / sum(chances)
            if threshold <= total:
                return index
        return len(chances) - 1

    def update(h, w, epsilon):
        return (h + epsilon * h * w / (h @ w)) / (1 + epsilon)

    patches = [image[y : y + 2, x : x + 2].reshape(-1) for y in (0, 1) for x in (0, 1)]
    hidden, output = [np.full(3, 1 / 3)] * 4, np.full(2, 1 / 2)
    for _ in range(steps):
        inputs, sent = [spike(patch) for patch in patches], [spike(h) for h in hidden]
        hidden = [update(h, first[s], epsilons[0]) for h, s in zip(hidden, inputs, strict=True)]
        for place, s in enumerate(sent):
            output = update(output, second[s * 4 + place], epsilons[1])
    return output


def test_the_float_reference_follows_the_papers_algorithms():
    assert twister(5489).getrandbits(32) == 3499211612
    rng = np.random.RandomState(0)
    images, first, second = rng.randint(1, 256, (2, 3, 3)), rng.rand(4, 3), rng.rand(12, 2)
    layers = [
        sbs.SbsConvolution("hidden", first.reshape(1, 2, 2, 3), epsilon=0.1),
        sbs.SbsDense("out", second, epsilon=0.025),
    ]
    network = Network(sbs.SbsGraph(Input((1, 3, 3)), layers))
    expected = [
        paper_inference(image, first, second, (0.1, 0.025), 50, twister(7 + number))
        for number, image in enumerate(images)
    ]
    np.testing.assert_allclose(sbs.run_float(network, images, steps=50, seed=7), expected, 1e-4)
