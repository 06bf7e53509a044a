"""Small NIR graphs, and a plain float simulation of them that shares no code with the importer."""

import itertools
import warnings

import numpy as np
import pytest

from pynq_snn.conversion.nir import import_nir
from pynq_snn.errors import SnnWarning
from pynq_snn.runtime import Runner

nir = pytest.importorskip("nir")
torch = pytest.importorskip("torch")
F = torch.nn.functional

DT = 1e-3
FIRING = ("IF", "LIF", "CubaLIF", "Threshold")


def graph(nodes, edges):
    """`edges` is text such as "input a b output, b a", where each part is a path."""
    pairs = [pair for path in edges.split(",") for pair in itertools.pairwise(path.split())]
    return nir.NIRGraph(nodes, pairs, type_check=False)


def chain(shape, *nodes):
    named = {f"n{index}": node for index, node in enumerate(nodes)}
    return graph(ports(shape) | named, " ".join(["input", *named, "output"]))


def ports(shape):
    return {"input": nir.Input(np.array(shape)), "output": nir.Output(None)}


def arrays(**values):
    return dict(zip(values, map(np.array, np.broadcast_arrays(*values.values())), strict=True))


def if_(threshold=1.0, **more):
    return nir.IF(**arrays(r=1 / DT, v_threshold=threshold, **more))


def lif(steps=4.0, threshold=1.0, **more):
    fields = {"tau": steps * DT, "r": steps, "v_leak": 0.0, "v_threshold": threshold}
    return nir.LIF(**arrays(**fields | more))


def li(steps=4.0, **more):
    return nir.LI(**arrays(**{"tau": steps * DT, "r": steps, "v_leak": 0.0} | more))


def cuba(**more):
    fields = {"tau_syn": 2 * DT, "tau_mem": 5 * DT, "r": 3.0, "v_leak": 0.0, "v_threshold": 1.0}
    return nir.CubaLIF(**arrays(**fields | {"w_in": 2.0} | more))


def affine(rng, targets, sources):
    weights = rng.normal(0.3, 1, (targets, sources)) / np.sqrt(sources)
    return nir.Affine(weights, rng.normal(0, 0.05, targets))


def conv(rng, targets, sources, window, *, stride=1, padding=0, dilation=1, groups=1):
    shape = (targets, sources // groups, *window)
    weights = rng.normal(0.3, 1, shape) / np.sqrt(np.prod(shape[1:]))
    kind = nir.Conv1d if len(window) == 1 else nir.Conv2d
    return kind(None, weights, stride, padding, dilation, groups, rng.normal(0, 0.05, targets))


def pool(kind, window, stride=None, padding=0):
    return getattr(nir, f"{kind}Pool2d")(window, stride or window, padding)


def flatten():
    return nir.Flatten(None, start_dim=0)


def delay(steps):
    return nir.Delay(np.asarray(steps) * DT)


def spikes(rng, shape, samples=3, steps=30):
    return (rng.random((samples, steps, *shape)) < 0.3).astype(np.uint8)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SnnWarning)
        return function(*arguments, **options)


def convert(source, **options):
    """Import under the plain rules. An announcement is an error, but that of the read-out."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", SnnWarning)
        warnings.filterwarnings("ignore", '.*readout="last"')
        return import_nir(source, **{"dialect": "nir", "dt": DT} | options)


def output_of(model, data, **settings):
    """The output's spikes, or a read-out's potentials in the graph's units, for each step."""
    name = model.graph.output.name
    with Runner(model, **{"backend": "reference"} | settings) as runner:
        if model.graph.output_fires:
            return runner.run(data, record_spikes=[name]).spikes[name]
        return runner.run(data, record_potentials=[name]).potentials[name] * model.score_unit.scale


def assert_follows(model, data, expected, **settings):
    actual = output_of(model, data, **settings)
    expected = expected.reshape(actual.shape)
    if model.graph.output_fires:
        assert 0.01 < np.mean(expected > 0) < 0.95, "the case must fire, but not always"
        assert np.abs(actual - expected).sum() <= 0.02 * expected.sum()
    else:
        assert expected.std() > 0
        np.testing.assert_allclose(actual, expected, atol=2e-3 * np.abs(expected).max())


def simulate(source, data, *, late=(), dt=DT):
    """Forward Euler in float64. Each edge in `late` carries the previous step's value."""
    state, previous, outputs = {}, {}, []
    for frame in torch.as_tensor(np.asarray(data, np.float64)).transpose(0, 1):
        now = {"input": frame}

        def value(name, now=now, previous=previous):
            if name not in now:
                now[name] = _step(
                    source.nodes[name], arriving(name), state.setdefault(name, {}), dt
                )
            return now[name]

        def arriving(name, previous=previous, value=value):
            parts = [
                previous.get(a, _silence(source.nodes[a], len(data)))
                if (a, b) in late
                else value(a)
                for a, b in source.edges
                if b == name
            ]
            first = max(parts, key=torch.Tensor.dim)
            return sum(part.reshape(first.shape) for part in parts)

        outputs.append(value("output"))
        previous = {a: value(a) for a, _ in late}
    return torch.stack(outputs, 1).flatten(2).numpy()


def shape_after(shape, node):
    return tuple(_step(node, torch.zeros(1, *shape, dtype=torch.float64), {}, DT).shape[1:])


def _silence(node, samples):
    return torch.zeros(samples, *node.v_threshold.shape, dtype=torch.float64)


def _step(node, x, state, dt):
    kind = type(node).__name__
    p = {
        k: torch.as_tensor(v)
        for k, v in vars(node).items()
        if isinstance(v, np.ndarray | np.generic)
    }
    if kind in ("Linear", "Affine"):
        return x.flatten(1) @ p["weight"].T + p.get("bias", 0)
    if kind in ("Conv1d", "Conv2d"):
        function = F.conv1d if kind == "Conv1d" else F.conv2d
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return function(
                x, p["weight"], p["bias"], node.stride, node.padding, node.dilation, node.groups
            )
    if kind.endswith("Pool2d"):
        divisor = 1 if kind == "SumPool2d" else None
        return F.avg_pool2d(
            x, node.kernel_size, node.stride, node.padding, divisor_override=divisor
        )
    if kind == "Delay":
        state[len(state)] = x
        steps = np.rint(node.delay / dt).astype(int)
        return sum(
            state.get(len(state) - 1 - lag, 0 * x) * torch.as_tensor(steps == lag)
            for lag in np.unique(steps)
        )
    if kind == "Scale":
        return x * p["scale"]
    if kind == "Threshold":
        return (x > p["threshold"]).double()
    if kind in ("Flatten", "Output"):
        return x.flatten(1)
    return _neuron(p, x, state, dt)


def _neuron(p, x, state, dt):
    v = state.get("v", 0.0)
    if "tau_syn" in p:
        i = state.get("i", 0.0)
        x = state["i"] = i + dt / p["tau_syn"] * (p["w_in"] * x - i)
    tau = p.get("tau", p.get("tau_mem"))
    v = v + dt * (p["r"] * x if tau is None else (p["v_leak"] - v + p["r"] * x) / tau)
    if "v_threshold" not in p:
        state["v"] = v
        return v
    fires = v > p["v_threshold"]
    state["v"] = torch.where(fires, p["v_reset"], v)
    return fires.double()
