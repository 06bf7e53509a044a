"""`convert`'s keywords, and the typed fields that a file holds in its notes."""

import inspect
from dataclasses import replace

import numpy as np
import pytest

import pynq_snn
from pynq_snn import SettingsError
from pynq_snn.cli.main import build_parser
from pynq_snn.conversion.ann.graph import INPUT, Ann, Layer, Link
from pynq_snn.conversion.kinds import KINDS
from pynq_snn.storage.description import describe

SUM = Ann((2,), (Layer("sum", (1,), (Link(np.ones((1, 2)), source=INPUT),), np.zeros(1), False),))
ROWS = np.random.default_rng(0).normal(size=(40, 2))
KEYWORDS = inspect.signature(pynq_snn.convert).parameters


def test_every_flag_and_every_option_of_an_importer_is_a_documented_keyword():
    flags = vars(build_parser().parse_args(["convert", "model", "-o", "net"]))
    acting_on_the_result = {"output", "report", "plot", "report_data"}
    names = {name for name, value in flags.items() if value is None} - acting_on_the_result
    names.update(*(kind.options for kind in KINDS))
    assert {"label_column", "dialect", "weight_format"} < names <= KEYWORDS.keys()
    assert all(name in pynq_snn.convert.__doc__ for name in names)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wieght_bits": 4}, "did you mean 'weight_bits'"),
        ({"dialect": "norse"}, "an ANN has no option 'dialect'"),
        ({"report": True}, r"call report\(\)"),
    ],
)
def test_a_wrong_keyword_is_explained(options, message):
    with pytest.raises(SettingsError, match=message):
        pynq_snn.convert(SUM, ROWS, **options)


def test_the_data_keywords_apply_to_an_array_too():
    limited = pynq_snn.convert(SUM, np.vstack([ROWS, 100 * ROWS]), limit=40)
    assert limited.run(ROWS).digest == pynq_snn.convert(SUM, ROWS).run(ROWS).digest
    with pytest.raises(SettingsError, match=r"limit says how to read .* read already"):
        pynq_snn.convert(SUM, pynq_snn.read_dataset(ROWS), limit=40)


def test_a_file_is_read_with_the_data_keywords_and_leaves_its_columns(tmp_path):
    table = np.column_stack([ROWS[:, 0], np.arange(40) % 2, ROWS[:, 1]])
    np.savetxt(tmp_path / "t.csv", table, "%g", ",", header="a,kind,b", comments="")
    network = pynq_snn.convert(SUM, tmp_path / "t.csv", label_column="kind")
    assert network.columns == ("a", "b")
    assert network.notes["columns"] == '["a", "b"]'


def test_typed_fields_are_saved_only_as_the_notes_that_the_first_release_reads(tmp_path):
    plain = pynq_snn.load("mnist-demo")
    network = replace(plain, notes={"source": "NIR"}, columns=["é"], dt=1e-3, reference_steps=9)
    assert describe(network)[0].keys() == describe(plain)[0].keys()
    old = {"source": "NIR", "columns": '["é"]', "dt": "0.001", "tuned against steps": "9"}
    assert network.notes == old
    network.save(tmp_path / "net.snn")
    loaded = pynq_snn.load(tmp_path / "net.snn")
    assert (loaded.columns, loaded.dt, loaded.reference_steps) == (("é",), 1e-3, 9)


def test_free_text_steers_nothing():
    notes = {"columns": "see the paper", "dt": "5", "tuned against steps": "many"}
    network = replace(pynq_snn.load("mnist-demo"), notes=notes)
    assert (network.columns, network.dt, network.reference_steps) == (None, None, None)
    assert network.notes == notes
