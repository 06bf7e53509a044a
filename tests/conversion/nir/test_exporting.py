import warnings

import numpy as np
import pytest

from pynq_snn.conversion.nir import export_nir, import_nir
from pynq_snn.errors import ConversionError, SnnWarning
from pynq_snn.network import (
    Convolution,
    Dense,
    Graph,
    Identity,
    Input,
    MaxPool,
    Model,
    Pooling,
    Population,
    Settings,
    Window,
    decay_factor,
)
from pynq_snn.runtime import Runner
from tests.conversion.nir.helpers import (
    DT,
    affine,
    assert_follows,
    chain,
    conv,
    convert,
    cuba,
    delay,
    flatten,
    graph,
    if_,
    li,
    lif,
    nir,
    output_of,
    pool,
    ports,
    quietly,
    simulate,
    spikes,
)

RNG = np.random.default_rng(6)
PLAIN = {
    "dense": chain(
        (5,), delay([0, 1, 2, 3, 4]), affine(RNG, 8, 5), cuba(), affine(RNG, 3, 8), li()
    ),
    "maps": chain(
        (2, 8, 8),
        conv(RNG, 4, 2, (3, 3), padding=1, groups=2),
        lif(v_reset=-0.5),
        pool("Sum", 2),
        if_(2.0),
        conv(RNG, 2, 4, (1, 3)),
        if_(),
        flatten(),
        affine(RNG, 5, 16),
        if_(),
    ),
}


@pytest.mark.parametrize("name", PLAIN)
def test_another_tool_reads_and_runs_the_export(name, tmp_path, recwarn):
    model = convert(PLAIN[name])
    export_nir(model, tmp_path / "net.nir")
    assert not [warning for warning in recwarn if warning.category is SnnWarning]
    exported = nir.read(tmp_path / "net.nir")
    for node in exported.nodes.values():
        for key in {"stride", "padding", "dilation", "kernel_size"} & set(vars(node)):
            setattr(node, key, tuple(map(int, getattr(node, key))))
    data = spikes(RNG, model.graph.input.shape)
    unit = model.score_unit.scale if model.score_unit else 1
    assert_follows(model, data, simulate(exported, data) * unit)


def built():
    """What only metadata can carry, on projections of every kind."""
    window = Window((2, 3), (1, 2), (0, 1, 1, 2), (2, 1))
    bias = RNG.integers(-9, 9, (4, 5, 4))
    populations = [
        Population("a", (4, 5, 4), threshold=90, bias=bias, max_count=3, initial_potential=45),
        Population("b", (4, 2, 2), threshold=70, floor=-20, potential_decay=decay_factor(0.9)),
        Population("output", (3,), threshold=50, max_count=0, bias=[1, 2, -3]),
    ]
    projections = [
        Convolution("input", "a", RNG.integers(-60, 90, (4, 1, 2, 3)), window=window, groups=2),
        Pooling("a", "b", [20, 30, -5, 25], window=Window((2, 2), (2, 2))),
        Identity("b", "b", -11, delays=2),
        Dense("b", "a", RNG.integers(-9, 9, (80, 16)), delays=RNG.integers(1, 16, 16)),
        Dense("b", "output", RNG.integers(-99, 99, (3, 16))),
    ]
    return Model(Graph(Input((2, 6, 6)), populations, projections), Settings(steps=20))


def test_global_pooling_into_flat_neurons_passes_the_type_check():
    pooled = Population("pooled", (2,), threshold=9, reset="value")
    window = Pooling("input", "pooled", [1, 2], window=Window((3, 3)))
    model = Model(Graph(Input((2, 3, 3)), [pooled], [window]))
    with warnings.catch_warnings():
        warnings.simplefilter("error", SnnWarning)
        exported = export_nir(model)
    images = RNG.integers(0, 256, (3, 2, 3, 3))
    np.testing.assert_array_equal(output_of(import_nir(exported), images), output_of(model, images))


def test_neurons_without_input_and_a_bias_in_a_current_come_back():
    bias = RNG.integers(1, 9, (2, 2, 2))
    populations = [
        Population("pacer", (2, 2, 2), threshold=7, bias=bias, reset="value"),
        Population("p", (2, 2, 2), threshold=60, bias=bias, current_decay=decay_factor(0.5)),
    ]
    projections = [Identity("input", "p", 9), Identity("pacer", "p", 20)]
    model = Model(Graph(Input((2, 2, 2)), populations, projections), Settings(steps=20))
    images = RNG.integers(0, 256, (3, 2, 2, 2))
    again = import_nir(quietly(export_nir, model))
    assert output_of(model, images).any()
    np.testing.assert_array_equal(output_of(again, images), output_of(model, images))


def test_a_graph_that_the_type_check_rejects_is_announced():
    model = convert(chain((2, 4, 4), conv(RNG, 2, 2, (1, 2)), if_()))
    with pytest.warns(SnnWarning, match="type_check=False"):
        export_nir(model)


def test_a_built_network_comes_back_bit_for_bit(tmp_path):
    model, images = built(), RNG.integers(0, 256, (4, 2, 6, 6), dtype=np.uint8)
    with pytest.warns(SnnWarning) as announced:
        export_nir(model, tmp_path / "net.nir")
    assert "a subtractive reset (in 'a', 'b')" in str(announced[0].message)
    again = import_nir(tmp_path / "net.nir")
    ours, theirs = (Runner(m, backend="reference").run(images) for m in (model, again))
    assert ours.digest == theirs.digest and len(np.unique(ours.scores)) > 6
    assert again.graph.margin_unit == 50


@pytest.mark.parametrize("reset", ["subtract", "zero"])
@pytest.mark.parametrize("real", [False, True])
def test_an_imported_network_comes_back_bit_for_bit(reset, real):
    nodes = {"w": affine(RNG, 8, 5), "x": cuba(), "back": affine(RNG, 8, 8)}
    data = RNG.normal(0, 1, (3, 30, 5)) if real else spikes(RNG, (5,))
    source = graph(ports((5,)) | nodes, "input w x output, x back x")
    model = quietly(import_nir, source, dialect="snntorch", dt=DT, reset=reset, calibration=data)
    expected = output_of(model, data)
    assert expected.any()
    np.testing.assert_array_equal(output_of(import_nir(quietly(export_nir, model)), data), expected)


@pytest.mark.parametrize(
    ("population", "feature"),
    [
        (Population("p", (1, 2, 2), threshold=1, reset="once"), "only once"),
        (Population("p", (1, 2, 2), threshold=1, leak=1), "constant leak"),
        (Population("p", (1, 2, 2), threshold=1, opens=3), "firing window"),
        (MaxPool("p", (1, 1, 1), source="input", window=Window((2, 2))), "max pooling"),
    ],
)
def test_what_nir_cannot_express_is_refused(population, feature, tmp_path):
    with pytest.raises(ConversionError, match=f"{feature}.*'p'"):
        export_nir(Model(Graph(Input((1, 2, 2)), [population], [])), tmp_path / "net.nir", dt=DT)
    assert not list(tmp_path.iterdir())
