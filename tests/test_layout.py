"""Imports point one way, and the package starts without its heavy parts."""

import ast
import functools
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "pynq_snn"


def module_name(path, root):
    return ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__")


@functools.cache
def imports(root):
    """For each module, the package's modules that it imports, inside functions too."""
    files = {module_name(path, root): path for path in root.rglob("*.py")}
    # The top module only forwards names, on first use.
    del files[root.name]
    graph = {}
    for name, path in files.items():
        found = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                members = (f"{node.module}.{alias.name}" for alias in node.names)
                found.update(member if member in files else node.module for member in members)
            elif isinstance(node, ast.Import):
                found.update(alias.name for alias in node.names)
        graph[name] = found & files.keys()
    return graph


def by_part(graph):
    parts = {}
    for name, imported in graph.items():
        part = name.split(".")[1]
        parts.setdefault(part, set()).update({other.split(".")[1] for other in imported} - {part})
    return parts


def test_neither_modules_nor_sub_packages_import_in_a_circle():
    graph = imports(PACKAGE)
    TopologicalSorter(graph).prepare()
    TopologicalSorter(by_part(graph)).prepare()


def test_a_circle_is_caught(tmp_path):
    root = tmp_path / "package"
    root.mkdir()
    (root / "__init__.py").touch()
    (root / "a.py").write_text("from package import b")
    (root / "b.py").write_text("def late():\n    from package.a import name")
    with pytest.raises(CycleError):
        TopologicalSorter(imports(root)).prepare()


def test_the_network_model_imports_nothing_that_runs():
    assert by_part(imports(PACKAGE))["network"] <= {"errors", "common"}


def modules_loaded_by(code):
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    done = subprocess.run(
        [sys.executable, "-c", f"{report}\n{code}"], capture_output=True, text=True, check=True
    )
    return set(done.stderr.split())


def test_the_import_and_the_help_load_nothing_heavy():
    assert "numpy" not in modules_loaded_by("from pynq_snn.cli import main; main(['--help'])")


def test_running_a_saved_network_loads_no_extra():
    loaded = modules_loaded_by("from pynq_snn.cli import main; main(['demo'])")
    assert "numpy" in loaded
    assert not loaded & {"torch", "onnx", "onnxruntime", "nir", "PIL", "matplotlib", "pynq"}
