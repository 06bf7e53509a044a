"""The quick form of `make reproduce`: every experiment runs, and fills its tables."""

import pytest

from scripts.reproduce.__main__ import PAPERS
from scripts.reproduce.bench import Bench

pytestmark = pytest.mark.slow


def test_every_paper_has_whole_tables(data_dir, tmp_path):
    for extra in ("torch", "pynq", "PIL"):
        pytest.importorskip(extra, reason="needs the dev extra")
    bench = Bench(data_dir, quick=True, trained=tmp_path)
    tables = {paper: list(experiments(bench)) for paper, experiments in PAPERS.items()}
    assert [len(each) for each in tables.values()] == [3, 3, 2, 3, 2, 2]
    assert not list(tmp_path.iterdir()), "the quick form trains nothing"
    for table in (table for each in tables.values() for table in each):
        header, _, *rows = table.splitlines()[2:]
        assert rows and {row.count("|") for row in rows} == {header.count("|")}
        assert "nan" not in table

    # The cost of a spike settles on few images, so even this form must be near the paper's.
    row = next(line for line in tables["psp-2020"][0].splitlines() if "MNIST1 | PWL" in line)
    ours, theirs = (float(cell.strip("()")) for cell in row.split("|")[3].split())
    assert ours == pytest.approx(theirs, rel=0.25)
