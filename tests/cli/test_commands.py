"""`run`, `inspect`, `sweep` and `demo`, as a user types them."""

import csv
import io
import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pynq_snn import mnist_sample
from pynq_snn.cli import main
from tests.networks import IMAGES, LABELS, SERIES, network

RUN_KEYS = {
    *("backend", "samples", "accuracy", "mean_steps"),
    *("synaptic_updates", "images_per_second", "digest"),
}


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder of small files, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    network().save("net.snn")
    network(max_count=1).save("firing.snn")
    for name, array in {"x": IMAGES, "y": LABELS, "series": SERIES}.items():
        np.save(name, array)

    def run(line):
        return main(line.split()), *capsys.readouterr()

    return run


def test_json_is_one_object_with_the_librarys_result(command):
    status, out, errors = command("run net.snn x.npy --labels y.npy --steps 7 --seed 3 --json")
    summary, result = json.loads(out), network().run(IMAGES, steps=7, seed=3)
    assert status == 0 and set(summary) >= RUN_KEYS
    assert summary["digest"] == result.digest
    assert summary["accuracy"] == result.accuracy(LABELS)
    assert summary["synaptic_updates"] == result.synaptic_updates
    assert f"running on {summary['backend']}" in errors


def test_accesses_come_with_the_modelled_energy(command):
    summary = json.loads(command("run net.snn x.npy --accesses --on-chip 0.2 --json")[1])
    result = network().run(IMAGES, count_accesses=True)
    assert summary["accuracy"] is None
    assert summary["modelled_joules"] == result.energy(0.2).total
    off_chip = summary["projections"]["input->hidden"]["maps_off_chip"]
    assert off_chip == result.accesses(0.2)["input->hidden"].off_chip


def test_outputs_hold_every_sample(command):
    result = network(max_count=1).run(SERIES, encoding="spikes", record_spikes="out")
    for name in ("out.npz", "out.csv"):
        assert command(f"run firing.snn series.npy --encoding spikes --output {name}")[0] == 0
    with np.load("out.npz") as saved:
        np.testing.assert_array_equal(saved["spikes"], result.spikes["out"])
        for name in ("predictions", "scores", "steps"):
            np.testing.assert_array_equal(saved[name], getattr(result, name))
    rows = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert [int(row["score_2"]) for row in rows] == result.scores[:, 2].tolist()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run nothing.snn x.npy", "nothing.snn"),
        ("run mnist7 x.npy", "mnist1"),
        ("run x.npy x.npy", ".snn"),
        ("run mnist-demo x.npy", "shape"),
        ("run net.snn nan.npy", "NaN"),
        ("run net.snn x.npy --labels short.npy", "labels"),
        ("run net.snn x.npy --steps 0", "steps"),
        ("run net.snn x.npy --early-exit -1", "early_exit"),
        ("run net.snn x.npy --threads 0", "threads"),
        ("run net.snn x.npy --output out.txt", ".csv or .npz"),
        ("run net.snn x.npy --backend fpga", "board"),
        ("sweep net.snn x.npy -o out.csv --method best", "histogram"),
        ("sweep net.snn x.npy -o out.csv --workers 0", "--workers"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_cause(command, line, cause):
    np.save("nan", np.where(IMAGES[3, 4] == IMAGES, np.nan, IMAGES))
    np.save("short", LABELS[:5])
    status, out, errors = command(line)
    assert (status, out) == (1, "")
    assert errors.splitlines()[-1].startswith("error: ") and cause in errors.splitlines()[-1]


def test_inspect_shows_the_network_as_text_and_as_data(command):
    assert "hidden->hidden" in command("inspect net.snn")[1]
    facts = json.loads(command("inspect net.snn --json")[1])
    assert (facts["neurons"], facts["weights"]) == (34, 1620)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["net.snn", "mnist2", "sbs-mnist"])
def test_inspect_says_whether_a_network_fits_a_board(command, name):
    assert json.loads(command(f"inspect {name} --board pynq-z2 --json")[1])["mapping"]["fits"]
    assert "pynq-z2" in command(f"inspect {name} --board pynq-z2")[1]


