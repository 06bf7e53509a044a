"""Data in memory, and JSON, read as the same data in any other file does."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

import pynq_snn
from pynq_snn import DataError, SettingsError, SnnWarning, read_dataset, zoo
from pynq_snn.api import as_network
from tests.data.samples import FLAT, GREY, LABELS, NETWORKS, expected, saved
from tests.networks import SERIES, network

pandas = pytest.importorskip("pandas")
Image = pytest.importorskip("PIL.Image")

DIGITS = as_network(NETWORKS["grey"])
SENSOR = as_network(replace(NETWORKS["sensor"], columns=("ax", "ay", "az", "temp")))
RIGHT = expected("grey", GREY, LABELS)
VALUES = np.random.default_rng(0).normal(size=(20, 4)).round(2)
FRAME = pandas.DataFrame(VALUES, columns=SENSOR.columns)
MOVED = FRAME[["temp", "az", "ax", "ay"]]


def result_of(data, **options):
    dataset = read_dataset(data, DIGITS, **options)
    return expected("grey", dataset.samples, dataset.labels)


@pytest.mark.parametrize(
    "data",
    [
        MOVED,
        MOVED.astype(object),
        MOVED.assign(label=LABELS, id=range(20)).set_index("id"),
        MOVED.assign(target="only one class"),
        MOVED.to_dict("list"),
        MOVED.to_dict("records"),
        pandas.DataFrame(VALUES),
    ],
)
def test_a_frame_is_read_by_its_column_names(data):
    assert SENSOR.run(data).digest == SENSOR.run(VALUES).digest


def test_one_row_of_a_frame():
    for row in (MOVED.iloc[3], MOVED.iloc[3].to_dict(), MOVED.iloc[3:4]):
        assert SENSOR.run(row).digest == SENSOR.run(VALUES[3]).digest


def test_a_frame_is_refused_as_its_file_would_be():
    with pytest.raises(DataError, match=r"row 2, column 3 \(ax\), has 'nan'"):
        SENSOR.run(MOVED.assign(ax=MOVED.ax.where(MOVED.index != 2)))
    with pytest.raises(DataError, match="Rename"):
        SENSOR.run(MOVED.rename(columns={"temp": "celsius"}))
    newest_first = MOVED.set_index(pandas.date_range("2024-01-01", periods=20))[::-1]
    with pytest.raises(DataError, match="runs back"):
        read_dataset(newest_first, SENSOR, series=True)


def test_every_entry_point_reads_a_frame():
    right = SENSOR.run(VALUES)
    labelled = MOVED.assign(label=right.predictions)
    (row,) = pynq_snn.sweep(SENSOR, labelled, grid={})
    assert (row["digest"], row["accuracy"]) == (right.digest, 1)
    tuned = pynq_snn.tune(SENSOR, labelled)
    assert tuned.reference == pynq_snn.tune(SENSOR, VALUES, right.predictions).reference
    with SENSOR.stream() as ours, SENSOR.stream() as theirs:
        assert ours.feed(MOVED).digest == theirs.feed(VALUES).digest


@pytest.mark.slow
def test_calibration_keeps_a_frames_names_and_takes_a_generator():
    torch = pytest.importorskip("torch")
    torch.manual_seed(0)
    assert pynq_snn.convert(torch.nn.Linear(4, 3), FRAME).columns == SENSOR.columns
    networks = [pynq_snn.convert(zoo.DEMO_MODEL, data) for data in (GREY, iter(GREY))]
    assert networks[0].run(GREY).digest == networks[1].run(GREY).digest


@pytest.mark.parametrize("mode", ["L", "P", "RGB", "RGBA", "CMYK", "I", "F", "I;16"])
def test_a_pil_image_is_read_by_its_mode(mode):
    def image(pixels):
        if mode.startswith("I"):
            return Image.fromarray(pixels.astype(np.int32 if mode == "I" else np.uint16) * 257)
        if mode == "P":
            inverted = Image.fromarray(255 - pixels)
            inverted.putpalette(np.arange(255, -1, -1, np.uint8).repeat(3).tobytes())
            return inverted
        return Image.fromarray(pixels).convert(mode)

    assert DIGITS.run(image(GREY[0])).digest == DIGITS.run(GREY[0]).digest
    assert DIGITS.run([image(pixels) for pixels in GREY]).digest == RIGHT[0]
    assert result_of(zip(map(image, GREY), LABELS, strict=True)) == RIGHT


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_an_opened_image_is_turned_upright_once(tmp_path, suffix):
    exif, path = Image.Exif(), tmp_path / f"a.{suffix}"
    exif[0x0112] = 6
    Image.fromarray(np.rot90(GREY[0])).save(path, exif=exif)
    with Image.open(path) as image:
        assert result_of(image) == result_of(path) == expected("grey", GREY[0])


def test_an_image_that_needs_an_option_says_where_it_goes():
    with pytest.raises(DataError, match=r"resize=True.*read_dataset"):
        DIGITS.run(Image.new("L", (30, 30)))


def iterables():
    torch = pytest.importorskip("torch")
    pairs = torch.utils.data.TensorDataset(torch.tensor(GREY), torch.tensor(LABELS))
    return [
        pairs,
        torch.utils.data.DataLoader(pairs, 7),
        torch.utils.data.DataLoader(pairs, 1),
        iter(torch.utils.data.DataLoader(pairs, 19)),
        list(zip(GREY, LABELS.tolist(), strict=True)),
        zip(FLAT, np.eye(10)[LABELS], strict=True),
        ({"image": x, "label": y} for x, y in zip(GREY, LABELS, strict=True)),
        {"x_test": GREY, "y_test": LABELS},
    ]


def test_loaders_and_generators_bring_their_labels():
    for data, again in zip(iterables(), iterables(), strict=True):
        assert result_of(data) == RIGHT
        assert DIGITS.run(again).digest == RIGHT[0]


def test_generators_of_samples_batches_and_series():
    for data in (iter(GREY), iter(np.array_split(FLAT, 3)), iter(FLAT.tolist())):
        assert DIGITS.run(data).digest == RIGHT[0]
    assert len(read_dataset(itertools.cycle(GREY), DIGITS, limit=50)) == 50
    spiking, ragged = network().with_settings(encoding="spikes"), [SERIES[0], SERIES[1, :9]]
    assert spiking.run(iter(SERIES)).digest == spiking.run(SERIES).digest
    assert spiking.run(iter(ragged)).digest == spiking.run(ragged).digest


def test_tensors_that_track_gradients():
    tensors = list(pytest.importorskip("torch").tensor(GREY).float().requires_grad_())
    assert DIGITS.run(tensors).digest == RIGHT[0]


@pytest.mark.parametrize(
    ("data", "cause"),
    [(iter([]), "only once"), (iter([GREY[0], GREY[0, 1:]]), "alike"), ({1, "a"}, "numbers")],
)
def test_a_bad_object_is_explained(data, cause):
    with pytest.raises(DataError, match=cause):
        DIGITS.run(data)


def test_a_name_in_place_of_the_network_is_explained():
    with pytest.raises(SettingsError, match=r"pynq_snn\.load"):
        read_dataset(GREY, "mnist-demo")


def test_labels_in_memory(tmp_path):
    path = saved(tmp_path / "x.npy", GREY)
    names = [chr(97 + label) for label in LABELS]
    for labels in (LABELS, LABELS.tolist(), names, np.array(names), pandas.Series(names)):
        assert result_of(path, labels=labels) == RIGHT
    shuffled = pandas.DataFrame({"serial": range(100, 120), "kind": LABELS})[::-1]
    with pytest.warns(SnnWarning, match="not used: 'serial'"):
        dataset = read_dataset(MOVED.assign(serial=range(100, 120)), SENSOR, labels=shuffled)
    assert dataset.labels.tolist() == LABELS.tolist()


RECORDS = [{"pixels": x, "label": y} for x, y in zip(FLAT.tolist(), LABELS.tolist(), strict=True)]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"images": GREY.tolist(), "labels": LABELS.tolist()}, indent=1),
        json.dumps(RECORDS).encode("utf-16"),
        "\n".join(map(json.dumps, RECORDS)),
        *(
            pandas.DataFrame(FLAT).assign(label=LABELS).to_json(orient=orient)
            for orient in ("columns", "records", "split")
        ),
    ],
    ids=["named", "records", "lines", "columns", "rows", "split"],
)
def test_json(run, tmp_path, text):
    assert run("grey", saved(tmp_path / "a.json", text)).result == RIGHT


def test_json_labels_and_faults(run, tmp_path):
    samples = saved(tmp_path / "x.json", json.dumps(FLAT.tolist()))
    labels = saved(tmp_path / "y.json", json.dumps(LABELS.tolist()))
    assert run("grey", samples, "--labels", labels).result == RIGHT
    assert "not JSON" in run("grey", saved(tmp_path / "a.json", "[[1, 2],")).error
    assert len(read_dataset(saved(tmp_path / "a.csv", "[data]\na,b,c\n5,3,1\n"))) == 1
