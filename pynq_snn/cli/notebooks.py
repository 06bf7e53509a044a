"""`pynq-snn notebooks`."""

import argparse
import shlex
import shutil
from importlib.util import find_spec
from pathlib import Path

from pynq_snn.common.resources import resource_folder
from pynq_snn.errors import FileError, warn
from pynq_snn.storage.atomic import atomic_write

_SUFFIXES = (".ipynb", ".snn", ".tflite")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="FOLDER", type=Path, help="made if need be; no file in it is replaced"
    )


def run(args: argparse.Namespace) -> int:
    folder = args.folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(
            f"cannot make the folder '{folder}': {error.strerror}; choose another name"
        ) from None
    for source in sorted(resource_folder("notebooks").iterdir()):
        if source.suffix in _SUFFIXES:
            print(_deliver(source.read_bytes(), folder / source.name))
    if not (find_spec("matplotlib") and find_spec("ipywidgets")):
        warn("they need the 'notebooks' extra: pip install \".[notebooks]\" in a clone of pynq_snn")
    has_lab = find_spec("jupyterlab") or shutil.which("jupyter-lab")
    first = "" if has_lab else "pip install jupyterlab, and then "
    print(f"\nTo open them: {first}jupyter lab {shlex.quote(str(folder))}")
    return 0


def _deliver(content: bytes, path: Path) -> str:
    if path.is_file() and path.read_bytes() == content:
        return f"{path} is up to date"
    if path.exists() or path.is_symlink():
        return f"kept {path}, which differs from the package's; rename it to get that one too"
    with atomic_write(path) as file:
        file.write(content)
    return f"wrote {path}"
