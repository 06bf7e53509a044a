"""`pynq-snn convert`."""

import argparse
from pathlib import Path
from typing import Any, get_args

from pynq_snn.cli import data_options, nir_options
from pynq_snn.cli.progress import progress_bar
from pynq_snn.common.fields import Shape
from pynq_snn.conversion.convert import NO_REPORT, ConvertedNetwork, convert, is_weight_folder
from pynq_snn.conversion.nir import RESETS, is_nir
from pynq_snn.conversion.options import CHOICES
from pynq_snn.conversion.report_plot import check_plot_path
from pynq_snn.errors import FileError, SettingsError
from pynq_snn.network.sbs import WeightFormat
from pynq_snn.network.settings import Encoding

_NIR_OPTIONS = ("dialect", "dt", "v_min", "norm_input", "input_range", "example")


def numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def _choice(name: str, help: str) -> dict[str, Any]:
    return {"choices": CHOICES[name], "help": help}


def _value(type: object, metavar: str, help: str) -> dict[str, Any]:
    return {"type": type, "metavar": metavar, "help": help}


# The options of `convert`, by group. Each is passed on only if it was given.
_OPTIONS: dict[str, dict[str, dict[str, Any]]] = {
    "the model's input, which is (value x scale - mean) / std": {
        "scale": _value(float, "S", "default: 1/255 for 8-bit images, else 1"),
        "mean": _value(numbers, "M,..", "one, or one per channel; write --mean=-1,.. if negative"),
        "std": _value(numbers, "S,..", "one, or one per channel"),
        "input_kind": _choice("input_kind", "default: judged from the calibration data"),
    },
    "every kind of model": {
        "weight_bits": _value(int, "N", "2 to 16 (8 for SbS); default: 8, or 16 for NIR"),
        "steps": _value(int, "N", "the network's default; for an ANN, chosen on the calibration"),
        "encoding": {"choices": get_args(Encoding), "help": "the network's default"},
        "model_output": _value(str, "NAME", "the ONNX tensor or NIR node that gives the scores"),
    },
    "ANNs": {
        "coding": _choice("coding", "spike rates (the default), or the time to the first spike"),
        "percentile": _value(float, "P", "of activations, which sets thresholds; default: 99.9"),
        "prune": _value(float, "FRACTION", "remove this much of each layer's weights"),
    },
    "rate coding": {
        "normalise": _choice("normalise", "what shares a threshold; default: chosen by trial"),
        "rate": _value(float, "R", "spikes per step at the percentile; default: chosen by trial"),
        "max_count": _value(int, "N", "the most spikes of a neuron in a step"),
        "tau": _value(float, "STEPS", "make neurons leaky, with this time constant"),
        "leak": _value(float, "FRACTION", "make neurons lose this much of a threshold a step"),
        "reset": _value(str, "RULE", f"subtract or value; for NIR: {', '.join(RESETS)}"),
    },
    "Spike-by-Spike weights": {
        "weight_format": {"choices": get_args(WeightFormat), "help": "default: linear"},
    },
    "time to first spike": {
        "ttfs_form": _choice("ttfs_form", "a window for each layer (the default), or YOSO's"),
        "readout": _choice("readout", "how the class is read; default: potential"),
        "window": _value(int, "STEPS", "the steps for a layer's spikes; default: chosen by trial"),
        "fine_tune": {"action": argparse.BooleanOptionalAction, "help": "paper form; default: on"},
    },
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", metavar="MODEL", help="an ONNX or NIR file, or a folder of Spike-by-Spike weights"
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
            group.add_argument(f"--{name.replace('_', '-')}", **keywords)
    nir_options.add_arguments(parser)
    data_options.add_data_arguments(parser)


def run(args: argparse.Namespace) -> int:
    reporting = args.report or args.plot or args.report_data
    _check_paths(args)
    if reporting and (is_nir(args.model) or is_weight_folder(args.model)):
        raise SettingsError(NO_REPORT)
    with progress_bar(None, "samples") as progress:
        network = _converted(args, progress)
    network.save(args.output)
    print(f"{network}\n\nwrote {args.output}")
    if reporting:
        data = args.report_data and data_options.read_data(args, args.report_data, network)
        with progress_bar(None, "samples") as progress:
            report = network.report(data, progress=progress)
        print(f"\n{report}")
        if args.plot:
            report.plot(args.plot)
            print(f"\nwrote {args.plot}")
    return 0


def _check_paths(args: argparse.Namespace) -> None:
    """Refuse a bad destination before a long conversion, not after it."""
    if args.plot:
        check_plot_path(args.plot)
    sources = [Path(path).resolve() for path in (args.model, args.calibration) if path]
    for path in filter(None, (args.output, args.plot)):
        if not path.parent.is_dir():
            raise FileError(f"cannot write '{path}': there is no folder '{path.parent}'")
        if path.resolve() in sources:
            raise FileError(f"writing '{path}' would replace an input; choose another name")


def _converted(args: argparse.Namespace, progress: Any) -> ConvertedNetwork:
    names = [*(name for group in _OPTIONS.values() for name in group), *_NIR_OPTIONS]
    options = {name: getattr(args, name) for name in names}

    def read(shape: Shape | None, series: bool = False) -> Any:
        encoding = "spikes" if series else None
        return data_options.read_data(
            args, args.calibration, shape=shape, encoding=encoding, training=True
        )

    if args.calibration and not is_nir(args.model):
        options["channels"] = args.channels
        if args.pixel_max is not None:
            # The reader has turned the values into pixels, however dark they are.
            options["input_kind"] = args.input_kind or "pixels"
    return convert(args.model, read if args.calibration else None, progress=progress, **options)
