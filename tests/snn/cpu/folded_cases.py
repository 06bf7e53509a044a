"""Random feed-forward networks at a few steps of direct input, which take the folded path."""

import math

import numpy as np

from pynq_snn import (
    Convolution,
    Dense,
    Graph,
    Identity,
    Input,
    MaxPool,
    Pooling,
    Population,
    Settings,
    Window,
)
from pynq_snn.common.fields import INT32_MAX, INT32_MIN
from pynq_snn.engine.job import Job
from pynq_snn.snn.compiler import compile_graph
from pynq_snn.snn.cpu import folded
from tests.strategies import Case

_CHANNELS = (1, 3, 8, 16, 24, 32, 48, 64, 80, 144)
_KINDS = ("convolution",) * 4 + ("depthwise", "pooling", "max", "grouped", "dense")


def folded_case(seed):
    builder = _Builder(np.random.RandomState(seed))
    graph = builder.graph()
    steps = min(builder.pick(1, 1, 1, 2, 5), folded.most_steps(graph))
    settings = Settings(steps=steps, encoding="direct")
    program = compile_graph(graph, settings)
    assert folded.suits(program, settings.steps)
    return Case(seed, graph, settings, program, Job(builder.inputs(), settings.steps, seed))


class _Builder:
    def __init__(self, rng):
        self.rng = rng
        shape = self.pick(
            (self.pick(1, 3, 3, 5, 16), rng.randint(1, 12), rng.randint(2, 20)),
            (self.pick(1, 3), 9, 10),
            (rng.randint(1, 700),),
        )
        top, signed = self.pick((255, False), (255, False), (4095, False), (127, True))
        self.nodes = [Input(shape, kind="counts", full_scale=top, max_count=top, signed=signed)]
        self.counts = {"input": top}
        self.projections = []

    def pick(self, *choices):
        return choices[self.rng.randint(len(choices))]

    def graph(self):
        layers = self.rng.randint(1, 5)
        for layer in range(layers):
            self.add_layer(f"layer{layer}", reads_out=layer == layers - 1 and self.rng.rand() < 0.6)
        return Graph(self.nodes[0], self.nodes[1:], self.projections)

    def inputs(self):
        """Some samples are nearly silent, so that both ways to sum are taken."""
        source = self.nodes[0]
        shape = (self.pick(1, 3, 3, 37), source.size)
        values = self.rng.randint(-source.full_scale * source.signed, source.full_scale + 1, shape)
        values *= self.rng.rand(*shape) < self.rng.choice([0.02, 0.3, 1], (shape[0], 1))
        return values.astype(np.uint8 if source.full_scale == 255 else np.int16)

    def add_layer(self, name, reads_out):
        source = self.nodes[-1]
        kind = self.pick(*_KINDS) if len(source.shape) == 3 else "dense"
        if kind == "dense":
            shape = (self.pick(2, 10, 70, 130, 330),)
            links = [Dense(source.name, name, self.weights(source, *shape, source.size), bits=16)]
        elif kind == "max" and not self.nodes[0].signed:
            window = self.window(source)
            shape = (source.shape[0], *window.output_size(*source.shape[1:]))
            self.nodes.append(MaxPool(name, shape, source=source.name, window=window))
            self.counts[name] = self.counts[source.name]
            return
        else:
            shape, link = self.windowed(kind, source, name)
            links = [link]
        for earlier in self.nodes:
            if earlier.shape == shape and self.rng.rand() < 0.7:
                links.append(Identity(earlier.name, name, self.rng.randint(-900, 900, shape[:1])))
        self.projections += links
        self.nodes.append(self.population(name, shape, links, reads_out))
        self.counts[name] = self.nodes[-1].max_count

    def windowed(self, kind, source, name):
        channels, window = source.shape[0], self.window(source)
        plane = window.output_size(*source.shape[1:])
        if kind == "pooling":
            weights = self.rng.randint(1, 3000, channels)
            return (channels, *plane), Pooling(source.name, name, weights, window=window)
        groups = {"depthwise": channels, "grouped": math.gcd(channels, 12)}.get(kind, 1)
        targets = channels if kind == "depthwise" else self.pick(*_CHANNELS, channels, channels)
        targets += -targets % groups
        weights = self.weights(source, targets, channels // groups, *window.kernel)
        link = Convolution(source.name, name, weights, window=window, groups=groups, bits=16)
        return (targets, *plane), link

    def window(self, source):
        while True:
            pairs = (tuple(self.rng.randint(1, top, 2).tolist()) for top in (5, 3, 3))
            kernel, stride, dilation = pairs
            odd = Window(kernel, stride, tuple(self.rng.randint(0, kernel * 2).tolist()), dilation)
            window = self.pick(odd, odd, Window((3, 3), padding=(1, 1, 1, 1)), Window((1, 1)))
            if min(window.output_size(*source.shape[1:])):
                return window

    def weights(self, source, *shape):
        """Bytes, words or multiples of bytes. Some are all at one extreme, and some mostly zero."""
        widest = min(32767, 2**29 // (math.prod(shape[1:]) * max(1, self.counts[source.name])))
        largest, factor = self.pick((127, 1), (127, 1), (127, 1), (32767, 1), (127, 6))
        largest = min(largest, widest // factor)
        weights = self.rng.randint(self.pick(*[-largest] * 5, largest), largest + 1, shape)
        return weights * factor * (self.rng.rand(*shape) < self.pick(1, 1, 0.9, 0.03))

    def population(self, name, shape, links, reads_out):
        spread = max(
            np.abs(link.weights).mean() * link.weights[0].size ** 0.5 * self.counts[link.source]
            for link in links
        )
        most = self.pick(255, 255, 255, 63, 1)
        per_channel = shape[:1] + (1,) * (len(shape) - 1)

        def around(size, low, high):
            return np.rint(size * self.rng.uniform(low, high, self.pick(per_channel, shape)))

        threshold = 1000 if reads_out else 1 + around(spread / most, 0.1, 1)
        return Population(
            name,
            shape,
            threshold=threshold,
            bias=around(spread, *self.pick((-0.3, 0.3), (-1.5, 0))),
            max_count=0 if reads_out else most,
            initial_potential=self.pick(*[threshold // 2] * 8, INT32_MAX - 9, INT32_MIN + 9),
            floor=self.pick(INT32_MIN, INT32_MIN, -int(spread / 4)),
        )
