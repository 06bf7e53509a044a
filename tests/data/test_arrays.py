"""idx, .npy, .npz and CIFAR-10 batches, through `pynq-snn run`."""

import gzip
import pickle
import tracemalloc

import numpy as np
import pytest

from pynq_snn.data import read_dataset
from pynq_snn.errors import DataError
from tests.data.samples import COLOUR, FLAT, GREY, LABELS, NETWORKS, expected, idx, saved

RIGHT = expected("grey", GREY, LABELS)
RIGHT_IN_COLOUR = expected("colour", COLOUR, LABELS)
ONE_HOT = np.eye(10)[LABELS]
LAST = np.moveaxis(COLOUR, 1, -1)


def test_the_digest_notices_one_level_of_one_pixel():
    changed = GREY.copy()
    changed[-1, -1, -1] += 1
    assert expected("grey", changed)[0] != RIGHT[0]


GREY_FORMS = {
    "shaped": GREY,
    "flat": FLAT,
    "channel first": GREY[:, None],
    "channel last": GREY[..., None],
    "as RGB, last": np.stack([GREY] * 3, -1),
    "as RGB, first": np.stack([GREY] * 3, 1),
    "as RGBA": np.stack([GREY] * 3 + [np.full_like(GREY, 255)], -1),
    "column-major": np.asfortranarray(GREY),
    **{kind: GREY.astype(kind) for kind in ("<i2", ">u2", "<i8", ">i4", "<f2", ">f4", "<f8")},
    **{f"{kind} to 1": (GREY / 255).astype(kind) for kind in ("<f2", "<f4", ">f8")},
}


@pytest.mark.parametrize("network", ["grey", "flat"])
@pytest.mark.parametrize("form", GREY_FORMS)
def test_grey_arrays(run, tmp_path, network, form):
    labels = saved(tmp_path / "y.npy", LABELS)
    done = run(network, saved(tmp_path / "x.npy", GREY_FORMS[form]), "--labels", labels)
    assert done.result == RIGHT
    assert ["--pixel-max" in warning for warning in done.warnings] == [True] * ("to 1" in form)


@pytest.mark.parametrize(
    "array", [COLOUR, LAST, COLOUR.reshape(20, -1), LAST.reshape(20, -1), LAST / 255]
)
def test_colour_arrays(run, tmp_path, array):
    assert run("colour", saved(tmp_path / "a.npz", {"x": array, "y": LABELS})).result == (
        RIGHT_IN_COLOUR
    )


def test_flat_colours_that_show_no_order_name_the_flag(run, tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, LAST.shape, dtype=np.uint8)
    path = saved(tmp_path / "x.npy", noise.reshape(20, -1))
    assert "--channels" in run("colour", path).warnings[0]
    settled = run("colour", path, "--channels", "last")
    assert (settled.result, settled.warnings) == (expected("colour", noise), [])


@pytest.mark.parametrize(
    ("network", "sample", "batch"),
    [
        *[(name, one, GREY) for name in ("grey", "flat") for one in (GREY[0], FLAT[0])],
        *[(name, GREY[0, ..., None], GREY) for name in ("grey", "flat")],
        *[("colour", one, COLOUR) for one in (COLOUR[0], LAST[0], COLOUR[0].ravel())],
    ],
)
def test_one_sample_without_a_batch_axis(run, tmp_path, network, sample, batch):
    path = saved(tmp_path / "a.npz", {"image": sample, "label": LABELS[0]})
    assert run(network, path).result == expected(network, batch[:1], LABELS[:1])


