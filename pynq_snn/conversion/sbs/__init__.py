"""Imports a folder of Spike-by-Spike weights, in either published format."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from pynq_snn.conversion.sbs import framework, pytorch_sbs
from pynq_snn.errors import ConversionError, FileError, NetworkError
from pynq_snn.network import Model
from pynq_snn.network.sbs import SbsGraph, WeightFormat
from pynq_snn.sbs.networks import with_format

_FILES = ("network.json", "def.json", "Weight_L*.npy", "W_*_H*.bin")


def is_weight_folder(model: object) -> bool:
    """Whether this is a folder of weights, or one of its files given by mistake."""
    if not isinstance(model, str | os.PathLike):
        return False
    path = Path(model)
    if path.is_dir():
        return not (path / "saved_model.pb").exists()
    return any(map(path.match, _FILES))


def import_weights(
    folder: str | os.PathLike[str],
    *,
    weight_format: WeightFormat = "linear",
    weight_bits: int = SbsGraph.weight_bits,
    steps: int | None = None,
    progress: Callable[[int], object] | None = None,
) -> Model:
    """The network that the folder's authors run, with their schedule and their number of steps."""
    path = Path(folder)
    if not path.is_dir() and is_weight_folder(path):
        raise ConversionError(
            f"'{path}' is one file of a Spike-by-Spike network; give its whole folder"
        )
    if not path.is_dir():
        raise FileError(f"there is no folder '{path}'")
    reader = next((each for each in (pytorch_sbs, framework) if each.recognises(path)), None)
    if reader is None:
        raise ConversionError(
            f"'{path}' is a folder, but holds no Spike-by-Spike weights. They are either "
            "network.json with Weight_L0_S<epoch>.npy and so on (pytorch-sbs), or W_X_H1.bin to "
            "W_H5_HY.bin (sbs-framework)"
        )
    try:
        model = reader.read(path)
    except NetworkError as error:
        raise ConversionError(f"cannot import '{path}': {error}") from error
    if progress:
        progress(0)  # the weights are read, and no sample is run
    settings = model.settings.changed({} if steps is None else {"steps": steps})
    return replace(with_format(model, weight_format, weight_bits), settings=settings)
