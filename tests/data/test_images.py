"""Images, and folders and zips of them, through `pynq-snn run`."""

import shutil
import struct
import unicodedata
import zlib

import numpy as np
import pytest

import pynq_snn
from pynq_snn.data import read_dataset
from pynq_snn.errors import DataError
from tests.data.samples import COLOUR, GREY, LABELS, NETWORKS, expected, saved

Image = pytest.importorskip("PIL.Image")

RIGHT = expected("grey", GREY, LABELS)
NAMES = ["Zebra", "ant", "b c", "cañón", "d", "e", "f", "ünï", "日本", "한국"]


def in_palette(image):
    """With shuffled entries, so that an index is not its grey level."""
    levels = np.random.default_rng(0).permutation(256).astype(np.uint8)
    indexed = Image.fromarray(levels.argsort().astype(np.uint8)[np.asarray(image)])
    indexed.putpalette(np.repeat(levels, 3).tobytes())
    return indexed


MODES = {
    **{mode: lambda image, mode=mode: image.convert(mode) for mode in ("L", "RGB", "RGBA", "LA")},
    "palette": in_palette,
    "16 bits": lambda image: Image.fromarray(np.asarray(image).astype(np.uint16) * 257),
}


def picture(path, pixels, change=MODES["L"]):
    path.parent.mkdir(parents=True, exist_ok=True)
    change(Image.fromarray(pixels)).save(path)
    return path


def folder_of(root, *, images=GREY, names=range(10), suffix=".png", change=MODES["L"]):
    for number, (pixels, label) in enumerate(zip(images, LABELS, strict=False)):
        picture(root / str(names[label]) / f"ïmage {number:02}{suffix}", pixels, change)
    return root


@pytest.mark.parametrize("network", ["grey", "flat"])
@pytest.mark.parametrize("mode", MODES)
def test_grey_saved_in_any_mode(run, tmp_path, network, mode):
    done = run(network, folder_of(tmp_path, change=MODES[mode]))
    assert (done.result, done.warnings) == (RIGHT, [])


@pytest.mark.parametrize("suffix", [".PNG", ".bmp", ".TIF", ".pgm", ".gif"])
def test_any_lossless_format(run, tmp_path, suffix):
    assert run("grey", folder_of(tmp_path, suffix=suffix)).result == RIGHT


def test_colour_jpeg_gives_what_it_decodes_to(run, tmp_path):
    images = np.moveaxis(COLOUR, 1, -1)
    folder = folder_of(tmp_path, images=images, suffix=".JPG", change=MODES["RGB"])
    decoded = np.stack([np.asarray(Image.open(path)) for path in sorted(folder.glob("*/*"))])
    assert run("colour", folder).result == expected("colour", decoded, LABELS)


@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_class_names_in_any_script(run, tmp_path, form):
    folder = folder_of(tmp_path, names=[unicodedata.normalize(form, name) for name in NAMES])
    assert run("grey", folder).result == RIGHT
    assert read_dataset(folder).classes == tuple(NAMES)


@pytest.mark.parametrize("zipped", [False, True])
def test_stray_system_files(run, tmp_path, zipped):
    folder = folder_of(tmp_path / "all" / "digits", names=NAMES)
    for name in (".DS_Store", "ant/Thumbs.db", "ant/._a.png", "d/desktop.ini", "__MACOSX/d/a.png"):
        saved(folder / name, b"\0\5\26\7")
    picture(folder / "d/.ipynb_checkpoints/a.png", GREY[0])
    done = run(
        "grey", shutil.make_archive(tmp_path / "z", "zip", folder.parent) if zipped else folder
    )
    assert (done.result, done.warnings) == (RIGHT, [])


def test_other_files_are_announced(run, tmp_path):
    saved(tmp_path / "README.txt", "Digits")
    done = run("grey", folder_of(tmp_path))
    assert done.result == RIGHT and "README.txt" in done.warnings[0]


def test_a_missing_class_keeps_the_numbers_of_the_rest(run, tmp_path):
    for names in (range(10), NAMES):
        folder = folder_of(tmp_path / str(names[0]), names=names)
        shutil.rmtree(folder / str(names[0]))
        if names is NAMES:
            assert "--classes" in run("grey", folder).error
        flags = ["--classes", ",".join(NAMES)] * (names is NAMES)
        assert run("grey", folder, *flags).result == expected("grey", GREY[2:], LABELS[2:])


def test_labels_by_file_name(run, tmp_path):
    for number, pixels in enumerate(GREY):
        picture(tmp_path / "images" / f"{number}.png", pixels)
    text = "file,label\n" + "".join(f"{number}.png,{y}\n" for number, y in enumerate(LABELS))
    order = sorted(range(20), key=str)
    done = run("grey", tmp_path / "images", "--labels", saved(tmp_path / "y.csv", text))
    assert done.result == expected("grey", GREY[order], LABELS[order])
    done = run("grey", tmp_path / "images", "--labels", saved(tmp_path / "y.npy", LABELS))
    assert "10 comes before 2" in done.warnings[0]


