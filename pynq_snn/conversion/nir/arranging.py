"""Put layers in the order of their updates, and give them the shapes that the engines take."""

from __future__ import annotations

import heapq
import math
from dataclasses import replace

import numpy as np

from pynq_snn.conversion.nir.circuit import Shape, neighbours, reachable
from pynq_snn.conversion.nir.fusing import Fuser
from pynq_snn.conversion.nir.layers import SpikingLayers, Term
from pynq_snn.conversion.nir.operators import Conv
from pynq_snn.network import INPUT

_AMPLIFICATION = 128
# The overlay takes up to 32 projections into a population, and snnTorch's resets add a few.
_MOST_TERMS = 28
_USUAL_SPLIT = 8


def amplify_spikes_beside_input(network: SpikingLayers, fuser: Fuser) -> None:
    """Let spikes count 128 where they meet real-valued input in one neuron.

    One count of such input is a small value, with a small weight. Beside the weight of a whole
    spike, at the neuron's one scale, it would keep only a few bits.
    """
    amplified: dict[str, str] = {}
    for layer in list(network.layers.values()):
        if layer.is_integer or all(term.source != INPUT for term in layer.terms):
            continue
        for index, term in enumerate(layer.terms):
            source = network.layers.get(term.source)
            if source is None or source.firing is None or source.firing.max_count > 1:
                continue
            if source.name not in amplified:
                boosted = Term.one_to_one(source.name, term.delays.size)
                boosted = replace(boosted, gain=boosted.gain * _AMPLIFICATION)
                amplified[source.name] = fuser.relay(
                    boosted, source.shape, "amplified", _AMPLIFICATION
                )
            gain = term.gain / _AMPLIFICATION
            layer.terms[index] = replace(term, source=amplified[source.name], gain=gain)


def leading_digit_weight(terms: list[Term], network: SpikingLayers) -> float:
    """About the largest weight of a digit after `with_digits_split`, or 0 if there is none."""
    digits = {name for name, layer in network.layers.items() if layer.is_digit}
    weights = [term.largest_weight for term in terms if term.source in digits]
    return max(weights, default=0) / _USUAL_SPLIT


def with_digits_split(terms: list[Term], network: SpikingLayers) -> list[Term]:
    """Send a digit over several projections, where its weight dwarfs the others of its target.

    The largest weight sets a neuron's scale, so it would leave the others only a few bits.
    """
    digits = {name for name, layer in network.layers.items() if layer.is_digit}
    cheap = [k for k, term in enumerate(terms) if term.source in digits and term.is_local]
    if not cheap:
        return terms
    usual = max((term.largest_weight for term in terms if term.source not in digits), default=0)
    parts = [1] * len(terms)
    while usual:
        weight, k = max((terms[k].largest_weight / parts[k], k) for k in cheap)
        if weight <= 2 * usual or sum(parts) + parts[k] > _MOST_TERMS:
            break
        parts[k] *= 2
    return [
        replace(term, gain=term.gain / count)
        for term, count in zip(terms, parts, strict=True)
        for _ in range(count)
    ]


def put_in_order(network: SpikingLayers, fuser: Fuser) -> None:
    """Sort the layers, output last. A cycle without a Delay gets one step, where it closes."""
    rank = {name: index for index, name in enumerate(_flow_order(network))}
    immediate = {
        (term.source, layer.name)
        for layer in network.layers.values()
        for term in layer.terms
        if not term.delays.all()
    }
    targets = neighbours(rank, immediate)
    closing = {(a, b) for a, b in immediate if rank[a] >= rank[b] and a in reachable([b], targets)}
    for layer in network.layers.values():
        layer.terms = [
            replace(term, delays=np.maximum(term.delays, 1 + term.correction_steps))
            if (term.source, layer.name) in closing
            else term
            for term in layer.terms
        ]
    order = _sorted(rank, immediate - closing)
    network.layers = {name: network.layers[name] for name in order if name != INPUT}
    output = network.layers[network.output]
    if not any(output.name == source for source, _ in immediate - closing):
        network.layers[output.name] = network.layers.pop(output.name)
    else:
        copy = Term.one_to_one(output.name, math.prod(output.shape))
        network.output = fuser.relay(copy, output.shape, "output")


def choose_shapes(network: SpikingLayers) -> None:
    """A kernel decides the shape of what it joins, since Flatten may lie on either side."""
    wanted: dict[str, Shape] = {}
    joins = [(term, layer.name) for layer in network.layers.values() for term in layer.terms]
    for term, target in joins:
        if isinstance(term.operator, Conv):
            wanted.setdefault(target, term.operator.target_shape)
            wanted.setdefault(term.source, term.operator.source_shape)
    wanted.setdefault(INPUT, engine_shape(network.input_shape))
    one_to_one = [(term.source, target) for term, target in joins if term.operator is None]
    for source, target in one_to_one[::-1]:
        if target in wanted:
            wanted.setdefault(source, wanted[target])
    for layer in network.layers.values():
        twins = (wanted[a] for a, b in one_to_one if b == layer.name and a in wanted)
        layer.shape = wanted.setdefault(layer.name, next(twins, engine_shape(layer.shape)))
    network.input_shape = wanted[INPUT]


def engine_shape(shape: Shape) -> Shape:
    if len(shape) == 1 or math.prod(shape[:-1]) == 1:
        return (math.prod(shape),)
    return math.prod(shape[:-2]), *shape[-2:]


def _flow_order(network: SpikingLayers) -> list[str]:
    """Reverse post-order from the input: only an edge that closes a cycle points backwards."""
    edges = {(term.source, name) for name, layer in network.layers.items() for term in layer.terms}
    targets = neighbours([INPUT, *network.layers], edges)
    finished: list[str] = []
    seen: set[str] = set()
    stack = [(name, False) for name in (*sorted(network.layers, reverse=True), INPUT)]
    while stack:
        name, is_done = stack.pop()
        if is_done:
            finished.append(name)
        elif name not in seen:
            seen.add(name)
            output_last = sorted(targets[name], key=lambda target: target == network.output)
            stack += [(name, True), *((target, False) for target in reversed(output_last))]
    return finished[::-1]


def _sorted(rank: dict[str, int], edges: set[tuple[str, str]]) -> list[str]:
    """A topological order that otherwise follows the rank."""
    targets = neighbours(rank, edges)
    waiting = {name: len(s) for name, s in neighbours(rank, {(b, a) for a, b in edges}).items()}
    ready = sorted((rank[name], name) for name in rank if not waiting[name])
    order = []
    while ready:
        order.append(heapq.heappop(ready)[1])
        for target in targets[order[-1]]:
            waiting[target] -= 1
            if not waiting[target]:
                heapq.heappush(ready, (rank[target], target))
    return order
