"""Event recordings as cameras and public data sets store them."""

import gzip
import shutil
import struct

import numpy as np
import pytest

from pynq_snn import DataError, SnnWarning, bin_events, read_dataset
from pynq_snn.data.events import from_columns

RNG = np.random.default_rng(0)
X, Y, P = RNG.integers(0, [[120], [100], [2]], (3, 500))
T = np.sort(RNG.integers(0, 9000, 500))
SHAPE = (2, 100, 120)
COUNTS = bin_events(from_columns({"x": X, "y": Y, "t": T, "p": P}), SHAPE)[:]


def read(path, **options):
    return read_dataset(path, **{"shape": SHAPE, "series": True, **options})


def aedat2(chip, addresses, times=T):
    header = b"#!AER-DAT2.0\r\n# Data format is int32 address, int32 timestamp\r\n"
    header += b"# AEChip: %s\r\n" % chip if chip else b""
    return header + np.column_stack([addresses, times]).astype(">u4").tobytes()


def aedat3():
    def packet(kind, words, spare=0):
        body = np.asarray(words, "<u4")
        count = len(body)
        header = struct.pack("<hhiiiiii", kind, 1, 8, 4, 0, count + spare, count, count)
        return header + body.tobytes() + b"\xff" * 8 * spare

    words = np.column_stack([X << 17 | Y << 2 | P << 1 | 1, T])
    header = b"#!AER-DAT3.1\r\n#Format: RAW\r\n#!END-HEADER\r\n"
    special, invalid = packet(0, [[5, 7]]), packet(1, [[2, 7]])
    return header + packet(1, words[:200], spare=3) + special + invalid + packet(1, words[200:])


def write_with_faery(path, **options):
    faery = pytest.importorskip("faery")
    events = np.zeros(len(T), faery.EVENTS_DTYPE)
    events["t"], events["x"], events["y"], events["on"] = T, X, Y, P
    stream = faery.events_stream_from_array(events, dimensions=(120, 100))
    stream.to_file(path, zero_t0=False, **options)


FAERY_FILES = [
    ("a.aedat4", {}),
    ("a.dat", {}),
    ("a.raw", {"version": "evt2"}),
    ("a.raw", {"version": "evt3"}),
]


@pytest.mark.parametrize(
    "raw",
    [
        aedat2(b"ch.unizh.ini.jaer.chip.retina.DVS128", Y << 8 | X << 1 | P),
        aedat2(None, Y << 8 | X << 1 | P),
        aedat2(
            b"eu.seebetter.ini.chips.davis.DAVIS240C",
            [1 << 31 | 99, *(Y << 22 | X << 12 | P << 11), 1 << 10],
            [0, *T, 9000],
        ),
    ],
    ids=["dvs128", "unnamed", "davis"],
)
def test_aedat_2(tmp_path, raw):
    (tmp_path / "a.aedat").write_bytes(raw)
    with pytest.warns(SnnWarning, match="AEDAT 2"):
        np.testing.assert_array_equal(read(tmp_path / "a.aedat").samples, COUNTS)


def test_the_clock_of_aedat_2_wraps(tmp_path):
    start = (1 << 32) - 4000
    raw = aedat2(b"DVS128", Y << 8 | X << 1 | P, (T + start) % (1 << 32))
    (tmp_path / "a.aedat").write_bytes(raw)
    with pytest.warns(SnnWarning, match="AEDAT 2"):
        np.testing.assert_array_equal(read(tmp_path / "a.aedat", start_us=start).samples, COUNTS)


def test_aedat_3_is_read_as_spikingjelly_reads_it(tmp_path, spikingjelly_events):
    (tmp_path / "a.aedat").write_bytes(aedat3())
    np.testing.assert_array_equal(read(tmp_path / "a.aedat").samples, COUNTS)
    # Their reader takes no account of spare room and invalid events.
    words = np.column_stack([X << 17 | Y << 2 | P << 1 | 1, T]).astype("<u4")
    packet = struct.pack("<hhiiiiii", 1, 1, 8, 4, 0, *[len(T)] * 3) + words.tobytes()
    (tmp_path / "b.aedat").write_bytes(b"#!AER-DAT3.1\r\n#!END-HEADER\r\n" + packet)
    theirs = spikingjelly_events.load_aedat_v3(tmp_path / "b.aedat")
    ours = read(tmp_path / "b.aedat").samples.events[0]
    for name in "xytp":
        np.testing.assert_array_equal(ours[name], theirs[name])


