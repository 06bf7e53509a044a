"""Counts, images and real values."""

import numpy as np
import pytest

from pynq_snn import storage
from pynq_snn.conversion.nir import import_nir
from pynq_snn.errors import ConversionError, DataError, SnnWarning
from pynq_snn.runtime import Runner
from tests.conversion.nir.helpers import (
    DT,
    affine,
    assert_follows,
    chain,
    conv,
    convert,
    cuba,
    graph,
    if_,
    li,
    lif,
    nir,
    output_of,
    ports,
    simulate,
    spikes,
)

RNG = np.random.default_rng(5)
DENSE = chain((6,), affine(RNG, 20, 6), cuba())
SERIES = RNG.normal(0, 1, (4, 50, 6))


def held(samples, steps):
    return np.repeat(samples[:, None], steps, axis=1)


def test_counts_are_generous_and_never_truncated():
    model = convert(DENSE)
    counts = RNG.integers(0, 256, (2, 20, 6)) * spikes(RNG, (6,), 2, 20)
    assert_follows(model, counts, simulate(DENSE, counts))
    with pytest.raises(DataError):
        output_of(model, np.abs(SERIES))


def test_a_wide_layer_keeps_its_precision_and_takes_fewer_counts():
    model = convert(chain((1000,), nir.Linear(np.full((2, 1000), 0.5)), if_()))
    assert model.graph.input.max_count >= 63
    assert model.graph.projections[0].weights.min() >= 1 << 13


def test_rate_coding_sends_single_spikes():
    model = convert(chain((1,), if_(2.5)))
    assert output_of(model, [[255]], encoding="regular", steps=6).ravel().tolist() == [0, 0, 1] * 2


@pytest.mark.parametrize("size", [1e-4, 1.0, 3e4])
@pytest.mark.parametrize("given", [False, True])
def test_a_signed_series(size, given, tmp_path):
    source = chain(
        (6,), nir.Scale(np.array(1 / size)), affine(np.random.default_rng(0), 20, 6), cuba()
    )
    options = {"input_range": 5 * size} if given else {"calibration": SERIES[:2] * size}
    storage.save(convert(source, **options), tmp_path / "net.snn")
    assert_follows(
        storage.load(tmp_path / "net.snn"), SERIES * size, simulate(source, SERIES * size)
    )


def test_real_input_beside_recurrent_spikes_keeps_its_precision():
    nodes = {"w": affine(RNG, 20, 6), "x": lif(np.full(20, 4.0)), "back": affine(RNG, 20, 20)}
    source = graph(ports((6,)) | nodes, "input w x output, x back x")
    model = convert(source, calibration=SERIES)
    assert_follows(model, SERIES, simulate(source, SERIES, late=[("x", "back")]))
    assert np.abs(model.graph.projections[0].weights).max() > 1000


def test_one_vector_held_for_every_step():
    vectors = RNG.normal(0, 0.3, (5, 6))
    with pytest.warns(SnnWarning, match='held for every step.*encoding="spikes"'):
        model = import_nir(DENSE, dialect="nir", dt=DT, calibration=vectors)
    assert model.settings.encoding == "direct"
    assert_follows(model, vectors, simulate(DENSE, held(vectors, 40)), steps=40)


def test_clipping_is_reported():
    with pytest.warns(SnnWarning, match="[Cc]lip"):
        output_of(convert(DENSE, input_range=1.0), SERIES)


def test_raw_images_with_mean_and_std():
    images = RNG.integers(0, 256, (3, 2, 5, 5), dtype=np.uint8)
    mean, std = np.array([0.4, 0.6]), np.array([0.2, 0.3])
    source = chain((2, 5, 5), conv(RNG, 3, 2, (3, 3), padding=1), li())
    with pytest.warns(SnnWarning, match="pixel / 255"):
        model = import_nir(source, dialect="nir", dt=DT, calibration=images, mean=mean, std=std)
    seen = (images / 255 - mean[:, None, None]) / std[:, None, None]
    assert_follows(model, images, simulate(source, held(seen, 10)), steps=10)


def test_a_scale_alone_makes_the_input_real():
    with pytest.warns(SnnWarning, match="within ±800"):
        model = import_nir(DENSE, dialect="nir", dt=DT, scale=0.01)
    assert_follows(model, SERIES * 100, simulate(DENSE, SERIES))


def test_steady_input_at_the_calibrated_extreme_does_not_saturate():
    source = chain((64,), affine(RNG, 10, 64), nir.I(np.full(10, 1 / DT)))
    vectors = RNG.choice([-1.0, 1.0], (8, 64))
    model = convert(source, calibration=vectors, encoding="direct", steps=500)
    result = Runner(model, backend="reference").run(vectors)
    assert not result.saturated.any()


@pytest.mark.parametrize("bits", [2, 8, 16])
def test_each_neuron_fills_the_weight_width(bits):
    weights = RNG.normal(0, 1, (10, 30)) * np.logspace(-2, 1, 10)[:, None]
    model = convert(chain((30,), nir.Linear(weights), lif()), weight_bits=bits)
    peaks = np.abs(model.graph.projections[0].weights).max(axis=1)
    assert (peaks >= 2 ** (bits - 2)).all() and model.graph.projections[0].bits == bits


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"calibration": np.zeros((3, 6))}, DataError, "all zeros"),
        ({"calibration": np.full((3, 6), np.nan)}, DataError, "NaN"),
        ({"calibration": np.ones((3, 7))}, DataError, "shape"),
        ({"input_range": -1.0}, ConversionError, "positive"),
        ({"input_range": 1.0, "std": 0.0}, ConversionError, "positive"),
        ({"input_range": 1.0, "mean": [1, 2]}, ConversionError, "each channel"),
    ],
)
def test_bad_input_options(options, error, message):
    with pytest.raises(error, match=message):
        convert(DENSE, **options)