def test_any_stride_or_container_in_python():
    doubled = np.repeat(GREY, 2, axis=2)
    for data in (doubled[:, :, ::2], GREY[::-1].copy()[::-1], GREY.tolist(), list(GREY)):
        assert expected("grey", data, LABELS) == RIGHT


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("y.npy", LABELS[:, None]),
        ("y.npy", LABELS[None]),
        ("y.npy", LABELS.astype(">f4")),
        ("y.npy", LABELS.astype(str)),
        ("y.npy", ONE_HOT),
        ("y.npy", ONE_HOT.astype(bool)),
        ("y.npz", {"arr_0": LABELS}),
        ("y.npz", {"x_test": GREY, "y_test": LABELS}),
        ("y.idx", idx(LABELS.astype(np.uint8))),
        ("y.txt", "\n".join(map(str, LABELS))),
        ("y.txt", " ".join(map(str, LABELS))),
        ("y.csv", ",".join(map(str, LABELS))),
        ("y.csv", "label\r\n" + "\r\n".join(map(str, LABELS))),
        ("y.csv", "ImageId,Label\n" + "".join(f"{n + 1},{y}\n" for n, y in enumerate(LABELS))),
        ("y.csv", ",0\n" + "".join(f"{n},{y}\n" for n, y in enumerate(LABELS))),
        ("y.csv", "".join(f"{y:.18e}\n" for y in LABELS)),
        ("y.csv", "".join(",".join(map(str, row)) + "\n" for row in ONE_HOT)),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 6 else "",
)
def test_labels(run, tmp_path, name, labels):
    path, labels = saved(tmp_path / "x.npy", GREY), saved(tmp_path / name, labels)
    assert read_dataset(path, NETWORKS["grey"], labels=labels).labels.tolist() == LABELS.tolist()
    assert run("grey", path, "--labels", labels).result == RIGHT


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (LABELS[:-1], "19 labels for 20 samples"),
        (LABELS + 1, "label 10.*count from 1.*classes="),
        (LABELS - 1, "sample 0 has label -1"),
        (LABELS + 0.5, "whole numbers"),
        (ONE_HOT * 0.9, "not one-hot"),
    ],
)
def test_bad_labels(tmp_path, labels, message):
    with pytest.raises(DataError, match=message):
        read_dataset(saved(tmp_path / "a.npz", {"x": GREY, "y": labels}), NETWORKS["grey"])


def test_labels_that_count_from_one(run, tmp_path):
    path = saved(tmp_path / "a.npz", {"x": GREY, "y": LABELS + 1})
    assert run("grey", path, "--classes", "1,2,3,4,5,6,7,8,9,10").result == RIGHT


@pytest.mark.parametrize(
    "keys",
    [("x", "y"), ("X", "Y"), ("images", "labels"), ("data", "target"), ("arr_0", "arr_1"),
     ("x_test", "y_test"), ("test_images", "test_labels"), ("testX", "testY"), ("mine", "y"),
     ("x", "y_true"), ("img", "lbl"), ("x_test", "labels")],
)  # fmt: skip
def test_names_in_an_archive(run, tmp_path, keys):
    path = saved(tmp_path / "a.npz", dict(zip(keys, (GREY, LABELS), strict=True)))
    assert run("grey", path).result == RIGHT


def test_labels_of_an_unknown_name_are_not_dropped_in_silence(run, tmp_path):
    done = run("grey", saved(tmp_path / "a.npz", {"images": GREY, "answers": LABELS}))
    assert done.result == expected("grey", GREY) and "not used: 'answers'" in done.warnings[0]


def test_keras_splits(run, tmp_path):
    arrays = {"x_train": GREY[:5], "y_train": LABELS[:5], "x_test": GREY, "y_test": LABELS}
    path = saved(tmp_path / "mnist.npz", arrays)
    done = run("grey", path)
    assert done.result == RIGHT and "'x_test'; --key" in done.warnings[0]
    assert run("grey", path, "--key", "x_train").result == expected("grey", GREY[:5], LABELS[:5])
    with pytest.warns(match="x_train"):
        assert len(read_dataset(path, training=True)) == 5


