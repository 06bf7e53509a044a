"""Tables as people, spreadsheets, NumPy and pandas save them, through `pynq-snn run`."""

import csv
import gzip
import io
import itertools

import numpy as np
import pytest

from pynq_snn.data import csv_line, read_dataset
from pynq_snn.errors import DataError
from tests.data.samples import COLOUR, FLAT, GREY, LABELS, NETWORKS, expected, saved

RIGHT = expected("grey", GREY, LABELS)
UNLABELLED = expected("grey", GREY)
PIXEL_NAMES = [f"pixel{n}" for n in range(784)]
NAMES = ["T-shirt", "ankle boot", "bag", "coat", "dress", "jersey", "sandal", "shirt", "shoe", "é"]


def rows_of(*, label="first", header=False, index=False, values=FLAT, labels=LABELS):
    rows = [list(map(str, row)) for row in [PIXEL_NAMES, *values.tolist()]]
    for row, name, number in zip(rows, ["label", *labels], ["", *range(len(values))], strict=True):
        if label:
            row.insert(0 if label == "first" else len(row), str(name))
        if index:
            row.insert(0, str(number))
    return rows[not header :]


def text_of(rows, delimiter=",", ending="\n"):
    return "".join(delimiter.join(row) + ending for row in rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("label", "header", "index", "delimiter"),
    list(itertools.product(["first", "last", None], [False, True], [False, True], ",;\t")),
)
def test_layouts(run, tmp_path, label, header, index, delimiter):
    text = text_of(rows_of(label=label, header=header, index=index), delimiter)
    done = run("grey", saved(tmp_path / "a.csv", text))
    assert done.result == (RIGHT if label else UNLABELLED)
    guessed = bool(label) and not header
    assert ["--label-column" in warning for warning in done.warnings] == [True] * guessed


def test_with_a_file_of_labels_a_short_index_is_no_label(run, tmp_path):
    path = saved(tmp_path / "a.csv", text_of(rows_of(label=None, index=True)[:6]))
    done = run("grey", path, "--labels", saved(tmp_path / "labels.npy", LABELS[:6]))
    assert done.result == expected("grey", GREY[:6], LABELS[:6])


def test_a_feature_named_time_does_not_turn_the_label_into_a_value(run, tmp_path):
    path = saved(tmp_path / "a.csv", "age,dose,mass,time,event\n61,1.5,70,9,1\n48,2.5,82,4,0\n")
    assert "'time' may be a value" in run("sensor", path).error
    right = expected("sensor", np.array([[61, 1.5, 70, 9], [48, 2.5, 82, 4]]), [1, 0])
    assert run("sensor", path, "--label-column", "event").result == right