@pytest.mark.slow
def test_a_sweep_gives_the_same_file_on_several_processes(command):
    line = "sweep net.snn x.npy --labels y.npy --clusters 1,sign --steps 3,5 --early-exit off,1"
    assert "8 rows" in command(f"{line} -o one.csv")[1]
    assert command(f"{line} -o two.csv --workers 2")[0] == 0
    assert Path("one.csv").read_bytes() == Path("two.csv").read_bytes()


@pytest.mark.parametrize(("flags", "rows"), [("--energy --on-chip 0.5", 2), ("--on-chip 0,0.5", 4)])
def test_a_sweep_adds_energy(command, flags, rows):
    output = command(f"sweep net.snn x.npy --steps 2,4 {flags} -o out.csv")[1]
    assert "microjoules, modelled" in output and f"{rows} rows" in output
    last = list(csv.DictReader(Path("out.csv").read_text().splitlines()))[-1]
    alone = json.loads(command("run net.snn x.npy --steps 4 --on-chip 0.5 --json")[1])
    assert float(last["modelled_joules"]) == alone["modelled_joules"]


def test_the_demo_compares_det_with_psp(command):
    rows = {
        line[:3]: line.split() for line in reversed(command("demo")[1].splitlines()) if "%" in line
    }
    assert min(float(rows[name][1].rstrip("%")) for name in ("DET", "PSP")) > 97
    assert int(rows["PSP"][3].replace(",", "")) < int(rows["DET"][3].replace(",", "")) / 2


@pytest.mark.slow
def test_a_long_run_shows_progress_and_stops_at_ctrl_c(command):
    np.save("many", np.tile(IMAGES, (200, 1)))
    terminal, errors = pty.openpty()
    line = [sys.executable, "-m", "pynq_snn", "run", "net.snn", "many.npy", "--steps", "20000"]
    with subprocess.Popen([*line, "--threads", "1"], stderr=errors) as process:
        os.close(errors)
        shown = b""
        while b"samples/s" not in shown:
            shown += os.read(terminal, 4096)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=60) == 130
    os.close(terminal)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--propagation det --clusters 4", "--clusters has no effect"),
        ("--board pynq-z2", "add --backend emulator"),
        ("--min-steps 3", "--min-steps has no effect"),
        ("--encoding latency", "built for rate coding"),
    ],
)
def test_flags_that_do_nothing_or_mean_nothing_get_a_warning(command, flags, words):
    status, _, errors = command(f"run net.snn x.npy {flags}")
    assert status == 0 and words in errors
    assert (
        "warning" not in command("run net.snn x.npy --clusters 4 --min-steps 3 --early-exit 1")[2]
    )


def test_psp_on_a_network_without_it_gets_a_warning(command):
    np.save("digit", mnist_sample()[0][:1])
    assert "psp has no effect" in command("run mnist-ttfs digit.npy --propagation psp")[2]
    assert "warning" not in command("run net.snn x.npy --propagation psp")[2]


def test_the_output_never_replaces_the_data(command):
    np.savez("data.npz", x=IMAGES)
    before = Path("data.npz").read_bytes()
    status, _, errors = command("run net.snn data.npz --output ./data.npz")
    assert status == 1 and "which this run reads" in errors
    assert Path("data.npz").read_bytes() == before
    Path("folder.csv").mkdir()
    assert command("run net.snn x.npy --output folder.csv")[2].startswith("error: cannot write")


def test_a_recording_that_cannot_fit_is_refused(command):
    np.save("many", np.tile(IMAGES, (10_000, 1)))
    status, _, errors = command("run firing.snn many.npy --steps 1000000 --output out.npz")
    assert status == 1 and "GB of memory" in errors


def test_a_name_that_the_terminal_cannot_show_is_escaped(command, monkeypatch):
    network(name="隠れ").save("named.snn")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(shown := io.BytesIO(), "ascii"))
    assert main(["inspect", "named.snn"]) == 0
    assert rb"\u96a0" in shown.getvalue()
