"""The boards. Each is one file, `<board>/board.json`, in a folder of overlays."""

import json
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import MISSING, dataclass, field, fields
from functools import lru_cache
from pathlib import Path
from typing import Any

from pynq_snn.common.fields import Fields
from pynq_snn.common.resources import resource_folder
from pynq_snn.errors import FileError, SettingsError
from pynq_snn.fpga.chips import CHIP_FAMILIES, ULTRASCALE, ChipFamily

DEFAULT_BOARD = "zc706"
BOARD_FILE = "board.json"
BOARD_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.+-]*")

_GUIDE = "docs/boards.md describes the file"
_PATTERNS = {
    "part": (r"[\w-]+", "xc7z020clg400-1"),
    "board_part": (r"[\w.-]+(:[\w.-]+){3}", "xilinx.com:zcu104:part0:1.1"),
    "fan_pin": (r"[A-Z]+\d+", "A12"),
}
_BOUNDS = {
    "crystal_hertz": (10_000_000, 100_000_000),
    "luts": (1, 10_000_000),
    "dsps": (1, 100_000),
    "brams": (1, 100_000),
    "urams": (0, 100_000),
    "memory_mebibytes": (64, 1 << 16),
    "contiguous_mebibytes": (1, 1 << 16),
    "ddr_megabytes_per_second": (200, 100_000),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Board:
    name: str
    # Where it was read from, and the file as it was.
    source: str
    text: bytes = field(repr=False)

    family: str
    part: str
    # What its PYNQ images call it.
    image_names: list[str]
    # The emulated board's. The driver reads a real one's from the running system.
    crystal_hertz: int
    luts: int
    dsps: int
    # Blocks of 36 kbit, and of 288.
    brams: int
    urams: int = 0
    memory_mebibytes: int
    # What its image has for all buffers together.
    contiguous_mebibytes: int = 128
    # What all masters together may expect of the DDR: three quarters of its peak.
    ddr_megabytes_per_second: int
    # Vivado's name for its board files, and parameters of the processor that they do not give.
    board_part: str | None = None
    processor_settings: Mapping[str, str] = field(default_factory=dict)
    # Whether free Vivado lacks the part.
    needs_licence: bool = False
    # The fabric pin through which the processor drives a fan.
    fan_pin: str | None = None
    # Options, by kernel and then by preset.
    presets: Mapping[str, Mapping[str, Mapping[str, int]]] = field(repr=False)

    def __post_init__(self) -> None:
        check = Fields(self, self.source, FileError)
        check.choice("family", list(CHIP_FAMILIES))
        check.instance("needs_licence", bool)
        check.text("part")
        for name, (low, high) in _BOUNDS.items():
            check.whole(name, low, high)
        for name, (pattern, example) in _PATTERNS.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, str) and re.fullmatch(pattern, value)):
                raise check.fail(f'{name} must be like "{example}", not {value!r}')
        if not self.part.startswith(self.chips.part_prefixes):
            raise check.fail(f"the part {self.part} is not of the family {self.family}")
        if (self.urams or self.fan_pin) and self.chips is not ULTRASCALE:
            raise check.fail(f"urams and fan_pin are only for the family {ULTRASCALE.name}")
        names = self.image_names
        if not isinstance(names, list) or not all(isinstance(n, str) and n.strip() for n in names):
            raise check.fail(f'image_names must be a list, like ["Pynq-Z2"], not {names!r}')
        if not _nests(self.processor_settings, 1, str):
            raise check.fail("processor_settings must give each parameter's value as text")
        if not _nests(self.presets, 3, int):
            raise check.fail("presets must hold kernels, their presets, and whole-number options")

    @property
    def chips(self) -> ChipFamily:
        return CHIP_FAMILIES[self.family]

    @property
    def contiguous_bytes(self) -> int:
        return self.contiguous_mebibytes << 20

    def preset(self, kernel: str, name: str) -> Mapping[str, int]:
        presets = self.presets.get(kernel, {})
        if "default" not in presets:
            raise FileError(f"{self.source} has no default preset for {kernel}; {_GUIDE}")
        if name not in presets:
            raise SettingsError(f"there is no preset {name!r}; choose from {', '.join(presets)}")
        return presets[name]


_ASSUMED: ContextVar[Board | None] = ContextVar("assumed board", default=None)


def search_folders() -> list[Path]:
    """Where bundles are installed, then where a build leaves them. Jupyter runs as root and a
    shell may not, so the first belongs to the Python environment and not to a user."""
    if chosen := os.environ.get("PYNQ_SNN_OVERLAYS"):
        return [Path(chosen).absolute()]
    return [Path(sys.prefix, "share", "pynq_snn", "overlay"), resource_folder("overlay")]


def board_names() -> tuple[str, ...]:
    """The package's boards and the user's, with the default first."""
    paths = (path for folder in _board_folders() for path in folder.glob(f"*/{BOARD_FILE}"))
    names = {path.parent.name for path in paths if BOARD_NAME.fullmatch(path.parent.name)}
    return tuple(sorted(names, key=lambda name: (name != DEFAULT_BOARD, name)))


def is_packaged(name: str) -> bool:
    return (resource_folder("overlay") / name / BOARD_FILE).is_file()


def load_board(name: str) -> Board:
    """A user's file comes before the package's."""
    if (assumed := _ASSUMED.get()) and assumed.name == name:
        return assumed
    for folder in _board_folders() if isinstance(name, str) and BOARD_NAME.fullmatch(name) else ():
        path = folder / name / BOARD_FILE
        try:
            return parse_board(name, str(path), path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            continue
        except OSError as error:
            raise FileError(f"cannot read {path}: {error.strerror}") from None
    raise SettingsError(
        f"board must be one of {', '.join(board_names())}, not {name!r}. Describe a board of your "
        f"own in $PYNQ_SNN_OVERLAYS/NAME/{BOARD_FILE}"
    )


@lru_cache(maxsize=32)
def parse_board(name: str, source: str, text: bytes) -> Board:
    try:
        facts = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise FileError(f"{source} is not valid JSON ({error}); {_GUIDE}") from None
    if not isinstance(facts, dict):
        raise FileError(f"{source} must hold one JSON object; {_GUIDE}")
    given: dict[str, Any] = {"name": name, "source": source, "text": text}
    known = [entry for entry in fields(Board) if entry.name not in given]
    required = {e.name for e in known if e.default is MISSING and e.default_factory is MISSING}
    problems = [f"{key} is unknown" for key in sorted(facts.keys() - {e.name for e in known})]
    problems += [f"{key} is missing" for key in sorted(required - facts.keys())]
    if problems:
        raise FileError(f"{source}: {', '.join(problems)}; {_GUIDE}")
    return Board(**(facts | given))


@contextmanager
def assuming(board: Board | None) -> Iterator[None]:
    """Have `load_board` find a board whose file is not installed yet."""
    token = _ASSUMED.set(board)
    try:
        yield
    finally:
        _ASSUMED.reset(token)


def _board_folders() -> list[Path]:
    return [search_folders()[0], resource_folder("overlay")]


def _nests(value: Any, levels: int, leaf: type) -> bool:
    """Whether this is so many levels of JSON objects, around values of one type."""
    if not levels:
        return type(value) is leaf
    return isinstance(value, dict) and all(_nests(v, levels - 1, leaf) for v in value.values())
