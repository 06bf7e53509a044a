"""Default conversions against ONNX Runtime on the same models, in float and in static int8."""

import logging
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
from onnxruntime import quantization

from pynq_snn.common.text import Table
from scripts.benchmark_cpu import ours
from scripts.benchmark_cpu.anns import Ann, anns
from scripts.benchmark_cpu.timing import Setup, Timing, race

_BATCHES = (1, 4, 16, 64, 256)
_ROUNDS = 15
_SINGLE_FRAMES = 250
# The first with weights that are quantised for each channel.
_OPSET = 13
_OURS, _FLOAT = "ours", "float"


class _Calibration(quantization.CalibrationDataReader):
    def __init__(self, name: str, samples: np.ndarray) -> None:
        self._batches = ({name: batch} for batch in np.array_split(samples, 10))

    def get_next(self) -> dict[str, np.ndarray] | None:
        return next(self._batches, None)


def _forms(ann: Ann, scratch: Path) -> Iterator[tuple[str, Path]]:
    """The model with a free batch size: in float, and in both of the quantiser's formats."""
    model = onnx.load(ann.path)
    if next(each.version for each in model.opset_import if not each.domain) < _OPSET:
        model = onnx.version_converter.convert_version(model, _OPSET)
    for value in (model.graph.input[0], model.graph.output[0]):
        value.type.tensor_type.shape.dim[0].dim_param = "batch"
    del model.graph.value_info[:]
    onnx.save(model, path := scratch / "float.onnx")
    yield _FLOAT, path
    quantization.quant_pre_process(path, fused := scratch / "fused.onnx", skip_symbolic_shape=True)
    for form in quantization.QuantFormat:
        quantization.quantize_static(
            fused,
            path := scratch / f"{form.name}.onnx",
            _Calibration(model.graph.input[0].name, ann.floats(ann.calibration)),
            quant_format=form,
            per_channel=True,
            activation_type=quantization.QuantType.QUInt8,
            weight_type=quantization.QuantType.QInt8,
        )
        yield f"int8 {form.name}", path


def _peers(ann: Ann, scratch: Path) -> dict[str, Setup]:
    """Every form at every batch size. Each gets its float input ready made."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    floats, setups = ann.floats(ann.samples), {}

    def predict(session: onnxruntime.InferenceSession, name: str, x: np.ndarray) -> np.ndarray:
        return session.run(None, {name: x})[0].argmax(1)

    for form, path in _forms(ann, scratch):
        session = onnxruntime.InferenceSession(path, options)
        for batch in _BATCHES:
            run = partial(predict, session, session.get_inputs()[0].name)
            setups[f"{form}, batch {batch}"] = Setup(form, batch, run, floats)
    return setups


def _row(name: str, timings: dict[str, Timing], peers: list[str]) -> tuple[str, ...]:
    def best(is_float: bool) -> Timing:
        chosen = (timings[peer] for peer in peers if peer.startswith(_FLOAT) == is_float)
        return max(chosen, key=lambda timing: timing.per_second)

    own, in_float, in_int8 = timings[_OURS], best(True), best(False)
    shared = min(len(own.predictions), len(in_float.predictions))
    return (
        name,
        *(f"{timing.per_second:,.0f}" for timing in (own, in_float, in_int8)),
        f"{own.per_second / max(in_float.per_second, in_int8.per_second):.2f}x",
        *(f"{timings[isa].per_second:,.0f}" if isa in timings else "" for isa in ours.other_isas()),
        f"{np.mean(own.predictions[:shared] == in_float.predictions[:shared]):.1%}",
    )


def _rows(ann: Ann, scratch: Path) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """In batches, and one frame a call."""
    network, peers, count = ann.converted(), _peers(ann, scratch), len(ann.samples)
    trials = race({name: (setup, max(_BATCHES)) for name, setup in peers.items()}, ann.samples)
    fastest = {peers[name].note: name for name in sorted(peers, key=lambda n: trials[n].per_second)}
    own = ours.public(network)
    entries = {name: (peers[name], count) for name in fastest.values()} | {_OURS: (own, count)}
    entries |= {isa: (ours.on_isa(network, isa), count // 4) for isa in ours.other_isas()}
    batched = race(entries, ann.samples, rounds=_ROUNDS)

    singles = {name: setup for name, setup in peers.items() if setup.batch == 1}
    entries = {name: (setup, _SINGLE_FRAMES) for name, setup in singles.items()}
    entries[_OURS] = (own._replace(batch=1), _SINGLE_FRAMES)
    single = race(entries, ann.samples, rounds=_ROUNDS)
    return (
        _row(f"{ann.name} ({network.settings.steps})", batched, list(fastest.values())),
        _row(ann.name, single, list(singles))[:5],
    )


def tables(data: Path) -> list[Table]:
    logging.disable(logging.WARNING)
    onnxruntime.set_default_logger_severity(3)
    with tempfile.TemporaryDirectory() as folder:
        rows = [_rows(ann, Path(folder)) for ann in anns(data, Path(folder))]
    batched, single = zip(*rows, strict=True)
    rates = ("pynq_snn", "float", "int8", "ratio")
    return [
        Table(list(batched), ("samples/s (steps)", *rates, *ours.other_isas(), "float's class")),
        Table(list(single), ("one frame a call", *rates)),
    ]
