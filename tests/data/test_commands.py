"""Every command reads data in the same way."""

import csv

import numpy as np
import pytest

from pynq_snn import load, zoo
from pynq_snn.cli import main
from pynq_snn.data import read_dataset
from pynq_snn.errors import DataError, SnnWarning
from tests.data.samples import FLAT, GREY, LABELS, saved

pytestmark = pytest.mark.slow


@pytest.fixture
def forms(tmp_path):
    image = pytest.importorskip("PIL.Image")
    for number, (pixels, label) in enumerate(zip(GREY, LABELS, strict=True)):
        (tmp_path / f"folder/{label}").mkdir(parents=True, exist_ok=True)
        image.fromarray(pixels).convert("RGB").save(tmp_path / f"folder/{label}/{number:02}.png")
    np.savetxt(tmp_path / "table.csv", np.column_stack([LABELS, FLAT]), "%d", ";")
    return [
        saved(tmp_path / "bytes.npz", {"x": GREY, "y": LABELS}),
        saved(tmp_path / "floats.npz", {"x": GREY[..., None] / 255, "y": np.eye(10)[LABELS]}),
        tmp_path / "table.csv",
        tmp_path / "folder",
    ]


def succeed(*arguments):
    assert main(list(map(str, arguments))) == 0


def test_calibration(forms, tmp_path):
    pytest.importorskip("onnx")
    digests = set()
    for data in forms:
        succeed("convert", zoo.DEMO_MODEL, "-o", tmp_path / "net.snn", "--calibration", data)
        digests.add(load(tmp_path / "net.snn").run(GREY).digest)
    assert len(digests) == 1


def test_tuning(forms, tmp_path):
    digests = set()
    for data in forms:
        succeed("tune", "mnist-demo", data, "-o", tmp_path / "net.snn")
        digests.add(load(tmp_path / "net.snn").run(GREY).digest)
    assert len(digests) == 1


def test_sweeping(forms, tmp_path):
    results = set()
    for data in forms:
        succeed("sweep", "mnist-demo", data, "--steps", "4", "-o", tmp_path / "sweep.csv")
        with (tmp_path / "sweep.csv").open() as file:
            results |= {(row["accuracy"], row["synaptic_updates"]) for row in csv.DictReader(file)}
    assert len(results) == 1


def test_an_empty_or_cut_recording_in_a_folder_is_named(tmp_path):
    saved(tmp_path / "0/a.bin", bytes([1, 2, 0, 0, 9]))
    saved(tmp_path / "1/b.bin", b"")
    with pytest.warns(SnnWarning, match=r"1/b\.bin is empty"):
        assert read_dataset(tmp_path).labels.tolist() == [0, 1]
    saved(tmp_path / "1/b.bin", bytes([1, 2, 0, 0, 9, 1]))
    with pytest.raises(DataError, match=r"1/b\.bin.*truncated"):
        read_dataset(tmp_path)
