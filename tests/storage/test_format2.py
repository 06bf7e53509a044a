"""Files of format 2 open for ever, and give what they gave when they were written.

Never write these files or their digests again. A new field or choice gets a new file. Their weights
are random, and they run on format 1's data.
"""

import json
import zipfile
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import numpy as np
import pytest

import pynq_snn
from pynq_snn.storage import description, format1

FOLDER = Path(__file__).with_name("format2")
CASES = json.loads((FOLDER / "digests.json").read_text())


def document_of(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("network.json"))


@pytest.mark.parametrize("backend", ["reference", "cpu"])
@pytest.mark.parametrize("name", CASES)
def test_a_file_gives_its_digest(name, backend):
    with np.load(FOLDER.with_name("format1") / "data.npz") as data:
        samples = data[CASES[name]["data"]]
    result = pynq_snn.load(FOLDER / f"{name}.snn").run(samples, backend=backend)
    assert result.digest == CASES[name]["digest"]


@pytest.mark.parametrize("name", CASES)
def test_saving_it_again_loses_nothing(name, tmp_path):
    paths = FOLDER / f"{name}.snn", tmp_path / "again.snn"
    pynq_snn.load(paths[0]).save(paths[1])
    assert document_of(paths[0])["format"] == 2
    with zipfile.ZipFile(paths[0]) as old, zipfile.ZipFile(paths[1]) as new:
        assert old.read("SHA256SUMS") == new.read("SHA256SUMS")


def test_a_folded_conversion_keeps_its_classes_and_its_unfolded_run():
    network = pynq_snn.load(FOLDER / "folded-conversion.snn")
    assert network.classes == ("a", "b", "c", "d")
    assert network.with_settings(fold=1).settings.steps == network.settings.unfolded_steps > 1


def additions():
    """Each (class, field, choice or None) that a file can hold, and the first release cannot."""
    for name, kind in description._CLASSES.items():
        hints = get_type_hints(kind)
        for field in description._field_names(kind):
            is_new = field not in format1.FIELDS.get(name, ())
            if get_origin(hints[field]) is Literal:
                known = [getattr(kind, field)] if is_new else format1.CHOICES[field]
                yield from ((name, field, x) for x in get_args(hints[field]) if x not in known)
            elif is_new:
                yield name, field, None


def test_the_files_hold_every_addition_to_format_1():
    assert {path.stem for path in FOLDER.glob("*.snn")} == set(CASES)
    held = set()
    for name in CASES:
        for _, part in description._objects(document_of(FOLDER / f"{name}.snn")["model"], "", 0):
            for field, value in part.items():
                held |= {(part["type"], field, None), (part["type"], field, str(value))}
    expected = set(additions())
    assert {("Settings", "fold", None), ("Population", "score", "max")} <= expected
    assert expected - held == set()
