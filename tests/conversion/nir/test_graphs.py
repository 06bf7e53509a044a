"""Kinds of graph, each against a float simulation."""

import numpy as np
import pytest

from pynq_snn.conversion.nir import import_nir
from pynq_snn.errors import ConversionError, SnnWarning
from pynq_snn.network import Convolution, Dense, Identity, Pooling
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
    shape_after,
    simulate,
    spikes,
)


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def check(source, rng, late=(), steps=30):
    data = spikes(rng, source.nodes["input"].input_type["input"], steps=steps)
    model = convert(source)
    assert_follows(model, data, simulate(source, data, late=late))
    return model


def kinds(model):
    return [type(projection) for projection in model.graph.projections]


def random_map_node(rng, shape):
    channels, height, width = shape
    kind = rng.choice(["conv", "conv", "same", "pool", "channel gain", "gain", "delay", "delays"])
    window = tuple(int(rng.integers(1, min(3, size) + 1)) for size in (height, width))
    stride = tuple(rng.integers(1, 3, 2).tolist())
    if kind == "conv":
        groups = int(rng.choice([1, channels]))
        padding = tuple(rng.integers(0, 3, 2).tolist())
        dilation = 2 if min(height, width) > 4 and rng.random() < 0.3 else 1
        options = {"stride": stride, "padding": padding, "dilation": dilation, "groups": groups}
        return conv(rng, groups * int(rng.integers(1, 3)), channels, window, **options)
    if kind == "same":
        return conv(rng, 2, channels, window, padding="same")
    if kind == "pool":
        return pool(
            rng.choice(["Sum", "Avg"]), window, stride, int(rng.integers(min(window) // 2 + 1))
        )
    if "gain" in kind:
        return nir.Scale(rng.normal(1, 0.7, shape if kind == "gain" else (channels, 1, 1)))
    return delay(rng.integers(0, 3, shape) if kind == "delays" else int(rng.integers(0, 9)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_linear_nodes_in_any_order(seed):
    rng = np.random.default_rng(seed)
    shape = first = (2, *rng.integers(5, 10, 2).tolist())
    nodes = []
    for _ in range(rng.integers(1, 5)):
        nodes.append(random_map_node(rng, shape))
        shape = shape_after(shape, nodes[-1])
    if rng.random() < 0.3:
        nodes += [flatten(), affine(rng, 4, np.prod(shape)), affine(rng, 3, 4)]
        shape = (3,)
    check(chain(first, *nodes, li(rng.uniform(2, 6, shape))), rng, steps=24)


@pytest.mark.parametrize("size", [8, 9])
def test_kernels_stay_shared_through_pooling_and_scaling(rng, size):
    source = chain(
        (2, size, size),
        conv(rng, 4, 2, (3, 3), padding=1),
        nir.Scale(rng.uniform(0.5, 2, (4, size, size))),
        lif(rng.uniform(2, 8, (4, size, size)), r=4.0),
        pool("Avg", 2),
        conv(rng, 4, 4, (3, 3), padding=1, groups=2),
        pool("Sum", 2),
        if_(),
    )
    model = check(source, rng)
    # An odd map's last row would leak into a fused kernel's padding, so pooling stays apart.
    assert kinds(model) == [Convolution, *[Pooling] * (size % 2), Convolution]


def test_one_dimensional_convolutions(rng):
    layers = [conv(rng, 4, 3, (4,), padding="same"), lif(), conv(rng, 2, 4, (3,), stride=2), if_()]
    model = check(chain((3, 16), *layers), rng)
    assert kinds(model) == [Convolution, Convolution]
    assert model.graph.input.shape == (3, 1, 16)


def test_neurons_shaped_as_maps_after_a_dense_layer(rng):
    nodes = affine(rng, 32, 5), lif(np.full((2, 4, 4), 4.0)), pool("Sum", 2), if_(3.0)
    data = spikes(rng, (5,))
    maps = simulate(chain((5,), nodes[0], lif()), data).reshape(*data.shape[:2], 2, 4, 4)
    expected = simulate(chain((2, 4, 4), *nodes[2:]), maps)
    assert_follows(convert(chain((5,), *nodes)), data, expected)


def test_neurons_fed_directly(rng):
    model = check(chain((2, 3, 3), lif(threshold=1.3), cuba(), if_(1.5)), rng)
    assert kinds(model) == [Identity] * 3


@pytest.mark.parametrize("neuron", [lif, cuba])
def test_parameters_for_each_neuron(rng, neuron):
    threshold = rng.uniform(-0.5, 1.5, 9)
    options = {"v_leak": rng.normal(0, 0.5, 9), "v_reset": threshold - rng.uniform(1, 3, 9)}
    options |= {"v_threshold": threshold, "r": rng.uniform(-1, 5, 9)}
    check(chain((6,), affine(rng, 9, 6), neuron(**options)), rng)


def test_potentials_in_millivolts(rng):
    neuron = lif(10.0, -50.0, v_leak=-65.0, v_reset=-70.0, r=90.0)
    check(chain((6,), affine(rng, 9, 6), neuron), rng, steps=60)


def test_fan_in_and_fan_out(rng):
    nodes = {name: conv(rng, 2, 2, (3, 3), padding=1) for name in ("a", "b", "c")}
    nodes |= {"x": lif(), "y": cuba(), "z": if_(), "half": nir.Scale(np.array(0.5))}
    edges = "input a x b z output, input y c z, x half z"
    model = check(graph(ports((2, 5, 5)) | nodes, edges), rng)
    assert Dense not in kinds(model)


def test_a_cycle_delays_spikes_but_not_bias(rng):
    nodes = {"w": affine(rng, 8, 5), "x": lif(np.full(8, 4.0)), "back": affine(rng, 8, 8)}
    check(graph(ports((5,)) | nodes, "input w x output, x back x"), rng, late=[("x", "back")])


def test_an_output_in_the_middle_of_a_cycle(rng):
    nodes = {"w": affine(rng, 8, 5), "x": lif(), "up": affine(rng, 4, 8), "y": if_(np.ones(4))}
    nodes["down"] = nir.Linear(-rng.random((8, 4)) / 4)
    source = graph(ports((5,)) | nodes, "input w x output, x up y down x")
    check(source, rng, late=[("y", "down")])


def test_a_delay_in_a_cycle_is_its_whole_delay():
    nodes = {"x": if_(0.5), "wait": delay(3)}
    data = np.eye(8, 1, dtype=np.uint8)[None]
    fired = output_of(convert(graph(ports((1,)) | nodes, "input x output, x wait x")), data)
    assert np.flatnonzero(fired).tolist() == [0, 3, 6]


def test_nested_graphs_equal_the_flat_one(rng):
    w, x, back, read = affine(rng, 8, 5), lif(), affine(rng, 8, 8), affine(rng, 3, 8)
    loop = graph(ports((8,)) | {"x": x, "back": back}, "input x output, x back x")
    nested = chain((5,), chain((5,), w, loop), read, li())
    nodes = {"w": w, "x": x, "back": back, "read": read, "li": li()}
    flat = graph(ports((5,)) | nodes, "input w x read li output, x back x")
    data = spikes(rng, (5,))
    model = convert(nested)
    assert model.graph.node_names == ("input", "n0.n1.x", "n2")
    np.testing.assert_array_equal(output_of(model, data), output_of(convert(flat), data))


def test_long_delays_go_through_relays(rng):
    source = chain((5,), delay([0, 7, 16, 31, 40]), affine(rng, 6, 5), lif(), delay(18))
    assert check(source, rng, steps=90).graph.output_fires


def test_nodes_that_do_not_fire_become_a_synaptic_current(rng):
    first = [affine(rng, 8, 5), li(rng.uniform(2, 5, 8), v_leak=0.2), lif(r=1.5, v_leak=0.1)]
    check(chain((5,), *first, li(3.0), affine(rng, 4, 8), if_(3.0)), rng)


def test_a_synaptic_current_beside_direct_feedback(rng):
    nodes = {"w": affine(rng, 8, 5), "syn": li(3.0), "x": lif(threshold=np.full(8, 2.0))}
    nodes["back"] = affine(rng, 8, 8)
    source = graph(ports((5,)) | nodes, "input w syn x output, x back x")
    check(source, rng, late=[("x", "back")])


@pytest.mark.parametrize("before", [[], [li()], [li(), li(2.0)]])
def test_threshold_nodes(rng, before):
    check(chain((5,), affine(rng, 8, 5), *before, nir.Threshold(rng.uniform(-0.2, 1, 8))), rng)


def test_outputs_that_do_not_fire(rng):
    hidden = [affine(rng, 8, 5), lif(), affine(rng, 3, 8)]
    current = nir.CubaLI(*(np.full(3, value) for value in (2 * DT, 5 * DT, 2.0, 0.3)))
    for tail in ([nir.I(np.full(3, 1 / DT))], [current], [li(v_leak=1.0), affine(rng, 2, 3)]):
        check(chain((5,), *hidden, *tail), rng)


def test_a_last_linear_node_is_summed_over_time(rng):
    source, data = chain((5,), affine(rng, 8, 5), lif(), affine(rng, 3, 8)), spikes(rng, (5,))
    assert_follows(convert(source), data, simulate(source, data).cumsum(axis=1))


def test_several_inputs_lie_side_by_side(rng):
    left, right = affine(rng, 6, 3), affine(rng, 6, 2)
    nodes = {"a": nir.Input([3]), "b": nir.Input([2]), "l": left, "r": right, "x": lif()}
    source = graph(nodes | {"output": nir.Output([6])}, "a l x output, b r x")
    with pytest.warns(SnnWarning, match="a, b side by side"):
        model = import_nir(source, dialect="nir", dt=DT)
    joined = nir.Affine(np.hstack([left.weight, right.weight]), left.bias + right.bias)
    data = spikes(rng, (5,))
    assert_follows(model, data, simulate(chain((5,), joined, lif()), data))


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ([li(np.array([2.0, 3.0])), nir.Linear(np.ones((2, 2))), lif()], "'n0'.*does not fire"),
        ([li(), cuba()], "'n1'.*three state variables"),
        ([delay(5000), lif()], "'n0'.*check dt="),
    ],
)
def test_what_neurons_cannot_hold_names_its_node(nodes, message):
    with pytest.raises(ConversionError, match=message):
        convert(chain((2,), *nodes))


def test_a_cycle_in_which_nothing_fires():
    source = graph(ports((2,)) | {"a": li(), "b": nir.Scale(np.ones(2))}, "input a output, a b a")
    with pytest.raises(ConversionError, match="cycle in which nothing fires"):
        convert(source)


def test_the_comparison_notices_a_wrong_network(rng):
    weights, data = affine(rng, 8, 5), spikes(rng, (5,))
    for ours, theirs in ((lif(4.0), lif(5.0)), (li(4.0), li(4.1))):
        with pytest.raises(AssertionError):
            model = convert(chain((5,), weights, ours))
            assert_follows(model, data, simulate(chain((5,), weights, theirs), data))
