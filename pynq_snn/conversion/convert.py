"""`convert`: one way in for every kind of model."""

import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from pynq_snn.api import Network
from pynq_snn.common.fields import Shape
from pynq_snn.conversion.coded import Coded
from pynq_snn.conversion.nir import import_nir, input_shape, is_nir
from pynq_snn.conversion.options import Options
from pynq_snn.conversion.prepare import Prepared, prepare
from pynq_snn.conversion.report import Report
from pynq_snn.conversion.schemes import best_rate_coded
from pynq_snn.data import Dataset, read_dataset
from pynq_snn.data.dataset import column_notes
from pynq_snn.errors import ConversionError, DataError, SettingsError
from pynq_snn.network import Model

Progress = Callable[[int], object]

NO_REPORT = "the report compares a network with its ANN, and this model is not one"
_SBS_FILES = ("network.json", "def.json", "Weight_L*.npy", "W_*_H*.bin")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConvertedNetwork(Network):
    """A network fresh from `convert`. Unlike one that was loaded, it remembers its ANN."""

    _origin: tuple[Coded, Prepared] | None = None

    def report(
        self, data: Any = None, *, progress: Progress | None = None, **settings: Any
    ) -> Report:
        """Compare each layer with the float model's, on the calibration data or on other samples.

        Other keywords change the `Settings`, as in `report(steps=8, propagation="psp")`.
        """
        if self._origin is None:
            raise SettingsError(NO_REPORT)
        coded, prepared = self._origin
        if isinstance(data, str | os.PathLike):
            data = read_dataset(data, self)
        model = self.with_settings(**settings)
        if model.settings.encoding == "spikes":
            raise SettingsError("the float model takes no spike trains; choose another encoding")
        return Report(replace(coded, model=model), prepared, data, progress)


def convert(
    model: Any, calibration: Any = None, *, progress: Progress | None = None, **options: Any
) -> ConvertedNetwork:
    """Turn a trained model into a spiking network.

    `model` is an ONNX file or ModelProto, a torch.nn.Module, a NIR file or graph, or a folder of
    Spike-by-Spike weights. `calibration` is a few hundred raw training samples, as an array, a
    DataLoader or a path. The model's input is `(sample × scale - mean) / std`.

    The options are the flags of `pynq-snn convert`, such as `scale`, `mean`, `std`, `weight_bits`,
    `prune`, `coding` and `dialect`; None asks for the default. `progress` is told how many
    samples have just been processed. For an ANN, the result's `report()` compares the two.
    """
    options = {name: value for name, value in options.items() if value is not None}
    if isinstance(calibration, str | os.PathLike):
        calibration = _reader(calibration)
    notes = column_notes(calibration) if isinstance(calibration, Dataset) else {}

    def read(*request: Any) -> Any:
        data = calibration(*request)
        notes.update(column_notes(data) if isinstance(data, Dataset) else {})
        return data

    network = _by_kind(model, read if callable(calibration) else calibration, progress, options)
    return replace(network, notes={**network.notes, **notes}) if notes else network


def _by_kind(
    model: Any, calibration: Any, progress: Progress | None, options: dict[str, Any]
) -> ConvertedNetwork:
    if is_nir(model):
        if callable(calibration):
            calibration = _vectors_or_series(
                calibration, input_shape(model), options.get("encoding")
            )
        if isinstance(calibration, Dataset):
            calibration = calibration.samples
        if "model_output" in options:
            options["output_node"] = options.pop("model_output")
        return _imported("a NIR graph", import_nir, model, calibration, options)
    if is_weight_folder(model):
        from pynq_snn.conversion.sbs import import_weights

        return _imported("Spike-by-Spike weights", import_weights, model, calibration, options)
    if isinstance(model, str | os.PathLike) and any(map(Path(model).match, _SBS_FILES)):
        raise ConversionError(
            f"'{model}' is one file of a Spike-by-Spike network; give its whole folder"
        )
    return _converted(model, calibration, Options.of({**options, "progress": progress}))


def _converted(model: Any, calibration: Any, options: Options) -> ConvertedNetwork:
    prepared = prepare(model, calibration, options)
    if options.coding == "ttfs":
        from pynq_snn.conversion.ttfs import ttfs_coded

        coded = ttfs_coded(prepared, options)
    else:
        coded = best_rate_coded(prepared, options)
    parts = _parts(coded.model)
    if options.prune:
        parts["notes"] = {
            **parts["notes"],
            "pruned": f"{options.prune:.4g} of each layer's weights",
        }
    return ConvertedNetwork(**parts, _origin=(coded, prepared))


def _reader(path: str | os.PathLike[str]) -> Callable[..., Dataset]:
    return lambda shape, series=False: read_dataset(path, shape=shape, series=series, training=True)


def _vectors_or_series(read: Callable[[Shape, bool], Any], shape: Shape, encoding: Any) -> Any:
    """Without an encoding, read one vector for each sample if the shape allows, or else series."""
    if encoding:
        return read(shape, encoding == "spikes")
    try:
        return read(shape, False)
    except DataError as first:
        try:
            return read(shape, True)
        except DataError:
            raise first from None


def is_weight_folder(model: Any) -> bool:
    if not isinstance(model, str | os.PathLike):
        return False
    return Path(model).is_dir() and not Path(model, "saved_model.pb").exists()


def _imported(
    what: str, importer: Callable[..., Model], model: Any, calibration: Any, options: dict[str, Any]
) -> ConvertedNetwork:
    if calibration is not None:
        options = {**options, "calibration": calibration}
    known = list(inspect.signature(importer).parameters)[1:]
    for name in options:
        if name not in known:
            raise SettingsError(
                f"converting {what} has no option {name!r}; choose from {', '.join(known)}"
            )
    return ConvertedNetwork(**_parts(importer(model, **options)))


def _parts(model: Model) -> dict[str, Any]:
    return {part.name: getattr(model, part.name) for part in fields(Model)}
