"""Time to first spike as in Srivatsa and others, "You Only Spike Once".

All layers run at once. A spike adds its weight to the slope of each target's potential, and a
neuron with activation a, as a fraction of its layer's largest, should fire at time `scale / a`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.conversion.ann.graph import Ann, Floats, Layer, MaxPoolLayer
from pynq_snn.conversion.calibrated import CalibratedAnn
from pynq_snn.conversion.coded_network import CodedNetwork
from pynq_snn.conversion.quantise import Source, finest_step, quantise
from pynq_snn.conversion.ttfs.fine_tuning import TimedLayer, rates
from pynq_snn.conversion.ttfs.windowed import with_levels
from pynq_snn.errors import ConversionError, SettingsError
from pynq_snn.network import INPUT, NO_DECAY, Graph, Model, Population, Projection, Settings

# Found on held-out MNIST images. Each layer is slower than the one before it, so that most of a
# neuron's inputs, the inhibiting ones too, arrive before it fires.
_SLOWING = 2
_FIRST_SCALE = 4
_FIRING_OUTPUT_SLOWING = 3
# The input's window in scales of the first layer, and the run in scales of the last hidden one.
_WINDOW_SCALES = 4
_RUN_SCALES = 8
_MOST_DEFAULT_STEPS = 1024


def paper_network(
    calibrated: CalibratedAnn,
    *,
    bits: int,
    steps: int | None,
    window: int | None,
    first_spike: bool,
    fine_tune: bool,
    pruned: bool,
) -> CodedNetwork:
    layers = _chain(calibrated.ann)
    steps, scales = _time_scales(len(layers) - 1, steps, first_spike)
    window = window or min(max(round(_WINDOW_SCALES * scales[0]), 1), steps)
    if window > steps:
        raise SettingsError(f"a window of {window} steps is longer than the run of {steps}")
    levels = with_levels(calibrated, window).integers.reshape(len(calibrated.integers), -1)
    times = np.where(levels > 0, window - levels, steps)
    peaks = [1.0, *(float(max(s.highest.max(), 0.0)) or 1.0 for s in calibrated.statistics)]
    populations: list[Population] = []
    projections: list[Projection] = []
    activations = calibrated.ann.activations(calibrated.samples)
    for at, (layer, wanted) in enumerate(zip(layers, activations, strict=True)):
        weights = layer.links[0].weights * (peaks[at] / peaks[at + 1])
        timed = TimedLayer(weights, layer.bias.ravel() / peaks[at + 1], scales[at], steps)
        fires = first_spike or layer is not layers[-1]
        if fine_tune and fires:
            targets = wanted.reshape(len(times), -1) / peaks[at + 1]
            timed = timed.fine_tuned(times, targets, keep_zeros=pruned)
            times = timed.spike_times(times)
        source = populations[-1].name if populations else INPUT
        population, projection = _in_integers(layer, timed, source, bits, fires)
        populations.append(population)
        projections.append(projection)
    latency = replace(calibrated.input, max_count=1, spike_count=1, latency_window=window)

    def decode(position: int, spikes: NDArray[Any]) -> Floats:
        fired = np.where(spikes.any(axis=1), spikes.argmax(axis=1), steps)
        return peaks[position + 1] * rates(fired, scales[position], steps)

    graph = Graph(latency, populations, projections)
    return CodedNetwork(Model(graph, Settings(steps=steps, encoding="latency")), decode=decode)


def _chain(ann: Ann) -> list[Layer]:
    layers = []
    for position, layer in enumerate(ann.layers):
        if isinstance(layer, MaxPoolLayer) or [(x.dense, x.source) for x in layer.links] != [
            (True, position - 1)
        ]:
            raise ConversionError(
                f"layer {layer.name!r} is not fully connected to the one before it alone, which "
                "YOSO's form needs; use the windowed form (--ttfs-form windowed)"
            )
        layers.append(layer)
    return layers


def _time_scales(hidden: int, steps: int | None, first_spike: bool) -> tuple[int, list[float]]:
    """The steps of a run, and for each layer the time at which its largest activation fires."""
    scales = [float(_FIRST_SCALE * _SLOWING**position) for position in range(hidden + 1)]
    natural = scales[-1] / _SLOWING * _RUN_SCALES
    if first_spike:
        scales[-1] *= _FIRING_OUTPUT_SLOWING / _SLOWING
        natural *= _SLOWING
    steps = steps or int(min(natural, _MOST_DEFAULT_STEPS))
    return steps, [scale * steps / natural for scale in scales]


def _in_integers(
    layer: Layer, timed: TimedLayer, source: str, bits: int, fires: bool
) -> tuple[Population, Projection]:
    (link,) = layer.links
    link = replace(link, weights=timed.weights)
    layer = replace(layer, shape=timed.bias.shape, links=(link,), bias=timed.bias)
    # A weight, and the bias too, is added to the potential in every step after its spike.
    silence = np.zeros((1, timed.weights.shape[1]))
    sources = {link.source: Source(source, np.ones(1), timed.steps, silence)}
    whole_run = replace(layer, bias=layer.bias * timed.steps)
    step = finest_step(whole_run, sources, bits, shared=not fires)
    step = np.maximum(step, timed.scale / 2**30)
    result = quantise(layer, sources, step, bits)
    # A read-out's threshold is the unit of early exit: the largest activation, for a whole run.
    threshold = timed.scale / step if fires else min(timed.steps / step[0], 2**30)
    population = Population(
        layer.name,
        layer.shape,
        threshold=np.maximum(np.rint(threshold), 1),
        initial_current=result.bias,
        current_decay=NO_DECAY,
        reset="once",
        max_count=int(fires),
    )
    return population, result.projections[0]
