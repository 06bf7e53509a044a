"""What the repository hands to strangers: its workflows, sdist, extras, citation and CI script."""

import os
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

import pynq_snn
from scripts import check_wheel
from scripts.check_extras.jobs import JOBS
from tests.support import need_tool

ROOT = Path(__file__).parents[1]
WORKFLOWS = sorted((ROOT / ".github" / "workflows").glob("*.yml"))


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, **options)


def test_the_workflows_pass_actionlint():
    done = run(need_tool("actionlint"), *WORKFLOWS)
    assert WORKFLOWS and done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("right", "wrong"),
    [("matrix.runner", "matrix.machine"), ("macos-15-intel", "macos-99"), ("steps:", "stages:")],
)
def test_a_broken_workflow_is_caught(right, wrong, tmp_path):
    broken = tmp_path / "wheels.yml"
    broken.write_text(read(".github/workflows/wheels.yml").replace(right, wrong))
    done = run(need_tool("actionlint"), broken)
    assert done.returncode == 1 and wrong in done.stdout


def test_the_readme_the_package_and_the_check_have_the_same_extras():
    table = read("pyproject.toml").partition("[project.optional-dependencies]")[2]
    declared = set(re.findall(r"^(\w+) = ", table.partition("\n[")[0], re.MULTILINE))
    section = read("README.md").partition("## Extras")[2].partition("\n## ")[0]
    listed = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\|[^|]*", section, re.MULTILINE)))
    assert declared - {"test", "dev"} == set(listed) == JOBS.keys() - {"none"}


def test_the_citation_is_of_this_version():
    assert f"\nversion: {pynq_snn.__version__}\n" in read("CITATION.cff")


def missing_from_the_sdist(folder, manifest):
    pytest.importorskip("build", reason="needs the dev extra")
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    tracked = run(need_tool("git"), "ls-files", "-z", cwd=ROOT, check=True).stdout.split("\0")
    tracked = {name for name in tracked if (ROOT / name).is_file()}
    for name in tracked:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    (folder / "MANIFEST.in").write_text(manifest)
    run(sys.executable, "-m", "build", "--sdist", "-n", "-x", cwd=folder, check=True)
    with tarfile.open(next((folder / "dist").iterdir())) as sdist:
        return tracked - {name.partition("/")[2] for name in sdist.getnames()}


@pytest.mark.slow
def test_the_sdist_holds_every_file_of_the_repository(tmp_path):
    # One file is left out on purpose, to show that an omission is seen.
    manifest = read("MANIFEST.in") + "exclude mkdocs.yml\n"
    assert missing_from_the_sdist(tmp_path, manifest) == {"mkdocs.yml"}


@pytest.mark.slow
def test_the_wheels_test_passes_here(capsys):
    check_wheel.main()
    assert "Spike-by-Spike" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("family", ["snn", "sbs"])
def test_a_wheel_without_an_engine_is_caught(family):
    hide = f"import sys; sys.modules['pynq_snn.{family}.cpu._native'] = None"
    done = run(sys.executable, "-c", f"{hide}; import scripts.check_wheel as c; c.main()", cwd=ROOT)
    assert done.returncode == 1 and f"the {family} C engine is missing" in done.stderr


def test_a_wheel_with_a_wrong_engine_is_caught(monkeypatch):
    def wrong(self, data, backend, **settings):
        return right(self, data + (backend == "cpu") * (data < 99), backend=backend, **settings)

    right = pynq_snn.Network.run
    monkeypatch.setattr(pynq_snn.Network, "run", wrong)
    with pytest.raises(SystemExit, match="the C engine gives"):
        check_wheel.main()


class Machine:
    """A lone clone, on a machine whose programs install nothing and only note how they were run."""

    def __init__(self, folder):
        self.programs, self.clone, self.log = folder / "bin", folder / "clone", folder / "log"
        self.programs.mkdir()
        shutil.copytree(ROOT / ".ci", self.clone / ".ci")
        for name in ("dirname", "mkdir", "realpath", "sha256sum", "uname"):
            (self.programs / name).symlink_to(need_tool(name))
        for name in ("apt-get", "sudo", "micromamba", "tar"):
            self.add(name)
        self.add("id", "echo 0")
        self.add("make", f'echo "CI=$CI data=${{PYNQ_SNN_DATA-unset}}" >> "{self.log}"')

    def add(self, name, then=""):
        (self.programs / name).write_text(f'#!/bin/sh\necho {name} "$@" >> "{self.log}"\n{then}\n')
        (self.programs / name).chmod(0o755)

    def run_ci(self, **variables):
        command = (need_tool("bash"), self.clone / ".ci" / "run")
        done = run(*command, env={"PATH": os.fspath(self.programs), **variables})
        return done.returncode, done.stdout + self.log.read_text()


def test_ci_in_a_lone_clone_says_that_it_has_no_data(tmp_path):
    status, said = Machine(tmp_path).run_ci()
    assert status == 0 and "will skip" in said and "CI=true data=unset" in said
    assert "make test" in said and "actionlint=" in said and "sudo" not in said


def test_ci_passes_on_a_data_folder_and_a_failure(tmp_path):
    machine = Machine(tmp_path)
    status, said = machine.run_ci(PYNQ_SNN_DATA=str(tmp_path))
    assert status == 0 and f"CI=true data={tmp_path}" in said and "will skip" not in said
    machine.add("make", '[ "$1" != test ]')
    assert machine.run_ci()[0] != 0


def test_ci_runs_no_test_after_a_failed_set_up(tmp_path):
    machine = Machine(tmp_path)
    machine.add("make", '[ "$1" != environments ]')
    status, said = machine.run_ci()
    assert status != 0 and "make environments" in said and "make test" not in said


def test_ci_uses_sudo_when_it_is_not_root(tmp_path):
    machine = Machine(tmp_path)
    machine.add("id", "echo 1000")
    status, said = machine.run_ci()
    assert status == 0 and re.search("^sudo .*apt-get install", said, re.MULTILINE)


def test_ci_without_micromamba_refuses_a_wrong_download(tmp_path):
    machine = Machine(tmp_path)
    (machine.programs / "micromamba").unlink()
    machine.add("curl", 'while [ "$1" != -o ]; do shift; done; echo other > "$2"')
    status, said = machine.run_ci()
    assert status != 0 and "actionlint.tar.gz: FAILED" in said
    assert not re.search("^(tar|make) ", said, re.MULTILINE)
