"""Every line of a table is accounted for, and labels and series are checked by what they hold."""

import re
import warnings
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from pynq_snn import DataError, read_dataset
from pynq_snn.data import csv_line
from tests.data.samples import NETWORKS, saved

SENSOR = replace(NETWORKS["sensor"], columns=("ax", "ay", "az", "temp"))
HEADER = "ax,ay,az,temp"


@pytest.fixture
def read(tmp_path):
    """Gives the data set, and the text of all warnings."""

    def read(lines, network=SENSOR, labels=None, **options):
        path = saved(tmp_path / "a.csv", "\n".join(lines) + "\n")
        labels = labels and saved(tmp_path / "y.csv", "\n".join(labels))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            dataset = read_dataset(path, network, labels=labels, **options)
        return dataset, "\n".join(str(warning.message) for warning in caught)

    return read


def blemished_table(rng):
    """Lines, the numbers of the sound ones (their first value), and those of the blemished."""
    has_header, has_id, has_label, has_notes = rng.random(4) < [0.8, 0.4, 0.5, 0.4]
    has_id, has_notes = has_id and has_header, has_notes and has_header
    delimiter, prefix = str(rng.choice([",", ";", "\t"])), rng.choice(["#", "s", "2024-03-0"])

    def line(values, first="", label="", notes=""):
        return delimiter.join(
            [first] * int(has_id) + values + [label] * int(has_label) + [notes] * int(has_notes)
        )

    def blemish(values):
        mark = str(rng.choice(["", "-", "?", "n/a", "#N/A", "#DIV/0!", "NaN", "null", "ERR"]))
        some = [
            mark if hit else v
            for v, hit in zip(values, rng.permutation(4) <= rng.integers(4), strict=True)
        ]
        return [
            line(some, f"{prefix}1", "3"),
            line([mark] * 4, mark, mark),
            line(values, f"{prefix}1", "3", '"open') if has_notes else '"' + line(values),
            "# a remark" + delimiter * rng.integers(7),
            "#" + line(values, "x", "3")[:-3],
            delimiter.join(values[:2]),
        ][rng.integers(6)]

    lines = ["Bench log"] * rng.integers(2)
    header = len(lines) + 1 if has_header else None
    if has_header:
        lines.append(line(HEADER.split(","), "id", "label", "notes"))
        lines += [line(["g", "m/s", "rad", "°C"])] * rng.integers(2)
    sound, chance = set(), rng.choice([0, 0.03, 0.2])
    for row in range(rng.integers(4, 60)):
        values = [f"{len(lines) + 1}.5", "-0.25", "7", "1e3"]
        if rng.random() < (0.4 if row == 0 else chance):
            lines.append(blemish(values))
        else:
            lines.append(line(values, f"{prefix}{row}", "3", rng.choice(["", "ok"])))
            sound.add(len(lines))
    return lines, header, sound, "last" if has_label and not has_header else None


def check_accounting(read, seed):
    rng = np.random.default_rng(seed)
    lines, header, sound, label_column = blemished_table(rng)
    blemished = set(range(1, len(lines) + 1)) - sound - {header}
    try:
        dataset, said = read(lines, series=seed % 2 == 1, label_column=label_column)
    except DataError as error:
        named = re.search(r"line (\d+)", str(error))
        assert named and int(named[1]) in blemished, (seed, error)
        return "refused"
    rows = {int(row[0]) for row in dataset.samples.reshape(-1, 4)}
    skipped = re.search(r"skipped lines? ([\d, ]+)", said)
    announced = set(map(int, skipped[1].split(","))) if skipped else set()
    assert sound <= rows and not rows & announced, seed
    assert rows | announced == sound | blemished, seed
    return "announced" if announced else "read"


@pytest.mark.slow
def test_the_rows_read_announced_and_refused_add_up_to_those_written(read):
    outcomes = [check_accounting(read, seed) for seed in range(400)]
    assert min(map(outcomes.count, ["read", "announced", "refused"])) > 20


def test_a_reader_that_skips_in_silence_is_caught(read):
    with pytest.raises(AssertionError):
        for seed in range(50):
            check_accounting(lambda *args, **options: (read(*args, **options)[0], ""), seed)


