"""What each extra is for. A copy of this file runs in the fresh environment, in an empty folder."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

import pynq_snn

DEMO = "mnist-demo"
IMAGES, LABELS = (part[:200] for part in pynq_snn.mnist_sample())


def _program(name: str, *arguments: object) -> subprocess.CompletedProcess[str]:
    command = [str(word) for word in (Path(sys.executable).with_name(name), *arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def _command(*arguments: object, program: str = "pynq-snn") -> str:
    done = _program(program, *arguments)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def _run(*arguments: object) -> dict[str, Any]:
    return json.loads(_command("run", *arguments, "--json"))


def _converts_digits(model: object) -> None:
    _command("convert", model, "--calibration", "images.npy", "-o", "net.snn")
    assert _run("net.snn", "images.npy", "--labels", "labels.npy")["accuracy"] > 0.9


def _source() -> Path:
    return Path(sys.argv[2])


def none() -> None:
    assert "Backend: cpu" in _command("demo")
    _command(_source() / "scripts" / "check_wheel.py", program="python")
    model = files("pynq_snn.zoo") / f"{DEMO}.onnx"
    refusal = _program("pynq-snn", "convert", model, "--calibration", "images.npy", "-o", "n.snn")
    assert refusal.returncode and "'onnx' extra" in refusal.stderr, refusal.stderr


def onnx() -> None:
    _converts_digits(files("pynq_snn.zoo") / f"{DEMO}.onnx")


def tflite() -> None:
    _converts_digits(files("pynq_snn.notebooks") / f"{DEMO}.tflite")


def torch() -> None:
    import torch
    from torch import nn

    torch.manual_seed(0)
    model = nn.Sequential(nn.Flatten(), nn.Linear(784, 32), nn.ReLU(), nn.Linear(32, 10))
    pixels = IMAGES.reshape(-1, 1, 28, 28)
    optimiser = torch.optim.Adam(model.parameters(), 0.01)
    for _ in range(40):
        optimiser.zero_grad()
        scores = model(torch.tensor(pixels) / 255)
        nn.functional.cross_entropy(scores, torch.tensor(LABELS).long()).backward()
        optimiser.step()
    assert pynq_snn.convert(model, pixels).run(pixels).accuracy(LABELS) > 0.9


def nir() -> None:
    import nir

    rng, each = np.random.default_rng(0), np.ones(8)
    graph = nir.NIRGraph.from_list(
        nir.Affine(rng.normal(size=(8, 3)), 0 * each),
        nir.LIF(tau=0.01 * each, r=10 * each, v_leak=0 * each, v_threshold=each),
    )
    nir.write("graph.nir", graph)
    series = rng.normal(size=(4, 100, 3))
    network = pynq_snn.convert("graph.nir", series, dialect="nir", dt=1e-3)
    assert network.run(series).scores.any()
    network.save("net.snn")
    _command("export", "net.snn", "-o", "exported.nir")
    assert any(isinstance(node, nir.LIF) for node in nir.read("exported.nir").nodes.values())


def images() -> None:
    from PIL import Image

    for index, (image, label) in enumerate(zip(IMAGES, LABELS, strict=True)):
        path = Path("digits", str(label), f"{index}.{'png' if index % 2 else 'jpg'}")
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(image.reshape(28, 28)).save(path)
    assert _run(DEMO, "digits")["accuracy"] > 0.9


def events() -> None:
    import faery
    import h5py

    recorded = np.zeros(300, faery.EVENTS_DTYPE)
    recorded["t"], recorded["x"] = np.arange(300) * 20, np.arange(300) % 32
    for name in ("camera.aedat4", "camera.dat", "camera.raw"):
        faery.events_stream_from_array(recorded, dimensions=(32, 32)).to_file(name)
        dataset = pynq_snn.read_dataset(name, shape=(2, 32, 32), series=True)
        assert dataset.samples[0].sum() == len(recorded), name
    with h5py.File("cochlea.h5", "w") as file:
        file.create_dataset("spikes/times", (1,), h5py.vlen_dtype(np.float32))[0] = [0, 0.002]
        file.create_dataset("spikes/units", (1,), h5py.vlen_dtype(np.uint16))[0] = [3, 4]
    assert pynq_snn.read_dataset("cochlea.h5", shape=(8,), series=True).samples[0].sum() == 2


def emulator() -> None:
    ours, theirs = (
        _run(DEMO, "images.npy", "--limit", 8, "--backend", name) for name in ("emulator", "cpu")
    )
    assert (ours["backend"], ours["digest"]) == ("emulator", theirs["digest"])


def plots() -> None:
    from pynq_snn import plots

    network = pynq_snn.load(DEMO)
    rows = pynq_snn.sweep(network, IMAGES, LABELS, grid={"steps": [2, 8]})
    raster = plots.raster(network.run(IMAGES[:1], record_spikes=True), "dense1")
    for axes in (raster, plots.accuracy(rows, "updates")):
        axes.figure.savefig("plot.png")
        assert axes.has_data() and Path("plot.png").read_bytes().startswith(b"\x89PNG")


def notebooks() -> None:
    """Jupyter is the user's own, so the cells run in the IPython that ipywidgets brings."""
    from IPython.core.interactiveshell import InteractiveShell

    class Shell(InteractiveShell):
        # A widget's error is shown, and not raised.
        def showtraceback(self, *_: Any, **__: Any) -> None:
            errors.append(sys.exc_info()[1])

        def enable_gui(self, gui: Any = None) -> None:
            pass

    errors: list[BaseException | None] = []
    _command("notebooks", "delivered")
    os.chdir("delivered")
    names = sorted(path.name for path in (_source() / "notebooks").glob("*.ipynb"))
    assert names
    shell = Shell.instance()
    for name in names:
        shell.reset()
        for cell in json.loads(Path(name).read_text(encoding="utf-8"))["cells"]:
            if cell["cell_type"] == "code":
                shell.run_cell("".join(cell["source"])).raise_error()
        assert not errors, (name, errors)


def dask() -> None:
    from distributed import LocalCluster

    sweep = ("sweep", DEMO, "images.npy", "--labels", "labels.npy", "--steps", "2,8")
    _command(*sweep, "-o", "here.csv")
    local: dict[str, Any] = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with LocalCluster(n_workers=1, **local) as cluster:
        _command(*sweep, "-o", "cluster.csv", "--scheduler", cluster.scheduler_address)
    assert Path("cluster.csv").read_bytes() == Path("here.csv").read_bytes()


def docs() -> None:
    site, settings = Path("site").resolve(), _source() / "mkdocs.yml"
    _command("build", "--strict", "-f", settings, "--site-dir", site, program="mkdocs")
    assert "mnist_sample" in (site / "api.html").read_text(encoding="utf-8")


_CONVERTERS = (onnx, tflite, torch, nir)
JOBS: dict[str, Callable[[], None]] = {
    job.__name__: job
    for job in (none, *_CONVERTERS, images, events, emulator, plots, notebooks, dask, docs)
}

if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "agg"
    np.save("images.npy", IMAGES)
    np.save("labels.npy", LABELS)
    JOBS[sys.argv[1]]()
