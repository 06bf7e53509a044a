"""`pynq-snn notebooks`."""

import sys
from pathlib import Path

import pytest

from pynq_snn.cli import main

SOURCE = Path(__file__).parents[2] / "notebooks"


@pytest.fixture(autouse=True)
def without_pynq(monkeypatch):
    monkeypatch.setitem(sys.modules, "pynq", None)


def contents(folder):
    files = (path for path in folder.iterdir() if path.is_file() and path.suffix != ".py")
    return {path.name: path.read_bytes() for path in files}


def test_it_delivers_the_notebooks_and_their_data(tmp_path, capsys):
    folder = tmp_path / "new" / "my notebooks"
    assert main(["notebooks", str(folder)]) == 0
    assert contents(folder) == contents(SOURCE) and "motion.snn" in contents(folder)
    assert f"jupyter lab '{folder}'" in capsys.readouterr().out


def test_it_keeps_what_was_edited_and_restores_what_is_missing(tmp_path, capsys):
    main(["notebooks", str(tmp_path)])
    edited, lost, linked = sorted(tmp_path.glob("*.ipynb"))[:3]
    edited.write_text("mine")
    lost.unlink()
    linked.unlink()
    linked.symlink_to(tmp_path / "elsewhere")
    capsys.readouterr()
    assert main(["notebooks", str(tmp_path)]) == 0
    said = capsys.readouterr().out
    assert edited.read_text() == "mine" and f"kept {edited}" in said
    assert lost.read_bytes() == (SOURCE / lost.name).read_bytes() and said.count("wrote") == 1
    assert not (tmp_path / "elsewhere").exists()


def test_a_file_is_no_folder(tmp_path, capsys):
    (tmp_path / "taken").write_text("mine")
    assert main(["notebooks", str(tmp_path / "taken")]) == 1
    assert "cannot make the folder" in capsys.readouterr().err


def test_it_names_a_missing_extra(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    assert main(["notebooks", str(tmp_path)]) == 0
    assert "'notebooks' extra" in capsys.readouterr().err