def test_a_single_image(run, tmp_path):
    assert run("flat", picture(tmp_path / "a.png", GREY[3])).result == expected("grey", GREY[3])
    dark = (GREY[3] > 100).astype(np.uint8)
    done = run("grey", picture(tmp_path / "dark.png", dark))
    assert done.summary["digest"] != expected("grey", dark * 255)[0] and not done.warnings


def test_another_size_names_the_flag(run, tmp_path):
    path = picture(tmp_path / "a.png", np.full((56, 40), 90, np.uint8))
    assert "40 x 56 pixels, but the network takes 28 x 28. Pass --resize" in run("grey", path).error
    assert run("grey", path, "--resize").result == expected("grey", np.full((28, 28), 90))


def test_colour_for_a_grey_network_names_the_flag(run, tmp_path):
    path = picture(tmp_path / "a.png", np.full((28, 28, 3), (200, 101, 0), np.uint8), MODES["RGB"])
    for network in ("grey", "flat"):
        assert "--grey" in run(network, path).error
        assert run(network, path, "--grey").result == expected("grey", np.full((28, 28), 119))


def test_transparency_names_the_flag(run, tmp_path):
    pen = np.stack([np.full_like(GREY[0], 255)] * 3 + [GREY[0]], -1)
    path = picture(tmp_path / "a.png", pen, MODES["RGBA"])
    assert "--background" in run("grey", path).error
    assert run("grey", path, "--background", "black").result == expected("grey", GREY[0])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("3/cut.png", lambda png: png[:100], r"cut\.png.*truncated"),
        ("3/text.png", lambda png: b"text", r"text\.png.*not an image"),
        ("loose.png", lambda png: png, "'loose.png' in none of them"),
    ],
)
def test_a_bad_file_in_a_folder_is_named(tmp_path, name, content, message):
    saved(tmp_path / name, content(next(folder_of(tmp_path).glob("*/*")).read_bytes()))
    with pytest.raises(DataError, match=message):
        read_dataset(tmp_path, NETWORKS["grey"])


def test_splits_are_not_classes(tmp_path):
    for split in ("train", "test"):
        folder_of(tmp_path / split, images=GREY[:3])
    with pytest.raises(DataError, match="splits, not classes"):
        read_dataset(tmp_path)


def deep_png(path, values):
    """Pillow writes no 16-bit colour."""

    def chunk(kind, data):
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    rows = b"".join(b"\0" + row.tobytes() for row in values.astype(">u2"))
    header = struct.pack(">IIBBBBB", *values.shape[1::-1], 16, 2 * (values.ndim == 3), 0, 0, 0)
    chunks = chunk(b"IHDR", header) + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")
    return saved(path, b"\x89PNG\r\n\x1a\n" + chunks)


@pytest.mark.parametrize(("network", "pixels"), [("grey", GREY[0]), ("colour", COLOUR[0].T)])
def test_deep_images_take_white_in_their_own_units(run, tmp_path, network, pixels):
    right = expected(network, pixels)
    twelve_bits = np.rint(pixels * (4095 / 255))
    path = deep_png(tmp_path / "a.png", twelve_bits)
    assert "--pixel-max" in run(network, path).warnings[0]
    done = run(network, path, "--pixel-max", 4095)
    assert (done.result, done.warnings) == (right, [])
    assert "spans 0 to 4095" in run(network, path, "--pixel-max", 1023).error
    done = run(network, deep_png(path, pixels.astype(int) * 257))
    assert (done.result, done.warnings) == (right, [])
    start = b"P%d %d %d 4095\n" % (3 + pixels.ndim, *pixels.shape[:2])
    path = saved(tmp_path / "a.ppm", start + twelve_bits.astype(">u2").tobytes())
    assert run(network, path).result == run(network, path, "--pixel-max", 4095).result == right


def test_a_dark_image_keeps_the_scale_of_its_set(run, tmp_path):
    deep_png(tmp_path / "a.png", GREY[0].astype(int) * 257)
    deep_png(tmp_path / "b.png", GREY[1])
    assert run("grey", tmp_path).result == expected("grey", np.stack([GREY[0], GREY[1] > 128]))


@pytest.mark.parametrize("kind", [5, 6])
@pytest.mark.parametrize("white", [15, 255, 1023, 65535])
def test_a_pgm_or_ppm_file_states_its_own_white(kind, white, tmp_path):
    values = np.repeat([0, white // 3, white], 1 if kind == 5 else 3)
    raw = b"P%d\n# 8 8\n3 1\n%d\n" % (kind, white)
    raw += values.astype(">u2" if white > 255 else "u1").tobytes()
    path = tmp_path / "a.pgm"
    path.write_bytes(raw)
    assert pynq_snn.read_dataset(path).samples.ravel().tolist() == [0, 85, 255]
    path.write_bytes(raw[:-1])
    with pytest.raises(pynq_snn.DataError, match="truncated"):
        pynq_snn.read_dataset(path)
