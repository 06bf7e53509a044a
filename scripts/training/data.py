"""MNIST and CIFAR-10, split once for training, for every choice, and for the final test."""

from __future__ import annotations

import argparse
import io
import os
import tarfile
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np

from pynq_snn.common.extras import require
from pynq_snn.data import read_dataset

HELD_OUT = 5000


class Split(NamedTuple):
    images: np.ndarray  # uint8 (samples, channels, height, width)
    labels: np.ndarray

    def take(self, chosen: np.ndarray | slice) -> Split:
        return Split(self.images[chosen], self.labels[chosen])


class Splits(NamedTuple):
    train: Split
    held_out: Split
    test: Split


def add_data_argument(parser: argparse.ArgumentParser) -> None:
    folder = os.environ.get("PYNQ_SNN_DATA")
    parser.add_argument(
        "--data",
        type=Path,
        default=folder,
        required=not folder,
        help="holds mnist/ (the four idx files) and cifar10-jpeg.tar.xz; default: $PYNQ_SNN_DATA",
    )


def load_splits(folder: Path, dataset: str) -> Splits:
    if dataset == "mnist":
        train, test = (_mnist(folder / "mnist", prefix) for prefix in ("train", "t10k"))
    else:
        train, test = _cifar10(folder / "cifar10-jpeg.tar.xz")
    # RandomState's stream is frozen, so the split never changes with NumPy.
    order = np.random.RandomState(0).permutation(len(train.labels))
    return Splits(train.take(order[HELD_OUT:]), train.take(order[:HELD_OUT]), test)


def _mnist(folder: Path, prefix: str) -> Split:
    dataset = read_dataset(folder / f"{prefix}-images-idx3-ubyte.gz", shape=(1, 28, 28))
    return Split(np.asarray(dataset.samples), np.asarray(dataset.labels))


def _cifar10(path: Path) -> tuple[Split, Split]:
    """The archive holds <split>/<class>/NNNN.jpg. Labels follow the classes' alphabetical order."""
    pillow = require("PIL.Image")
    images = {}
    with tarfile.open(path) as archive:
        for member in archive:
            if member.name.endswith(".jpg") and (file := archive.extractfile(member)):
                image = pillow.open(io.BytesIO(file.read())).convert("RGB")
                images[PurePosixPath(member.name).parts[-3:]] = np.moveaxis(np.asarray(image), 2, 0)
    classes = sorted({kind for _, kind, _ in images})

    def split(name: str) -> Split:
        keys = sorted(key for key in images if key[0] == name)
        labels = np.array([classes.index(kind) for _, kind, _ in keys], dtype=np.int64)
        return Split(np.stack([images[key] for key in keys]), labels)

    return split("train"), split("test")
