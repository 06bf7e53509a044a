"""`pynq-snn convert`."""

import argparse
from pathlib import Path
from typing import Any, get_args

from pynq_snn.cli import data_options, nir_options
from pynq_snn.conversion.ann_options import CHOICES
from pynq_snn.conversion.convert import NO_REPORT, ConvertedNetwork, convert
from pynq_snn.conversion.keywords import ConvertKeywords
from pynq_snn.conversion.kinds import SpikingKind, kind_of
from pynq_snn.conversion.report_plot import check_plot_path
from pynq_snn.data.events.binning import DEFAULT_BIN_US
from pynq_snn.errors import SettingsError, warn
from pynq_snn.network.populations import Score
from pynq_snn.network.sbs import WeightFormat
from pynq_snn.network.settings import Encoding

_NIR_OPTIONS = ("dialect", "dt", "v_min", "norm_input", "example")


def numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def number_or_numbers(text: str) -> float | list[float]:
    return numbers(text) if "," in text else float(text)


def _value(type: object, metavar: str) -> dict[str, Any]:
    return {"type": type, "metavar": metavar}


# The keywords of `convert` as flags, by group. Their help is in `ConvertKeywords`.
_OPTIONS: dict[str, dict[str, dict[str, Any]]] = {
    "the model's input, which is (value x scale - mean) / std; write --mean=-1,.. if negative": {
        "scale": _value(float, "S"),
        "mean": _value(numbers, "M,.."),
        "std": _value(numbers, "S,.."),
        "input_kind": {"choices": CHOICES["input_kind"]},
        "input_range": _value(number_or_numbers, "R|LOW,HIGH"),
    },
    "every kind of model": {
        "weight_bits": _value(int, "N"),
        "steps": _value(int, "N"),
        "encoding": {"choices": get_args(Encoding)},
        "model_output": _value(str, "NAME"),
    },
    "the output": {
        "readout": {"choices": (*get_args(Score), *CHOICES["readout"])},
        "vote": _value(int, "N"),
    },
    "ANNs": {
        "coding": {"choices": CHOICES["coding"]},
        "percentile": _value(float, "P"),
        "prune": _value(float, "FRACTION"),
    },
    "rate coding": {
        "normalise": {"choices": CHOICES["normalise"]},
        "rate": _value(float, "R"),
        "max_count": _value(int, "N"),
        "fold": _value(int, "N"),
        "binary_spikes": {"action": "store_true", "default": None},
        "tau": _value(float, "STEPS"),
        "leak": _value(float, "FRACTION"),
        "reset": _value(str, "RULE"),
    },
    "Spike-by-Spike weights": {"weight_format": {"choices": get_args(WeightFormat)}},
    "time to first spike": {
        "ttfs_form": {"choices": CHOICES["ttfs_form"]},
        "window": _value(int, "STEPS"),
        "fine_tune": {"action": argparse.BooleanOptionalAction},
    },
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        metavar="MODEL",
        help="an ONNX, TFLite or NIR file, or a folder of Spike-by-Spike weights",
    )
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="NET.snn")
    parser.add_argument(
        "--calibration",
        metavar="DATA",
        help=f"a few hundred raw training samples: {data_options.DATA_HELP}",
    )
    add = parser.add_argument_group("the conversion report, for an ANN").add_argument
    add("--report", action="store_true", help="print how each layer follows the float model")
    add("--plot", type=Path, metavar="FILE", help="draw the report to a .png, .svg or .pdf file")
    add("--report-data", metavar="DATA", help="report on this data instead of the calibration")
    for title, options in _OPTIONS.items():
        group = parser.add_argument_group(title)
        for name, keywords in options.items():
            _, meaning = get_args(ConvertKeywords.__annotations__[name])
            group.add_argument(f"--{name.replace('_', '-')}", help=meaning, **keywords)
    nir_options.add_arguments(parser)
    data_options.add_data_arguments(parser)
    parser.set_defaults(outputs=["output", "plot"])


def run(args: argparse.Namespace) -> int:
    reporting = args.report or args.plot or args.report_data
    if args.plot:
        check_plot_path(args.plot)
    if reporting and isinstance(kind_of(args.model), SpikingKind):
        raise SettingsError(NO_REPORT)
    network = _converted(args)
    # Every input is read before anything is written, which may turn out to be one of them.
    data = args.report_data and data_options.read_data(args, args.report_data, network)
    network.save(args.output)
    print(f"{network}\n\nwrote {args.output}")
    if reporting:
        report = network.report(data)
        print(f"\n{report}")
        if args.plot:
            report.plot(args.plot)
            print(f"\nwrote {args.plot}")
    return 0


def _converted(args: argparse.Namespace) -> ConvertedNetwork:
    names = [*(name for group in _OPTIONS.values() for name in group), *_NIR_OPTIONS]
    options = {name: getattr(args, name) for name in names}
    if args.calibration:
        options |= data_options.reading_keywords(args)
    elif args.frames or (args.bin_us, args.downsample) != (DEFAULT_BIN_US, 1):
        warn("a network does not bin events; give --bin-us, --frames and --downsample to each run")
    return convert(args.model, args.calibration, **options)
