"""No command replaces its input, and none outlives or crashes on a closed stream or a signal."""

import csv
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from pynq_snn import zoo
from pynq_snn.cli import main
from tests.data.samples import GREY, LABELS, idx
from tests.networks import IMAGES, network

pytestmark = pytest.mark.slow

COMMAND = f"{sys.executable} -m pynq_snn"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    monkeypatch.chdir(tmp_path)
    network().save("net.snn")
    np.save("x.npy", IMAGES)
    np.savez("digits.npz", x=GREY, y=LABELS)
    np.save("y.npy", LABELS)
    shutil.copy(zoo.DEMO_MODEL, "model.onnx")
    Path("images-idx3").write_bytes(idx(GREY))
    Path("labels-idx1").write_bytes(idx(LABELS.astype(np.uint8)))
    Path("folder").mkdir()
    np.save("folder/a.npy", IMAGES[0])


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
@pytest.mark.parametrize(
    ("line", "victim"),
    [
        ("run mnist-demo digits.npz --output", "digits.npz"),
        ("sweep net.snn x.npy -o", "net.snn"),
        ("tune net.snn x.npy -o", "x.npy"),
        ("tune mnist-demo digits.npz --labels y.npy -o", "y.npy"),
        ("export net.snn -o", "net.snn"),
        ("convert model.onnx --calibration digits.npz --report-data x.npy -o", "x.npy"),
        # No argument names these.
        ("tune mnist-demo images-idx3 -o", "labels-idx1"),
        ("tune net.snn folder -o", "folder/a.npy"),
    ],
)
def test_an_output_never_replaces_an_input(capsys, line, victim, link):
    before, output = Path(victim).read_bytes(), victim
    if link:
        link(victim, output := "link.npz")
    assert main([*line.split(), output]) == 1
    assert "would replace an input" in capsys.readouterr().err
    assert Path(victim).read_bytes() == before


def test_the_weights_beside_a_model_are_an_input(capsys):
    onnx = pytest.importorskip("onnx")
    onnx.save(onnx.load("model.onnx"), "split.onnx", save_as_external_data=True, location="w.bin")
    assert main(["convert", "split.onnx", "--calibration", "digits.npz", "-o", "w.bin"]) == 1
    assert "would replace an input" in capsys.readouterr().err


@pytest.mark.parametrize(
    "line",
    [
        "tune net.snn x.npy",
        "tune net.snn x.npy -o net.snn",
        "run net.snn folder --output folder/out.csv",
        "sweep net.snn x.npy -o out.csv",
    ],
)
def test_an_earlier_output_may_be_replaced(line):
    assert [main(line.split()) for _ in range(2)] == [0, 0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("tune net.snn missing.npy", "read-only"),
        ("convert model.onnx -o net.snn", "read-only"),
        ("convert model.onnx -o a.png --plot ./a.png", "two outputs"),
    ],
)
def test_a_bad_output_is_refused_before_the_work(capsys, line, cause):
    Path("net.snn").chmod(0o444)
    assert main(line.split()) == 1
    assert cause in capsys.readouterr().err


def shell(line):
    return subprocess.run(line, shell=True, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{COMMAND} inspect net.snn >&-", "standard output is closed"),
        (f"ulimit -f 0; {COMMAND} inspect net.snn >out.txt", "File too large"),
        (f"ulimit -f 0; {COMMAND} run net.snn x.npy --output out.npz", "cannot write out.npz"),
    ],
)
def test_a_failed_write_ends_in_one_line(line, cause):
    done = shell(line)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert cause in done.stderr.splitlines()[-1]


def test_a_closed_error_stream_costs_no_result():
    done = shell(f"{COMMAND} run net.snn x.npy --json 2>&-")
    assert done.returncode == 0 and network().run(IMAGES).digest in done.stdout


def test_an_archive_is_read_from_a_pipe():
    done = shell(f"cat digits.npz | {COMMAND} run mnist-demo /dev/stdin --json")
    assert done.returncode == 0 and '"samples": 20' in done.stdout


def test_a_sweep_into_a_pipe_is_one_table():
    done = shell(f"{COMMAND} sweep net.snn x.npy --steps 2,3 -o /dev/stdout")
    assert [row["steps"] for row in csv.DictReader(done.stdout.splitlines())] == ["2", "3"]


@pytest.mark.parametrize(
    ("send", "number", "status"), [(os.killpg, signal.SIGINT, 130), (os.kill, signal.SIGKILL, -9)]
)
def test_workers_end_with_the_sweep(send, number, status):
    np.save("many.npy", IMAGES.repeat(500, axis=0))
    steps = "1,1000000,999999,999998"
    sweep = subprocess.Popen(
        f"{COMMAND} sweep net.snn many.npy --steps {steps} --workers 2 -o out.csv".split(),
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        while not Path("out.csv").exists() or Path("out.csv").read_text().count("\n") < 2:
            assert sweep.poll() is None
            time.sleep(0.02)
        send(sweep.pid, number)
        sweep.communicate(timeout=30)  # which lasts while any worker holds the stream open
    except BaseException:
        os.killpg(sweep.pid, signal.SIGKILL)
        raise
    assert sweep.returncode == status
