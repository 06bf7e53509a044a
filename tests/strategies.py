"""Random networks and jobs that reach every rule of docs/semantics.md."""

import math
from dataclasses import replace
from typing import NamedTuple, get_args

import numpy as np
from hypothesis import strategies as st

from pynq_snn.common.fields import INT32_MAX, INT32_MIN, map_shape
from pynq_snn.engine.job import Job
from pynq_snn.errors import NetworkError, SettingsError
from pynq_snn.network import (
    NO_DECAY,
    Convolution,
    Dense,
    Graph,
    Identity,
    Input,
    MaxPool,
    Pooling,
    Population,
    Psp,
    Settings,
    Window,
)
from pynq_snn.network.projections import largest_weight
from pynq_snn.network.psp import Draws
from pynq_snn.network.psp_methods import METHODS
from pynq_snn.snn.compiler import Program, compile_graph

FEATURES = frozenset({"maps", "neurons", "delays", "psp", "counts", "extremes"})


class Case(NamedTuple):
    seed: int
    graph: Graph
    settings: Settings
    program: Program
    job: Job

    def __repr__(self):
        return f"random_case({self.seed})"


def cases():
    return st.integers(0, 2**32 - 1).map(random_case)


def random_case(seed, features=FEATURES):
    """A case that records everything. Half leave features out, so that fast paths are reached.

    One in six runs folded.
    """
    rng = np.random.RandomState(seed)
    if rng.rand() < 0.5:
        features = {feature for feature in sorted(features) if rng.rand() < 0.5}
    if folds := seed % 6 == 5:
        features = set(features) - {"neurons", "delays"}
    while True:
        builder = _Builder(rng, features)
        graph, settings = builder.network()
        if folds:
            steps, fold = builder.pick(1, 1, 1, 2, 4), builder.pick(2, 15, 63, 255)
            encoding = builder.pick("direct", "direct", settings.encoding)
            settings = replace(settings, steps=steps, fold=fold, encoding=encoding)
        try:
            program = compile_graph(graph, settings)
        except (NetworkError, SettingsError):
            continue  # Extreme draws can fail the overflow proof.
        return Case(seed, graph, settings, program, builder.job(program, settings))


