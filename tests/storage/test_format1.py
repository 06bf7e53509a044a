"""Files of format 1 open for ever, and give what they gave when they were written.

Never write these files or their digests again. A new kind of network gets a new file.
"""

import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest

import pynq_snn
from pynq_snn.storage import format1

FOLDER = Path(__file__).with_name("format1")
CASES = json.loads((FOLDER / "digests.json").read_text())


def digest_of(path, name, backend):
    with np.load(FOLDER / "data.npz") as data:
        return pynq_snn.load(path).run(data[CASES[name]["data"]], backend=backend).digest


@pytest.mark.parametrize("backend", ["reference", "cpu"])
@pytest.mark.parametrize("name", CASES)
def test_a_file_gives_its_digest(name, backend):
    assert digest_of(FOLDER / f"{name}.snn", name, backend) == CASES[name]["digest"]


@pytest.mark.parametrize("name", CASES)
def test_saving_it_again_loses_nothing(name, tmp_path):
    pynq_snn.load(FOLDER / f"{name}.snn").save(tmp_path / "again.snn")
    assert digest_of(tmp_path / "again.snn", name, "reference") == CASES[name]["digest"]


def test_the_files_hold_every_class_of_format_1():
    assert {path.stem for path in FOLDER.glob("*.snn")} == set(CASES)
    types = set()
    for name in CASES:
        with zipfile.ZipFile(FOLDER / f"{name}.snn") as archive:
            types |= set(re.findall(r'"type": "(\w+)"', archive.read("network.json").decode()))
    assert types == set(format1.FIELDS)
