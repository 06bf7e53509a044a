"""The headerless float32 files of YaribNevarez/sbs-framework.

They describe the MNIST network of Nevarez, Rotermund, Pawelzik and Garcia-Ortiz (2021). Its
kernels and epsilons are in that program's source; each layer's width follows from a file's size.
"""

from pathlib import Path

import numpy as np

from pynq_snn.common import limits
from pynq_snn.conversion.sbs.probabilities import as_probabilities
from pynq_snn.errors import ConversionError, FileError
from pynq_snn.network import Input, Model, Settings
from pynq_snn.network.sbs import SbsConvolution, SbsDense, SbsGraph, SbsLayer, SbsPooling
from pynq_snn.storage.binary import check_size, reading

_FILES = ("W_X_H1", "W_H1_H2", "W_H2_H3", "W_H3_H4", "W_H4_H5", "W_H5_HY")
_NAMES = ("h1", "h2", "h3", "h4", "h5", "output")
_KERNELS = (5, 2, 5, 2, 4, 1)
_EPSILONS = (0.1, 0.1 / 4, 0.1 / 25, 0.1 / 4, 0.1 / 16, 0.1)
_STEPS = 1000


def recognises(folder: Path) -> bool:
    return any((folder / f"{name}.bin").exists() for name in _FILES)


def read(folder: Path) -> Model:
    files = [folder / f"{name}.bin" for name in _FILES]
    if missing := [file.name for file in files if not file.exists()]:
        raise FileError(f"'{folder}' lacks {', '.join(missing)}; the network needs all six files")
    layers: list[SbsLayer] = []
    channels = 2
    for file, name, kernel, epsilon in zip(files, _NAMES, _KERNELS, _EPSILONS, strict=True):
        stored = _read_kernel(file, kernel, channels)
        channels = stored.shape[-1]
        # The program holds images transposed, and swaps the axes back for its dense layers alone.
        if name in ("h5", "output"):
            weights = stored.transpose(2, 0, 1, 3).reshape(-1, channels)
            layers.append(SbsDense(name, weights, epsilon=epsilon))
            continue
        weights = stored.transpose(2, 1, 0, 3)
        if name == "h1":
            # Its channels are (off, on).
            layers.append(SbsConvolution(name, weights[::-1], epsilon=epsilon))
        elif name == "h3":
            layers.append(SbsConvolution(name, weights, epsilon=epsilon))
        else:
            layers.append(_pooling(name, weights, epsilon))
    graph = SbsGraph(Input((1, 28, 28)), layers, on_off=True)
    return Model(graph, Settings(steps=_STEPS), {"source": "sbs-framework weights"})


def _read_kernel(file: Path, kernel: int, channels: int) -> np.ndarray:
    """(kernel, kernel, channels, neurons)"""
    with reading(file, FileError):
        check_size("it", file.stat().st_size, 4 * limits.MAX_SYNAPSES)
        raw = file.read_bytes()
    sources = kernel * kernel * channels
    if not raw or len(raw) % (4 * sources):
        raise ConversionError(
            f"'{file}' has {len(raw):,} bytes, which is not a whole number of neurons with "
            f"{kernel} × {kernel} × {channels} float32 weights each; it may be truncated"
        )
    matrix = as_probabilities(np.frombuffer(raw, "<f4").reshape(sources, -1), file)
    return matrix.reshape(kernel, kernel, channels, -1)


def _pooling(name: str, weights: np.ndarray, epsilon: float) -> SbsLayer:
    """Pooling needs no weights if each neuron answers to its own channel alone."""
    channels, neurons = weights.shape[0], weights.shape[-1]
    if channels == neurons and ((weights > 0) == np.eye(channels)[:, None, None]).all():
        return SbsPooling(name, epsilon=epsilon)
    return SbsConvolution(name, weights, epsilon=epsilon, stride=(2, 2))
