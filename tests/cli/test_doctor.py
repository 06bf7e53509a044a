import json

import pytest

import pynq_snn
from pynq_snn.cli import main
from pynq_snn.fpga.boards import board_names
from pynq_snn.health.cases import cases
from tests.support import need_tool


@pytest.fixture(autouse=True)
def no_bundles(tmp_path, monkeypatch):
    monkeypatch.setenv("PYNQ_SNN_OVERLAYS", str(tmp_path))


def test_without_a_board_it_checks_the_install_and_times_the_cpu(capsys):
    assert main(["doctor", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    states = {finding["subject"]: finding["state"] for finding in report["install"]}
    assert (states["board"], states["bitstream"], report["self_test"]) == ("absent", "absent", None)
    assert report["latency"][0]["measured_seconds"] > 0


def test_asking_for_the_fpga_never_falls_back(capsys):
    assert main(["doctor", "--backend", "fpga"]) == 1
    assert "needs a board" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("board", board_names())
def test_the_self_test_passes_on_every_boards_emulator(board):
    pytest.importorskip("pynq")
    need_tool("c++")
    test = pynq_snn.self_test(board=board)
    assert (test.backend, test.passed) == ("emulator", True)
    assert all(trial.modelled_cycles and trial.measured_cycles is None for trial in test.trials)
    assert "Spike-by-Spike" in repr(test)
    assert "<table>" in test._repr_html_()


@pytest.mark.parametrize("kernel", ["snn", "sbs"])
def test_every_projection_of_the_self_test_has_work(kernel):
    for case in cases(kernel):
        result = case.network.run(case.data, **case.settings)
        assert all(counters.updates.all() for counters in result.counters.values()), case.name
