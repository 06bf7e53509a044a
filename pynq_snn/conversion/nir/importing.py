"""The importer's entry point."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from pynq_snn.conversion.nir.arranging import engine_shape
from pynq_snn.conversion.nir.building import ModelBuilder, checked_bits, checked_vote
from pynq_snn.conversion.nir.circuit import Shape
from pynq_snn.conversion.nir.dialects import Choices, split_resets
from pynq_snn.conversion.nir.example import Example
from pynq_snn.conversion.nir.inputs import exported_plan, is_one_vector_each, plan_input
from pynq_snn.conversion.nir.matching import match_rules
from pynq_snn.conversion.nir.reading import read_circuit
from pynq_snn.conversion.nir.tracing import infer_shapes, whole_input_shape
from pynq_snn.data.events import is_events
from pynq_snn.errors import warn
from pynq_snn.network import Model
from pynq_snn.network.populations import Score
from pynq_snn.network.projections import MAX_WEIGHT_BITS


def import_nir(
    source: Any,
    *,
    dialect: str | None = None,
    dt: float | None = None,
    reset: str | Mapping[str, str] | None = None,
    v_min: float | None = None,
    max_count: int | None = None,
    norm_input: bool | None = None,
    readout: Score | None = None,
    vote: int | None = None,
    weight_bits: int | None = None,
    calibration: Any = None,
    input_range: float | None = None,
    scale: float | None = None,
    mean: ArrayLike | None = None,
    std: ArrayLike | None = None,
    example: Any = None,
    output_node: str | None = None,
    encoding: str | None = None,
    steps: int | None = None,
    progress: Callable[[int], object] | None = None,
) -> Model:
    """Turn a .nir file, or a graph of the `nir` package, into a model.

    The options from `dialect` to `readout` settle what NIR leaves open; docs/nir.md explains
    each. `example`, an input and the framework's output for it, settles those not given.

    The input is spike counts, unless `calibration` data or `input_range` (the data's largest
    magnitude) says that it is real. The model's input is `(data × scale - mean) / std`.
    `encoding` and `steps` become the network's default settings. `progress` is told how many
    samples have just been processed.
    """
    shared_reset, node_resets = split_resets(reset)
    choices = Choices(
        dialect=dialect,
        dt=dt,
        reset=shared_reset,
        node_resets=node_resets,
        readout=readout,
        v_min=v_min,
        max_count=max_count,
        norm_input=norm_input,
    )
    weight_bits, vote = checked_bits(weight_bits), checked_vote(vote)
    circuit = read_circuit(source, output_node)
    shapes = infer_shapes(circuit)
    for repair in dict.fromkeys(circuit.repairs):
        warn(repair)
    inputs = [node.name for node in circuit.of_kind("Input")]
    if len(inputs) > 1:
        warn(f"a network has one input, so its data holds {', '.join(inputs)} side by side, flat")

    shape = engine_shape(whole_input_shape(circuit, shapes))
    recorded = None
    if example is not None:
        may_be_held = encoding != "spikes" and (encoding, steps) != (None, None)
        recorded = Example.read(example, shape, may_be_held=may_be_held)
    is_plain = all(option is None for option in (calibration, input_range, scale, mean, std))
    if calibration is None and recorded:
        calibration = recorded.input
        if encoding is None and not is_events(calibration):
            encoding = "direct" if is_one_vector_each(calibration, shape) else "spikes"
    plan = (is_plain and exported_plan(circuit, shape)) or plan_input(
        shape,
        calibration=calibration,
        input_range=input_range,
        scale=scale,
        mean=mean,
        std=std,
        encoding=encoding,
    )
    plan = replace(plan, encoding=encoding or plan.encoding, steps=steps)
    if progress:
        progress(0 if calibration is None else len(calibration))
    builder = ModelBuilder(circuit, shapes, plan, weight_bits, vote)

    notes = {}
    if recorded:
        # Narrow weights would blur the difference between two sets of rules.
        precise = replace(builder, weight_bits=MAX_WEIGHT_BITS)
        if recorded.output.shape[-1] == math.prod(shapes[circuit.of_kind("Output")[0].name]):
            precise = replace(precise, vote=1)
        rules, notes["example"], recorded_steps = match_rules(precise, choices, recorded, progress)
        if steps is None and plan.encoding != "spikes":
            builder = replace(builder, plan=replace(plan, steps=recorded_steps))
    else:
        rules = choices.rules(circuit)
        for message in choices.assumptions(circuit, rules):
            warn(message)
        if dialect is None and not rules.is_own_export:
            notes["dialect"] = f"{rules.name} (assumed)"
    model, discretiser = builder.build(rules)
    for message in discretiser.assumed:
        warn(message)
    if implausible := discretiser.implausible:
        more = f" (and {len(implausible) - 1} more like it)" if len(implausible) > 1 else ""
        warn(f"{rules.flags()} is implausible for this file: {implausible[0]}{more}")
    if len(inputs) > 1:
        notes["inputs"] = ", ".join(inputs)
    return replace(model, notes={**model.notes, **notes})


def input_shape(source: Any) -> Shape:
    """The shape of one step's input."""
    circuit = read_circuit(source)
    return engine_shape(whole_input_shape(circuit, infer_shapes(circuit)))