@pytest.mark.parametrize(
    "units", ["g,m/s,rad,°C", "[g],[g],[g],[K]", "volts,amps,bar,-", "%,%,%,%"]
)
@pytest.mark.parametrize("title", [[], ["Run 7, bench B, by day, all well"], ["# a,b,c,d"]])
def test_units_are_not_the_header(read, title, units):
    dataset, said = read([*title, "north,east,up,heat", units, "5,2,3,4.5"], NETWORKS["sensor"])
    assert dataset.columns == ("north", "east", "up", "heat")
    assert f"{len(title) + 2} (" in said


def test_a_quoted_line_break_is_data_and_swallowed_rows_are_not(read):
    assert len(read([f"{HEADER},notes", '5,2,3,4,"one,', 'two"', "5,2,3,4,"])[0]) == 2
    with pytest.raises(DataError, match="line 2 stays open until line 3"):
        read([f"{HEADER},size", '5,2,3,4,"big', '5,2,3,4,12"', "5,2,3,4,small"])


@pytest.mark.parametrize("empty", [",,,", "-,-,-,-", "---,---,---,---"])
def test_an_empty_row_is_skipped_only_where_no_step_or_sample_can_be_lost(read, empty):
    with pytest.raises(DataError, match="line 3 has no values"):
        read([HEADER, "5,2,3,4", empty, "5,2,3,4"], series=True)
    assert "skipped line 3" in read([HEADER, "5,2,3,4", empty])[1]
    assert "skipped line 3" in read([HEADER, "5,2,3,4", empty, "5,2,3,4"], labels=["4", "7"])[1]


@pytest.mark.parametrize(
    "cells", [["31.12.2023"] * 3, ["10.0.0.7"] * 3, ["3.3", "", "low"], ["1.234", "1,5", "inf"]]
)
def test_an_unused_column_never_stops_the_read(read, cells):
    lines = ["extra;ax;ay;az;temp", *(f"{cell};0,5;1,250;3;4" for cell in cells)]
    dataset, said = read(lines)
    assert dataset.samples.tolist() == [[0.5, 1.25, 3, 4]] * 3 and "not used: 'extra'" in said


@pytest.mark.parametrize("ids", [["1", "2", "Sum"], ["2024-01-01", "2024-01-02", "Total:"]])
def test_a_row_of_sums_is_announced(read, ids):
    assert "line 4, column 1 (id)" in read([f"id,{HEADER}", *(f"{n},5,2,3,4" for n in ids)])[1]


def test_dashes_for_units_are_no_lost_step(read):
    assert len(read([f"time,{HEADER}", ",-,-,-,-", "0,5,2,3,4"], series=True)[0].samples[0]) == 1


def test_a_table_of_words_is_refused_as_one(read):
    with pytest.raises(DataError, match="no columns of numbers"):
        read(["cat,dog", "eel,fox"])


def series(read, heading, cells):
    return read([f"{heading},{HEADER}", *(f"{cell},5,2,3,4" for cell in cells)], series=True)[1]


@pytest.mark.parametrize(
    ("heading", "cells", "cause"),
    [
        ("time_ms", [50, 40, 30, 20, 10], "line 3.*runs back"),
        ("timestamp", ["02.01.2024", "01.01.2024", "31.12.2023"], "runs back"),
        ("id", "aaabbb", "line 5.*changes"),
        ("file", [7, 7, 7, 3, 3, 3], "line 5.*changes"),
    ],
)
def test_rows_that_are_surely_not_one_series(read, heading, cells, cause):
    with pytest.raises(DataError, match=cause):
        series(read, heading, cells)


