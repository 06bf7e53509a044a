"""Spiking neural networks on Zynq boards and, bit for bit the same, on any CPU.

    net = pynq_snn.convert("model.onnx", calibration=images)
    net.save("net.snn")
    result = pynq_snn.load("net.snn").run(images, steps=32, propagation="psp")

The names here, and the modules `plots` and `sbs`, are the public interface. The rest may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pynq_snn.errors import (
    BackendError,
    ConversionError,
    DataError,
    FileError,
    HardwareError,
    MissingExtraError,
    NetworkError,
    SettingsError,
    SnnError,
    SnnWarning,
)
from pynq_snn.version import __version__

if TYPE_CHECKING:
    from pynq_snn.analysis.sweep import sweep
    from pynq_snn.analysis.tune import tune
    from pynq_snn.api import Network, load
    from pynq_snn.conversion.convert import ConvertedNetwork, convert
    from pynq_snn.conversion.nir import export_nir
    from pynq_snn.data import Dataset, read_dataset
    from pynq_snn.data.events import bin_events
    from pynq_snn.health import SelfTest, self_test
    from pynq_snn.network import (
        Convolution,
        Dense,
        Graph,
        Identity,
        Input,
        MaxPool,
        Pooling,
        Population,
        Preprocessing,
        Psp,
        ScoreUnit,
        Settings,
        Window,
        decay_factor,
    )
    from pynq_snn.runtime import EnergyCosts, Result, Runner, Stream
    from pynq_snn.zoo import mnist_sample

__all__ = [
    "BackendError",
    "ConversionError",
    "ConvertedNetwork",
    "Convolution",
    "DataError",
    "Dataset",
    "Dense",
    "EnergyCosts",
    "FileError",
    "Graph",
    "HardwareError",
    "Identity",
    "Input",
    "MaxPool",
    "MissingExtraError",
    "Network",
    "NetworkError",
    "Pooling",
    "Population",
    "Preprocessing",
    "Psp",
    "Result",
    "Runner",
    "ScoreUnit",
    "SelfTest",
    "Settings",
    "SettingsError",
    "SnnError",
    "SnnWarning",
    "Stream",
    "Window",
    "__version__",
    "bin_events",
    "convert",
    "decay_factor",
    "export_nir",
    "load",
    "mnist_sample",
    "read_dataset",
    "self_test",
    "sweep",
    "tune",
]

# Names load on first use, which keeps the import quick on a board. The rest are in `network`.
_HOMES = {
    "Network": "api",
    "load": "api",
    "convert": "conversion.convert",
    "ConvertedNetwork": "conversion.convert",
    "Dataset": "data",
    "read_dataset": "data",
    "bin_events": "data.events",
    "export_nir": "conversion.nir",
    "EnergyCosts": "runtime",
    "Result": "runtime",
    "Runner": "runtime",
    "Stream": "runtime",
    "mnist_sample": "zoo",
    "SelfTest": "health",
    "self_test": "health",
    "sweep": "analysis.sweep",
    "tune": "analysis.tune",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'pynq_snn' has no attribute {name!r}")
        value = getattr(importlib.import_module(f"pynq_snn.{_HOMES.get(name, 'network')}"), name)
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return sorted({*__all__, *globals()})
