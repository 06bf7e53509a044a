"""The HDF5 files of the Spiking Heidelberg Digits and the Spiking Speech Commands."""

from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common import limits
from pynq_snn.common.extras import require
from pynq_snn.data.events.fields import Events, from_columns
from pynq_snn.storage.binary import Malformed, check_size

HDF5_MAGIC = b"\x89HDF"

_KEYS = ("spikes/times", "spikes/units")


def read_heidelberg(
    stream: IO[bytes], limit: int | None
) -> tuple[list[Events], NDArray[Any] | None]:
    """The first `limit` recordings, and their labels."""
    h5py = require("h5py")
    try:
        with h5py.File(stream, "r") as file:
            if not all(isinstance(file.get(key), h5py.Dataset) for key in _KEYS):
                raise Malformed(
                    "it is an HDF5 file without spikes/times and spikes/units. "
                    "Save its arrays with numpy.savez"
                )
            times, units = (file[key] for key in _KEYS)
            labels = file.get("labels")
            if any(len(other) != len(times) for other in (units, labels) if other is not None):
                raise Malformed("its times, units and labels differ in number")
            check_size("it", 64 * times.size, limits.MAX_DATA_BYTES)
            recordings = list(map(_recording, times[:limit], units[:limit]))
            return recordings, None if labels is None else labels[:limit]
    except (OSError, KeyError, TypeError, RuntimeError) as error:
        raise Malformed(f"it is damaged or incomplete: {error}") from error


def _recording(seconds: NDArray[Any], units: NDArray[Any]) -> Events:
    # Rounded down, as Tonic does.
    return from_columns({"t": np.floor(np.asarray(seconds, np.float64) * 1e6), "x": units})
