"""The settings and .npy weights of davrot/pytorch-sbs."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pynq_snn.conversion.sbs.probabilities import as_probabilities
from pynq_snn.conversion.sbs.settings_files import Section, read_section
from pynq_snn.data.arrays import read_npy
from pynq_snn.errors import ConversionError, FileError, warn
from pynq_snn.network import Input, Model, Settings
from pynq_snn.network.sbs import MeanPooling, SbsConvolution, SbsGraph, SbsLayer, SbsPooling
from pynq_snn.storage.binary import reading

_WEIGHT_FILE = re.compile(r"Weight_L(\d+)_S(\d+)\.npy")
# Where the repository publishes weights, and where its training writes them.
_SUBFOLDERS = (".", "Weights", "Parameters")
_IMAGE_SIZES = {"MNIST": 28, "MNIST_FASHION": 28, "CIFAR10": 32}
_USUAL_STEPS = 1600
_PUBLISHED = {"number_of_spikes": [_USUAL_STEPS], "learning_parameters": {"eps_xy_intitial": 1.0}}

Layer = SbsConvolution | SbsPooling | MeanPooling


def recognises(folder: Path) -> bool:
    return (folder / "network.json").exists() or any(folder.glob("Weight_L*.npy"))


def read(folder: Path) -> Model:
    home = folder if folder.resolve().name not in _SUBFOLDERS else _settings_folder(folder)
    if not (home / "network.json").exists():
        raise FileError(f"'{folder}' lacks network.json, which lists the layers")
    structure = read_section(home / "network.json").section("network_structure")
    options = _options(home / "def.json")
    layers = _layers(structure, _last_epoch(folder), _epsilon(options), folder)
    crop = options.section("augmentation").get("crop_width_in_pixel", 2)
    graph = SbsGraph(
        Input(_input_shape(layers, crop, home / "dataset.json")),
        list[SbsLayer](layers),
        schedule="sequential",
        anneal=True,
        crop=crop,
    )
    return Model(graph, Settings(steps=_steps(options, layers)), {"source": "pytorch-sbs weights"})


def _settings_folder(weights: Path) -> Path:
    return weights if (weights / "network.json").exists() else weights.resolve().parent


def _options(file: Path) -> Section:
    """def.json, once it is known to ask for nothing that would change the update."""
    if not file.exists():
        warn(f"there is no '{file}', so the published settings are assumed: {_USUAL_STEPS} spikes")
        return Section(_PUBLISHED, file)
    options = read_section(file)
    asked = {
        "a forgetting_offset above 0": options.get("forgetting_offset", 0.0) > 0,
        "cooldown_after_number_of_spikes": options.get("cooldown_after_number_of_spikes", -1) >= 0,
        "spike_full_layer_input_distribution": any(
            options.get("spike_full_layer_input_distribution", [])
        ),
        "use_on_off_filter": options.section("augmentation").get("use_on_off_filter", False),
    }
    for what, present in asked.items():
        if present:
            raise options.fail(f"{what} is not supported")
    return options


def _epsilon(options: Section) -> float:
    """The product of two settings, each with that program's default."""
    learning = options.section("learning_parameters")
    return options.get("epsilon_0", 1.0) * learning.get("eps_xy_intitial", 0.1)


def _steps(options: Section, layers: Sequence[Layer]) -> int:
    counts = options.get("number_of_spikes", [])
    if len(counts) > 1:
        counts = [n for n, x in zip(counts, layers, strict=False) if not isinstance(x, MeanPooling)]
    if not counts or any(type(count) is not int or count != counts[0] for count in counts):
        raise options.fail(f"number_of_spikes must be the same for all layers, not {counts!r:.60}")
    return counts[0]


def _last_epoch(folder: Path) -> tuple[Path, int]:
    """Training saves all layers after each epoch. The last epoch's are the result."""
    for place in (folder / name for name in _SUBFOLDERS):
        found = (_WEIGHT_FILE.fullmatch(file.name) for file in place.glob("Weight_L*.npy"))
        if epochs := [int(match[2]) for match in found if match]:
            return place, max(epochs)
    raise FileError(f"'{folder}' has no weights; they are named Weight_L<layer>_S<epoch>.npy")


def _layers(
    structure: Section, saved: tuple[Path, int], epsilon: float, folder: Path
) -> list[Layer]:
    layers: list[Layer] = []
    for number, kind in enumerate(structure.get("layer_type", [])):
        name, words = f"layer{number}", str(kind).upper()
        kernel = structure.pair("forward_kernel_size", number, 1)
        stride = structure.pair("strides", number, 1)
        for key, plain in (("padding", 0), ("dilation", 1)):
            if structure.pair(key, number, plain) != (plain, plain):
                raise structure.fail(f"layer {number} has {key}, which is not supported")
        if words.startswith("AVERAGE POOLING"):
            layers.append(MeanPooling(name, kernel=kernel, stride=stride))
        elif words.startswith("SBS") and "POOLING" in words:
            layers.append(SbsPooling(name, kernel=kernel, stride=stride, epsilon=epsilon))
        elif words.startswith("SBS"):
            channels, neurons = structure.pair("forward_neuron_numbers", number, 0)
            file = saved[0] / f"Weight_L{number}_S{saved[1]}.npy"
            weights = _read_weights(file, (channels, *kernel, neurons))
            layers.append(SbsConvolution(name, weights, epsilon=epsilon, stride=stride))
        else:
            raise structure.fail(
                f"layer {number} is a {kind!r}; only SbS, SbS POOLING and Average POOLING "
                "layers are supported"
            )
    if not any(isinstance(layer, SbsConvolution) for layer in layers):
        raise structure.fail(f"its layer_type lists no SbS layer for the weights in '{folder}'")
    return layers


def _read_weights(file: Path, shape: tuple[int, int, int, int]) -> np.ndarray:
    with reading(file, FileError), file.open("rb") as stream:
        matrix = read_npy(stream)
    needed = (shape[0] * shape[1] * shape[2], shape[3])
    if matrix.shape != needed or min(shape) < 1:
        raise ConversionError(f"'{file}' has shape {matrix.shape}; network.json needs {needed}")
    return as_probabilities(matrix, file).reshape(shape)


def _input_shape(layers: Sequence[Layer], crop: int, dataset: Path) -> tuple[int, int, int]:
    """That of the data set, if it is named. If not, the image that the layers just cover."""
    channels = next(len(x.weights) for x in layers if isinstance(x, SbsConvolution))
    mode = read_section(dataset).get("data_mode", "") if dataset.exists() else ""
    if mode in _IMAGE_SIZES:
        return channels, _IMAGE_SIZES[mode], _IMAGE_SIZES[mode]
    rows = columns = 1
    for layer in reversed(layers):
        rows = (rows - 1) * layer.stride[0] + layer.kernel[0]
        columns = (columns - 1) * layer.stride[1] + layer.kernel[1]
    return channels, rows + 2 * crop, columns + 2 * crop
