"""Read-outs over time, votes, membrane outputs, and what an example says about them."""

import numpy as np
import pytest

import pynq_snn
from pynq_snn.conversion.nir import export_nir, import_nir
from pynq_snn.errors import ConversionError, SnnWarning
from tests.conversion.nir.helpers import (
    DT,
    affine,
    chain,
    convert,
    cuba,
    li,
    lif,
    nir,
    quietly,
    simulate,
    spikes,
)

RNG = np.random.default_rng(0)
DATA = spikes(RNG, (12,), samples=6, steps=24)
HIDDEN = (affine(RNG, 16, 12), lif(), affine(RNG, 6, 16))
OVER_TIME = {"last": lambda v: v[:, -1], "sum": lambda v: v.sum(1), "max": lambda v: v.max(1)}
SYNAPTIC = nir.CubaLI(*(np.array(x) for x in (2 * DT, 5 * DT, 3.0, 0.0)))


def run(model, data=DATA):
    with pynq_snn.runtime.Runner(model) as runner:
        return runner.run(data)


def assert_values(model, expected):
    np.testing.assert_allclose(run(model).values, expected, atol=2e-3 * np.abs(expected).max())


@pytest.mark.parametrize("readout", OVER_TIME)
@pytest.mark.parametrize("last", [[], [li()], [SYNAPTIC]], ids=["weights", "LI", "CubaLI"])
def test_a_read_out_over_time(last, readout):
    source = chain((12,), *HIDDEN, *last)
    assert_values(convert(source, readout=readout), OVER_TIME[readout](simulate(source, DATA)))


def test_an_assumed_read_out_is_announced():
    with pytest.warns(SnnWarning, match='assumed readout="last".*readout="max"'):
        import_nir(chain((12,), *HIDDEN, li()), dialect="nir", dt=DT)


def test_an_export_keeps_its_read_out():
    model = convert(chain((12,), *HIDDEN, li()), readout="max")
    with pytest.warns(SnnWarning, match="max over time"):
        exported = export_nir(model)
    assert run(import_nir(exported)).digest == run(model).digest


def test_votes_are_spike_counts():
    source = chain((12,), *HIDDEN, lif())
    counts = run(convert(source)).scores
    assert (run(convert(source, vote=3)).scores == counts.reshape(6, 2, 3).sum(2)).all()
    with pytest.raises(ConversionError, match="must divide the model's 6 outputs"):
        convert(source, vote=4)


def test_votes_of_membrane_potentials():
    source = chain((12,), *HIDDEN, li())
    expected = simulate(source, DATA).reshape(6, 24, 3, 2).sum(3).max(1)
    assert_values(convert(source, vote=2, readout="max"), expected)


def test_labels_for_groups_of_outputs_suggest_a_vote():
    source = chain((4,), nir.Linear(np.repeat(2 * np.eye(4), 5, axis=0)), lif())
    data = np.eye(4, dtype=int)[:, None]
    with pytest.warns(SnnWarning, match="vote=5"):
        run(convert(source), data).accuracy(range(4))
    assert run(convert(source, vote=5), data).accuracy(range(4)) == 1


def test_an_unreachable_threshold_makes_the_membrane_the_output():
    expected = simulate(chain((12,), *HIDDEN, li()), DATA)[:, -1]
    with pytest.warns(SnnWarning) as said:
        model = import_nir(chain((12,), *HIDDEN, lif(threshold=1e9)), dialect="nir", dt=DT)
    assert "cannot reach its threshold" in str(said[0].message)
    assert_values(model, expected)


@pytest.mark.parametrize("reset", [{"n3": "none"}, "zero,n3=none"])
def test_a_reset_for_each_node(reset):
    expected = simulate(chain((12,), *HIDDEN, li()), DATA)[:, -1]
    assert_values(convert(chain((12,), *HIDDEN, lif()), reset=reset), expected)


@pytest.mark.parametrize("neuron", [lif, cuba])
def test_the_membrane_of_neurons_that_subtract(neuron):
    source = chain((12,), *HIDDEN, neuron())
    with pynq_snn.runtime.Runner(convert(source, reset="subtract")) as runner:
        potentials = runner.run(DATA, record_potentials="n3").potentials["n3"]
    threshold = convert(source, reset="subtract").graph.output.per_neuron("threshold")
    assert_values(convert(source, reset="subtract", readout="max"), potentials.max(1) / threshold)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"readout": "max"}, "reset to a value.*n3=none"),
        ({"readout": "first-spike"}, "unknown readout"),
        ({"reset": {"n9": "none"}}, "the nodes that fire are 'n1', 'n3'"),
        ({"reset": "n3=soft"}, "unknown reset 'soft'"),
        ({"reset": "zero,none"}, "NODE=RULE"),
        ({"vote": 0}, "outputs for each class"),
    ],
)
def test_impossible_outputs(options, message):
    with pytest.raises(ConversionError, match=message):
        convert(chain((12,), *HIDDEN, lif()), **options)


@pytest.mark.parametrize("last", [[], [lif()]], ids=["weights", "spikes"])
@pytest.mark.parametrize("input_axis", [0, 1])
@pytest.mark.parametrize("output_axis", [0, 1])
def test_an_example_in_any_layout(last, input_axis, output_axis):
    source = chain((12,), *HIDDEN, *last)
    output = simulate(source, DATA)
    example = DATA.swapaxes(0, input_axis), output.swapaxes(0, output_axis)
    model = quietly(import_nir, source, example=example, dialect="nir")
    assert (run(model).predictions == output.sum(1).argmax(1)).all()


@pytest.mark.slow
@pytest.mark.parametrize("readout", OVER_TIME)
def test_an_example_settles_the_read_out(readout):
    expected = OVER_TIME[readout](simulate(chain((12,), *HIDDEN, li()), DATA))
    for last in li(), lif():
        source = chain((12,), *HIDDEN, last)
        assert_values(
            quietly(import_nir, source, example=(DATA, expected), dialect="nir"), expected
        )


@pytest.mark.slow
def test_an_example_settles_mixed_resets():
    source = chain((12,), *HIDDEN, lif(threshold=0.5))
    with pynq_snn.runtime.Runner(convert(source, reset="zero,n3=subtract")) as runner:
        output = runner.run(DATA, record_spikes="n3").spikes["n3"]
    with pytest.warns(SnnWarning, match="n1=zero,n3=subtract"):
        import_nir(source, example=(DATA, output), dialect="nir")