def test_unclear_names_ask_for_the_key(run, tmp_path):
    path = saved(tmp_path / "a.npz", {"clean": GREY, "noisy": GREY // 2})
    assert "--key" in run("grey", path).error
    assert run("grey", path, "--key", "clean").result == expected("grey", GREY)
    assert "only 'clean', 'noisy'" in run("grey", path, "--key", "x").error


@pytest.mark.parametrize("packed", [False, True])
def test_idx_finds_its_labels(run, tmp_path, packed):
    pack, suffix = (gzip.compress, ".gz") if packed else (bytes, "")
    path = saved(tmp_path / f"t10k-images-idx3-ubyte{suffix}", pack(idx(GREY)))
    labels = saved(tmp_path / f"t10k-labels-idx1-ubyte{suffix}", pack(idx(LABELS.astype("u1"))))
    assert run("grey", path).result == RIGHT
    assert run("grey", path, "--limit", 3).result == expected("grey", GREY[:3], LABELS[:3])
    assert "--labels" in run("grey", labels).error


def test_a_cifar_batch(run, tmp_path):
    records = np.column_stack([LABELS.astype(np.uint8), COLOUR.reshape(20, -1)]).tobytes()
    assert run("colour", saved(tmp_path / "test_batch.bin", records)).result == RIGHT_IN_COLOUR
    assert "truncated" in run("colour", saved(tmp_path / "cut.bin", records[:-7])).error


@pytest.mark.parametrize(
    ("array", "white", "pixels"),
    [
        ((GREY > 127).astype(np.uint8), 1, (GREY > 127) * 255),
        ((GREY > 127).astype(np.float32), 1, (GREY > 127) * 255),
        (GREY / 64, 255 / 64, GREY),
        (GREY.astype(np.uint16) * 257, 65535, GREY),
    ],
)
def test_an_unclear_scale_asks_for_white(run, tmp_path, array, white, pixels):
    path = saved(tmp_path / "x.npy", array)
    assert "--pixel-max" in run("grey", path).error
    assert run("grey", path, "--pixel-max", white).result == expected("grey", pixels)


def test_very_dark_images_name_the_flag(run, tmp_path):
    path = saved(tmp_path / "x.npy", GREY // 17)
    assert "only 15 of 255" in run("grey", path).warnings[0]
    assert run("grey", path, "--pixel-max", 15).result == expected("grey", GREY // 17 * 17)


def test_the_scale_does_not_depend_on_the_limit(run, tmp_path):
    dim = np.concatenate([GREY[:1] / 255, GREY])
    done = run("grey", saved(tmp_path / "x.npy", dim), "--limit", 1)
    assert done.result == expected("grey", np.rint(dim[:1]).astype(np.uint8) * 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ((GREY - 33.0) / 78, "raw pixels"),
        (GREY / 255 - 0.13, "raw pixels"),
        (GREY.view(np.int8), "raw pixels"),
        (np.where(GREY == 255, np.nan, GREY), "NaN"),
        (GREY.astype(complex), "real numbers"),
        (GREY[:, :27], r"shape \(20, 27, 28\)"),
        (GREY[:0], "empty"),
        (FLAT.T, "shape"),
        (COLOUR[..., 2:-2, 2:-2], "in colour"),
        (np.array([{}]), "pickled"),
        (pickle.dumps(GREY), "pickle"),
        (idx(GREY)[:-1], "truncated"),
        (idx(GREY) + b"\0", "more after"),
        (gzip.compress(idx(GREY))[:-9], "truncated or damaged"),
        (b"", "empty"),
        (bytes(range(256)), "none of idx"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_says_why(tmp_path, content, message):
    with pytest.raises(DataError, match=message):
        read_dataset(saved(tmp_path / "data", content), NETWORKS["grey"])


def test_an_array_past_the_limit_is_refused_unread(tmp_path):
    path = saved(tmp_path / "x.idx", idx(GREY[:1]).replace(b"\0\0\0\1", b"\x7f\0\0\0", 1))
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match="the limit"):
            read_dataset(path)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()
