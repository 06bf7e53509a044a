"""Folders that sit beside the package in a checkout, and inside it in a wheel."""

from pathlib import Path
from typing import Literal

from pynq_snn.errors import FileError

_PACKAGE = Path(__file__).resolve().parents[1]


def resource_folder(name: Literal["hls", "overlay", "notebooks", "vivado"]) -> Path:
    for folder in (_PACKAGE / name, _PACKAGE.parent / name):
        if folder.is_dir():
            return folder
    raise FileError(f"this install of pynq_snn lacks its '{name}' folder; reinstall the package")