def spellings(rows):
    plain = text_of(rows)
    quoted = io.StringIO()
    csv.writer(quoted, quoting=csv.QUOTE_ALL).writerows(rows)
    return {
        "CRLF": text_of(rows, ending="\r\n"),
        "CR": text_of(rows, ending="\r"),
        "doubled CR": text_of(rows, ending="\r\r\n"),
        "no last ending": plain[:-1],
        "blank rows": "\n" + text_of(rows, ending="\n\n") + " \n",
        "rows of commas": text_of(rows, ending="\n" + "," * 784 + "\n"),
        "trailing commas": text_of(rows, ending=",,\n"),
        "spaces": text_of(rows, " "),
        "commas and spaces": text_of(rows, " , "),
        "quotes": quoted.getvalue(),
        "title": "MNIST test set, 20 digits\n\n" + plain,
        "title of numbers": "2024,20\n" + plain,
        "Unicode endings": text_of(rows, ending="\u2028"),
        "padded title": "Exported 2024" + "," * 784 + "\n" + plain,
        "comments": "# saved by hand\n" + plain + "# the end\n",
        "sep": "sep=;\n" + text_of(rows, ";"),
        "gzip": gzip.compress(plain.encode()),
        "Windows-1252": ("Données\n" + plain).encode("cp1252"),
        **{code: plain.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    }


SPELLINGS = {header: spellings(rows_of(header=header)) for header in (False, True)}


@pytest.mark.slow
@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("spelling", SPELLINGS[True])
def test_spellings(run, tmp_path, header, spelling):
    assert run("flat", saved(tmp_path / "a.csv", SPELLINGS[header][spelling])).result == RIGHT


@pytest.mark.slow
@pytest.mark.parametrize("form", ["{:.1f}", "{:.18e}", "fraction"])
@pytest.mark.parametrize(("mark", "delimiter"), [".,", ",;", ",\t", ".;"])
def test_numbers(run, tmp_path, form, mark, delimiter):
    def spelt(value):
        return (f"{value / 255:.6g}" if form == "fraction" else form.format(value)).replace(
            ".", mark
        )

    rows = rows_of(header=True, values=np.vectorize(spelt)(FLAT))
    assert run("grey", saved(tmp_path / "a.csv", text_of(rows, delimiter))).result == RIGHT


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("labelled", [False, True])
def test_pandas_names_its_columns_by_number(run, tmp_path, index, labelled):
    frame = pytest.importorskip("pandas").DataFrame(FLAT)
    if labelled:
        frame["label"] = LABELS
    frame.to_csv(tmp_path / "a.csv", index=index)
    assert run("grey", tmp_path / "a.csv").result == (RIGHT if labelled else UNLABELLED)


@pytest.mark.parametrize("index", [False, True])
def test_pandas_with_the_labels_in_their_own_file(run, tmp_path, index):
    pandas = pytest.importorskip("pandas")
    pandas.DataFrame(FLAT).to_csv(tmp_path / "x.csv", index=index)
    pandas.Series(LABELS).to_csv(tmp_path / "y.csv", index=index)
    assert run("grey", tmp_path / "x.csv", "--labels", tmp_path / "y.csv").result == RIGHT


def test_a_shuffled_index_without_a_header(run, tmp_path):
    rows = [[str(number * 7 % 20), *row] for number, row in enumerate(rows_of())]
    assert run("grey", saved(tmp_path / "a.csv", text_of(rows))).result == RIGHT
    path = saved(tmp_path / "b.csv", text_of([row[0], *row[2:]] for row in rows))
    assert "--label-column" in run("grey", path).error
    assert run("grey", path, "--label-column", "none").result == UNLABELLED


def test_all_pixels_in_one_cell(run, tmp_path):
    lines = [f"{label},{' '.join(pixels)}\n" for label, *pixels in rows_of()]
    assert run("grey", saved(tmp_path / "a.csv", "label,pixels\n" + "".join(lines))).result == RIGHT


def test_one_row(run, tmp_path):
    path = saved(tmp_path / "a.csv", text_of(rows_of(values=FLAT[9:10], labels=[4])))
    assert run("grey", path).result == expected("grey", GREY[9], [4])


def test_one_image_as_a_grid(run, tmp_path):
    np.savetxt(tmp_path / "a.csv", GREY[9], "%d", ",")
    assert run("grey", tmp_path / "a.csv").result == expected("grey", GREY[9])
    assert run("flat", tmp_path / "a.csv").result == expected("grey", GREY[9])


def test_colour_rows(run, tmp_path):
    for images in (COLOUR, np.moveaxis(COLOUR, 1, -1)):
        rows = np.column_stack([images.reshape(20, -1), LABELS])
        np.savetxt(tmp_path / "a.csv", rows, "%d", ",")
        assert run("colour", tmp_path / "a.csv").result == expected("colour", COLOUR, LABELS)


def test_class_names(run, tmp_path):
    rows = rows_of(header=True, label="last", labels=[NAMES[label] for label in LABELS])
    assert run("grey", saved(tmp_path / "a.csv", text_of(rows))).result == RIGHT
    path = saved(tmp_path / "few.csv", text_of(rows[:8]))
    assert "--classes" in run("grey", path).error
    done = run("grey", path, "--classes", ",".join(NAMES))
    assert done.result == expected("grey", GREY[:7], LABELS[:7])


def test_columns_that_were_sorted_as_text(run, tmp_path):
    columns = sorted(zip(*rows_of(header=True), strict=True))
    done = run("grey", saved(tmp_path / "a.csv", text_of(zip(*columns, strict=True))))
    assert done.result == RIGHT and "order" in done.warnings[0]


@pytest.mark.parametrize("label", ["first", "last"])
@pytest.mark.parametrize("corners", ["like labels", "blank"])
def test_an_unclear_label_column_names_the_flag(run, tmp_path, label, corners):
    values, labels = FLAT.copy(), LABELS * (corners != "blank")
    if corners == "like labels":
        values[:, 0] = values[:, -1] = LABELS[::-1]
    path = saved(tmp_path / "a.csv", text_of(rows_of(label=label, values=values, labels=labels)))
    assert "--label-column" in run("grey", path).error
    assert run("grey", path, "--label-column", label).result == expected("grey", values, labels)


def sensor(tmp_path, text, **options):
    return read_dataset(saved(tmp_path / "a.csv", text), NETWORKS["sensor"], **options)


def test_a_mark_that_may_group_thousands_names_the_flag(tmp_path):
    text = "a;b;c;d\n1,234;2;-3;4\n"
    with pytest.raises(DataError, match=r"line 2 has '1,234'.*decimal="):
        sensor(tmp_path, text)
    assert sensor(tmp_path, text, decimal="comma").samples[0, 0] == 1.234
    assert sensor(tmp_path, text, decimal="point").samples[0, 0] == 1234
    assert sensor(tmp_path, text + "0,5;0;0;0\n").samples[0, 0] == 1.234


@pytest.mark.parametrize(
    "row",
    ['"1,234.5",-2.5,"1,000","1,000,000"', "1.234,5;-2,5;1000;1.000.000",
     "1\u00a0234,5;\u22122,5;1\u202f000;1e6", "1'234.5;-2.5;1'000;1'000'000"],
)  # fmt: skip
def test_thousands_that_leave_no_doubt(tmp_path, row):
    if '"1,000"' in row:
        with pytest.raises(DataError, match="decimal="):
            sensor(tmp_path, row)
    samples = sensor(tmp_path, row.replace('"1,000"', "1000")).samples
    assert samples.tolist() == [[1234.5, -2.5, 1000, 1e6]]


@pytest.mark.parametrize(
    "text", ["id,label\n0,n/a\n1,3\n2,4\n", "5,oops\n6,3\n7,4\n", "x\n#N/A\n3\n4\n", "NULL\n3\n4\n"]
)
def test_a_bad_first_row_of_a_narrow_table_is_not_a_title(tmp_path, text):
    with pytest.raises(DataError, match=r"line [12], column"):
        read_dataset(saved(tmp_path / "a.csv", text))


def test_lost_labels_are_noticed(run, tmp_path):
    samples = saved(tmp_path / "x.npy", GREY[:3])
    labels = saved(tmp_path / "y.csv", "id,label\n0,\n1,\n2,\n")
    done = run("grey", samples, "--labels", labels)
    assert "only numbers its rows" in done.error and "empty: 'label'" in done.warnings[0]


def test_one_column_with_decimal_commas(tmp_path):
    dataset = read_dataset(saved(tmp_path / "a.csv", "0,5\n-1,25\n"), decimal="comma")
    assert dataset.samples.tolist() == [[0.5], [-1.25]]


def test_a_first_row_that_counts_up_names_the_flag(tmp_path):
    text = "0,1,2,3\n5,3,8,1\n"
    with pytest.raises(DataError, match="header="):
        sensor(tmp_path, text)
    assert [len(sensor(tmp_path, text, header=choice)) for choice in (True, False)] == [1, 2]


def test_a_series_has_a_row_for_each_step(tmp_path):
    series = np.random.default_rng(0).normal(size=(30, 4)).round(3)
    lines = [f"{step * 0.01:.2f},{','.join(map(str, row))}\n" for step, row in enumerate(series)]
    for text in ("time,a,b,c,d\n" + "".join(lines), "".join(n.partition(",")[2] for n in lines)):
        dataset = sensor(tmp_path, text, series=True)
        np.testing.assert_array_equal(dataset.samples, series[None])
        assert dataset.labels is None
    text = "a,b,c,d,label\n1,2,3,4,7\n4,3,2,1,7\n"
    assert sensor(tmp_path, text, series=True).labels.tolist() == [7]
    with pytest.raises(DataError, match="labels differ"):
        sensor(tmp_path, text + "1,1,1,1,2\n", series=True)


@pytest.mark.slow
@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("row", [0, 7, -1])
@pytest.mark.parametrize("fault", ["", "NaN", "n/a", "1_0", "lost", "added"])
def test_a_bad_cell_is_never_skipped(tmp_path, header, row, fault):
    rows = rows_of(header=header)
    place = row % len(FLAT) + header
    rows[place][300:301] = {"lost": [], "added": ["0", "0"]}.get(fault, [fault])
    with pytest.raises(DataError, match=f"line {place + 1}[ ,]"):
        read_dataset(saved(tmp_path / "a.csv", text_of(rows)), NETWORKS["grey"])


def test_names_stay_text_in_written_tables(run, tmp_path):
    assert csv_line(["=1+1", "-x", " @a", -1, None, 'a,"b"']) == '\'=1+1,\'-x,\' @a,-1,,"a,""b"""\n'
    names = [f"=cmd|'{n}'" for n in range(10)]
    rows = rows_of(header=True, labels=[names[label] for label in LABELS])
    run("grey", saved(tmp_path / "a.csv", text_of(rows)), "--output", tmp_path / "out.csv")
    with (tmp_path / "out.csv").open() as file:
        assert {row["class"][:5] for row in csv.DictReader(file)} == {"'=cmd"}
