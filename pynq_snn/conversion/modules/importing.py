"""The importer's entry point. PyTorch is imported only when it is called."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, get_args

from numpy.typing import ArrayLike

from pynq_snn.conversion.calibration import CalibrationFile, binning_notes, columns_of
from pynq_snn.conversion.modules.frameworks import framework_of
from pynq_snn.conversion.nir.building import checked_bits, checked_vote
from pynq_snn.data.uneven import UnevenSeries
from pynq_snn.errors import ConversionError, warn
from pynq_snn.network import Model, Settings
from pynq_snn.network.populations import Score
from pynq_snn.network.settings import Encoding


def import_module(
    module: Any,
    *,
    calibration: Any = None,
    steps: int | None = None,
    time_first: bool = False,
    encoding: Encoding | None = None,
    scale: float | None = None,
    mean: ArrayLike | None = None,
    std: ArrayLike | None = None,
    input_range: float | None = None,
    weight_bits: int | None = None,
    readout: Score | None = None,
    vote: int | None = None,
    model_output: str | None = None,
    dialect: str | None = None,
    progress: Callable[[int], object] | None = None,
) -> Model:
    """Turn a spiking PyTorch module into a model, and check it against the module.

    `calibration` has its samples first, and then steps if it is a series. Otherwise it is held
    for `steps` steps. The module's input is `(data × scale - mean) / std`.
    """
    from pynq_snn.conversion.modules.converting import Converter
    from pynq_snn.conversion.modules.samples import Samples, as_array

    # Checks both before the work starts.
    Settings(encoding=encoding or "spikes", steps=1 if steps is None else steps)
    if readout not in (None, *get_args(Score)):
        raise ConversionError(f"unknown readout {readout!r}: choose from last, sum, max")
    if dialect is not None:
        warn("a module's rules are read from its neurons, so --dialect is not needed")
    if calibration is None:
        neurons = dict.fromkeys(
            type(part).__name__ for part in module.modules() if framework_of(part)
        )
        raise ConversionError(
            f"the module has spiking neurons ({', '.join(neurons)}), and is run to import it; give "
            "a few hundred samples as calibration, as docs/nir.md shows"
        )
    if isinstance(calibration, CalibrationFile):
        is_series = calibration.reading.get("time_first")
        calibration = calibration.vectors_or_series(None, encoding)
        if is_series or isinstance(calibration.samples, UnevenSeries):
            encoding = encoding or "spikes"
    options = {"input_range": input_range, "scale": scale, "mean": mean, "std": std}
    samples = Samples(as_array(calibration), encoding, options)
    if time_first:
        samples = Samples(samples.array.swapaxes(0, 1), "spikes", options)
    converter = Converter(
        samples=samples,
        steps=steps,
        weight_bits=checked_bits(weight_bits),
        readout=readout,
        vote=checked_vote(vote),
        output_name=None if model_output is None else str(model_output),
        progress=progress,
    )
    model = converter.convert(module)
    notes = {**model.notes, **binning_notes(calibration)}
    return replace(model, notes=notes, columns=columns_of(calibration))