@pytest.mark.parametrize(("name", "options"), FAERY_FILES)
def test_files_that_faery_writes_whatever_their_name(tmp_path, name, options):
    write_with_faery(tmp_path / name, **options)
    path = (tmp_path / name).rename(tmp_path / "recording")
    np.testing.assert_array_equal(read(path).samples, COUNTS)


@pytest.mark.parametrize(("name", "options"), FAERY_FILES)
def test_a_cut_file_is_called_incomplete(tmp_path, name, options):
    write_with_faery(tmp_path / name, **options)
    raw = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(raw[: len(raw) // 16 * 8 + len(raw) % 8 - 1])
    with pytest.raises(DataError, match="incomplete"):
        read(tmp_path / name)


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (aedat3()[:-3], "incomplete"),
        (aedat2(b"DVS128", X)[:-3], "incomplete"),
        (aedat2(b"CochleaAMS1c", X), "CochleaAMS1c, is no DVS128"),
        (b"#!AER-DAT1.0\r\n", "AEDAT '1.0'"),
        (b"% evt 2.1\n" + bytes(8), "EVT 2.1"),
        (b"% serial_number 7\n" + bytes(8), "names no EVT version"),
    ],
    ids=range(6),
)
def test_what_is_not_read_says_why(tmp_path, raw, message):
    (tmp_path / "a").write_bytes(raw)
    with pytest.raises(DataError, match=message):
        read(tmp_path / "a")


# As other decoders count them: Tonic's for AEDAT 4, and expelliarmus.
@pytest.mark.parametrize(
    ("name", "off", "on"),
    [
        ("sample.aedat4", 56_931, 55_023),
        ("sample_ncars.dat", 659, 1350),
        ("evt3_sample.raw", 104_064, 115_532),
    ],
)
def test_real_camera_files(data_dir, name, off, on):
    pytest.importorskip("faery")
    dataset = read_dataset(data_dir / "events" / name, frames=4)
    assert dataset.samples[0].sum(axis=(0, 2, 3)).tolist() == [off, on]


def test_the_heidelberg_digits_packed_or_not(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "shd.h5", "w") as file:
        times = file.create_dataset("spikes/times", (2,), h5py.vlen_dtype(np.float16))
        units = file.create_dataset("spikes/units", (2,), h5py.vlen_dtype(np.uint16))
        times[0], units[0] = [0.0, 0.0025, 0.0026], [699, 3, 4]
        times[1], units[1] = [0.0015], [5]
        file["labels"] = np.array([19, 4], np.uint16)
    (tmp_path / "shd.h5.gz").write_bytes(gzip.compress((tmp_path / "shd.h5").read_bytes()))
    for name in ("shd.h5", "shd.h5.gz"):
        dataset = read(tmp_path / name, shape=(140,), downsample=5)
        assert (dataset.labels.tolist(), dataset.samples.lengths) == ([19, 4], [3, 2])
        assert np.argwhere(dataset.samples[:]).tolist() == [[0, 0, 139], [0, 2, 0], [1, 1, 1]]
    assert read(tmp_path / "shd.h5", shape=(700,), limit=1).labels.tolist() == [19]
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["images"] = np.zeros(3)
    with pytest.raises(DataError, match="without spikes/times"):
        read(tmp_path / "other.h5")


def write_csv(path):
    rows = (f"{k},{t / 1000},{x},{y},{p}" for k, (t, x, y, p) in enumerate(np.c_[T, X, Y, P]))
    path.write_text("\n".join(["index,Time (ms),X,Y,Polarity", *rows]))


@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        (".npz", lambda path: np.savez(path, x=X, y=Y, ts=T, pol=P)),
        (".npz", lambda path: np.savez(path, frames=COUNTS[0])),
        (".csv", write_csv),
        (".aedat", lambda path: path.write_bytes(aedat3())),
        (".dat", write_with_faery),
    ],
)
def test_a_class_folder_of_recordings_zipped_or_not(tmp_path, suffix, write):
    for label in "01":
        (tmp_path / "set" / label).mkdir(parents=True)
        write(tmp_path / "set" / label / f"a{suffix}")
    for path in (tmp_path / "set", shutil.make_archive(tmp_path / "set", "zip", tmp_path / "set")):
        dataset = read(path)
        assert dataset.labels.tolist() == [0, 1]
        np.testing.assert_array_equal(dataset.samples, COUNTS.repeat(2, axis=0))


def test_a_time_first_array_is_turned_on_request(tmp_path):
    series = RNG.integers(0, 2, (3, 5, 2, 2, 2))
    np.save(tmp_path / "a.npy", series.swapaxes(0, 1))
    dataset = read(tmp_path / "a.npy", shape=(2, 2, 2), time_first=True)
    np.testing.assert_array_equal(dataset.samples, series)
