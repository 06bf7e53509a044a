"""Targets for files that hold networks. Whatever loads must also run, and alike on two engines."""

import contextlib
import functools
import hashlib
import io
import json
import random
import re
import tempfile
import zipfile
from pathlib import Path

import numpy as np

from pynq_snn import network, storage
from pynq_snn.analysis.describe import network_tables
from pynq_snn.conversion.sbs import import_weights
from pynq_snn.errors import SnnError
from pynq_snn.network import Input, Model, Population, Window, sbs
from pynq_snn.runtime import Runner
from scripts.fuzz.readers import PIXELS, classifier, npy, written

_MOST_NEURONS = 4096
_PYTORCH_SBS_FILES = ["network.json", "def.json", "Weight_L0_S1.npy", "Weight_L2_S1.npy"]
_FRAMEWORK_FILES = [
    f"W_{ends}.bin" for ends in ("X_H1", "H1_H2", "H2_H3", "H3_H4", "H4_H5", "H5_HY")
]
_VALUE = re.compile(rb'(?<=[:\[,])(-?[\d.]+(?:e-?\d+)?|null|true|false|"[\w-]*"(?!:))')
_EDGES = [
    sign * (2**bits - less)
    for bits in (0, 1, 2, 4, 8, 15, 16, 23, 31)
    for less in (0, 1)
    for sign in (1, 1, -1)
]
_NAMES = "input a b c out sign value subtract once direct latency bernoulli spikes det psp real "
_NAMES += "counts scan random-index independent log float simultaneous"
_WORDS = ["null", "true", "false", "0.5", "1e-300", "1e300", "[]", *map(json.dumps, _NAMES.split())]


@functools.cache
def models() -> list[Model]:
    """Between them, every class that a file can hold."""
    window = Window((2, 2), (2, 2))
    populations: list[Population | network.MaxPool] = [
        Population("a", (2, 2, 2), threshold=np.arange(1, 9), leak=1),
        network.MaxPool("b", (2, 1, 1), source="a", window=window),
        Population("c", (2,), threshold=5, reset="once", ramp=1),
        Population("out", (3,), threshold=9, max_count=0),
    ]
    projections = [
        network.Convolution("input", "a", PIXELS[:2, :1].reshape(2, 1, 2, 2), window=window),
        network.Pooling("a", "c", 2, window=window),
        network.Identity("b", "c", 3, delays=1),
        network.Dense("c", "out", np.ones((3, 2))),
    ]
    input = Input((1, 4, 4), preprocessing=network.Preprocessing())
    layers: list[sbs.SbsLayer] = [
        sbs.SbsConvolution("a", np.ones((1, 1, 1, 2)), epsilon=0.1),
        sbs.SbsPooling("b", epsilon=0.1),
        sbs.MeanPooling("c"),
        sbs.SbsDense("d", np.ones((2, 3), np.uint8), epsilon=0.1),
    ]
    graph = network.Graph(input, populations, projections)
    return [
        Model(graph, network.Settings(propagation="psp"), score_unit=network.ScoreUnit(1)),
        Model(sbs.SbsGraph(input, layers, schedule="sequential"), notes={"source": "seed"}),
    ]


def snn_seeds(folder: Path) -> list[bytes]:
    """A whole file, and members joined by a marker for `check_snn` to pack and sign.

    The whole one is plainer, or the fuzzer would drop the others for reaching no new code.
    """
    storage.save(classifier(Input((4,))), folder / "seed.snn")
    seeds = [(folder / "seed.snn").read_bytes()]
    for model in models():
        storage.save(model, folder / "seed.snn")
        with zipfile.ZipFile(folder / "seed.snn") as archive:
            description, *arrays, _ = map(archive.read, archive.namelist())
        seeds.append(b"<>".join([b"".join(description.split()), *arrays]))
    return seeds


def signed(raw: bytes) -> bytes:
    """Without right checksums, a mutation would never reach what lies behind them."""
    description, *arrays = raw.split(b"<>")
    members = {"network.json": description, **{f"arrays/{n}.npy": a for n, a in enumerate(arrays)}}
    sums = [f"{hashlib.sha256(part).hexdigest()}  {name}\n" for name, part in members.items()]
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, part in (*members.items(), ("SHA256SUMS", "".join(sums).encode())):
            archive.writestr(name, part)
    return file.getvalue()


def with_another_value(raw: bytes, chance: random.Random) -> bytes:
    """Change one value of the JSON, which a mutation of bytes would mostly just break."""
    values = list(_VALUE.finditer(raw.partition(b"\x93NUMPY")[0]))
    if not values:
        return raw
    old = chance.choice(values)
    new = chance.choice(_WORDS if old[0][0] == ord('"') or chance.random() < 0.1 else _EDGES)
    return raw[: old.start()] + str(new).encode() + raw[old.end() :]


def check_snn(raw: bytes, folder: Path) -> None:
    model = storage.load(written(raw if raw.startswith(b"PK") else signed(raw), folder / "a.snn"))
    check_runs(model)


def check_runs(model: Model) -> None:
    graph, source = model.graph, model.graph.input
    if isinstance(graph, sbs.SbsGraph):
        neurons = sum(int(np.prod(shape)) for shape in graph.shapes)
    else:
        assert isinstance(graph, network.Graph)
        neurons = sum(node.size for node in graph.nodes)
    if neurons + source.size > _MOST_NEURONS:
        return
    network_tables(model)
    is_series = model.settings.encoding == "spikes"
    top = source.max_count if is_series else source.full_scale
    samples = np.random.default_rng(0).integers(0, top + 1, (2, *[3] * is_series, source.size))
    digests = set()
    for backend in ("cpu", "reference"):
        with (
            contextlib.suppress(SnnError),
            Runner(model, backend=backend, threads=1, steps=3) as runner,
        ):
            digests.add(runner.run(samples).digest)
    assert len(digests) <= 1, "the engines disagree"


def sbs_seeds(folder: Path) -> list[bytes]:
    """The files of each published format, joined by a marker."""
    structure = {
        "layer_type": ["SbS", "Average POOLING", "SbS"],
        "strides": [[1, 1], [2, 2], [1, 1]],
        "forward_neuron_numbers": [[1, 2], [2, 2], [2, 3]],
        "forward_kernel_size": [[2, 2], [2, 2], [1, 1]],
        "padding": [[0, 0]],
    }
    options = {
        "number_of_spikes": [9],
        "epsilon_0": 1.0,
        "forgetting_offset": 0.0,
        "augmentation": {"crop_width_in_pixel": 1},
    }
    texts = [
        json.dumps(part, separators=(",", ":"))
        for part in ({"network_structure": structure}, options)
    ]
    matrices = [npy(np.full((4, 2), 0.25, np.float32)), npy(np.full((2, 3), 0.5))]
    kernels = [np.ones(size, "<f4").tobytes() for size in (50, 4, 25, 4, 32, 6)]
    return [
        b"<>".join([*(f"{text} // note".encode() for text in texts), *matrices]),
        b"<>".join(kernels),
    ]


def check_sbs(raw: bytes, folder: Path) -> None:
    names = _PYTORCH_SBS_FILES if raw.startswith(b"{") else _FRAMEWORK_FILES
    with tempfile.TemporaryDirectory(dir=folder) as weights:
        for name, part in zip(names, raw.split(b"<>"), strict=False):
            written(part, Path(weights, name))
        check_runs(import_weights(weights))
