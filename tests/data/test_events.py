import tracemalloc

import numpy as np
import pytest

from pynq_snn.data.events import bin_events, is_events, looks_like_nmnist, parse_nmnist
from pynq_snn.errors import DataError, SnnWarning

TONIC = [("x", "<i8"), ("y", "<i8"), ("t", "<i8"), ("p", "<i8")]
ROWS = [(1, 2, 0, 1), (1, 2, 999, 1), (0, 1, 1000, 0), (3, 0, 2500, 1)]


def events(rows=ROWS, dtype=TONIC):
    return np.array(rows, dtype)


def expected_counts():
    counts = np.zeros((1, 3, 2, 3, 4), int)
    counts[0, 0, 1, 2, 1], counts[0, 1, 0, 1, 0], counts[0, 2, 1, 0, 3] = 2, 1, 1
    return counts


def test_the_bits_of_an_event():
    parsed = parse_nmnist(bytes([3, 33, 0x00, 0x01, 0x02, 7, 0, 0xFF, 0xFF, 0xFF]), "a.bin")
    assert parsed.tolist() == [(3, 33, 258, 0), (7, 0, (1 << 23) - 1, 1)]


def test_an_overflow_marker_advances_the_clock():
    parsed = parse_nmnist(bytes([1, 1, 0, 0, 9, 0, 240, 0, 0, 0, 2, 2, 0, 0, 1]), "a.bin")
    assert parsed["t"].tolist() == [9, 8193]


def test_other_files_are_not_taken_for_events():
    noise = np.random.default_rng(0).bytes(3073 * 5)
    ordered = b"".join(bytes([1, 2, 0, *divmod(7 * n, 256)]) for n in range(999))
    assert looks_like_nmnist(ordered[:-2])
    assert not any(map(looks_like_nmnist, (noise, bytes(3073), b"")))
    with pytest.raises(DataError, match=r"a\.bin is not an N-MNIST"):
        parse_nmnist(noise, "a.bin")
    with pytest.raises(DataError, match="truncated"):
        parse_nmnist(ordered[:-2], "a.bin")


def test_events_are_counted_by_step_polarity_row_and_column():
    np.testing.assert_array_equal(bin_events(events()), expected_counts())
    coarse = bin_events(events(), bin_us=3000)
    np.testing.assert_array_equal(coarse, expected_counts().sum(axis=1, keepdims=True))


@pytest.mark.parametrize(
    "dtype",
    [
        [("x", "u1"), ("y", "u1"), ("t", "u8"), ("p", "?")],
        [("x", ">i2"), ("y", ">i2"), ("t", ">f8"), ("p", "f4")],
    ],
)
def test_any_types_and_any_order(dtype):
    shuffled = events(ROWS[::-1], dtype)[["t", "p", "y", "x"]]
    np.testing.assert_array_equal(bin_events(shuffled), expected_counts())


def test_a_polarity_of_minus_one_is_off():
    signed = events([(x, y, t, 2 * p - 1) for x, y, t, p in ROWS])
    np.testing.assert_array_equal(bin_events(signed), expected_counts())


def test_steps_cut_and_pad():
    recordings = [events(), events(ROWS[:1]), events([])]
    assert bin_events(recordings)[:].sum(axis=(2, 3, 4)).tolist() == [[2, 1, 1], [1, 0, 0], [0] * 3]
    assert bin_events(recordings).lengths == [3, 1, 1]
    with pytest.warns(SnnWarning, match="dropped 1 of 5 events, which come after step 2"):
        assert bin_events(recordings, steps=2)[0].sum() == 3
    assert bin_events(recordings, steps=5)[1:, 3:].shape == (2, 2, 2, 3, 4)


@pytest.mark.parametrize("start", [1_700_000_000_000_123, 5_000_123, 1_000_000])
def test_an_absolute_clock_counts_from_the_first_event(start):
    late = events([(x, y, t + start, p) for x, y, t, p in ROWS])
    with pytest.warns(SnnWarning, match="absolute clock"):
        np.testing.assert_array_equal(bin_events(late), expected_counts())


def test_a_start_time_drops_and_counts_what_comes_before():
    with pytest.warns(SnnWarning, match="dropped 2 of 4 events, which come before start_us"):
        cut = bin_events(events(), start_us=1000)
    np.testing.assert_array_equal(cut, expected_counts()[:, 1:])


@pytest.mark.parametrize("split_by", ["time", "number"])
def test_frames_are_spikingjellys(split_by, spikingjelly_events):
    theirs = spikingjelly_events
    rng = np.random.default_rng(0)
    recording = np.zeros(1003, TONIC)
    recording["x"], recording["y"], recording["p"] = rng.integers(0, [[6], [5], [2]], (3, 1003))
    recording["t"] = np.sort(rng.integers(70_000, 99_999, 1003))
    expected = theirs.integrate_events_by_fixed_frames_number(recording, split_by, 7, 5, 6)
    np.testing.assert_array_equal(bin_events(recording, frames=7, split_by=split_by)[0], expected)