class _Builder:
    def __init__(self, rng, features):
        self.rng = rng
        self.features = features

    def pick(self, *choices):
        return choices[self.rng.randint(len(choices))]

    def between(self, low, high):
        return int(self.rng.randint(low, high + 1, dtype=np.int64))

    def sometimes(self, feature, chance):
        return feature in self.features and self.rng.rand() < chance

    def network(self):
        encodings = ["regular", "regular", "bernoulli", "latency", "spikes"]
        encoding = self.pick(*encodings, *["direct"] * 2 * ("counts" in self.features))
        self.nodes = [self.input(encoding)]
        self.counts = {"input": self.nodes[0].max_count}
        self.projections = []
        layers = self.between(1, 4)
        for layer in range(layers):
            self.add_layer(f"layer{layer}", last=layer == layers - 1)
        self.add_feedback()
        self.rng.shuffle(self.projections)
        settings = Settings(
            steps=self.pick(1, 2, 5, 9, 20, self.between(1, 40)),
            encoding=encoding,
            propagation="psp" if self.sometimes("psp", 0.65) else "det",
        )
        return Graph(self.nodes[0], self.nodes[1:], self.projections), settings

    def input(self, encoding):
        if self.sometimes("maps", 0.6):
            shape = (self.pick(1, 2, 3, 4, 6), self.pick(1, 4, 7, 8), self.between(3, 9))
        else:
            shape = (self.pick(1, 2, 17, 64, self.between(1, 100), self.between(1, 300)),)
        full_scale = self.pick(255, 255, 255, 1, 100, 4000)
        large = self.sometimes("counts", 0.5)
        max_count = self.pick(full_scale, full_scale, 3, 32767) if large else 1
        return Input(
            shape,
            kind="counts",
            full_scale=full_scale,
            max_count=max_count,
            spike_count=self.pick(max_count, max_count, 1),
            signed=large and encoding in ("direct", "spikes") and self.rng.rand() < 0.5,
            latency_window=self.pick(None, self.between(1, 12)),
        )

    def add_layer(self, name, last):
        source = self.nodes[-1]
        kinds = ["dense"] * 3 + ["identity"]
        if len(source.shape) == 3:
            kinds += ["convolution"] * 8 + ["pooling"] * 2
            kinds += ["max"] * 2 * (not getattr(source, "signed", False))
        kind = self.pick(*kinds)
        channels, height, width = map_shape(source.shape)
        window = self.window(height, width)
        outputs = window.output_size(height, width)
        if kind == "max":
            self.nodes.append(
                MaxPool(name, (channels, *outputs), source=source.name, window=window)
            )
            self.counts[name] = self.counts[source.name]
            return
        if kind == "convolution":
            groups = self.pick(1, 1, *[g for g in (1, 2, 3, channels) if channels % g == 0])
            per_group = self.pick(1, 2, 3) if groups > 3 else self.pick(1, 3, 8, 16, 19, 33)
            shape = (groups * per_group, *outputs)
            incoming = [self.convolution(source, name, shape[0], window, groups)]
        elif kind == "pooling":
            shape = (channels, *outputs)
            incoming = [self.projection(Pooling, source, name, (channels,), window=window)]
        elif kind == "identity":
            shape = source.shape
            incoming = [self.projection(Identity, source, name, shape[:1])]
        else:
            size = self.pick(1, 2, 10, 33, 64, self.between(1, 90), self.between(100, 300))
            shape = self.pick(*[(size,)] * 7, (2, 3, 4) if "maps" in self.features else (size,))
            incoming = [self.dense(source, name, shape)]
        for earlier in self.nodes:
            if self.rng.rand() < (0.4 if earlier.shape == shape else 0.1):
                incoming += self.shortcut(earlier, name, shape)
        self.projections += incoming
        self.nodes.append(self.population(name, shape, incoming, last and self.rng.rand() < 0.65))
        self.counts[name] = self.nodes[-1].max_count

    def add_feedback(self):
        for position, target in enumerate(self.nodes):
            source = self.pick(*self.nodes[position:])
            if isinstance(target, Population) and source.fires and self.sometimes("delays", 0.2):
                for projection in self.shortcut(source, target.name, target.shape):
                    delays = np.maximum(projection.delays, self.pick(1, 1, 3))
                    self.projections.append(replace(projection, delays=delays))

    def shortcut(self, source, target, shape):
        if source.shape == shape and self.rng.rand() < 0.7:
            return [self.projection(Identity, source, target, shape[:1])]
        if len(shape) == 3 and source.shape[1:] == shape[1:]:
            window = Window((3, 3), padding=(1, 1, 1, 1))
            return [self.convolution(source, target, shape[0], window, 1)]
        small = source.size * math.prod(shape) < 50_000
        return [self.dense(source, target, shape)] if small else []

    def window(self, height, width):
        while True:
            plain = self.rng.rand() < 0.4
            window = Window(
                (self.between(1, 3), self.between(1, 4)),
                (1, 1) if plain else (self.between(1, 3), self.between(1, 3)),
                tuple(self.pick(0, 0, 1, 1, 2) for _ in range(4)),
                (1, 1) if plain else (self.pick(1, 1, 2), self.pick(1, 1, 3)),
            )
            if 0 < math.prod(window.output_size(height, width)) <= 100:
                return window

    def dense(self, source, target, shape):
        weights = (math.prod(shape), source.size)
        return self.projection(Dense, source, target, weights, psp=self.psp())

    def convolution(self, source, target, channels, window, groups):
        shape = (channels, source.shape[0] // groups, *window.kernel)
        options = {"window": window, "groups": groups, "psp": self.psp()}
        return self.projection(Convolution, source, target, shape, **options)

    def psp(self):
        unusual = Psp(
            clusters=self.pick(1, 2, 3, 4, 16, 32, 50, "sign"),
            bins=self.pick(1, 2, 16, 32, 50, 127, 128, 256),
            method=self.pick(*METHODS),
            draws=self.pick(*get_args(Draws)),
        )
        return self.pick(Psp(), Psp(), unusual, unusual, unusual, None)

    def projection(self, kind, source, target, shape, **options):
        bits = self.pick(8, 8, 8, 16, self.between(2, 16))
        largest = largest_weight(bits)
        weights = self.rng.normal(0.1 if len(shape) > 1 else 0.6, 0.35, shape) * largest
        if self.sometimes("extremes", 0.25):
            weights = largest * self.pick(np.sign(weights), np.ones(shape), -np.ones(shape))
        weights = weights * (self.rng.rand(*shape) < self.pick(*[1] * 6, 0.5, 0.5, 0.1))
        delays = 0
        if self.sometimes("delays", 0.3):
            longest = self.pick(1, 3, 15)
            delays = self.pick(longest, self.rng.randint(0, longest + 1, source.size))
        weights = np.clip(np.rint(weights), -largest, largest)
        return kind(source.name, target, weights, bits=bits, delays=delays, **options)

    def population(self, name, shape, incoming, read_out):
        # Thresholds near the typical input make most layers fire in some steps but not all.
        scale = 1.0
        for projection in incoming:
            weights = np.abs(projection.weights.astype(float))
            fan_in = weights[0].size
            scale += weights.mean() * fan_in**0.6 * self.counts[projection.source] ** 0.8
        scale = min(scale * self.pick(0.1, 0.3, 0.5, 1), 2**28)

        def values(low, high, unit=scale):
            spread = self.pick((), shape[:1], shape)
            return np.rint(self.rng.uniform(low, high, spread) * unit)

        options = {
            "threshold": np.rint(scale) + 1 if read_out else values(0.5, 1.5) + 1,
            "bias": self.pick(0, values(-0.1, 0.2)),
            "initial_potential": self.pick(0, values(-0.5, 1)),
            "max_count": self.pick(2, 5, 255) if self.sometimes("counts", 0.4) else 1,
        }
        if self.sometimes("neurons", 0.7):
            options.update(self.dynamics(values))
        if self.sometimes("extremes", 0.25):
            options.update(self.extreme())
        if read_out:
            options["max_count"] = 0
        return Population(name, shape, **options)

    def dynamics(self, values):
        reset = self.pick("subtract", "value", "once")
        opens = self.between(0, 6)
        choices = [
            {"current_decay": self.pick(NO_DECAY, values(0, 1, NO_DECAY))},
            {"potential_decay": self.pick(0, *[values(0.5, 1, NO_DECAY)] * 4)},
            {"leak": values(0, 0.2)},
            {"floor": values(-1, 0.1)},
            {"initial_current": values(-0.3, 0.3)},
            {"reset": reset, "reset_value": values(0 if reset == "subtract" else -0.5, 1.2)},
            {"opens": opens, "closes": opens + self.pick(0, 4, 8, 1000)},
            {"ramp": self.pick(None, values(0, 0.4))},
        ]
        return {k: v for choice in choices if self.rng.rand() < 0.4 for k, v in choice.items()}

    def extreme(self):
        return self.pick(
            {"threshold": INT32_MAX},
            {"threshold": 1},
            {"initial_potential": INT32_MAX - 5},
            {"initial_potential": INT32_MIN + 5, "bias": -3},
            {"bias": 2**29, "current_decay": NO_DECAY},
            {"bias": -(2**29)},
            {"initial_current": INT32_MIN, "current_decay": NO_DECAY - 1},
            {"reset": "subtract", "reset_value": INT32_MAX},
            {"leak": INT32_MAX},
        )

    def job(self, program, settings):
        source, samples = program.graph.input, self.pick(1, 2, 3, 5, 9)
        series = settings.encoding == "spikes"
        largest = source.max_count if series else source.full_scale
        shape = (samples, settings.steps, source.size) if series else (samples, source.size)
        inputs = self.rng.randint(-largest * source.signed, largest + 1, shape)
        if self.sometimes("extremes", 0.2):
            inputs = np.where(inputs < 0, -largest, largest)
        inputs = inputs * (self.rng.rand(*shape) < self.pick(1, 1, 0.6, 0.6, 0.2))
        if samples > 2:
            inputs[1] = 0
        narrow = largest <= 255 and not source.signed and self.rng.rand() < 0.8
        nodes = tuple(range(len(program.graph.nodes)))
        margin = math.ceil(program.graph.margin_unit * self.pick(0, 0.3, 1, 3))
        return Job(
            np.ascontiguousarray(inputs, dtype=np.uint8 if narrow else np.int16),
            settings.steps,
            seed=self.pick(0, self.between(0, 2**32 - 1)),
            first_index=self.pick(0, 1000, 2**32 - 2),
            margin=self.pick(None, None, min(margin, 2**32)),
            min_steps=self.pick(1, 1, 3, 7),
            record_spikes=nodes,
            record_potentials=nodes[1:],
        )