@pytest.mark.parametrize(
    ("heading", "cells"),
    [("t", [0, 1, 2, 0, 1, 2]), ("Zeit", [9, 8, 7, 6]), ("Proband", "aaabbb"), ("id", "ababab")],
)
def test_rows_that_may_not_be_one_series(read, heading, cells):
    assert "run as one series" in series(read, heading, cells)


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("time", [0, 0, 0, 1, 1, 1]),
        ("time", ["9:59:59.75", "10:00:00.5", "10:00:00.75"]),
        ("timestamp", ["31.12.2023", "1.1.2024", "2.1.2024"]),
        ("timestamp", ["12/30/2023", "12/31/2023", "1/1/2024"]),
        ("id", range(6)),
        ("noise", [3, 1, 4, 1, 5, 2, 6]),
    ],
)
def test_rows_that_are_one_series(read, heading, cells):
    assert "series" not in series(read, heading, cells)


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("Bilddatei,Art", "{:03}.npy"),
        ("sample_path,kind", "C:\\data\\{:03}.NPY"),
        ("nr,kind", "{}"),
        ("", "{:03}"),
        (",scan,label", "{row},{0}"),
    ],
)
def test_labels_find_their_files_by_what_the_cells_hold(tmp_path, header, name):
    for number in range(12):
        saved(tmp_path / f"x/{number:03}.npy", np.zeros(4))
    order = np.random.default_rng(0).permutation(12)
    rows = [f"{name.format(n, row=row)},{n % 7}" for row, n in enumerate(order)]
    labels = saved(tmp_path / "y.csv", "\n".join([header, *rows]))
    assert read_dataset(tmp_path / "x", labels=labels).labels.tolist() == [n % 7 for n in range(12)]
    saved(labels, "\n".join([header, *rows[:-1], f"{name.format(99, row=11)},1"]))
    with pytest.raises(DataError, match=r"has no label for '001\.npy'"):
        read_dataset(tmp_path / "x", labels=labels)


@pytest.mark.parametrize(("ours", "theirs"), [("id", "id"), ("serial", "unit"), ("", "")])
@pytest.mark.parametrize("ids", [[3, 1, 0, 2], [70, 91, 52, 33], list("wxyz")])
def test_tables_that_share_an_id_are_joined(read, ours, theirs, ids):
    rows = [f"{ours},{HEADER}", *(f"{name},5,2,3,4" for name in ids)]
    labels = [f"{theirs},label", *(f"{ids[row]},{row}" for row in (2, 1, 3, 0))]
    assert read(rows, labels=labels)[0].labels.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("name", ["{}", "{}.png"])
def test_ids_with_more_digits_than_a_float_stay_apart(read, name):
    ids = [1403636579763555584 + row for row in range(4)]
    rows = [f"id,{HEADER}", *(f"{name.format(n)},5,2,3,4" for n in ids)]
    labels = ["id,label", *(f"{ids[row]},{row}" for row in (2, 1, 3, 0))]
    assert read(rows, labels=labels)[0].labels.tolist() == [0, 1, 2, 3]


def test_a_series_takes_one_label_by_its_id(read):
    rows, labels = [f"id,{HEADER}", *["b,5,2,3,4"] * 3], ["id,label", "a,1", "b,2"]
    assert read(rows, labels=labels, series=True)[0].labels.tolist() == [2]
    with pytest.raises(DataError, match="labels differ"):
        read([rows[0], "a,5,2,3,4", rows[1]], labels=labels, series=True)


def test_ids_that_match_nothing_are_announced(read):
    dataset, said = read([HEADER, *["5,2,3,4"] * 3], labels=["id,label", "2,7", "0,8", "1,9"])
    assert dataset.labels.tolist() == [7, 8, 9] and "matched by position" in said


def test_a_limit_stops_the_parsing_and_changes_no_label(read):
    rows = [f"5,2,3,4,{'jihgfedcba'[row // 150]}" for row in range(1500)]
    assert read([f"{HEADER},label", *rows], limit=2)[0].labels.tolist() == [9, 9]
    assert read([f"{HEADER},label", *rows], None, limit=2)[0].labels.tolist() == [9, 9]
    rows = [HEADER, *["5,2,3,4"] * 50, "cut of"]
    assert len(read(rows, limit=2)[0]) == 2
    assert read(rows, labels=["7"] * 51, limit=2)[0].labels.tolist() == [7, 7]
    with pytest.raises(DataError, match="60 labels for 50 samples"):
        read(rows[:-1], labels=["7"] * 60, limit=2)


def test_a_limit_cuts_no_recording(read, tmp_path):
    dataset, _ = read(["x,y,t,p", *(f"1,1,{t},0" for t in range(2000))], None, limit=1)
    assert np.asarray(dataset.samples).sum() == 2000
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "a.csv", "a.csv")
    assert np.asarray(read_dataset(tmp_path / "a.zip", limit=1).samples).sum() == 2000


@pytest.mark.parametrize("hidden", ["\ufeff", "\u200b ", "\0", "\x1b"])
def test_a_formula_behind_an_invisible_sign_is_escaped(hidden):
    assert csv_line([f"{hidden}=1+1"]).startswith("'")
