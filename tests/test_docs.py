"""The manual's examples run, and its links lead somewhere.

A page's `python` blocks share a namespace, and run in order with its `sh` blocks. What cannot run
here, such as a command for a board, is in a `console` block. `make docs` checks the built site.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import write_example_files

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(text):
    return re.findall(r"^```(python|sh)\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)


def run_examples(text, folder):
    program = ["import subprocess as _shell"]
    for language, code in examples(text):
        # The package is installed already.
        commands = re.sub(r"^pip install .*$", "", code, flags=re.MULTILINE)
        shell = f"_shell.run(['bash', '-eo', 'pipefail', '-c', {commands!r}], check=True)"
        program.append(code if language == "python" else shell)
    # A file, so that PyTorch can read the source of a module that a page defines.
    (folder / "page.py").write_text("\n".join(program), encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return subprocess.run(
        [sys.executable, "page.py"],
        cwd=folder,
        env=os.environ | {"PATH": path, "MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
    )


def broken_links(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    targets = [(page.parent / name if name else page, anchor) for name, anchor in links]
    return [
        f"{target.name}#{anchor}"
        for target, anchor in targets
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path):
    for extra in ("torch", "onnx", "nir", "matplotlib", "pynq"):
        pytest.importorskip(extra, reason="the examples need the dev extra")
    write_example_files(tmp_path)
    done = run_examples(page.read_text(encoding="utf-8"), tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("block", ["```python\n1 / 0\n```", "```sh\npynq-snn nothing\ntrue\n```"])
def test_a_broken_example_is_caught(block, tmp_path):
    assert run_examples(block, tmp_path).returncode != 0


def test_links_lead_somewhere(tmp_path):
    pages = [*PAGES, ROOT / "CONTRIBUTING.md"]
    assert {page.name: broken_links(page) for page in pages if broken_links(page)} == {}
    (tmp_path / "a.md").write_text("# Here\n[1](#here) [2](#there) [3](b.md)")
    assert broken_links(tmp_path / "a.md") == ["a.md#there", "b.md#"]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
