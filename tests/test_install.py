"""The package as users get it: in a fresh environment, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import pytest

import pynq_snn
from tests.support import need_tool, write_example_files

ROOT = Path(__file__).parents[1]

pytestmark = [
    pytest.mark.slow,
    pytest.mark.downloads,
    pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout"),
]
# Every form has the same C sources, which ccache then compiles once.
CACHED = {"CC": "ccache cc"} if shutil.which("ccache") else {}


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    """Of an environment that the forms take turns in, so that dependencies are installed once."""
    return new_environment(tmp_path_factory.mktemp("env"))


def new_environment(folder):
    venv.create(folder)
    return folder / "bin"


def call(*command, cwd, **variables):
    inherited = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "VIRTUAL_ENV")}
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=inherited | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def package(form, folder):
    """The last commit, in one of the forms that pip installs."""
    clone = folder / "clone"
    call(need_tool("git"), "clone", "-q", ROOT, clone, cwd=folder)
    if form == "git":
        return f"git+file://localhost{clone}"
    pytest.importorskip("build", reason="needs the dev extra")
    build = (sys.executable, "-m", "build", f"--{form}", "-o", folder / "dist", clone)
    call(*build, cwd=folder, **CACHED)
    shutil.rmtree(clone)
    return next((folder / "dist").iterdir()).as_uri()


def install(url, extras, programs, folder, **variables):
    pip = (sys.executable, "-m", "pip", "--python", programs / "python")
    call(*pip, "uninstall", "--yes", "pynq-snn", cwd=folder)
    assert not [*programs.parent.glob("lib/*/site-packages/pynq_snn*"), *programs.glob("pynq-snn")]
    call(*pip, "install", "--no-compile", f"pynq-snn[{extras}] @ {url}", cwd=folder, **variables)
    write_example_files(folder)


def convert_and_run(programs, folder, *backends):
    command = programs / "pynq-snn"
    call(command, "convert", "model.onnx", "--calibration", "images.npy", "-o", "n.snn", cwd=folder)
    here = pynq_snn.load(folder / "n.snn").run(np.load(folder / "images.npy")[:8], steps=8)
    arguments = ("n.snn", "images.npy", "--limit", 8, "--steps", 8, "--json")
    for backend in backends:
        done = call(command, "run", *arguments, "--backend", backend, cwd=folder)
        assert json.loads(done.stdout)["digest"] == here.digest
    return done


@pytest.mark.parametrize("form", ["wheel", "sdist", "git"])
def test_an_install_does_the_whole_job(form, programs, tmp_path):
    need_tool("g++")
    install(package(form, tmp_path), "onnx,nir,images,emulator", programs, tmp_path, **CACHED)
    assert "Backend: cpu" in call(programs / "pynq-snn", "demo", cwd=tmp_path).stdout
    convert_and_run(programs, tmp_path, "cpu", "emulator")

    # Without the flag, pynq looks for a board.
    deliver = ("get-notebooks", "pynq-snn", "--ignore-overlays", "--path", "delivered")
    call(programs / "pynq", *deliver, cwd=tmp_path)
    delivered = sorted(path.name for path in (tmp_path / "delivered").rglob("*.ipynb"))
    assert delivered == sorted(path.name for path in (ROOT / "notebooks").glob("*.ipynb")) != []


def test_with_no_compiler_it_installs_and_says_that_it_runs_on_the_reference(tmp_path):
    programs = new_environment(tmp_path / "env")
    install(package("git", tmp_path), "onnx", programs, tmp_path, CC="no-such-compiler")
    done = convert_and_run(programs, tmp_path, "auto")
    assert json.loads(done.stdout)["backend"] == "reference"
    assert "C engine was not compiled" in done.stderr
