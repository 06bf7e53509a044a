"""The boards, each described by `overlay/<board>/parameters.json`."""

import json
from dataclasses import dataclass
from typing import Any

from pynq_snn.common.resources import resource_folder
from pynq_snn.errors import SettingsError

BOARDS = ("zc706", "pynq-z2")
DEFAULT_BOARD = "zc706"
# The fabric clock is this, from the IO PLL, over a whole number.
PLL_HERTZ = 1_000_000_000
# What a PYNQ image has for all buffers together.
CONTIGUOUS_BYTES = 128 << 20


@dataclass(frozen=True, kw_only=True)
class Board:
    name: str
    part: str
    board_part: str
    luts: int
    dsps: int
    # Blocks of 36 kbit.
    brams: int
    # What all masters together may expect of the DDR: three quarters of its peak.
    ddr_megabytes_per_second: int


def board_file(name: str) -> dict[str, Any]:
    if name not in BOARDS:
        raise SettingsError(f"there is no board {name!r}; choose from {', '.join(BOARDS)}")
    path = resource_folder("overlay") / name / "parameters.json"
    return json.loads(path.read_text(encoding="utf-8"))


def load_board(name: str) -> Board:
    return Board(name=name, **board_file(name)["board"])
