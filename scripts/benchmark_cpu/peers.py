"""A rate-coded chain of layers, with the same weights, in other people's simulators."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import sinabs.activation
import sinabs.layers
import snntorch
import torch
from spikingjelly.activation_based import neuron
from torch.nn import functional

from pynq_snn.network import Convolution, Dense, Graph, Pooling, Population, Projection
from scripts.benchmark_cpu.timing import Setup, fastest, seconds

Tensor = Any
Stage = Callable[[Tensor], Tensor]

_WHITE = 255
_FRAMEWORK_BATCHES = (4, 16, 64, 256)
_INT8_BATCHES = (32, 64, 128, 256, 512, 1000)
# Set-ups are compared over this many steps.
_TRIAL_STEPS = 8
# A simulator that takes all steps at once has its activations in memory for all of them.
_MOST_VALUES = 1 << 26


def _inference(simulate: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    return torch.inference_mode()(simulate)


def chain(graph: Graph) -> list[tuple[Projection, Population]]:
    pairs = [(projection, graph.node(projection.target)) for projection in graph.projections]
    return [(projection, node) for projection, node in pairs if isinstance(node, Population)]


def _regular_spikes(images: np.ndarray, steps: int, dtype: Any) -> Iterator[Tensor]:
    pixels = torch.from_numpy(images).to(torch.int16)
    phase = torch.full_like(pixels, _WHITE // 2)
    for _ in range(steps):
        fires = phase.add_(pixels) >= _WHITE
        phase.sub_(fires.view(torch.int8).to(torch.int16), alpha=_WHITE)
        yield fires.view(torch.int8).to(dtype)


def in_thresholds(projection: Projection, target: Population) -> tuple[np.ndarray, np.ndarray]:
    """A layer's weights and biases as floats, in units of each channel's threshold."""
    per_channel = target.size // target.shape[0]
    threshold = target.per_neuron("threshold")[::per_channel].astype(np.float32)
    bias = target.per_neuron("bias")[::per_channel].astype(np.float32)
    return np.ascontiguousarray((projection.weights.T / threshold).T), bias / threshold


def _synapses(projection: Projection, target: Population, layout: Any) -> Stage:
    weights, bias = map(torch.from_numpy, in_thresholds(projection, target))
    if isinstance(projection, Dense):
        return lambda x: functional.linear(x.flatten(1), weights, bias)
    if isinstance(projection, Convolution):
        kernel = weights.contiguous(memory_format=layout)
        return lambda x: functional.conv2d(x.contiguous(memory_format=layout), kernel, bias)
    assert isinstance(projection, Pooling)
    window = projection.window.kernel
    gain = weights.reshape(-1, 1, 1) * np.prod(window)
    return lambda x: functional.avg_pool2d(x, window).mul_(gain)


def _snntorch_neurons() -> Stage:
    layer = snntorch.Leaky(beta=1.0, reset_mechanism="subtract", init_hidden=True).eval()
    snntorch.SpikingNeuron.instances.clear()
    return layer


def _spikingjelly_neurons(step_mode: str = "s") -> Stage:
    return neuron.IFNode(v_threshold=1.0, v_reset=None, step_mode=step_mode).eval()


def _sinabs_neurons() -> Stage:
    layer = sinabs.layers.IAF(spike_fn=sinabs.activation.SingleSpike).eval()
    return lambda x: layer(x.transpose(0, 1)).transpose(0, 1)


@_inference
def _step_by_step(
    layers: list[Stage], make_neurons: Callable[[], Stage], steps: int, images: np.ndarray
) -> np.ndarray:
    neurons = [make_neurons() for _ in layers[:-1]]
    scores = torch.zeros(())
    for x in _regular_spikes(images, steps, torch.float32):
        for synapses, fire in zip(layers, neurons, strict=False):
            x = fire(synapses(x))
        scores = scores + layers[-1](x)
    return scores.argmax(1).numpy()


@_inference
def _layer_by_layer(
    layers: list[Stage], make_neurons: Callable[[], Stage], steps: int, images: np.ndarray
) -> np.ndarray:
    x = torch.stack(list(_regular_spikes(images, steps, torch.float32)))
    for synapses in layers[:-1]:
        x = make_neurons()(synapses(x.flatten(0, 1)).unflatten(0, x.shape[:2]))
    return layers[-1](x.sum(0) / steps).argmax(1).numpy()


def _sinabs_step() -> Stage:
    layer = _sinabs_neurons()
    return lambda x: layer(x[None])[0]


FRAMEWORKS: dict[str, dict[str, tuple[Callable[..., np.ndarray], Callable[[], Stage]]]] = {
    "snnTorch": {"by step": (_step_by_step, _snntorch_neurons)},
    "SpikingJelly": {
        "by step": (_step_by_step, _spikingjelly_neurons),
        "by layer": (_layer_by_layer, partial(_spikingjelly_neurons, "m")),
    },
    "Sinabs": {
        "by step": (_step_by_step, _sinabs_step),
        "by layer": (_layer_by_layer, _sinabs_neurons),
    },
}


def framework(name: str, graph: Graph, steps: int, images: np.ndarray) -> Setup:
    """The framework at its best mode, memory format and batch size."""
    layouts = {"": torch.contiguous_format}
    if any(isinstance(projection, Convolution) for projection in graph.projections):
        layouts[", channels last"] = torch.channels_last
    widest = max(node.size for node in graph.nodes)
    full, trials = {}, []
    for mode, layout, batch in itertools.product(FRAMEWORKS[name], layouts, _FRAMEWORK_BATCHES):
        simulate, make_neurons = FRAMEWORKS[name][mode]
        if simulate is _layer_by_layer and batch * steps * widest > _MOST_VALUES:
            continue
        layers = [_synapses(*pair, layouts[layout]) for pair in chain(graph)]
        note = f"{mode}{layout}, batch {batch}"
        full[note] = Setup(note, batch, partial(simulate, layers, make_neurons, steps))
        trials.append(Setup(note, batch, partial(simulate, layers, make_neurons, _TRIAL_STEPS)))
    return full[fastest(trials, images).note]


def has_fast_int8() -> bool:
    """Without VNNI, PyTorch multiplies int8 matrices in a plain loop, far slower than floats."""
    floats = torch.ones(256, 256)
    integers = floats.to(torch.int8)
    products = (partial(torch._int_mm, integers, integers), partial(torch.mm, floats, floats))
    in_int8, in_float = (min(seconds(product) for _ in range(5)) for product in products)
    return in_int8 < 2 * in_float


def int8_simulation(graph: Graph, steps: int, images: np.ndarray) -> Setup:
    """Dense layers stepped on PyTorch's int8 matrix product, with the network's own integers."""

    @_inference
    def simulate(weights: list[Tensor], steps: int, images: np.ndarray) -> np.ndarray:
        states = [start.repeat(len(images), 1) for start in column("initial_potential")]
        layers = list(zip(weights, column("bias"), column("threshold"), states, strict=True))
        for x in _regular_spikes(images.reshape(len(images), -1), steps, torch.int8):
            for matrix, bias, threshold, v in layers:
                v.add_(torch._int_mm(x, matrix)).add_(bias)
                if v is not states[-1]:
                    x = (v >= threshold).view(torch.int8)
                    v.addcmul_(x.to(torch.int32), threshold, value=-1)
        return states[-1].argmax(1).numpy()

    def column(parameter: str) -> list[Tensor]:
        return [torch.tensor(node.per_neuron(parameter)) for _, node in chain(graph)]

    by_target = [torch.tensor(p.weights.astype(np.int8)).t() for p in graph.projections]
    orders = {"by target": by_target, "by source": [w.contiguous() for w in by_target]}
    setups = {
        f"weights {order}, batch {batch}": (batch, orders[order])
        for order, batch in itertools.product(orders, _INT8_BATCHES)
    }
    trials = [Setup(note, n, partial(simulate, w, _TRIAL_STEPS)) for note, (n, w) in setups.items()]
    note, batch, *_ = fastest(trials, images)
    return Setup(note, batch, partial(simulate, setups[note][1], steps))