def test_downsampling_sums_neighbours():
    whole = bin_events(events(), (2, 4, 4))[:]
    halved = whole.reshape(1, 3, 2, 2, 2, 2, 2).sum(axis=(4, 6))
    np.testing.assert_array_equal(bin_events(events(), (2, 2, 2), downsample=2), halved)


@pytest.mark.parametrize(
    ("names", "unit"),
    [
        ("X Y T P", 1),
        ("x y ts pol", 1),
        ("xs ys timestamps Polarity", 1),
        ("col row time on", 1),
        ("x y Time(µs) p", 1),
        ("x y t_μs p", 1),
        ("x y t_ms p", 1e3),
        ("x y Time(s) p", 1e6),
        ("x y seconds p", 1e6),
        ("x y timestamp_ns p", 1e-3),
    ],
)
def test_fields_are_found_under_their_usual_names(names, unit):
    rows = [(x, y, t / unit, p) for x, y, t, p in ROWS]
    named = events(rows, [(name, "f8") for name in names.split()])
    np.testing.assert_array_equal(bin_events(named), expected_counts())


class LikeTonic:
    def __len__(self):
        return 3

    def __getitem__(self, index):
        return events(ROWS[: 4 - index]), 7 - index


def test_a_data_set_and_its_loader_give_recordings_and_labels():
    loaders = pytest.importorskip("torch.utils.data")
    expected = bin_events([events(ROWS[: 4 - k]) for k in range(3)])[:]
    for source, order in [
        (LikeTonic(), [0, 1, 2]),
        (loaders.Subset(LikeTonic(), [2, 0]), [2, 0]),
        (loaders.DataLoader(LikeTonic(), batch_size=2, sampler=[1, 0]), [1, 0]),
    ]:
        assert is_events(source)
        recordings = bin_events(source)
        np.testing.assert_array_equal(recordings, expected[order])
        assert recordings.labels == [7 - k for k in order]


def test_the_input_of_a_network_gives_the_sensor():
    square = bin_events(events(), (2, 5, 5))[:]
    np.testing.assert_array_equal(square[..., :3, :4], expected_counts())
    np.testing.assert_array_equal(bin_events(events(), (50,)), square.reshape(1, 3, 50))
    with pytest.warns(SnnWarning, match="counted together"):
        np.testing.assert_array_equal(bin_events(events(), (1, 5, 5))[:][:, :, 0], square.sum(2))


def test_a_cochlea_has_no_rows():
    heard = np.array([(0, 699, 1), (1500, 3, 1)], [("t", int), ("x", int), ("p", int)])
    assert np.argwhere(bin_events(heard, (700,))[0]).tolist() == [[0, 699], [1, 3]]


def test_only_the_recordings_asked_for_are_binned():
    tracemalloc.start()
    recordings = bin_events([events()] * 1000, (2, 34, 34), steps=300)
    assert recordings[990:992].sum() == 8
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert recordings.shape == (1000, 300, 2, 34, 34)
    assert peak < 10e6


def test_what_counts_as_events():
    assert is_events(events()) and is_events([events(), events()])
    assert not any(map(is_events, (np.zeros((3, 4)), [], [[1, 2]], "x")))


FLOATS = [(name, "f8") for name in "xytp"]


@pytest.mark.parametrize(
    ("recording", "options", "message"),
    [
        (events(), {"shape": (2, 3, 3), "names": ["7/a.bin"]}, "7/a.bin has an event at x = 3"),
        (events(), {"shape": (3, 8, 8)}, "do not fit"),
        (events(), {"bin_us": 0}, "bin_us"),
        (events(), {"steps": 0}, "steps must"),
        (events(), {"frames": 2, "bin_us": 5}, "leave out bin_us="),
        (events(), {"split_by": "number"}, "give frames="),
        (events(dtype=[(name, int) for name in "xytq"]), {}, "no field p.*'q'"),
        (events(dtype=[(name, int) for name in "abtp"]), {}, "need t and x"),
        (events(dtype=[(name, int) for name in ("x", "pol", "t", "p")]), {}, "'pol' and 'p'"),
        (events([(-1, 0, 0, 0)]), {}, "field x.*negative"),
        (events([(0, 0, 0, 2)]), {}, "polarity"),
        (events([(0, 0, 0.25, 0)], FLOATS), {}, "if they are seconds"),
        (events([(0, 0, np.nan, 0)], FLOATS), {}, "NaN"),
        (events([(0, 0, 0, 0), (0, 0, 1 << 50, 0)]), {}, "raise bin_us="),
        (events([(1 << 40, 0, 0, 0)]), {}, "too many"),
        (events([(0, 0, 0, 0)] * 40_000), {}, "lower bin_us="),
        ([np.zeros((3, 4))], {}, "structured array"),
        ([], {}, "no recordings"),
    ],
)
def test_bad_events(recording, options, message):
    with pytest.raises(DataError, match=message):
        bin_events(recording, **options)[:]
