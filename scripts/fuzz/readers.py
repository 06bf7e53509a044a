"""Targets for the data readers: idx, NumPy files, CSV and events."""

import contextlib
import gzip
import io
import struct
from pathlib import Path

import numpy as np

from pynq_snn import data, network
from pynq_snn.errors import SnnError
from pynq_snn.network import Input, Model, Population

PIXELS = np.arange(48, dtype=np.uint8).reshape(3, 4, 4) * 5


def classifier(input: Input) -> Model:
    dense = network.Dense("input", "out", np.ones((3, input.size)))
    return Model(network.Graph(input, [Population("out", (3,), threshold=9)], [dense]))


READERS = [
    None,
    classifier(Input((1, 4, 4))),
    classifier(Input((3, 2, 2), channels_last=True)),
    classifier(Input((4,), kind="real", signed=True, gain=40.0)),
]


def written(raw: bytes, path: Path) -> Path:
    path.write_bytes(raw)
    return path


def check_samples(raw: bytes, folder: Path) -> None:
    """Read a file as samples for several networks, and as labels."""
    path = written(raw, folder / "samples")
    for model in READERS:
        with contextlib.suppress(SnnError):
            dataset = data.read_dataset(path, model)
            assert dataset.labels is None or len(dataset.labels) == len(dataset)
            if model:
                fitted = data.fit(dataset.samples, model.graph.input, series=False)
                assert fitted.shape == (len(dataset), model.graph.input.size)
    data.read_dataset(written(idx(PIXELS), folder / "three"), READERS[1], labels=path)


def idx(array: np.ndarray, code: int = 8) -> bytes:
    return struct.pack(f">HBB{array.ndim}I", 0, code, array.ndim, *array.shape) + array.tobytes()


def idx_seeds(folder: Path) -> list[bytes]:
    plain = [idx(PIXELS), idx(PIXELS[:, 0, 0] // 80), idx(PIXELS.astype(">f4"), 0x0D)]
    return [*plain, idx(PIXELS.astype(">i2"), 0x0B), gzip.compress(plain[0])]


def npy(array: np.ndarray) -> bytes:
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def numpy_seeds(folder: Path) -> list[bytes]:
    np.savez(folder / "seed.npz", x_test=PIXELS, y_test=np.arange(3))
    arrays = [PIXELS, PIXELS.T / 255, np.eye(3, dtype=bool), np.array(["a", "b", "c"])]
    return [*map(npy, arrays), (folder / "seed.npz").read_bytes()]


def csv_seeds(folder: Path) -> list[bytes]:
    rows = [",".join(map(str, [2 - n % 2, *image.ravel()])) for n, image in enumerate(PIXELS)]
    header = ",".join(["label", *(f"pixel{n}" for n in range(16))])
    texts = [
        "\n".join(rows),
        "\r\n".join(["Digits", "", header, *rows]),
        "sep=;\n;a;b;c;d;class\n0;0,5;1.234;-1e-2;3;cat\n1;1;2;3;4;dog\n2;1;2;3;4;eel\n",
        '# saved\nfile\tlabel\n"a.png"\t1\nb.png\t0\nc.png\t2\n',
        "0 1 0\n1 0 0\n0 0 1\n",
        "x,y,t,p\n1,2,100,1\n3,0,1500,0\n",
        '{"x": [[1, 2, 3, 4], [4, 3, 2, 1]], "y": ["cat", "dog"]}',
        '{"a": 1, "b": 2.5, "c": 3, "d": 4, "label": 0}\n{"a": null}\n',
    ]
    return [*(text.encode() for text in texts), texts[1].encode("utf-16")]


def check_events(raw: bytes, folder: Path) -> None:
    name = "events.npy" if raw.startswith(b"\x93") else "events.bin"
    for shape in (None, (32,), (2, 34, 34)):
        with contextlib.suppress(SnnError):
            path = written(raw, folder / name)
            samples = data.read_dataset(path, shape=shape, series=True, bin_us=50_000).samples
            if np.prod(samples.shape[1:], dtype=np.float64) < 1e6:
                assert samples[0].shape == samples.shape[1:]


def event_seeds(folder: Path) -> list[bytes]:
    recording = b"".join(bytes([n, 3 - n, n % 2 << 7, n, 7]) for n in range(4))
    arrays = [np.ones(3, [(name, kind) for name in "xytp"]) for kind in ("<i2", "<f8")]
    words = np.array([[0x20007, 5], [0x40003, 900]], "<u4").tobytes()
    cameras = [
        b"#!AER-DAT2.0\r\n# AEChip: DVS128\r\n" + np.array([[259, 5], [4, 90]], ">u4").tobytes(),
        b"#!AER-DAT3.1\r\n#!END-HEADER\r\n" + struct.pack("<hh6i", 1, 1, 8, 4, 0, 2, 2, 2) + words,
        b"% Data file containing CD events\n% Version 2\n\x0c\x08" + words,
        b"% evt 2.0\n" + np.array([8 << 28, 1 << 28 | 3 << 11 | 2], "<u4").tobytes(),
        b"% evt 3.0\n"
        + np.array([0x8000, 0x6005, 0x0002, 0x2803, 0x3001, 0x4005], "<u2").tobytes(),
    ]
    overflowing = recording + bytes([0, 240, 0, 0, 0]) + recording
    return [recording, overflowing, *map(npy, arrays), *cameras]
